"""Power control: each cell spreads a fixed total power over the part of the band that it holds.

Shares decide powers, powers decide efficiencies, and those decide shares. Going round need not
converge, so the caller keeps the best *consistent* iterate: shares assessed under their own powers.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from controller.allocation.outcome import Division
from controller.allocation.partition import Partition
from controller.allocation.problem import Problem
from controller.allocation.search import Held, Progress, portion
from controller.model.compiled import Floats
from controller.model.settings import Settings

_MOST_ROUNDS = 8
_SETTLED_DB = 0.02


@dataclass(frozen=True, eq=False)
class Iterate:
    division: Division
    """Assessed under `offsets_db`."""
    offsets_db: Floats

    @property
    def rank(self) -> tuple[bool, float]:
        result = self.division.under_masks or self.division.under_patterns
        return not result.stable, result.cost


def offsets_db(problem: Problem, share: Floats, cap_db: float) -> Floats:
    """Rounded down, so that the total power is never exceeded."""
    adjustable = problem.grid.free.any(axis=0) & ~problem.network.fixed_power & (share > 0)
    spread_db = -10 * np.log10(np.clip(share, 1e-30, 1))
    return np.asarray(np.minimum(np.floor(spread_db * 100 + 1e-9) / 100, cap_db) * adjustable + 0.0)


def powered(problem: Problem, offsets: Floats) -> Problem:
    return (
        replace(problem, network=problem.network.with_power(offsets)) if offsets.any() else problem
    )


def iterates(
    partition: Partition,
    problem: Problem,
    settings: Settings,
    with_masks: bool,
    held: Held | None,
    progress: Progress,
    start_db: Floats | None = None,
) -> Iterator[Iterate]:
    """From the last plan's offsets, or from nominal power, which is then an iterate too."""
    width, cap_db = problem.grid.width, settings.max_power_offset_db
    offsets = np.zeros(len(problem.weight)) if start_db is None else start_db
    boosted = powered(problem, offsets)
    for _ in range(_MOST_ROUNDS):
        division = partition.solve(boosted, settings, with_masks, held, portion(progress, 0.6))
        if not offsets.any():
            yield Iterate(division, offsets)
        before, offsets = offsets, offsets_db(problem, division.cell_share(width), cap_db)
        boosted = powered(problem, offsets)
        yield Iterate(partition.division(boosted, settings, with_masks, division.outcomes), offsets)
        if np.abs(offsets - before).max() <= _SETTLED_DB or progress() >= 0.9:
            return
