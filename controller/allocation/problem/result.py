"""What a method answers for one component, and what those answers make for the whole network."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.delay.model import DelayModel, Evaluation
from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Floats, Ints


class Failure(NamedTuple):
    """A fault of ours, met in one component."""

    cells: tuple[str, ...]
    error: str


@dataclass(frozen=True, eq=False)
class Result:
    """At least one of `by_zone` and `on` is there."""

    model: DelayModel
    """The one that it was made for, and is to be evaluated in."""
    by_zone: list[Allocation] | None = None
    """Each zone's patterns; None if the masks are the patterns."""
    on: Bools | None = None
    """Masks, `[block, cell]`."""
    least_cost: float | None = None
    """Proved: no plan has a smaller Σ weight · queue."""
    most_sum_rate: float | None = None
    """Proved: no plan has more."""
    note: str | None = None
    failure: Failure | None = None
    """If there is one, the masks are those in force."""


@dataclass(frozen=True, eq=False)
class NetworkResult:
    """The whole network's answer, before it is worded as a plan."""

    patterns: list[tuple[Ints, float]]
    """Cells and share."""
    under_patterns: Evaluation
    on: Bools | None
    under_masks: Evaluation | None
    results: list[Result]
    """One for each component; from a baseline, one for all."""

    @property
    def as_sent(self) -> Evaluation:
        return self.under_masks or self.under_patterns

    @property
    def failures(self) -> list[Failure]:
        return [result.failure for result in self.results if result.failure]

    def cell_share(self, width: Floats) -> Floats:
        """Each cell's part of the band: by its mask if it has one."""
        if self.on is not None:
            return np.asarray(width @ self.on)
        share = np.zeros(len(self.under_patterns.load))
        for cells, part in self.patterns:
            share[cells] += part
        return share


def listed(allocation: Allocation) -> list[tuple[Ints, float]]:
    return list(zip(map(np.flatnonzero, allocation.active), allocation.share.tolist(), strict=True))
