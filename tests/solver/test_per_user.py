"""Cells that send each packet at its own user's rate: against closed forms and CVXPY."""

import math

import numpy as np
import pytest
from pytest import approx

from controller import Carrier, Report, Settings, Solver, load_snapshot, solve
from controller.allocation.anneal import worst_case
from controller.allocation.bounds.clusters import Clusters
from controller.allocation.bounds.headroom import RoomiestMasks, throughput_factor
from controller.allocation.problem.deadline import no_deadline
from controller.allocation.problem.objective import mask_cost
from controller.delay.cost import queue_lengths
from controller.model.network import Network
from controller.protocol.report import UserGroup
from tests.shared_files import SHARED, needs_shared
from tests.solver import reference as ref
from tests.solver.networks import at_load, jittered, loaded
from tests.solver.test_extremes import check_plan, every_scheme, of, wild
from tests.solver.test_scale import on_blocks

USERS = {"per_user": 1.0, "most_users": 6}
MIXED = {"per_user": 0.7, "most_users": 5, "tables": 0.2}


def with_user(snapshot, weight=0.05, **levels):
    """One more group in the first cell, with this weight over all others', and its traffic."""
    first, *others = snapshot.reports
    user = UserGroup(weight=weight * sum(u.weight for u in first.users), **levels)
    update = {"users": (*first.users, user), "arrival_rate": first.arrival_rate * (1 + weight)}
    return of(first.model_copy(update=update), *others)


@every_scheme
def test_two_users_are_served_at_the_harmonic_mean_of_their_rates(scheme):
    users = [{"weight": w, "signal_dbm": -90 + db, "floor_dbm": -90} for w, db in ((1, 0), (3, 30))]
    report = Report(cell="a", arrival_rate=30, packet_bits=1e6, users=users, per_user=True)
    load = 30 / 20 * (0.25 / 1 + 0.75 / math.log2(1001))
    plan = solve(of(report), scheme, 4)
    assert (plan.cells["a"].load, plan.headroom) == (approx(load), approx(1 / load))
    assert plan.delay_s == approx(load / (1 - load) / 30)


@pytest.mark.parametrize("seed", range(10))
def test_delay_and_headroom_against_cvxpy(seed):
    model = "attenuated" if seed % 3 == 0 else "shannon"
    network = ref.network(seed, 2 + seed % 5, **(MIXED if seed % 2 else USERS))
    snapshot = at_load(network, (0.1, 0.6, 0.9, 0.97)[seed % 4], link_model=model)
    weight = np.random.default_rng(seed).uniform(0.2, 5, len(snapshot.reports)) ** (seed > 5)
    weights = dict(zip(ref.cells_of(snapshot), weight, strict=True))
    plan = solve(snapshot, "conservative", weights=weights, link_model=model)
    least_s = ref.per_user_optimum(snapshot, "delay", weight, model=model)
    assert (plan.status, plan.lower_bound_s) == ("optimal", approx(least_s, rel=1e-5))
    true_s = ref.conservative_delay_s(snapshot, ref.pieces_of_patterns(plan), model=model)
    assert plan.delay_s == approx(true_s)
    assert plan.headroom == approx(ref.per_user_optimum(snapshot, "headroom", model=model))


@pytest.mark.parametrize("seed", range(4))
def test_sum_rate_against_cvxpy(seed):
    snapshot = loaded(seed, 5, 0.3 + seed / 5, **MIXED)
    plan = solve(snapshot, blocks=100, objective="sum-rate", weights={"c0": 3.0})
    most = ref.per_user_optimum(snapshot, "sum-rate", np.array([3, 1, 1, 1, 1]))
    assert (plan.status, plan.sum_rate_bps) == ("optimal", approx(most, rel=2e-6))
    rates = ref.worst_rates(snapshot, ref.pieces_of_patterns(plan))
    assert (0.99 * rates >= ref.arrivals(snapshot) * (1 - 1e-9)).all()
    assert not plan.short_cells


@pytest.mark.parametrize("seed", range(2))
def test_pinned_and_forbidden_blocks_against_cvxpy(seed):
    snapshot = loaded(seed, 4, 0.25, **USERS)
    plan = solve(
        snapshot, "conservative", 10, pinned={"c0": "1111110000"}, forbidden={"c1": {4, 5}}
    )
    zones = [
        (0.4, lambda pattern: "c0" in pattern),
        (0.2, lambda pattern: "c0" in pattern and "c1" not in pattern),
        (0.4, lambda pattern: "c0" not in pattern),
    ]
    assert plan.status == "optimal"
    assert plan.delay_s == approx(ref.per_user_optimum(snapshot, "delay", zones=zones), rel=1e-5)
    assert plan.headroom == approx(ref.per_user_optimum(snapshot, "headroom", zones=zones))


def test_one_group_a_cell_is_the_papers_model():
    snapshot = loaded(2, 6, 0.7, per_user=1.0, most_users=1)
    paper = of(*(report.model_copy(update={"per_user": None}) for report in snapshot.reports))
    one, other = (solve(s, "conservative", 25) for s in (snapshot, paper))
    assert (one.masks, one.delay_s) == (other.masks, approx(other.delay_s))


@pytest.mark.parametrize("scheme", ["conservative", "orthogonal", "full-reuse"])
def test_each_scheme_is_stable_up_to_the_edge_of_its_region(scheme):
    snapshot = ref.network(3, 6, **USERS)
    factor = throughput_factor(Network.from_reports(snapshot.reports, 20e6), scheme)
    inside, outside = (
        solve(ref.with_rates(snapshot, ref.arrivals(snapshot) * factor * load), scheme)
        for load in (0.999, 1.001)
    )
    assert inside.status != "overloaded" == outside.status


def test_warm_equals_cold_and_scores_agree():
    base, solver = loaded(6, 9, 0.7, heard=5, **MIXED), Solver()
    carrier, settings = Carrier(20e6, 50), Settings(scheme="conservative")
    for step in range(5):
        snapshot = jittered(base, step, 0.25)
        plan, cold = (
            solver.solve(snapshot.reports, carrier, settings),
            solve(snapshot, "conservative"),
        )
        assert (plan.delay_s, plan.headroom) == (approx(cold.delay_s), approx(cold.headroom))
        true_s = ref.conservative_delay_s(snapshot, ref.pieces_of_masks(plan.masks))
        assert solver.score(snapshot.reports, carrier, settings, plan.masks).delay_s == approx(
            true_s
        )
        assert plan.delay_s <= true_s < 1.06 * plan.delay_s


@pytest.mark.parametrize("model", ["shannon", "lte"])
def test_search_bound_and_headroom_bracket_the_proved_optimum(model):
    snapshot = at_load(ref.network(1, 19, heard=8, **USERS), 0.7, link_model=model)
    exact, problem = (
        solve(snapshot, "conservative", link_model=model),
        on_blocks(snapshot, 50, model),
    )
    arrivals = problem.network.arrival_rate
    on, _ = worst_case.from_nothing(problem, mask_cost(problem), 0, no_deadline)
    found_s = queue_lengths(arrivals, problem.mask_rates(on)).sum() / arrivals.sum()
    least = Clusters.of(problem.network, 1 << 16).least_cost(problem, no_deadline)[0]
    assert exact.status == "optimal"
    assert 0.5 * exact.delay_s < least / arrivals.sum() <= exact.delay_s <= found_s
    assert found_s < 1.05 * exact.delay_s
    reached = RoomiestMasks().improved(problem, problem.grid.allowed, no_deadline)[0].min()
    assert 0.85 * exact.headroom < reached <= exact.headroom


@pytest.mark.parametrize("cells", [6, 31])
def test_absurd_traffic_starves_no_neighbour(cells):
    snapshot = loaded(3, cells, 0.4, heard=4, per_user=1.0)
    plan = solve(ref.with_rates(snapshot, [1e15, *ref.arrivals(snapshot)[1:]]), "conservative", 25)
    assert plan.short_cells == ("c0",)


@every_scheme
@pytest.mark.parametrize(
    ("model", "levels"),
    [
        ("lte", {"signal_dbm": -108, "floor_dbm": -99}),
        ("shannon", {"signal_dbm": -125, "floor_dbm": -99}),
        ("shannon", {"signal_dbm": -300, "floor_dbm": 300}),
        ("shannon", {"signal_dbm": -80, "floor_dbm": -99, "neighbours": {"c1": 0}}),
    ],
)
def test_a_bad_sample_is_named_and_steers_nothing(scheme, model, levels):
    snapshot = at_load(ref.network(4, 5, **USERS), 0.3, link_model=model)
    clean, plan = (
        solve(s, scheme, 20, link_model=model) for s in (snapshot, with_user(snapshot, **levels))
    )
    assert (plan.masks, plan.headroom) == (clean.masks, approx(clean.headroom))
    assert plan.mask_delay_s == (clean.mask_delay_s and approx(clean.mask_delay_s))
    assert f"c0 users[{len(snapshot.reports[0].users)}] (4.76%)" in plan.notes[-1]


def test_a_group_that_a_pinned_neighbour_drowns_is_left_out():
    snapshot = at_load(ref.network(4, 3, **USERS), 0.1, link_model="lte")
    snapshot = with_user(snapshot, signal_dbm=-70, floor_dbm=-99, neighbours={"c1": -58})
    free, pinned = (
        solve(snapshot, "conservative", 10, link_model="lte", pinned=pins)
        for pins in ({}, {"c1": "1" * 10})
    )
    assert (free.notes, free.short_cells) == ((), ())
    assert "c0 users" in pinned.notes[-1] and "c0" not in pinned.short_cells


@pytest.mark.filterwarnings("error")
@every_scheme
@pytest.mark.parametrize("tiny", [5e-324, 1e-300, 1e-30])
def test_absurdly_small_rates_are_zero(scheme, tiny):
    def plan_with(value):
        base = loaded(4, 3, 0.3, **USERS)
        first, second, third = with_user(base, 0, signal_dbm=-90, floor_dbm=-99).reports
        last = first.users[-1].model_copy(update={"weight": value})
        table = [{"with": [], "bps_hz": value}, {"with": ["c1"], "bps_hz": value}]
        snapshot = of(
            first.model_copy(update={"users": (*first.users[:-1], last)}),
            second,
            third.model_copy(update={"arrival_rate": value}),
            Report(cell="t", arrival_rate=5, packet_bits=1e6, efficiency=table),
        )
        return solve(snapshot, scheme, 10).model_dump(exclude={"solve_s"})

    assert plan_with(tiny) == plan_with(0.0)


@pytest.mark.filterwarnings("error")
def test_any_problem_gets_a_true_plan_within_its_limits():
    solver = Solver()
    for seed in range(24):
        snapshot, carrier, settings = wild(seed, per_user=0.8, most_users=4)
        check_plan(snapshot, carrier, settings, solver.solve(snapshot.reports, carrier, settings))


@needs_shared
@pytest.mark.parametrize("name", ["hall", "campus", "hetnet"])
def test_real_networks_are_proved(name):
    snapshot = at_load(
        load_snapshot(SHARED / "networks" / f"{name}.json"), 0.8, link_model="attenuated"
    )
    plan = solve(snapshot, "conservative", 50, link_model="attenuated")
    assert plan.status == "optimal"
    assert plan.mask_delay_s < 1.15 * plan.delay_s
