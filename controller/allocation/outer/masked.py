"""The masks and powers for one association of users."""

from dataclasses import dataclass

import numpy as np

from controller.allocation.components.split import Split
from controller.allocation.outer.power import Powered
from controller.allocation.problem.problem import Problem
from controller.allocation.problem.result import NetworkResult
from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Floats


@dataclass(frozen=True, eq=False)
class Masked:
    problem: Problem
    left_out: Bools
    """The groups that are out of coverage."""
    found: NetworkResult
    split: Split
    powered: Powered | None = None
    power_db: Floats | None = None
    """With power control, every cell's offset, those of fixed cells too."""

    @property
    def allocation(self) -> Allocation:
        """The masks, or on a continuous band the patterns."""
        found = self.found
        if found.on is not None:
            return Allocation(found.on, self.problem.grid.width).merged()
        active = np.zeros((len(found.patterns), len(self.problem.weight)), np.bool_)
        for row, (cells, _) in zip(active, found.patterns, strict=True):
            row[cells] = True
        return Allocation(active, np.array([share for _, share in found.patterns]))
