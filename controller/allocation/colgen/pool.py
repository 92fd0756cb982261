"""The columns that one solve leaves to the next."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from controller.allocation.colgen import concave, conservative, linear
from controller.allocation.colgen.columns import Columns
from controller.allocation.colgen.pricing import TREE_ROOM, Pricing
from controller.allocation.problem.deadline import Progress, no_deadline
from controller.allocation.problem.problem import Problem
from controller.model.compiled import Ints
from controller.model.enumeration import from_bits, to_bits


@dataclass(frozen=True, eq=False)
class ColumnPool:
    """The last solution of each problem, as its start for next time.

    Only patterns and shares are carried over, by the cells' names, and rates are worked out anew.
    So a start survives any change of levels, limits or cells.
    """

    tree_room: int = TREE_ROOM
    columns: Mapping[str, Columns] = field(default_factory=dict)
    pricing: Pricing | None = None
    """For the problem that the columns are of."""
    optimum: conservative.Solution | None = None
    """Of that problem, once it is found."""

    def moved_to(self, problem: Problem) -> tuple[Pricing, Self]:
        old = self.pricing
        if old and old.problem is problem:
            return old, self
        pricing, columns = Pricing(problem, problem.has_traffic, self.tree_room, old), self.columns
        if old and not pricing.same_columns:
            place = {cell: i for i, cell in enumerate(old.problem.network.cells)}
            source = np.array([place.get(cell, -1) for cell in problem.network.cells])
            columns = {
                name: pricing.columns(_carried(last, source, len(pricing.width)), last.share)
                for name, last in columns.items()
            }
        return pricing, type(self)(self.tree_room, columns, pricing)

    def keeping(self, name: str, columns: Columns) -> Self:
        return replace(self, columns={**self.columns, name: columns})

    def conservative(
        self, problem: Problem, progress: Progress = no_deadline
    ) -> "tuple[conservative.Solution, Self]":
        pricing, pool = self.moved_to(problem)
        start = pool.columns.get("conservative")
        optimum = pool.optimum or conservative.solve(problem, pricing, start, progress)
        return optimum, replace(pool.keeping("conservative", optimum.columns), optimum=optimum)

    def headroom(
        self, problem: Problem, progress: Progress = no_deadline
    ) -> tuple[linear.Maximum, Self]:
        pricing, pool = self.moved_to(problem)
        if problem.network.flows.one_a_cell:
            columns = pricing.full_reuse()
            for last in pool.columns.values():
                columns = columns.joined(last)
            result = linear.headroom(problem, pricing, columns, progress)
        else:
            start = pool.columns.get("headroom") or pool.columns.get("conservative")
            result = concave.headroom(problem, pricing, start, progress)
        return result, pool.keeping("headroom", result.columns)


def _carried(columns: Columns, source: Ints, zones: int) -> Ints:
    """Patterns in a new order of cells. A cell that is new is in none of them."""
    active = from_bits(columns.patterns, columns.cells)[..., source] & (source >= 0)
    return to_bits(active)[:, np.arange(zones) % active.shape[1]]
