"""Masks for worst-case rates: fitted to an exact solution, or searched for from nothing.

A steep cost traps single moves: neighbours leave the blocks of a cell in trouble one by one, and
it ends up on a few that it cannot add to. So a search starts with a soft knee, and sharpens it
only while some cell is past it.
"""

from dataclasses import replace

import numpy as np

from controller.allocation.blocks import legal_start, placed, rounded
from controller.allocation.problem import Problem
from controller.allocation.search import Held, Progress, Search, portion
from controller.model.allocation import Allocation
from controller.model.compiled import Bools
from controller.queueing.cost import Cost, delay_cost, softened, total

SEARCH_BLOCKS = 25
"""A search from nothing runs on about this many blocks, then is refined on the real ones."""

_KNEES = (0.1, 0.03, 0.01, 0.0)
_HOT, _WARM, _COLD = 0.3, 0.05, 0.03
_CONTIGUOUS_HEAT = 30.0  # ranges must pass each other, which costs far more than a swap
_FIT_LOSS = 0.002  # near enough to the continuous optimum to stop trying
_WARM_SWEEPS = 8


def cold_sweeps(problem: Problem) -> int:
    """The effort of a search from nothing. Small networks can afford more for each cell."""
    return int(np.clip(120_000 // len(problem.weight), 220, 1000))


def polish(search: Search, on: Bools, sweeps: int, hot: float, progress: Progress) -> Bools:
    """Anneal under ever sharper knees, up to those of the search's cost."""
    cost, problem = search.cost, search.problem
    for knee in _KNEES:
        search.cost = cost._replace(knee=np.maximum(cost.knee, knee))
        on = search.descend(on, 3 if sweeps else 30, progress)
        on = search.anneal(on, sweeps, hot, _COLD, portion(progress, 0.8))
        rate = problem.mask_rates(on)
        past = (rate * (1 - knee) < cost.arrival_rate) & (cost.knee < knee)
        if not past.any():
            break
        if knee <= 0.01 and (past & (rate < 0.98 * cost.arrival_rate)).any():
            break
        sweeps, hot = sweeps // 4, min(hot, _WARM)
    if ((rate <= cost.arrival_rate) & problem.busy).any():
        cost = softened(cost, rate, problem.network.alone_rate)
        search.cost = cost._replace(knee=np.maximum(cost.knee, 0.01))
        on = search.descend(on, progress=progress)
    search.cost = cost
    return on


def from_nothing(problem: Problem, cost: Cost, seed: int, progress: Progress) -> tuple[Bools, int]:
    """Masks, and the sweeps that there was no time for."""
    sweeps = cold_sweeps(problem)
    coarse, parent = problem.grid.coarsened(SEARCH_BLOCKS)
    search = Search(replace(problem, grid=coarse), cost, None, seed)
    search.cost = cost._replace(knee=np.maximum(cost.knee, 0.4))
    on = search.descend(coarse.widest_masks(), 3, progress)
    finer = len(coarse.width) < len(parent)
    share = portion(progress, 0.7) if finer else progress
    if coarse.contiguous:
        search.cost = cost._replace(knee=np.maximum(cost.knee, 0.2))
        on = search.anneal(on, sweeps, _CONTIGUOUS_HEAT, _HOT, portion(share, 0.7))
    search.cost = cost
    on = polish(search, on, sweeps // 4 if coarse.contiguous else sweeps, _HOT, share)[parent]
    if finer:
        on = polish(Search(problem, cost, None, seed), on, sweeps // 20, _HOT, progress)
    return on, max(sweeps - search.swept, 0)


def improve(search: Search, start: Bools, owed_sweeps: int, progress: Progress) -> Bools:
    """From good masks, a short search; a long one if an earlier search was cut short."""
    start = legal_start(start, search.problem.grid)
    sweeps, hot = (owed_sweeps, _HOT) if owed_sweeps > _WARM_SWEEPS else (_WARM_SWEEPS, _WARM)
    return polish(search, start, sweeps, hot, progress)


def fit(
    search: Search,
    by_zone: list[Allocation],
    ideal_cost: float,
    held: Held | None,
    progress: Progress,
) -> Bools:
    """Masks near a continuous optimum: those in force if they will do, else its rounding."""
    problem, cost, grid = search.problem, search.cost, search.problem.grid
    good_enough = ideal_cost + _FIT_LOSS * abs(ideal_cost)
    starts = [legal_start(held.on, grid)] if held else []
    tried: list[Bools] = []
    for attempt in range(len(starts) + 2):
        if attempt == len(starts):
            starts.append(placed(rounded(by_zone, grid), grid, held))
        search.cost = cost
        if attempt < len(starts):
            on = polish(search, starts[attempt], 0, _HOT, progress)
        else:  # on a coarse grid rounding loses much, and annealing wins most of it back
            sweeps = min(int((60 if held else 300) * (25 / len(grid.width)) ** 2), 300)
            on = polish(search, tried[-1], sweeps, _HOT, progress)
        tried.append(placed(on, grid, held))
        if total(cost, problem.mask_rates(on)) <= good_enough:
            break
    if held and grid.obeyed_by(held.on).all():
        tried.insert(0, held.on)
    return min(tried, key=search.value)


def with_idle_cells(problem: Problem, on: Bools, held: Held | None) -> Bools:
    """Give idle cells what leaves the others stable should they wake, and change no other mask."""
    idle = ~problem.busy & ~problem.unheard
    if not idle.any():
        return on
    network, grid = problem.network, problem.grid.frozen(on, ~idle)
    cost = delay_cost(network.arrival_rate, problem.weight, 0.01)
    worth = total(cost, problem.mask_rates(on)) / np.maximum(network.alone_rate, 1e-9)
    start = np.where(idle & held.known, held.on & grid.free, on) if held else on
    cost = cost._replace(reward=worth * idle / idle.sum())
    return Search(replace(problem, grid=grid), cost, held, 0).descend(start)
