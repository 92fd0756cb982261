"""The search for one part's masks across periods: when to start afresh, and when to go on."""

import numpy as np

from controller.allocation import coupled_masks, worst_case_masks
from controller.allocation.blocks import legal_start, placed
from controller.allocation.objective import mask_cost
from controller.allocation.outcome import Task
from controller.allocation.problem import Problem
from controller.allocation.search import Search, portion
from controller.model.compiled import Bools, Floats

_SMALL_CELLS, _SMALL_TRIES = 30, 6  # in a small network one trap costs much, another try little
_POOR_START = 0.9  # masks that a descent improves so much were not made for this problem
_MOST_DRIFT = 0.3  # of all traffic; past this the old masks are a poor start


class Searcher:
    def __init__(self) -> None:
        self._last: Bools | None = None
        self._owed_sweeps = 0
        self._fresh_for: tuple[object, Floats] | None = None

    def masks(self, problem: Problem, task: Task) -> Bools:
        """The best masks found, fees for leaving those in force included."""
        grid, held, seed = problem.grid, task.held, task.settings.seed
        cost = mask_cost(problem, task.settings.objective)
        coupled = task.model == "load-coupling"
        method = coupled_masks if coupled else worst_case_masks
        search = Search(problem, cost, held, seed)

        def value(on: Bools) -> float:
            return coupled_masks.value(problem, cost, held, on) if coupled else search.value(on)

        def best(candidates: list[Bools]) -> Bools:
            return candidates[0] if len(candidates) == 1 else min(candidates, key=value)

        starts = self._starts(problem, task)
        inherited = self._last is None  # the masks in force were made elsewhere, or for other cells
        afresh = self._moved_far(problem, task) or not starts
        found = []
        if starts:
            progress = portion(task.progress, 0.3) if afresh else task.progress
            found.append(method.improve(search, best(starts), self._owed_sweeps, progress))
            self._owed_sweeps = max(self._owed_sweeps - search.swept, 0)
            afresh |= inherited and bool(
                starts[0].all() or value(found[0]) < _POOR_START * value(starts[0])
            )
        small = len(problem.weight) <= _SMALL_CELLS
        tries = (_SMALL_TRIES if small else 1) if afresh else int(small and grid.contiguous)
        for k in range(tries):
            progress = portion(task.progress, 1 / (tries - k))
            on, self._owed_sweeps = method.from_nothing(
                problem, cost, seed * _SMALL_TRIES + k, progress
            )
            found.append(placed(on, grid, held))
        self._last = best(found)
        return best([*starts, self._last, *([grid.widest_masks()] if coupled else [])])

    def _starts(self, problem: Problem, task: Task) -> list[Bools]:
        """The masks in force, and the last that were found if those were not put in force."""
        held, last = task.held, self._last
        starts = [held.on] if held and held.known.mean() > 0.5 else []
        fits = last is not None and last.shape == problem.grid.free.shape
        if last is not None and fits and not (starts and np.array_equal(starts[0], last)):
            starts.append(last)
        return [legal_start(start, problem.grid) for start in starts]

    def _moved_far(self, problem: Problem, task: Task) -> bool:
        """Whether the problem is much unlike that of the last fresh search."""
        kind = (task.settings.objective, problem.grid.contiguous)
        traffic = problem.network.arrival_rate / np.maximum(problem.network.alone_rate, 1e-9)
        traffic = np.minimum(traffic, 1)
        self._fresh_for = old_kind, old = self._fresh_for or (kind, traffic)
        far = kind != old_kind or np.abs(traffic - old).sum() > _MOST_DRIFT * old.sum()
        if far:
            self._fresh_for = kind, traffic
        return bool(far)
