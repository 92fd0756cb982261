"""The schedule for worst-case rates.

A steep cost traps single moves: neighbours leave the blocks of a cell in trouble one by one, and
it ends up on a few that it cannot add to. So a search starts with a soft knee, and sharpens it
only while some cell is past it.
"""

from dataclasses import replace

import numpy as np

from controller.allocation.anneal.annealer import Annealer
from controller.allocation.anneal.restarts import SMALL_CELLS
from controller.allocation.problem.deadline import Progress, no_deadline, portion
from controller.allocation.problem.held import Held
from controller.allocation.problem.problem import Problem
from controller.delay.cost import Cost, softened, total, with_knee
from controller.model.compiled import Bools

SEARCH_BLOCKS = 25
"""A search from nothing runs on about this many blocks, then is refined on the real ones."""

KNEES = (0.1, 0.03, 0.01, 0.0)
_MOLTEN, HOT, _WARM, _COLD = 0.6, 0.25, 0.06, 0.035
_CONTIGUOUS_HEAT = 30.0  # ranges must pass each other, which costs far more than a swap
_FINE_WORK = 2_000_000  # blocks of cells visited on the real grid
_WARM_SWEEPS = 8
_COPIES = 200


def cold_sweeps(problem: Problem) -> int:
    """The effort of a search from nothing. Small networks can afford more for each cell."""
    return int(np.clip(200_000 // len(problem.weight), 400, 1500))


def polish(annealer: Annealer, on: Bools, sweeps: int, hot: float, progress: Progress) -> Bools:
    """Anneal under ever sharper knees, up to those of the search's cost."""
    cost, problem = annealer.cost, annealer.problem
    for knee in KNEES:
        annealer.cost = with_knee(cost, knee)
        on = annealer.descend(on, 3 if sweeps else 10, progress)
        on = annealer.anneal(on, sweeps, hot, _COLD, portion(progress, 0.8))
        rate = problem.mask_rates(on)
        past = (rate * (1 - knee) < cost.arrival_rate) & (cost.knee < knee)
        if not past.any():
            break
        if knee <= 0.01 and (past & (rate < 0.98 * cost.arrival_rate)).any():
            break
        sweeps, hot = sweeps // 8, min(hot, _WARM)
    if ((rate <= cost.arrival_rate) & problem.has_traffic).any():
        cost = softened(cost, rate, problem.network.alone_rate)
        annealer.cost = with_knee(cost, 0.01)
        on = annealer.descend(on, progress=progress)
    annealer.cost = cost
    return on


def from_nothing(problem: Problem, cost: Cost, seed: int, progress: Progress) -> tuple[Bools, int]:
    """Masks, and the sweeps that there was no time for."""
    sweeps = cold_sweeps(problem)
    coarse, parent = problem.grid.coarsened(SEARCH_BLOCKS)
    finer = len(coarse.width) < len(parent)
    annealer = Annealer(replace(problem, grid=coarse), with_knee(cost, 0.4), None, seed)
    on = annealer.descend(coarse.widest_masks(), 3, progress)
    annealer.cost = cost
    on = _cool(annealer, on, sweeps, portion(progress, 0.8) if finer else progress)[parent]
    if finer:
        copying = len(problem.weight) <= SMALL_CELLS and not problem.grid.contiguous
        work = _FINE_WORK // 5 if copying else _FINE_WORK
        fine_sweeps = min(max(work // problem.grid.free.size, 4), sweeps)
        fine = Annealer(problem, cost, None, seed)
        on = polish(fine, on, fine_sweeps, HOT * len(parent) / SEARCH_BLOCKS, progress)
        if copying and problem.margins(problem.mask_rates(on)).min() > 1:
            on = _copy_patterns(fine, on, seed, progress)
    return on, max(sweeps - annealer.swept, 0)


def _copy_patterns(annealer: Annealer, on: Bools, seed: int, progress: Progress) -> Bools:
    """Give one block's pattern a few more blocks, descend, and keep what gains.

    That moves many cells at once, which single flips cannot do without first losing much.
    """
    random, least = np.random.default_rng(seed), annealer.value(on)
    for _ in range(_COPIES):
        if progress() >= 1:
            break
        trial = on.copy()
        blocks = random.integers(len(on), size=random.integers(1, len(on) // 14 + 2))
        trial[blocks] = on[random.integers(len(on))]
        trial = annealer.descend(annealer.problem.grid.made_legal(trial))
        if (found := annealer.value(trial)) < least:
            on, least = trial, found
    return on


def improve(annealer: Annealer, start: Bools, owed_sweeps: int, progress: Progress) -> Bools:
    """From good masks, a descent. Given a deadline it uses some of the time to look further."""
    if owed_sweeps > _WARM_SWEEPS:
        return _cool(annealer, start, owed_sweeps, progress)
    return polish(annealer, start, 0 if progress is no_deadline else _WARM_SWEEPS, _WARM, progress)


def _cool(annealer: Annealer, on: Bools, sweeps: int, progress: Progress) -> Bools:
    cost, contiguous = annealer.cost, annealer.problem.grid.contiguous
    molten = sweeps * 3 // 4 if contiguous else sweeps // 4
    annealer.cost = with_knee(cost, 0.25)
    if progress() < 1:
        heat = np.geomspace(_CONTIGUOUS_HEAT if contiguous else _MOLTEN, HOT, molten)
        on = annealer.stir(on, heat, portion(progress, molten / sweeps))
    annealer.cost = cost
    return polish(annealer, on, sweeps - molten, HOT, progress)


def value(problem: Problem, cost: Cost, held: Held | None, on: Bools) -> float:
    return total(cost, problem.mask_rates(on)) + (held.fees(on) if held else 0.0)


def fallbacks(problem: Problem) -> list[Bools]:
    return []
