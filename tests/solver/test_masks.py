"""Masks: near the optimum, within the operator's limits, and still unless they must move."""

import itertools

import numpy as np
import pytest
from pytest import approx

from controller import Carrier, Settings, Solver, solve
from sim_bts import hexagons, rates_at_load
from tests.solver import reference as ref
from tests.solver.networks import jittered, loaded, solving


def moved_blocks(one, other):
    return np.mean([a != b for c in one for a, b in zip(one[c], other[c], strict=True)])


@pytest.mark.parametrize(("blocks", "most_loss"), [(100, 0.005), (25, 0.03)])
def test_mean_loss_at_load_0_8(blocks, most_loss):
    losses = []
    for seed, cells in enumerate([7] * 6 + [10, 10, 12, 12, 16, 20]):
        drop = hexagons(cells, seed)
        snapshot = drop.snapshot(rates_at_load(drop, 0.8))
        plan = solve(snapshot, "conservative", blocks)
        delay_s = ref.conservative_delay_s(snapshot, ref.pieces_of_masks(plan.masks))
        losses.append(delay_s / plan.lower_bound_s - 1)
    assert min(losses) >= 0
    assert np.mean(losses) <= most_loss


@pytest.mark.parametrize("scheme", ["conservative", "refined", "orthogonal"])
@pytest.mark.parametrize("blocks", [25, 100])
def test_blocks_stay_unless_they_must_move(scheme, blocks):
    snapshot, warm = loaded(2, 8, 0.7), solving(scheme, blocks)
    masks = warm(snapshot).masks
    assert warm(snapshot).masks == masks
    for step in range(5):
        before, masks = masks, warm(jittered(snapshot, step)).masks
        assert moved_blocks(before, masks) < 0.06


@pytest.mark.parametrize("scheme", ["conservative", "refined"])
def test_a_new_solver_keeps_the_masks_in_force(scheme):
    snapshot = loaded(2, 7, 0.7)
    held = {cell: mask[::-1] for cell, mask in solve(snapshot, scheme, 50).masks.items()}
    assert solving(scheme, 50)(snapshot, held=held).masks == held


@pytest.mark.parametrize("seed", range(4))
def test_pinned_and_forbidden_blocks_against_cvxpy(seed):
    snapshot = loaded(seed, 5, 0.3, tables=0.2)
    limits = {"pinned": {"c0": "1111110000"}, "forbidden": {"c1": {4, 5, 6}}}
    plan = solve(snapshot, "conservative", 10, **limits)
    zones = [
        (0.4, lambda pattern: "c0" in pattern),
        (0.2, lambda pattern: "c0" in pattern and "c1" not in pattern),
        (0.1, lambda pattern: not {"c0", "c1"} & pattern),
        (0.3, lambda pattern: "c0" not in pattern),
    ]
    assert plan.status == "optimal"
    assert plan.delay_s == approx(ref.least_delay_s(snapshot, zones=zones), rel=2e-6)


@pytest.mark.parametrize("seed", range(5))
def test_ranges_match_an_exhaustive_search(seed):
    snapshot, carrier = loaded(seed, 3, 0.6), Carrier.lte(3e6)
    snapshot = ref.with_rates(snapshot, ref.arrivals(snapshot) * carrier.bandwidth_hz / 20e6)
    snapshot = snapshot.model_copy(update={"bandwidth_hz": carrier.bandwidth_hz})
    table = ref.rate_table(snapshot, [{f"c{i}" for i in range(3) if k >> i & 1} for k in range(8)])
    ranges = [[a <= k < b for k in range(8)] for a, b in itertools.combinations(range(9), 2)]
    patterns = np.array(list(itertools.product(ranges, repeat=3))).transpose(0, 2, 1) @ [1, 2, 4]
    spare = np.array(carrier.block_shares) @ table[patterns] - ref.arrivals(snapshot)
    least_s = np.average(1 / spare[(spare > 0).all(axis=1)], 1, ref.arrivals(snapshot)).min()
    plan = Solver().solve(
        snapshot.reports,
        carrier,
        Settings(scheme="conservative", contiguous=True, link_model="shannon"),
    )
    assert plan.mask_delay_s == approx(least_s, rel=1e-9)
    assert plan.lower_bound_s <= least_s
    assert all(len(ranges) == 1 for ranges in plan.prbs.values())


def test_scores_rank_masks_as_their_delays_do():
    snapshot, solver, carrier = loaded(1, 5, 0.7), Solver(), Carrier(20e6, 20)
    settings = Settings(scheme="conservative")
    plan = solver.solve(snapshot.reports, carrier, settings)
    good, starved = (
        solver.score(snapshot.reports, carrier, settings, masks)
        for masks in (plan.masks, dict.fromkeys(plan.masks, "1" + "0" * 19))
    )
    assert (good.delay_s, starved.delay_s) == (approx(plan.mask_delay_s), None)
    assert good.cost < starved.cost < np.inf
