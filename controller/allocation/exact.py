"""The exact methods for one small part of the network, and what they keep from period to period."""

from collections.abc import Callable
from itertools import islice

import numpy as np

from controller.allocation import conservative, linear, refined, refined_masks
from controller.allocation.blocks import legal_start, placed, roundings
from controller.allocation.columns import Columns
from controller.allocation.objective import SUM_RATE_MOST_LOAD, rate_values
from controller.allocation.pricing import Pricing
from controller.allocation.problem import Problem
from controller.allocation.search import Held, Progress, no_deadline
from controller.model.compiled import Bools, Ints
from controller.model.enumeration import from_bits, to_bits
from controller.queueing.lumped import Lumped

_MASK_BARRIER = 2e-4  # masks keep clear of the edge of stability, or the next report crosses it
_ROUNDED_STATES = 1 << 15  # of the chain, over all the roundings that are tried
_MASK_LOSS = 0.002  # masks that have lost no more than this since they were fitted will do


class Exact:
    def __init__(self, tree_room: int) -> None:
        self.tree_room = tree_room
        self._cells: tuple[str, ...] = ()
        self._pricing: Pricing | None = None
        self._lumped: Lumped | None = None
        self._last: dict[str, Columns] = {}
        self._mask_loss = 0.0

    def inherit(self, other: "Exact") -> None:
        """Start from another part's solutions, as far as the cells are the same."""
        self._cells, self._last = other._cells, dict(other._last)

    def conservative(
        self, problem: Problem, progress: Progress = no_deadline
    ) -> conservative.Solution:
        pricing = self._priced(problem)
        solution = conservative.solve(problem, pricing, self._last.get("conservative"), progress)
        self._last["conservative"] = solution.columns
        return solution

    def headroom(self, problem: Problem, progress: Progress = no_deadline) -> linear.Linear:
        pricing = self._priced(problem)
        columns = pricing.full_reuse()
        for last in self._last.values():
            columns = columns.joined(last)
        result = linear.headroom(problem, pricing, columns, progress)
        self._last["headroom"] = result.columns
        return result

    def sum_rate(self, problem: Problem) -> linear.Linear | None:
        """None if no plan is stable."""
        factor, feasible = 1 / SUM_RATE_MOST_LOAD, None
        if problem.busy.any():
            room = self.headroom(problem)
            if room.value <= 1 + 1e-7:
                return None
            factor, feasible = min(factor, (1 + room.value) / 2), room.columns
        pricing = Pricing(problem, np.ones_like(problem.busy), self.tree_room)
        columns = pricing.full_reuse().joined(feasible) if feasible else pricing.full_reuse()
        least_rate = problem.network.arrival_rate * factor
        return linear.sum_rate(problem, pricing, columns, rate_values(problem), least_rate)

    def lumped(self, problem: Problem) -> Lumped:
        old, network = self._lumped, problem.network
        same = old and np.array_equal([old.busy, old.unheard], [problem.busy, problem.unheard])
        if old and same and old.links is network.links:
            return old
        self._lumped = Lumped(network, problem.unheard)
        if old and same:
            self._lumped.start_from(old)
        return self._lumped

    def refined(
        self, problem: Problem, stable: Columns, progress: Progress
    ) -> tuple[Columns, float]:
        """A stationary point of the refined problem, and its value."""
        objective = refined.Refinement(problem, self._priced(problem), self.lumped(problem))
        start = refined.stable_start(objective, self._last.get("refined"), stable.used())
        columns, point = refined.solve(objective, start, progress)
        self._last["refined"] = columns
        return columns, point.value

    def refined_masks(
        self,
        problem: Problem,
        ideal: tuple[Columns, float],
        held: Held | None,
        other_starts: list[Callable[[], Bools]],
        progress: Progress,
    ) -> Bools | None:
        """Masks for the cells with traffic; None if none that are stable were found."""
        (columns, ideal_value), grid = ideal, problem.grid
        pricing, sending = self._priced(problem), problem.busy | problem.unheard
        objective = refined.Refinement(problem, pricing, self.lumped(problem), _MASK_BARRIER)
        found: list[tuple[float, float, Bools]] = []

        def note(on: Bools, point: refined.Point) -> None:
            fees = held.fees(np.where(sending, on, held.on)) if held else 0.0
            found.append((point.value + fees, point.chain.value / ideal_value - 1, on))

        def improve(on: Bools, fee: float) -> None:
            on = on & sending
            point = objective.at_masks(on) if grid.obeyed_by(on)[sending].all() else None
            if point:
                note(on, point)
                on, point = refined_masks.descend(
                    objective, on, point, columns.patterns, fee, progress
                )
                note(placed(on, grid, held), point)

        if held:
            improve(legal_start(held.on, grid), held.fee)
        if not found or found[-1][1] > self._mask_loss + _MASK_LOSS:
            count = min(max(_ROUNDED_STATES >> int(problem.busy.sum()), 1), 2 if held else 8)
            for on in islice(roundings(columns.by_zone(grid), grid, 0), count):
                improve(placed(on, grid, held), 0.0)
                if found and found[-1][1] <= _MASK_LOSS:
                    break
            if min((loss for _, loss, _ in found), default=1.0) > 10 * _MASK_LOSS:
                for start in other_starts:
                    improve(start(), 0.0)
            self._mask_loss = min((loss for _, loss, _ in found), default=0.0)
        return min(found, key=lambda one: one[0])[2] if found else None

    def _priced(self, problem: Problem) -> Pricing:
        """The pricing for this problem. If it is new, the last solutions are carried over to it."""
        cells, candidates = problem.network.cells, problem.busy
        if self._pricing is None or not self._pricing.fits(problem, candidates):
            self._pricing = pricing = Pricing(problem, candidates, self.tree_room)
            place = {cell: i for i, cell in enumerate(self._cells)}
            source = np.array([place.get(cell, -1) for cell in cells])
            self._last = {
                name: pricing.columns(_carried(last, source, len(pricing.width)), last.share)
                for name, last in self._last.items()
            }
            self._cells = cells
        return self._pricing


def _carried(columns: Columns, source: Ints, zones: int) -> Ints:
    """Patterns in a new order of cells. A cell that is new is in none of them."""
    active = from_bits(columns.patterns, columns.rates.shape[1])[..., source] & (source >= 0)
    return to_bits(active)[:, np.arange(zones) % active.shape[1]]
