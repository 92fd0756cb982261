"""The default scheme for networks with per-user cells. Nothing is proved of its plans.

Full reuse and the masks in force are always candidates, so no plan is worse than they in the model.
"""

from dataclasses import replace

import numpy as np

from controller.allocation.anneal.annealer import Annealer
from controller.allocation.methods.method import Warm
from controller.allocation.methods.search import search
from controller.allocation.on_off import bands, blocks, columns
from controller.allocation.on_off.field import victims_of
from controller.allocation.problem.blocks import if_within_limits, placed, roundings
from controller.allocation.problem.deadline import Progress, portion
from controller.allocation.problem.held import Held
from controller.allocation.problem.objective import mask_cost
from controller.allocation.problem.problem import Problem
from controller.allocation.problem.result import Result
from controller.delay.cost import with_knee
from controller.delay.model import DelayModel
from controller.delay.on_off.model import KNEE
from controller.model.allocation import Allocation
from controller.model.enumeration import from_bits, to_bits


def by_search(
    problem: Problem, model: DelayModel, held: Held | None, warm: Warm, progress: Progress
) -> tuple[Result, Warm]:
    """Masks by annealing, at any size."""
    return search(blocks, problem, model, held, warm, progress)


def by_columns(
    problem: Problem, model: DelayModel, held: Held | None, warm: Warm, progress: Progress
) -> tuple[Result, Warm]:
    """Patterns from the last ones or from full reuse, whichever is better now; then masks."""
    grid, zones, cells = problem.grid, problem.grid.zones, blocks.cells_of(problem)
    cost, seed = with_knee(mask_cost(problem), KNEE), problem.settings.seed
    starts = [(to_bits(zones.required | zones.free)[None], np.ones(1))]
    if warm.shares and warm.shares[0].shape[1] == len(zones.width):
        starts.append((warm.shares[0] & starts[0][0] | to_bits(zones.required), warm.shares[1]))
    settled = [(start, cells.settle(columns.spread(start, zones))) for start in starts]
    shares, at = min(settled, key=lambda one: one[1].cost(cost))
    time = portion(progress, 0.6) if problem.with_masks else progress
    victims = victims_of(problem.network, cells)
    shares, at = columns.descend(cells, victims, zones, cost, shares, at, time)
    # A descent that hugs the last fixed point can end on another than idle cells would reach.
    settled.append((shares, cells.settle(columns.spread(shares, zones))))
    shares, at = min(settled, key=lambda one: one[1].cost(cost))
    active, warm = from_bits(shares[0], len(problem.weight)), replace(warm, shares=shares)
    patterns = [Allocation(active[:, z], shares[1]).merged() for z in range(len(zones.width))]
    if not problem.with_masks:
        return Result(model, patterns), warm
    annealer = Annealer(problem, cost, held, seed)
    rounded = grid.made_legal(placed(next(roundings(patterns, grid, seed)), grid, held))
    found = [grid.widest_masks()]
    for start in [rounded] if held is None else [grid.made_legal(held.on), rounded]:
        found.append(blocks.improve(annealer, start, 0, progress))
    distinct = list({on.tobytes(): on for on in found}.values())
    costs = [blocks.value(problem, cost, None, on) for on in distinct]
    value, on = min(
        zip(costs, distinct, strict=True), key=lambda one: one[0] + annealer.held.fees(one[1])
    )
    outdone = value < at.cost(cost)  # the patterns are only a local optimum
    return Result(model, None if outdone else if_within_limits(patterns, grid), on), warm


def by_bands(
    problem: Problem, model: DelayModel, held: Held | None, warm: Warm, progress: Progress
) -> tuple[Result, Warm]:
    """Overlaps decide, which no price shows, so this is a search at any size."""
    return search(bands, problem, model, held, warm, progress)
