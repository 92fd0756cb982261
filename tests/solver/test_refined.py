"""The lumped chain, its gradient, the delay bounds, and the refined scheme."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

from controller import Carrier, Settings, Snapshot, Solver, solve
from controller.delay.cost import delay_cost
from controller.delay.lumped.model import NO_KNEE, Lumped
from controller.model.allocation import Allocation
from controller.model.enumeration import from_bits
from controller.model.network import Network
from sim_bts import simulate
from sim_bts.studies.paper.bounds import delay_bounds, refined_delays_s
from tests.solver import reference as ref
from tests.solver.networks import EXPECTED, case, cases_with, jittered, loaded, solving


def random_allocation(seed, cells, load, spread=0.0):
    """A network on all patterns at random shares, its busiest cell at this worst-case load."""
    random = np.random.default_rng(seed)
    reports = [
        report.model_copy(update={"packet_bits": 1e6 * 10 ** random.uniform(-spread, 0)})
        for report in ref.network(seed, cells, tables=0.3).reports
    ]
    snapshot = Snapshot(bandwidth_hz=20e6, reports=reports)
    allocation = Allocation(
        from_bits(np.arange(2**cells), cells), random.dirichlet([0.3] * 2**cells)
    )
    pieces = [
        ({f"c{i}" for i in np.flatnonzero(row)}, share)
        for row, share in zip(allocation.active, allocation.share, strict=True)
    ]
    loads = random.uniform(0.2, 1, cells)
    snapshot = ref.with_rates(
        snapshot, ref.worst_rates(snapshot, pieces) * loads * load / loads.max()
    )
    return snapshot, Network.from_reports(snapshot.reports, 20e6), allocation, pieces


@pytest.mark.parametrize("spread", [0, 5], ids=["like packets", "packets 1e5 apart"])
@pytest.mark.parametrize(("seed", "load"), [(0, 0.01), (1, 0.5), (2, 0.9), (3, 0.9999)])
def test_the_chain_matches_a_dense_solve(seed, load, spread):
    snapshot, network, allocation, pieces = random_allocation(seed, 5, load, spread)
    mean_s = np.average(refined_delays_s(network, allocation), weights=network.arrival_rate)
    assert mean_s == approx(ref.refined_delay_s(snapshot, pieces), rel=1e-7)


@pytest.mark.parametrize("spread", [0, 4])
@pytest.mark.parametrize("seed", range(3))
def test_the_gradient_matches_finite_differences(seed, spread):
    _, network, allocation, _ = random_allocation(seed, 4, 0.8, spread)
    cost = delay_cost(network.arrival_rate, np.array([1, 3, 0.5, 1]), NO_KNEE)
    lumped = Lumped(network)
    slopes = lumped.slopes(lumped.evaluate(cost, allocation, 1e-14), np.zeros(1, int), 1e-11)[0]
    for pattern, step in enumerate(1e-5 * np.eye(16)):
        up, down = (
            lumped.evaluate(cost, Allocation(allocation.active, allocation.share + s), 1e-14).value
            for s in (step, -step)
        )
        assert slopes[pattern] == approx((up - down) / 2e-5, abs=1e-5 * np.abs(slopes).max())


@pytest.mark.parametrize("seed", range(40))
def test_theorem_2(seed):
    _, network, allocation, _ = random_allocation(seed, 2 + seed % 4, (seed + 0.9) / 40)
    bounds = delay_bounds(network, allocation)
    ladder = np.array(
        [
            bounds.first_lower_s,
            bounds.second_lower_s,
            refined_delays_s(network, allocation),
            bounds.second_upper_s,
            bounds.first_upper_s,
        ]
    )
    assert (ladder[:-1] <= ladder[1:] * (1 + 1e-9)).all()


def test_bounds_of_two_cells_by_hand():
    tables = [[{"with": [], "bps_hz": 5}, {"with": [other], "bps_hz": 2}] for other in "ba"]
    reports = [
        {"cell": cell, "arrival_rate": rate, "packet_bits": 1e6, "efficiency": table}
        for cell, rate, table in zip("ab", (10, 20), tables, strict=True)
    ]
    network = Network.from_reports(Snapshot(bandwidth_hz=20e6, reports=reports).reports, 20e6)
    bounds = delay_bounds(network, Allocation(np.ones((1, 2), bool), np.ones(1)))
    assert bounds.first_lower_s[0] == approx(1 / 90)
    assert bounds.second_lower_s[0] == approx(1 / (0.8 * 100 + 0.2 * 40 - 10))
    assert bounds.second_upper_s[0] == approx(0.5 / 90 + 0.5 / 30)
    assert bounds.first_upper_s[0] == approx(1 / 30)


@cases_with("refined_delay_s")
def test_known_cases(name):
    plan = solve(case(name))
    assert (plan.scheme, plan.status, plan.lower_bound_s) == ("refined", "feasible", None)
    assert plan.delay_s <= EXPECTED[name]["refined_delay_s"] * 1.001
    if EXPECTED[name]["cells"] <= 7:
        assert plan.delay_s == approx(ref.refined_delay_s(case(name), ref.pieces_of_patterns(plan)))


@pytest.mark.parametrize("seed", range(3))
def test_a_generic_optimiser_finds_nothing_better(seed):
    snapshot = loaded(seed, 3, 0.7)
    patterns, table = ref.subsets(ref.cells_of(snapshot))[1:], ref.rate_table(snapshot)[1:]
    start = {frozenset(p.cells): p.share for p in solve(snapshot, "conservative").patterns}
    result = minimize(
        lambda x: 10 * ref.refined_delay_s(snapshot, list(zip(patterns, x, strict=True))),
        [start.get(frozenset(pattern), 0) for pattern in patterns],
        method="SLSQP",
        options={"ftol": 1e-10},
        bounds=[(0, 1)] * 7,
        constraints=[
            {"type": "eq", "fun": lambda x: x.sum() - 1},
            {"type": "ineq", "fun": lambda x: x @ table - 1.001 * ref.arrivals(snapshot)},
        ],
    )
    assert solve(snapshot).delay_s == approx(result.fun / 10, rel=1e-3)


def test_warm_equals_cold():
    base, warm = loaded(4, 7, 0.7), solving("refined")
    for step in range(10):
        snapshot = jittered(base, step, 0.35)
        assert warm(snapshot).delay_s == approx(solve(snapshot).delay_s, rel=5e-4)


@pytest.mark.parametrize("seed", range(4))
def test_masks_are_fitted_to_the_refined_delay(seed):
    snapshot = loaded(seed, 5, 0.6)
    plan = solve(snapshot, blocks=50)
    assert plan.mask_delay_s == approx(
        ref.refined_delay_s(snapshot, ref.pieces_of_masks(plan.masks))
    )
    assert plan.mask_delay_s < 1.01 * plan.delay_s
    conservative = solve(snapshot, "conservative", 50).masks
    assert plan.mask_delay_s <= ref.refined_delay_s(snapshot, ref.pieces_of_masks(conservative))


def test_a_pinned_cell_with_no_traffic_is_still_on_the_air():
    snapshot = loaded(1, 4, 0.4)
    snapshot = ref.with_rates(snapshot, [0, *ref.arrivals(snapshot)[1:]])
    plan = solve(snapshot, blocks=10, pinned={"c0": "1111000000"})
    expected = ref.refined_delay_s(snapshot, ref.pieces_of_masks(plan.masks), frozenset({"c0"}))
    assert plan.mask_delay_s == approx(expected)
    assert plan.delay_s > solve(snapshot).delay_s


def test_the_cross_check_hands_over_where_the_chain_would_lose_to_full_reuse():
    """One heavy cell among light neighbours, each of which hurts it a little."""

    def report(cell, arrival_rate, neighbours):
        user = {"signal_dbm": -70, "floor_dbm": -85, "neighbours": dict.fromkeys(neighbours, -86)}
        return {"cell": cell, "arrival_rate": arrival_rate, "packet_bits": 1e6, "users": [user]}

    reports = [report("hub", 77, "abcde"), *(report(cell, 8, ["hub"]) for cell in "abcde")]
    snapshot = Snapshot(bandwidth_hz=20e6, reports=reports)
    solver, carrier, settings = Solver(), Carrier(20e6, 25), Settings(cross_check=True)
    checked, chain = solver.solve(snapshot.reports, carrier, settings), solve(snapshot, blocks=25)
    assert (checked.models, chain.models) == (("load-coupling",), ("lumped-chain",))
    assert "too cautious" in checked.notes[0]
    score = solver.score(snapshot.reports, carrier, settings, checked.masks)
    assert score.delay_s == approx(checked.mask_delay_s)
    ours, paper, full = (simulate(snapshot, plan).delay_s for plan in (checked, chain, None))
    assert ours <= 1.02 * full
    assert paper > 1.05 * full
