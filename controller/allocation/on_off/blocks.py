"""The schedule for per-block service. Between sweeps the loads settle, and the tangent moves."""

from dataclasses import replace

import numpy as np

from controller.allocation.anneal.annealer import Annealer
from controller.allocation.anneal.worst_case import SEARCH_BLOCKS
from controller.allocation.on_off.field import victims_of
from controller.allocation.on_off.sweep import sweep
from controller.allocation.problem.deadline import Progress, portion
from controller.allocation.problem.held import Held
from controller.allocation.problem.problem import Problem
from controller.delay.cost import Cost, prices, with_knee
from controller.delay.on_off.fixed_point import Cells
from controller.delay.on_off.model import KNEE, ON_OFF
from controller.delay.on_off.tangent import tangent_at
from controller.model.allocation import Allocation
from controller.model.compiled import Bools

_ROUNDS, _SWEEPS_A_ROUND = 10, 2
_DESCENTS = 5
_HOT, _COLD = 0.15, 0.015
_CONTIGUOUS_HOT = 10.0
_GAIN = 1e-3
_MOST_LINKS_SWEPT_AGAIN = 40_000  # beyond, a descent goes back only to the cells that it stirred
_STIRRED_LOAD = 0.01


def cells_of(problem: Problem) -> Cells:
    return ON_OFF[problem.settings.scheduler].cells(problem.network, problem.always_on)


def from_nothing(problem: Problem, cost: Cost, seed: int, progress: Progress) -> tuple[Bools, int]:
    """Masks, and the sweeps that there was no time for."""
    sweeps = _ROUNDS * _SWEEPS_A_ROUND
    coarse, parent = problem.grid.coarsened(SEARCH_BLOCKS)
    annealer = Annealer(replace(problem, grid=coarse), cost, None, seed)
    on = improve(annealer, coarse.widest_masks(), sweeps, portion(progress, 0.8))[parent]
    if len(coarse.width) < len(parent):
        on = improve(Annealer(problem, cost, None, seed), on, 0, progress)
    return on, max(sweeps - annealer.swept, 0)


def improve(annealer: Annealer, start: Bools, owed_sweeps: int, progress: Progress) -> Bools:
    """Anneal for the sweeps owed, then descend. The answer is no worse than the start."""
    problem, cost, held = annealer.problem, with_knee(annealer.cost, KNEE), annealer.held
    cells, width = cells_of(problem), problem.grid.width
    victims = victims_of(problem.network, cells)
    rounds, hot = (
        owed_sweeps // _SWEEPS_A_ROUND,
        _CONTIGUOUS_HOT if problem.grid.contiguous else _HOT,
    )
    heat = np.geomspace(hot, _COLD, rounds * _SWEEPS_A_ROUND).reshape(-1, _SWEEPS_A_ROUND)
    on, at = start, cells.settle(Allocation(start, width).merged())
    best, least, step = on, at.cost(cost) + held.fees(on), 0
    visited, large = np.arange(on.shape[1]), len(victims.pair) > _MOST_LINKS_SWEPT_AGAIN
    while step < rounds + _DESCENTS and (step == 0 or progress() < 1):
        cooling = step < rounds
        staged = with_knee(cost, max(0.4 / 2**step, 0.1)) if cooling else cost
        tangent = tangent_at(cells, Allocation(on, width).merged(), at, staged)
        temperatures = np.zeros(1)
        if cooling:
            spending = (prices(tangent.cost, at.rates.cell) * at.rates.cell)[problem.has_traffic]
            temperatures = heat[step] * np.median(spending) * 25 / len(width) ** 2
        state, before = on.T.copy(), on
        sweep(
            tangent.frozen,
            tangent.flows,
            victims,
            tangent.cost,
            annealer.rules,
            state,
            visited,
            temperatures,
            annealer.random_states[0],
        )
        annealer.swept += len(temperatures)
        on = np.ascontiguousarray(state.T)
        if not cooling and np.array_equal(before, on):
            break
        load = at.load
        at = cells.settle(Allocation(on, width).merged(), at, 0.05 if cooling else 1e-3)
        if large and not cooling:
            stirred = (before != on).any(axis=0) | (np.abs(at.load - load) > _STIRRED_LOAD)
            visited = np.flatnonzero(stirred)
        if not cooling or progress() >= 1:
            gain = least - at.cost(cost) - held.fees(on)
            if gain > 0:
                best, least = on, least - gain
            if 0 <= gain < _GAIN * least:
                break
        step = max(step + 1, min(int(progress() * (rounds + _DESCENTS)), rounds))
    return best


def value(problem: Problem, cost: Cost, held: Held | None, on: Bools) -> float:
    """Cost plus fees."""
    at = cells_of(problem).settle(Allocation(on, problem.grid.width).merged())
    return at.cost(with_knee(cost, KNEE)) + (held.fees(on) if held else 0.0)


def fallbacks(problem: Problem) -> list[Bools]:
    return [problem.grid.widest_masks()]
