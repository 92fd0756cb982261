"""From shares to blocks: rounding, and placing the blocks so that few of them move."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from controller.allocation.problem.grid import Grid
from controller.allocation.problem.held import Held
from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Ints


def roundings(by_zone: list[Allocation], grid: Grid, seed: int) -> Iterator[Bools]:
    """Masks `[block, cell]` near these shares: the nearest first, then random ones without end.

    Each block, widest first, goes to the pattern that is owed most.
    """
    zones, random, blur = grid.zones, np.random.default_rng(seed), 0.0
    while True:
        on = np.empty_like(grid.free)
        owed = [
            (zone.share * width + blur * random.uniform(-0.5, 0.5, len(zone.share))).tolist()
            for zone, width in zip(by_zone, zones.width, strict=True)
        ]
        for block in np.argsort(-grid.width, kind="stable").tolist():
            zone = zones.of_block[block]
            pattern = owed[zone].index(max(owed[zone]))
            owed[zone][pattern] -= grid.width[block]
            on[block] = by_zone[zone].active[pattern]
        yield on
        blur = float(grid.width.max())


def placed(on: Bools, grid: Grid, held: Held | None) -> Bools:
    """The same rates, with each block's pattern where the most similar one is now.

    If nothing in force tells the blocks apart, as under full reuse, equal patterns go side by side.
    """
    if grid.contiguous:
        return on
    result = on.copy()
    for blocks in _interchangeable(grid):
        if held is None or (held.on[blocks] == held.on[blocks[0]])[:, held.known].all():
            order = np.lexsort(~on[blocks].T[::-1])
        else:
            old, new = (masks[blocks][:, held.known].astype(np.float32) for masks in (held.on, on))
            differ = (old @ (1 - new).T + (1 - old) @ new.T).astype(np.float64)
            order = linear_sum_assignment(differ + 1e-4 * (1 - np.eye(len(blocks))))[1]
        result[blocks] = on[blocks[order]]
    return result


def _interchangeable(grid: Grid) -> list[Ints]:
    kind = grid.zones.of_block * len(grid.width) + np.unique(grid.width, return_inverse=True)[1]
    return [np.flatnonzero(kind == one) for one in np.unique(kind)]


def by_zone(on: Bools, grid: Grid) -> list[Allocation]:
    """Masks as each zone's patterns, with shares that sum to 1."""
    zones = grid.zones
    return [
        Allocation(on[zones.of_block == z], grid.width[zones.of_block == z] / width).merged()
        for z, width in enumerate(zones.width)
    ]


def whole_band(by_zone: list[Allocation], grid: Grid) -> Allocation:
    """The zones' patterns side by side."""
    if len(by_zone) == 1:
        return by_zone[0]
    shares = [zone.share * width for zone, width in zip(by_zone, grid.zones.width, strict=True)]
    return Allocation(np.vstack([zone.active for zone in by_zone]), np.concatenate(shares)).merged()


def if_within_limits(by_zone: list[Allocation], grid: Grid) -> list[Allocation] | None:
    """Patterns know nothing of ranges or minimum shares. Where those bind, masks are the plan."""
    if grid.contiguous:
        return None
    if grid.min_share.any() and (whole_band(by_zone, grid).cell_share < grid.min_share).any():
        return None
    return by_zone
