"""Past the exact solver's reach: the search, its bound, load coupling, and deadlines."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from controller import Solver, solve
from controller.allocation.anneal import worst_case
from controller.allocation.bounds.clusters import Clusters
from controller.allocation.bounds.headroom import RoomiestMasks
from controller.allocation.problem.deadline import no_deadline
from controller.allocation.problem.grid import Grid
from controller.allocation.problem.objective import mask_cost
from controller.allocation.problem.problem import Problem
from controller.delay.cost import delay_cost, prices, queue_lengths, total
from controller.delay.coupling import Coupling
from controller.model.allocation import Allocation
from controller.model.network import Network
from sim_bts import simulate
from tests.shared_files import needs_shared
from tests.solver import reference as ref
from tests.solver.networks import EXPECTED, case, cases_with, jittered, loaded, solving


def on_blocks(snapshot, blocks, link_model="shannon"):
    network = Network.from_reports(snapshot.reports, 20e6, link_model)
    return Problem(
        network, np.ones(len(network)), Grid.unlimited(len(network), [1 / blocks] * blocks)
    )


@cases_with("best_known_conservative_delay_s")
def test_cities_come_within_0_3_percent_of_the_best_known(name):
    snapshot = case(name)
    plan = solve(snapshot, "conservative", 25)
    delay_s = ref.conservative_delay_s(snapshot, ref.pieces_of_masks(plan.masks))
    assert (plan.status, plan.mask_delay_s) == ("feasible", approx(delay_s))
    assert delay_s <= 1.003 * EXPECTED[name]["best_known_conservative_delay_s"]
    assert 0.7 * delay_s < plan.lower_bound_s < delay_s


@pytest.mark.parametrize("seed", range(3))
def test_search_bound_and_headroom_bracket_the_proved_optimum(seed):
    snapshot = loaded(seed, 19, 0.7, tables=0.1, heard=8)
    exact, problem = solve(snapshot, "conservative"), on_blocks(snapshot, 100)
    arrivals = problem.network.arrival_rate
    on, _ = worst_case.from_nothing(problem, mask_cost(problem, "delay"), 0, no_deadline)
    found_s = queue_lengths(arrivals, problem.mask_rates(on)).sum() / arrivals.sum()
    bound_s = (
        Clusters.of(problem.network, 1 << 16).least_cost(problem, no_deadline)[0] / arrivals.sum()
    )
    assert 0.5 * exact.delay_s < bound_s <= exact.delay_s <= found_s < 1.02 * exact.delay_s
    reached = RoomiestMasks().improved(problem, on, no_deadline)[0].min()
    assert 0.9 * exact.headroom < reached <= exact.headroom


@pytest.mark.parametrize("scheme", ["conservative", "refined"])
def test_the_search_is_seeded(scheme):
    snapshot = loaded(0, 30, 0.9, heard=6)
    one, same, other = (solve(snapshot, scheme, 25, seed=seed).masks for seed in (1, 1, 2))
    assert one == same != other


def test_a_search_that_is_cut_short_goes_on_in_later_calls(monkeypatch):
    snapshot, warm = loaded(1, 150, 0.9, heard=6), solving("conservative", 25)
    ticks = itertools.count()
    monkeypatch.setattr("controller.allocation.solver.perf_counter", lambda: float(next(ticks)))
    hurried = warm(snapshot, deadline_s=0.001)
    later = warm(snapshot, deadline_s=1e9)
    assert hurried.lower_bound_s < later.lower_bound_s < later.delay_s < 0.99 * hurried.delay_s


@pytest.mark.parametrize("scheme", ["conservative", "refined"])
def test_few_cells_retune_when_traffic_moves_a_little(scheme):
    snapshot, warm = loaded(2, 100, 0.7, heard=6), solving(scheme, 25)
    before, after = warm(snapshot).masks, warm(jittered(snapshot, 0, 0.02)).masks
    assert np.mean([before[cell] != after[cell] for cell in before]) < 0.15


def test_the_adjoint_gives_the_slope_of_the_coupled_cost(monkeypatch):
    monkeypatch.setattr("controller.delay.coupling._TOLERANCE", 1e-12)
    problem = on_blocks(loaded(3, 8, 0.25), 1)
    network, everything = problem.network, Allocation(np.ones((1, 8), bool), np.ones(1))
    cost = delay_cost(network.arrival_rate, problem.weight, 1e-3)

    def value(cell, factor):
        """With one cell's rate scaled, through the weight of its groups."""
        weight = network.links.weight.copy()
        weight[network.links.group_start[cell] : network.links.group_start[cell + 1]] *= factor
        links = network.links._replace(weight=weight)
        scaled = replace(network, links=links)
        return total(cost, Coupling(scaled, problem.always_on).settle(everything).rate)

    coupling = Coupling(network, problem.always_on)
    state = coupling.settle(everything)
    slopes = -prices(coupling.with_load_prices(cost, everything, state), state.rate) * state.rate
    expected = [(value(cell, 1.0001) - value(cell, 0.9999)) / 2e-4 for cell in range(8)]
    assert slopes == approx(expected, rel=2e-3)


@needs_shared
@pytest.mark.parametrize(("traffic", "most"), [(0.2, 1.02), (0.6, 1.02), (1.0, 0.85)])
def test_refined_holds_its_own_in_simulation(traffic, most):
    snapshot = case("melbourne125")
    snapshot = ref.with_rates(snapshot, ref.arrivals(snapshot) * traffic)
    plans = [solve(snapshot, scheme, 25) for scheme in ("refined", "conservative", "full-reuse")]
    assert plans[0].models == ("load-coupling",)
    assert "load coupling" in plans[0].notes[0]
    ours, *others = (
        simulate(snapshot, p, duration_s=200, warm_up_s=20).tally.delay_s for p in plans
    )
    assert ours <= most * min(others)
    assert plans[0].delay_s == approx(ours, rel=0.1)


def test_very_many_small_parts_share_a_few_patterns(monkeypatch):
    monkeypatch.setattr("controller.allocation.components.split._MOST_PATTERN_ENTRIES", 100)
    whole = ref.joined(*(loaded(k, 4, 0.6, prefix=f"n{k}-") for k in range(40)))
    plan = solve(whole, "conservative")
    assert len(plan.patterns) <= 100
    assert plan.delay_s == approx(ref.conservative_delay_s(whole, ref.pieces_of_patterns(plan)))
    assert plan.lower_bound_s < plan.delay_s < 1.005 * plan.lower_bound_s


def test_no_solve_compiles_anything_after_the_rehearsal():
    import sys

    from numba.extending import is_jitted

    from controller.allocation.solver import compile_kernels
    from tests.solver.test_extremes import wild

    compile_kernels()
    modules = [module for name, module in sys.modules.items() if name.startswith("controller.")]
    kernels = {f for module in modules for f in vars(module).values() if is_jitted(f)}
    before = {kernel: len(kernel.signatures) for kernel in kernels}
    for seed in range(1000, 1060):
        snapshot, carrier, settings = wild(seed)
        Solver().solve(snapshot.reports, carrier, settings)
    assert [kernel.__name__ for kernel in kernels if len(kernel.signatures) > before[kernel]] == []


def test_parts_that_time_ran_out_for_go_first_next_time():
    whole = ref.joined(*(loaded(k, 3, 0.6, prefix=f"n{k}-") for k in range(4)))
    warm = solving("conservative", 50)
    plans = [warm(whole, deadline_s=1e-9) for _ in range(4)]
    assert "Time ran out" in plans[0].notes[0]
    moved = [
        {c[:2] for c in a.masks if a.masks[c] != b.masks[c]} for a, b in itertools.pairwise(plans)
    ]
    assert moved == [{"n1"}, {"n2"}, {"n3"}]
    assert warm(whole).status == "optimal"


@pytest.mark.parametrize("scheme", ["conservative", "refined"])
def test_a_large_move_in_traffic_is_searched_afresh(scheme):
    snapshot, warm = loaded(4, 60, 0.9, heard=8), solving(scheme, 25)
    warm(ref.with_rates(snapshot, ref.arrivals(snapshot)[::-1] / 5))
    assert warm(snapshot).delay_s < 1.01 * solve(snapshot, scheme, 25).delay_s
