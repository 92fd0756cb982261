"""Masks that keep cells apart, as far as the limits and the number of blocks allow.

Cells keep off pinned blocks if all of them can. If not, as when a silent cell holds the whole band,
they still keep apart from each other.
"""

from dataclasses import replace
from itertools import permutations

import numpy as np
from scipy.optimize import linear_sum_assignment

from controller.allocation.anneal.annealer import Annealer
from controller.allocation.problem.blocks import placed
from controller.allocation.problem.grid import Grid
from controller.allocation.problem.held import Held
from controller.allocation.problem.problem import Problem
from controller.delay.cost import Cost, costs, prices
from controller.model.compiled import Bools, Floats, Ints

_NO_RANGE = 1e30  # dearer than any range
_ORDER_WORK = 3e7  # ranges priced, over all the orders that are tried


def orthogonal_masks(problem: Problem, cost: Cost, held: Held | None) -> Bools:
    grid, alone = problem.grid, problem.network.alone_rate
    off_pins = replace(grid, free=grid.free & ~grid.required.any(axis=1, keepdims=True))
    movable = np.asarray(grid.free.any(axis=0))
    for room in (off_pins, grid) if movable.sum() <= len(grid.width) else ():
        if grid.contiguous and grid.has_limits:
            on = _ranges(room, movable, cost, alone, held)
        else:
            on = _apart(room, movable, cost, alone)
        if on is not None:
            return placed(on | grid.required, grid, held)
    on = _least(grid, movable)
    on = (on if grid.contiguous else _filled(on, off_pins, cost, alone)) | grid.required
    if len(alone) > len(on):  # cells must share blocks: let them be far apart
        on = Annealer(problem, cost, held, 0, max_share=grid.width.max()).descend(on)
    return placed(on, grid, held)


def _range_shares(grid: Grid, cell: int) -> Floats:
    """`[first, end]`: the share of each range that a cell may have; 0 for the others."""
    edges, barred = np.r_[0, grid.width.cumsum()], np.r_[0, (~grid.free[:, cell]).cumsum()]
    share = edges - edges[:, None]
    return np.asarray(share * ((barred == barred[:, None]) & (share >= grid.least_share[cell])))


def _least(grid: Grid, movable: Bools) -> Bools:
    """For each cell the least that it must have, where the fewest others are."""
    on, users, need = np.zeros_like(grid.free), grid.required.sum(axis=1), grid.least_share
    order = np.argsort(grid.free.sum(axis=0), kind="stable")
    for cell in order[movable[order]]:
        if grid.contiguous and grid.min_share[cell]:
            share, crowd = _range_shares(grid, cell), np.r_[0, users.cumsum()]
            price = np.where(share > 0, crowd - crowd[:, None] + share / 2, np.inf)
            blocks = np.arange(*np.unravel_index(price.argmin(), price.shape))
        else:
            free = np.flatnonzero(grid.free[:, cell])
            blocks = free[np.argsort(users[free], kind="stable")]
            blocks = blocks[: np.searchsorted(grid.width[blocks].cumsum(), need[cell]) + 1]
        on[blocks, cell] = True
        users[blocks] += 1
    return on


def _apart(grid: Grid, movable: Bools, cost: Cost, alone: Floats) -> Bools | None:
    """No block shared, if that can be. Greed is best while all cells may use the same blocks."""
    on, need, free = _least(grid, movable), grid.least_share * movable, grid.free[:, movable]
    if (
        (free == free[:, :1]).all()
        and (on.sum(axis=1) <= 1).all()
        and (grid.width @ on >= need).all()
    ):
        on = _filled(on, grid, cost, alone)
        return on[np.lexsort(~on.T[::-1])] if grid.contiguous else on
    # Otherwise blocks are matched to each cell's first, second, … place, ranked by their gains.
    width, blocks = float(np.median(grid.width)), np.flatnonzero(grid.free.any(axis=1))
    cell, place = np.nonzero(np.arange(len(on)) < grid.free.sum(axis=0)[:, None])
    own = Cost(*(values[cell] for values in cost))
    gain = costs(own, place * width * alone[cell]) - costs(own, (place + 1) * width * alone[cell])
    rank = np.argsort(np.lexsort((-place, gain))) + 1.0
    owed = np.ceil(need / grid.width.max())
    while owed.sum() <= len(blocks):
        worth = (rank + len(rank) * (place < owed[cell])) * grid.free[blocks][:, cell]
        row, column = linear_sum_assignment(worth, maximize=True)
        on = np.zeros_like(on)
        on[blocks[row], cell[column]] = worth[row, column] > 0
        if not (short := grid.width @ on < need).any():
            return on
        owed += short  # it was given narrow blocks, or there is no way
    return None


def _filled(on: Bools, grid: Grid, cost: Cost, alone: Floats) -> Bools:
    """Each block that is left goes to the cell that gains most by it."""
    for block in np.flatnonzero(~on.any(axis=1) & grid.free.any(axis=1)):
        share = grid.width @ on
        # The price between the two rates: on equal blocks it ranks cells as their true gains do.
        low, high = ((share + more) * alone - cost.arrival_rate for more in (0, grid.width[block]))
        middle = np.sqrt(np.maximum(low, 0) * np.maximum(high, 0)) + np.minimum(low, 0)
        gain = prices(cost, middle + cost.arrival_rate) * alone + 1e-12 / (1 + share)
        on[block, np.where(grid.free[block], gain, -np.inf).argmax()] = True
    return on


def _ranges(
    grid: Grid, movable: Bools, cost: Cost, alone: Floats, held: Held | None
) -> Bools | None:
    """One range a cell. Their order is improved by moving one cell at a time."""
    price = {}
    for cell in np.flatnonzero(movable).tolist():
        share = _range_shares(grid, cell)
        sizes, which = np.unique(share.round(12), return_inverse=True)
        own = Cost(*(np.full(len(sizes), values[cell]) for values in cost))
        each = costs(own, sizes * alone[cell]) - 1e-12 * np.sqrt(sizes)
        price[cell] = np.where(sizes > 0, each, np.inf)[which].reshape(share.shape)
    where = np.where(held.known, held.on, grid.free) if held else grid.free
    middle = np.arange(len(where)) @ where / np.maximum(where.sum(axis=0), 1)
    order = sorted(price, key=middle.__getitem__)
    least, ranges = _in_order(order, price, len(where))
    tries, improved = _ORDER_WORK / (len(order) + 1) / (len(where) + 30) ** 2, True
    while improved:
        improved = False
        for source, target in permutations(range(len(order)), 2):
            if (tries := tries - 1) < 0:
                break
            other = order.copy()
            other.insert(target, other.pop(source))
            value, found = _in_order(other, price, len(where))
            if value < least - 1e-9 * abs(least) - (held.fee if held else 0.0):
                order, least, ranges, improved = other, value, found, True
    on = np.zeros_like(grid.free)
    for cell, (first, end) in ranges.items():
        on[first:end, cell] = True
    return on if len(ranges) == len(order) else None


def _in_order(
    order: list[int], price: dict[int, Floats], blocks: int
) -> tuple[float, dict[int, tuple[int, int]]]:
    """The cheapest ranges in this order, by dynamic programming. A cell may find no room."""
    best, steps = np.zeros(blocks + 1), list[tuple[Floats, Ints]]()
    for cell in order:
        both = best[:, None] + price[cell]
        np.fill_diagonal(both, best + _NO_RANGE)
        steps.append((both.min(axis=0), both.argmin(axis=0)))
        best = np.minimum.accumulate(steps[-1][0])
    ranges, limit = {}, blocks
    for cell, (ending, first) in zip(order[::-1], steps[::-1], strict=True):
        end = int(ending[: limit + 1].argmin())
        if (limit := int(first[end])) < end:
            ranges[cell] = limit, end
    return float(best[-1]), ranges
