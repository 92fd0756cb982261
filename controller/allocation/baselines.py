"""The two schemes to compare against: full reuse, and the best plan with no reuse at all."""

from dataclasses import replace

import numpy as np

from controller.allocation.blocks import legal_start, placed
from controller.allocation.grid import SHARE_TOLERANCE
from controller.allocation.objective import score_cost
from controller.allocation.outcome import Division, Outcome, independent_queues, listed
from controller.allocation.problem import Problem
from controller.allocation.search import Held, Search
from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Floats
from controller.queueing.cost import prices

_SERVED_LOAD = 0.95
_SHARED_NOTE = "There are too few blocks to keep all cells apart, so some masks overlap."


def full_reuse(problem: Problem, with_masks: bool) -> Division:
    return _of_masks(problem, problem.grid.widest_masks(), with_masks)


def orthogonal(problem: Problem, with_masks: bool, held: Held | None) -> Division:
    """Each cell has a part of the band to itself."""
    grid, network = problem.grid, problem.network
    masks = _of_masks(problem, _orthogonal_masks(problem, held), True) if with_masks else None
    on = masks.on if masks else None
    notes = (_SHARED_NOTE,) if on is not None and (on.sum(axis=1) > 1).any() else ()
    if masks and not (grid.free.all() and not grid.min_share.any()):
        return replace(masks, notes=notes)
    share = orthogonal_shares(problem)
    result = independent_queues(score_cost(problem, "delay"), share * network.alone_rate)
    patterns = [(np.array([i]), float(share[i])) for i in np.flatnonzero(share)]
    least = float(problem.weight @ result.queue)
    under_masks = masks.under_masks if masks else None
    return Division(patterns, result, on, under_masks, [Outcome("worst-case")], least, notes)


def orthogonal_shares(problem: Problem) -> Floats:
    """The closed form: each cell's need, plus the spare band by the root of weight times need.

    In overload the cells that need least are served, and the rest share alike.
    """
    alone = problem.network.alone_rate
    need = np.divide(problem.network.arrival_rate, alone, out=np.zeros(len(alone)), where=alone > 0)
    if not need.any():
        return np.full(len(need), 1 / len(need))
    if need.sum() < 1:
        root = np.sqrt(problem.weight * need)
        return np.asarray(need + (1 - need.sum()) * root / root.sum())
    wants = np.sort(need) / _SERVED_LOAD
    levels = (1 - np.r_[0, np.cumsum(wants)[:-1]]) / np.arange(len(wants), 0, -1)
    return np.asarray(np.minimum(need / _SERVED_LOAD, levels[np.argmax(levels <= wants)]))


def _orthogonal_masks(problem: Problem, held: Held | None) -> Bools:
    """A block for every cell, then each block that is left to the cell that gains most by it."""
    grid, alone = problem.grid, problem.network.alone_rate
    cost, on = score_cost(problem, "delay"), grid.required.copy()
    users = on.sum(axis=1)
    for cell in np.argsort(grid.free.sum(axis=0), kind="stable"):
        if grid.free[:, cell].any():
            block = np.where(grid.free[:, cell], users, np.inf).argmin()
            on[block, cell] = True
            users[block] += 1
    for block in np.flatnonzero((users == 0) & grid.free.any(axis=1)):
        share = grid.width @ on
        # The price between the two rates: on equal blocks it ranks cells as their true gains do.
        spare = [(share + width) * alone - cost.arrival_rate for width in (0, grid.width[block])]
        middle = np.sqrt(np.maximum(spare[0], 0) * np.maximum(spare[1], 0)) + np.minimum(
            spare[0], 0
        )
        gain = prices(cost, middle + cost.arrival_rate) * alone + 1e-12 / (1 + share)
        gain[share < grid.min_share - SHARE_TOLERANCE] = np.inf
        on[block, np.where(grid.free[block], gain, -np.inf).argmax()] = True
    if grid.contiguous and grid.free.all():
        on = on[np.lexsort(~on.T[::-1])]
    on = legal_start(on, grid)
    if len(alone) > len(on):  # cells must share blocks: let them be far apart
        on = Search(problem, cost, held, 0, max_share=grid.width.max()).descend(on)
    return placed(on, grid, held)


def _of_masks(problem: Problem, on: Bools, with_masks: bool) -> Division:
    result = independent_queues(score_cost(problem, "delay"), problem.mask_rates(on))
    patterns = listed(Allocation(on, problem.grid.width).merged())
    division = Division(patterns, result, on, result, [Outcome("worst-case")])
    return division if with_masks else replace(division, on=None, under_masks=None)
