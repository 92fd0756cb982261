"""The exact solver against known answers, CVXPY, closed forms and the paper's theorems."""

import numpy as np
import pytest
from pytest import approx

from controller import Report, Snapshot, solve
from controller.allocation.colgen import conservative
from controller.allocation.colgen.pricing import Pricing
from controller.allocation.problem.problem import Problem
from controller.model.enumeration import from_bits
from controller.model.network import Network
from tests.solver import reference as ref
from tests.solver.networks import EXPECTED, at_load, case, cases_with, jittered, loaded, solving


def problem_of(snapshot):
    return Problem.plain(Network.from_reports(snapshot.reports, snapshot.bandwidth_hz))


@cases_with("headroom")
def test_known_cases(name):
    snapshot, expected = case(name), EXPECTED[name]
    plan = solve(snapshot, "conservative")
    assert plan.headroom == approx(expected["headroom"], rel=1e-6)
    assert sum(pattern.share for pattern in plan.patterns) == approx(1, abs=1e-12)
    assert len(plan.patterns) <= expected["cells"]
    if "conservative_delay_s" not in expected:
        assert (plan.status, plan.delay_s, plan.lower_bound_s) == ("overloaded", None, None)
        return
    assert plan.status == "optimal"
    assert plan.lower_bound_s <= plan.delay_s
    recomputed = ref.conservative_delay_s(snapshot, ref.pieces_of_patterns(plan))
    for delay_s in (plan.delay_s, plan.lower_bound_s, recomputed):
        assert delay_s == approx(expected["conservative_delay_s"], rel=1e-6)


@cases_with("conservative_delay_s")
def test_osqp_alone_reaches_the_same_optimum(name):
    problem = problem_of(case(name))
    solution = conservative.solve(problem, Pricing(problem, problem.has_traffic), direct=False)
    delay_s = solution.least_cost / problem.network.arrival_rate.sum()
    assert delay_s == approx(EXPECTED[name]["conservative_delay_s"], rel=1e-6)


def test_osqp_takes_over_when_the_direct_steps_stall(monkeypatch):
    snapshot = loaded(0, 5, 0.7)
    expected = solve(snapshot, "conservative").delay_s
    stalled = lambda cost, extra, flows, rates, share: (share, 1.0)  # noqa: E731
    monkeypatch.setattr("controller.allocation.colgen.master._direct_newton", stalled)
    plan = solve(snapshot, "conservative")
    assert (plan.status, plan.delay_s) == ("optimal", approx(expected, rel=1e-6))


@pytest.mark.parametrize("seed", range(16))
def test_random_networks_against_cvxpy(seed):
    snapshot = loaded(seed, 2 + seed % 6, (0.1, 0.6, 0.9)[seed % 3], tables=0.4 * (seed % 2))
    weight = np.random.default_rng(seed).uniform(0.2, 5, len(snapshot.reports)) ** (seed > 9)
    weights = dict(zip(ref.cells_of(snapshot), weight, strict=True))
    plan = solve(snapshot, "conservative", weights=weights)
    assert plan.status == "optimal"
    expected = ref.least_delay_s(snapshot, weight)
    assert (plan.weighted_delay_s or plan.delay_s) == approx(expected, rel=2e-6)
    assert plan.delay_s == approx(ref.conservative_delay_s(snapshot, ref.pieces_of_patterns(plan)))
    assert plan.headroom == approx(ref.headroom(snapshot), rel=1e-6)


@pytest.mark.parametrize("model", ["rayleigh", "attenuated"])
def test_link_models_against_cvxpy(model):
    snapshot = at_load(ref.network(4, 4), 0.7, link_model=model)
    plan = solve(snapshot, "conservative", link_model=model)
    assert plan.delay_s == approx(ref.least_delay_s(snapshot, model=model), rel=2e-6)


@pytest.mark.parametrize("room", [1, 40, 1 << 18])
def test_pricing_finds_the_best_of_all_patterns(room):
    problem, random = problem_of(ref.network(5, 11, tables=0.3)), np.random.default_rng(0)
    table = problem.network.pattern_rates(from_bits(np.arange(2**11), 11))
    pricing = Pricing(problem, problem.has_traffic, room)
    for _ in range(30):
        price = random.exponential(size=11) * (random.random(11) > 0.2)
        offer = pricing.offer(price, pricing.full_reuse(), np.inf)
        assert offer.most_worth == approx((table @ price).max(), rel=1e-12)
        assert offer.columns.rates[0] @ price == approx(offer.most_worth, rel=1e-12)


def ring(cells, arrival_rate):
    """So symmetric that many patterns tie."""
    reports = []
    for i in range(cells):
        heard = {f"c{(i + step) % cells}": -72 for step in (-1, 1)}
        users = [{"signal_dbm": -70, "floor_dbm": -95, "neighbours": heard}]
        reports.append(
            Report(cell=f"c{i}", arrival_rate=arrival_rate, packet_bits=1e6, users=users)
        )
    return Snapshot(bandwidth_hz=20e6, reports=reports)


@pytest.mark.parametrize("seed", range(12))
def test_theorem_1_and_corollary_1(seed):
    snapshot = ring(seed - 2, 20) if seed > 6 else loaded(seed, 7, 0.8, tables=0.3, heard=3)
    plan = solve(snapshot, "conservative")
    assert plan.status == "optimal"
    for subset in ref.subsets(ref.cells_of(snapshot)):
        assert sum(set(pattern.cells) <= subset for pattern in plan.patterns) <= len(subset)


def test_warm_equals_cold_as_traffic_moves_and_cells_come_and_go():
    whole, warm = loaded(6, 10, 0.7, tables=0.2, heard=3), solving("conservative")
    random = np.random.default_rng(1)
    for step in range(25):
        moved = jittered(whole, step, 0.3)
        moved = ref.with_rates(moved, ref.arrivals(moved) * (random.random(10) > 0.1))
        reports = [report for report in moved.reports if random.random() > 0.2 * (step % 2)]
        snapshot = Snapshot(bandwidth_hz=20e6, reports=reports)
        plan, cold = warm(snapshot), solve(snapshot, "conservative")
        assert plan.status == cold.status
        assert plan.delay_s == (cold.delay_s and approx(cold.delay_s, rel=1e-7))
        assert plan.headroom == approx(cold.headroom, rel=1e-7)


@pytest.mark.parametrize("scheme", ["conservative", "refined"])
def test_the_order_of_cells_changes_nothing(scheme):
    snapshot = loaded(7, 8, 0.8, tables=0.3)
    reverse = Snapshot(bandwidth_hz=20e6, reports=snapshot.reports[::-1])
    one, other = (solve(s, scheme, 25).model_dump(exclude={"solve_s"}) for s in (snapshot, reverse))
    assert one == other


def test_independent_parts_are_each_solved_exactly():
    parts = [loaded(k, 1 + k % 7, 0.5 + k / 40, prefix=f"n{k}-") for k in range(12)]
    whole = ref.joined(*parts)
    plan = solve(whole, "conservative")
    queued = sum(solve(p, "conservative").delay_s * ref.arrivals(p).sum() for p in parts)
    assert plan.status == "optimal"
    assert plan.delay_s == approx(queued / ref.arrivals(whole).sum(), rel=1e-7)
    assert plan.delay_s == approx(ref.conservative_delay_s(whole, ref.pieces_of_patterns(plan)))
    assert plan.headroom == approx(1 / (0.5 + 11 / 40))
    assert {cell[:4] for cell in plan.bottleneck_cells} == {"n11-"}
    assert len(plan.patterns) <= len(whole.reports)


@pytest.mark.parametrize("seed", range(4))
def test_sum_rate_against_cvxpy(seed):
    import cvxpy as cp

    snapshot = loaded(seed, 5, 0.6, tables=0.2)
    weights = {"c0": 3.0, "c3": 0.5}
    plan = solve(snapshot, objective="sum-rate", weights=weights)
    value = np.array([weights.get(r.cell, 1) * r.packet_bits / 1e6 for r in snapshot.reports])
    table, x = ref.rate_table(snapshot), cp.Variable(32, nonneg=True)
    limits = [cp.sum(x) == 1, 0.99 * table.T @ x >= ref.arrivals(snapshot)]
    expected = cp.Problem(cp.Maximize(table @ value @ x), limits).solve(cp.CLARABEL)
    assert (plan.status, plan.sum_rate_bps / 1e6) == ("optimal", approx(expected, rel=1e-6))
    assert ref.worst_rates(snapshot, ref.pieces_of_patterns(plan)) @ value == approx(expected)
    masks = solve(snapshot, blocks=100, objective="sum-rate", weights=weights).masks
    rates = ref.worst_rates(snapshot, ref.pieces_of_masks(masks))
    assert (rates > ref.arrivals(snapshot)).all()
    assert rates @ value > 0.96 * expected
