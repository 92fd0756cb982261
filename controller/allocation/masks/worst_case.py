"""Masks fitted to an exact solution at worst-case rates."""

from collections.abc import Iterable
from dataclasses import replace
from heapq import nsmallest
from itertools import chain, islice

import numpy as np

from controller.allocation.anneal.annealer import Annealer
from controller.allocation.anneal.worst_case import HOT, KNEES, polish
from controller.allocation.problem.blocks import placed, roundings
from controller.allocation.problem.deadline import Progress
from controller.allocation.problem.held import Held
from controller.allocation.problem.problem import Problem
from controller.delay.cost import delay_cost, total, with_knee
from controller.model.allocation import Allocation
from controller.model.compiled import Bools

_FIT_LOSS = 0.002  # near enough to the continuous optimum to stop trying
_POOR_FIT = 0.03  # far enough from it to anneal
_SIFTED = 5  # a descent among per-user cells is dear, so only one rounding in so many gets one
_ROUNDED_BLOCKS = 600  # over all the roundings that are tried


def fit(
    annealer: Annealer, by_zone: list[Allocation], ideal_cost: float, seed: int, progress: Progress
) -> Bools:
    """Masks near a continuous optimum: those in force, mended, or the best of some roundings.

    The coarser the grid, the more it matters which patterns are rounded up.
    """
    problem, cost, grid, held = (
        annealer.problem,
        annealer.cost,
        annealer.problem.grid,
        annealer.held,
    )
    warm = held.known.any()
    count = min(max(_ROUNDED_BLOCKS // (len(grid.width) * (3 if warm else 1)), 2), 24)
    rounded: Iterable[Bools] = islice(roundings(by_zone, grid, seed), count)
    if not problem.network.flows.one_a_cell:
        soft, count = with_knee(cost, KNEES[0]), max(count // _SIFTED, 1)
        rounded = nsmallest(count, rounded, lambda on: total(soft, problem.mask_rates(on)))
    starts = (placed(on, grid, held) for on in rounded)
    tried = [held.on] if warm and grid.obeyed_by(held.on).all() else []
    for start in chain([grid.made_legal(held.on)] if warm else [], starts):
        on = annealer.descend(start, progress=progress)
        rate = problem.mask_rates(on)
        tried.append(on)
        if (problem.mask_rates(start) * (1 - KNEES[0]) < cost.arrival_rate).any():
            tried.append(polish(annealer, start, 0, HOT, progress))
            annealer.cost = cost
        if total(cost, rate) - ideal_cost <= _FIT_LOSS * abs(ideal_cost) or progress() >= 1:
            break
    on = min(tried, key=annealer.value)
    if total(cost, problem.mask_rates(on)) - ideal_cost > _POOR_FIT * abs(ideal_cost):
        annealed = polish(annealer, on, 4 * count if warm else 16 * count, HOT, progress)
        annealer.cost = cost
        on = min(on, annealed, key=annealer.value)
    return placed(on, grid, held)


def with_idle_cells(problem: Problem, on: Bools, held: Held | None) -> Bools:
    """Give idle cells what leaves the others stable should they wake, and change no other mask."""
    idle = ~problem.has_traffic & ~problem.always_on
    if not idle.any():
        return on
    network, grid = problem.network, problem.grid.frozen(on, ~idle)
    cost = delay_cost(network.arrival_rate, problem.weight, 0.01)
    worth = total(cost, problem.mask_rates(on)) / np.maximum(network.alone_rate, 1e-9)
    start = np.where(idle & held.known, held.on & grid.free, on) if held else on
    start = grid.made_legal(start) if grid.contiguous else start
    cost = cost._replace(reward=worth * idle / idle.sum())
    return Annealer(replace(problem, grid=grid), cost, held, 0).descend(start)
