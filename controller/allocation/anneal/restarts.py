"""A search across solves: when to start afresh, and when to go on from the masks at hand."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from controller.allocation.anneal.annealer import Annealer
from controller.allocation.problem.blocks import placed
from controller.allocation.problem.deadline import Progress, portion
from controller.allocation.problem.held import Held
from controller.allocation.problem.objective import mask_cost
from controller.allocation.problem.problem import Problem
from controller.delay.cost import Cost
from controller.model.compiled import Bools, Floats
from controller.model.network import same_levels

SMALL_CELLS, _SMALL_TRIES = 30, 6  # in a small network one trap costs much, another try little
_POOR_START = 0.9  # masks that a descent improves so much were not made for this problem
_MOST_DRIFT = 0.3  # of all loads, or all coupling; past this the old masks are a poor start
_MOST_NEW_LIMITS = 0.01  # of the cells: in a city, a descent deals with one that goes silent


class Schedule(Protocol):
    """How to anneal under one delay model. A module with these functions is one."""

    def from_nothing(
        self, problem: Problem, cost: Cost, seed: int, progress: Progress
    ) -> tuple[Bools, int]:
        """Masks, and the sweeps that there was no time for."""

    def improve(
        self, annealer: Annealer, start: Bools, owed_sweeps: int, progress: Progress
    ) -> Bools: ...

    def value(self, problem: Problem, cost: Cost, held: Held | None, on: Bools) -> float:
        """Cost plus fees."""

    def fallbacks(self, problem: Problem) -> list[Bools]:
        """Masks that the answer must be no worse than."""


@dataclass(frozen=True, eq=False)
class SearchState:
    on: Bools
    """The best masks found, which may not have been put in force."""
    owed_sweeps: int
    fresh_for: Problem
    """The problem of the last search from nothing."""


def best_masks(
    schedule: Schedule,
    problem: Problem,
    held: Held | None,
    last: SearchState | None,
    progress: Progress,
) -> tuple[Bools, SearchState]:
    """The best masks found, fees for leaving those in force included."""
    grid, seed, cost = problem.grid, problem.settings.seed, mask_cost(problem)

    def value(on: Bools) -> float:
        return schedule.value(problem, cost, held, on)

    def best(candidates: list[Bools]) -> Bools:
        return candidates[0] if len(candidates) == 1 else min(candidates, key=value)

    starts, owed = _starts(problem, held, last), last.owed_sweeps if last else 0
    fresh_for = last.fresh_for if last and not _far_apart(last.fresh_for, problem) else problem
    afresh, found = not starts or (last is not None and fresh_for is not last.fresh_for), []
    if starts:
        annealer, time = Annealer(problem, cost, held, seed), portion(progress, 0.3)
        found.append(schedule.improve(annealer, best(starts), owed, time if afresh else progress))
        owed = max(owed - annealer.swept, 0)
        if last is None:  # the masks in force were made elsewhere, or for other cells
            afresh = bool(starts[0].all() or value(found[0]) < _POOR_START * value(starts[0]))
    small = len(problem.weight) <= SMALL_CELLS
    tries = (_SMALL_TRIES if small else 1) if afresh else int(small and grid.contiguous)
    for k in range(tries):
        time = portion(progress, 1 / (tries - k))
        on, owed = schedule.from_nothing(problem, cost, seed * _SMALL_TRIES + k, time)
        found.append(placed(on, grid, held))
    on = best(found)
    return best([*starts, on, *schedule.fallbacks(problem)]), SearchState(on, owed, fresh_for)


def _starts(problem: Problem, held: Held | None, last: SearchState | None) -> list[Bools]:
    """The masks in force, and the last that were found if those were not put in force."""
    starts = [held.on] if held and held.known.mean() > 0.5 else []
    fits = last and last.on.shape == problem.grid.free.shape
    if last and fits and not (starts and np.array_equal(starts[0], last.on)):
        starts.append(last.on)
    return [problem.grid.made_legal(start) for start in starts]


def _far_apart(old: Problem, new: Problem) -> bool:
    """What an operator sets counts at once; what is measured, when it has drifted far."""

    def asked(problem: Problem) -> tuple[object, ...]:
        settings, grid = problem.settings, problem.grid
        arrays = (problem.weight, grid.width, grid.min_share, problem.network.per_user)
        kind = (settings.objective, settings.seed, settings.link_model, settings.scheduler)
        return *kind, grid.contiguous, *(array.tobytes() for array in arrays)

    def loads(problem: Problem) -> Floats:
        network = problem.network
        return np.minimum(network.arrival_rate / np.maximum(network.alone_rate, 1e-9), 1)

    def drifted(before: Floats | sparse.csr_array, now: Floats | sparse.csr_array) -> bool:
        return bool(abs(now - before).sum() > _MOST_DRIFT * before.sum())

    if asked(old) != asked(new) or drifted(loads(old), loads(new)):
        return True
    limits = (old.grid.required != new.grid.required) | (old.grid.free != new.grid.free)
    if limits.any(axis=0).mean() >= _MOST_NEW_LIMITS:
        return True
    moved = not same_levels(old.network.links, new.network.links)
    return moved and drifted(old.network.coupling, new.network.coupling)
