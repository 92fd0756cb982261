"""What the solver is asked to do for one part of the network, and what it answers."""

from dataclasses import dataclass

import numpy as np

from controller.allocation.search import Held, Progress
from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Floats, Ints
from controller.model.settings import Settings
from controller.protocol.plan import DelayModel
from controller.queueing.cost import Cost, queue_lengths, total


@dataclass(frozen=True, eq=False)
class Task:
    settings: Settings
    model: DelayModel
    """The one to use if it can be."""
    with_masks: bool
    held: Held | None
    progress: Progress


@dataclass(frozen=True, eq=False)
class Outcome:
    """At least one of `by_zone` and `on` is there."""

    model: DelayModel
    by_zone: list[Allocation] | None = None
    """Each zone's patterns; None if the masks are the patterns."""
    on: Bools | None = None
    """Masks, `[block, cell]`."""
    least_cost: float | None = None
    """Proved: no plan has a smaller Σ weight · queue."""
    most_sum_rate: float | None = None
    """Proved: no plan has more."""
    note: str | None = None


@dataclass(frozen=True, eq=False)
class Assessment:
    """An allocation in one delay model."""

    queue: Floats
    """Mean packets; infinite for a cell that is not stable."""
    load: Floats
    rate: Floats
    """At worst."""
    cost: float
    """Finite, whatever the load."""

    @property
    def stable(self) -> bool:
        return bool(np.isfinite(self.queue).all())


@dataclass(frozen=True, eq=False)
class Division:
    """The whole network's answer, before it is worded as a plan."""

    patterns: list[tuple[Ints, float]]
    """Cells and share."""
    under_patterns: Assessment
    on: Bools | None
    under_masks: Assessment | None
    outcomes: list[Outcome]
    """One for each independent part."""
    least_cost: float | None = None
    notes: tuple[str, ...] = ()

    def cell_share(self, width: Floats) -> Floats:
        """Each cell's part of the band: by its mask if it has one."""
        if self.on is not None:
            return np.asarray(width @ self.on)
        share = np.zeros(len(self.under_patterns.rate))
        for cells, part in self.patterns:
            share[cells] += part
        return share


def listed(allocation: Allocation) -> list[tuple[Ints, float]]:
    return list(zip(map(np.flatnonzero, allocation.active), allocation.share.tolist(), strict=True))


def independent_queues(cost: Cost, rate: Floats, worst_rate: Floats | None = None) -> Assessment:
    """M/M/1 queues at these rates."""
    arrivals = cost.arrival_rate
    load = np.divide(arrivals, rate, out=np.where(arrivals > 0, np.inf, 0.0), where=rate > 0)
    worst_rate = rate if worst_rate is None else worst_rate
    return Assessment(queue_lengths(arrivals, rate), load, worst_rate, total(cost, rate))
