"""One cell's offset at a time, while every option's airtime stays as it is."""

from typing import NamedTuple

import numpy as np

from controller.delay.cost import queue_length
from controller.delay.on_off.model import KNEE
from controller.model.association import Options
from controller.model.compiled import Floats, Ints, inlined, kernel
from controller.protocol.offsets import FINE_DB

FULL = 1 - KNEE
"""Beyond this load the cost is as steep as that of masks, so that both relieve the same cells."""
BREACH = 1e12
"""The cost of a dB above a ceiling, which no gain makes up for."""

_MOST_SWEEPS = 12


class Ground(NamedTuple):
    """What stays the same through a search. `x_start[c]:x_start[c + 1]` are cell c's entries."""

    options: Options
    group_start: Ints
    group: Ints
    """The groups with a choice that the cell's offset bears on."""
    ceiling_start: Ints
    ceiling_cell: Ints
    ceiling_sign: Floats
    """1 if the other cell is the ceiling's source, else -1."""
    ceiling_db: Floats


class Prices(NamedTuple):
    """The cost, near one association."""

    airtime: Floats
    """By option: the load that its group would bring."""
    base: Floats
    """By cell: the load that belongs to no option."""
    weight: Floats
    """By cell: of its own queue."""
    harm: Floats
    """By cell: what its being on the air costs the others."""


class Range(NamedTuple):
    """What each cell's offset may be, and what it pays for it by the dB."""

    low_db: Floats
    high_db: Floats
    step_db: float
    held_db: Floats
    rent: float
    """For being away from 0. A change from `held_db` pays half as much."""


_queue_length = inlined(queue_length)


@inlined
def _choice(options: Options, group: int, offsets_db: Floats) -> int:
    best = options.start[group]
    own_db, best_db = offsets_db[options.cell[best]], 0.0
    for option in range(best + 1, options.start[group + 1]):
        ahead_db = offsets_db[options.cell[option]] - own_db
        if abs(ahead_db) > FINE_DB:
            ahead_db -= np.fmod(ahead_db, 2.0)
        if ahead_db > options.beyond_db[option] and options.level_db[option] + ahead_db > best_db:
            best, best_db = option, options.level_db[option] + ahead_db
    return int(best)


@kernel
def descend(ground: Ground, prices: Prices, allowed: Range, start_db: Floats) -> Floats:
    """Offsets that no one cell's change improves."""
    options, airtime, cells = ground.options, prices.airtime, len(start_db)
    offsets_db, load = start_db.copy(), prices.base.copy()
    chosen = np.empty(len(options.start) - 1, np.int64)
    for group in range(len(chosen)):
        chosen[group] = _choice(options, group, offsets_db)
        load[options.cell[chosen[group]]] += airtime[chosen[group]]
    shift, touched = np.zeros(cells), np.empty(2 * len(chosen), np.int64)
    for _ in range(_MOST_SWEEPS):
        moved = False
        for cell in range(cells):
            groups = ground.group[ground.group_start[cell] : ground.group_start[cell + 1]]
            was_db = best_db = offsets_db[cell]
            least, try_db = np.inf, allowed.low_db[cell]
            while try_db <= allowed.high_db[cell]:
                offsets_db[cell], count = try_db, 0
                for group in groups:
                    old, new = chosen[group], _choice(options, group, offsets_db)
                    if new != old:
                        touched[count], touched[count + 1] = options.cell[old], options.cell[new]
                        shift[options.cell[old]] -= airtime[old]
                        shift[options.cell[new]] += airtime[new]
                        count += 2
                cost = allowed.rent * (abs(try_db) + abs(try_db - allowed.held_db[cell]) / 2)
                for other in touched[:count]:
                    before, after = load[other], max(load[other] + shift[other], 0.0)
                    longer = _queue_length(after, FULL) - _queue_length(before, FULL)
                    cost += prices.weight[other] * longer
                    cost += prices.harm[other] * (min(after, 1.0) - min(before, 1.0))
                    shift[other] = 0.0
                for k in range(ground.ceiling_start[cell], ground.ceiling_start[cell + 1]):
                    ahead_db = ground.ceiling_sign[k] * (
                        try_db - offsets_db[ground.ceiling_cell[k]]
                    )
                    cost += BREACH * max(ahead_db - ground.ceiling_db[k], 0.0)
                if cost < least or (cost == least and try_db == was_db):
                    least, best_db = cost, try_db
                try_db += allowed.step_db
            offsets_db[cell] = best_db
            if best_db != was_db:
                moved = True
                for group in groups:
                    old, chosen[group] = chosen[group], _choice(options, group, offsets_db)
                    load[options.cell[old]] -= airtime[old]
                    load[options.cell[chosen[group]]] += airtime[chosen[group]]
        if not moved:
            break
    return offsets_db
