"""Masks for worst-case rates: fitted to an exact solution, or searched for from nothing.

A steep cost traps single moves: neighbours leave the blocks of a cell in trouble one by one, and
it ends up on a few that it cannot add to. So a search starts with a soft knee, and sharpens it
only while some cell is past it.
"""

from dataclasses import replace
from itertools import chain, islice

import numpy as np

from controller.allocation.blocks import legal_start, placed, roundings
from controller.allocation.problem import Problem
from controller.allocation.search import Held, Progress, Search, no_deadline, portion
from controller.model.allocation import Allocation
from controller.model.compiled import Bools
from controller.queueing.cost import Cost, delay_cost, softened, total, with_knee

SEARCH_BLOCKS = 25
"""A search from nothing runs on about this many blocks, then is refined on the real ones."""

_KNEES = (0.1, 0.03, 0.01, 0.0)
_MOLTEN, _HOT, _WARM, _COLD = 0.6, 0.25, 0.06, 0.035
_CONTIGUOUS_HEAT = 30.0  # ranges must pass each other, which costs far more than a swap
_FIT_LOSS = 0.002  # near enough to the continuous optimum to stop trying
_FINE_WORK = 2_000_000  # blocks of cells visited on the real grid
_POOR_FIT = 0.03  # far enough from it to anneal
_ROUNDED_BLOCKS = 600  # over all the roundings that are tried
_WARM_SWEEPS = 8


def cold_sweeps(problem: Problem) -> int:
    """The effort of a search from nothing. Small networks can afford more for each cell."""
    return int(np.clip(200_000 // len(problem.weight), 400, 1500))


def polish(search: Search, on: Bools, sweeps: int, hot: float, progress: Progress) -> Bools:
    """Anneal under ever sharper knees, up to those of the search's cost."""
    cost, problem = search.cost, search.problem
    for knee in _KNEES:
        search.cost = with_knee(cost, knee)
        on = search.descend(on, 3 if sweeps else 10, progress)
        on = search.anneal(on, sweeps, hot, _COLD, portion(progress, 0.8))
        rate = problem.mask_rates(on)
        past = (rate * (1 - knee) < cost.arrival_rate) & (cost.knee < knee)
        if not past.any():
            break
        if knee <= 0.01 and (past & (rate < 0.98 * cost.arrival_rate)).any():
            break
        sweeps, hot = sweeps // 8, min(hot, _WARM)
    if ((rate <= cost.arrival_rate) & problem.busy).any():
        cost = softened(cost, rate, problem.network.alone_rate)
        search.cost = with_knee(cost, 0.01)
        on = search.descend(on, progress=progress)
    search.cost = cost
    return on


def from_nothing(problem: Problem, cost: Cost, seed: int, progress: Progress) -> tuple[Bools, int]:
    """Masks, and the sweeps that there was no time for."""
    sweeps = cold_sweeps(problem)
    coarse, parent = problem.grid.coarsened(SEARCH_BLOCKS)
    finer = len(coarse.width) < len(parent)
    search = Search(replace(problem, grid=coarse), with_knee(cost, 0.4), None, seed)
    on = search.descend(coarse.widest_masks(), 3, progress)
    search.cost = cost
    on = _cool(search, on, sweeps, portion(progress, 0.8) if finer else progress)[parent]
    if finer:
        fine_sweeps = min(max(_FINE_WORK // problem.grid.free.size, 4), sweeps)
        on = polish(
            Search(problem, cost, None, seed),
            on,
            fine_sweeps,
            _HOT * len(parent) / SEARCH_BLOCKS,
            progress,
        )
    return on, max(sweeps - search.swept, 0)


def improve(search: Search, start: Bools, owed_sweeps: int, progress: Progress) -> Bools:
    """From good masks, a descent. Given a deadline it uses some of the time to look further."""
    if owed_sweeps > _WARM_SWEEPS:
        return _cool(search, start, owed_sweeps, progress)
    return polish(search, start, 0 if progress is no_deadline else _WARM_SWEEPS, _WARM, progress)


def _cool(search: Search, on: Bools, sweeps: int, progress: Progress) -> Bools:
    cost, contiguous = search.cost, search.problem.grid.contiguous
    molten = sweeps * 3 // 4 if contiguous else sweeps // 4
    search.cost = with_knee(cost, 0.25)
    if progress() < 1:
        heat = np.geomspace(_CONTIGUOUS_HEAT if contiguous else _MOLTEN, _HOT, molten)
        on = search.stir(on, heat, portion(progress, molten / sweeps))
    search.cost = cost
    return polish(search, on, sweeps - molten, _HOT, progress)


def fit(
    search: Search, by_zone: list[Allocation], ideal_cost: float, seed: int, progress: Progress
) -> Bools:
    """Masks near a continuous optimum: those in force, mended, or the best of some roundings.

    The coarser the grid, the more it matters which patterns are rounded up.
    """
    problem, cost, grid, held = search.problem, search.cost, search.problem.grid, search.held
    warm = held.known.any()
    count = min(max(_ROUNDED_BLOCKS // (len(grid.width) * (3 if warm else 1)), 2), 24)
    starts = (placed(on, grid, held) for on in islice(roundings(by_zone, grid, seed), count))
    tried = [held.on] if warm and grid.obeyed_by(held.on).all() else []
    for start in chain([legal_start(held.on, grid)] if warm else [], starts):
        on = search.descend(start, progress=progress)
        rate = problem.mask_rates(on)
        tried.append(on)
        if (problem.mask_rates(start) * (1 - _KNEES[0]) < cost.arrival_rate).any():
            tried.append(polish(search, start, 0, _HOT, progress))
            search.cost = cost
        if total(cost, rate) - ideal_cost <= _FIT_LOSS * abs(ideal_cost) or progress() >= 1:
            break
    on = min(tried, key=search.value)
    if total(cost, problem.mask_rates(on)) - ideal_cost > _POOR_FIT * abs(ideal_cost):
        annealed = polish(search, on, 4 * count if warm else 16 * count, _HOT, progress)
        search.cost = cost
        on = min(on, annealed, key=search.value)
    return placed(on, grid, held)


def with_idle_cells(problem: Problem, on: Bools, held: Held | None) -> Bools:
    """Give idle cells what leaves the others stable should they wake, and change no other mask."""
    idle = ~problem.busy & ~problem.unheard
    if not idle.any():
        return on
    network, grid = problem.network, problem.grid.frozen(on, ~idle)
    cost = delay_cost(network.arrival_rate, problem.weight, 0.01)
    worth = total(cost, problem.mask_rates(on)) / np.maximum(network.alone_rate, 1e-9)
    start = np.where(idle & held.known, held.on & grid.free, on) if held else on
    start = legal_start(start, grid) if grid.contiguous else start
    cost = cost._replace(reward=worth * idle / idle.sum())
    return Search(replace(problem, grid=grid), cost, held, 0).descend(start)
