"""The schedule for load coupling.

The annealer takes gains and load prices as fixed. So it runs a few sweeps at a time, and between
them the loads settle again and the adjoint prices them anew.
"""

from dataclasses import replace

import numpy as np

from controller.allocation.anneal.annealer import Annealer
from controller.allocation.anneal.worst_case import SEARCH_BLOCKS, cold_sweeps
from controller.allocation.problem.deadline import Progress, portion
from controller.allocation.problem.held import Held
from controller.allocation.problem.problem import Problem
from controller.delay.cost import Cost, softened, total, with_knee
from controller.delay.coupling import Coupling
from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Floats

_SWEEPS_A_ROUND = 4
_HOT, _COLD = 0.15, 0.015
_CONTIGUOUS_HOT = 10.0


def from_nothing(problem: Problem, cost: Cost, seed: int, progress: Progress) -> tuple[Bools, int]:
    """Masks, and the sweeps that there was no time for."""
    sweeps = min(cold_sweeps(problem), 400) // 2
    coarse, parent = problem.grid.coarsened(SEARCH_BLOCKS)
    annealer = Annealer(replace(problem, grid=coarse), cost, None, seed)
    on = _rounds(annealer, coarse.widest_masks(), sweeps, portion(progress, 0.8))[parent]
    if len(coarse.width) < len(parent):
        on = _rounds(Annealer(problem, cost, None, seed), on, 0, progress)
    return on, max(sweeps - annealer.swept, 0)


def improve(annealer: Annealer, start: Bools, owed_sweeps: int, progress: Progress) -> Bools:
    """From good masks, a descent; an annealing if an earlier one was cut short."""
    return _rounds(annealer, start, owed_sweeps, progress)


def value(problem: Problem, cost: Cost, held: Held | None, on: Bools) -> float:
    """Cost plus fees."""
    state = Coupling(problem.network, problem.always_on).settle(Allocation(on, problem.grid.width))
    return total(cost, state.rate) + (held.fees(on) if held else 0.0)


def fallbacks(problem: Problem) -> list[Bools]:
    return [problem.grid.widest_masks()]


def _rounds(annealer: Annealer, on: Bools, sweeps: int, progress: Progress) -> Bools:
    """Anneal, then descend; the best masks that a round ends with, or the start."""
    problem, cost = annealer.problem, annealer.cost
    coupling, width = Coupling(problem.network, problem.always_on), problem.grid.width
    rounds = sweeps // _SWEEPS_A_ROUND
    hot = _CONTIGUOUS_HOT if problem.grid.contiguous else _HOT
    heat: list[Floats] = [
        *np.geomspace(hot, _COLD, rounds * _SWEEPS_A_ROUND).reshape(-1, _SWEEPS_A_ROUND)
    ]
    knees = [max(0.4 / 2**step, 0.1) for step in range(rounds)] + [0.1, 0.03, 0.01, 0.01]
    heat += [np.zeros(2)] * 4
    state = coupling.settle(Allocation(on, width))
    seen = [(on, state.rate)]
    step = 0
    while step < len(heat) and (step == 0 or progress() < 1):
        if step == len(heat) - 1:
            cost = softened(cost, state.rate, problem.network.alone_rate)
        staged = with_knee(cost, knees[step])
        annealer.cost = coupling.with_load_prices(staged, Allocation(on, width), state)
        annealer.scale_gains(state.links)
        before, on = on, annealer.stir(on, heat[step])
        cooling = step < rounds
        state = coupling.settle(Allocation(on, width), state.load, 3 if cooling else 30)
        if not cooling or progress() >= 1:
            seen.append((on, state.rate))
            if np.array_equal(before, on) and (state.load[problem.has_traffic] < 0.9).all():
                break
        step = max(step + 1, min(int(progress() * len(heat)), rounds))
    return min(seen, key=lambda one: total(cost, one[1]) + annealer.held.fees(one[0]))[0]
