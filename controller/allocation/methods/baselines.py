"""The two schemes to compare against: full reuse, and the best plan with no reuse at all."""

from dataclasses import replace

import numpy as np

from controller.allocation.masks.orthogonal import orthogonal_masks
from controller.allocation.problem.held import Held
from controller.allocation.problem.objective import SOFT_KNEE, mask_cost
from controller.allocation.problem.problem import Problem
from controller.allocation.problem.result import NetworkResult, Result, listed
from controller.delay.cost import Cost
from controller.delay.model import independent_queues
from controller.delay.worst_case import WORST_CASE
from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Floats

_SERVED_LOAD = 0.95
_TOO_FEW_NOTE = "There are too few blocks to keep all cells apart, so some masks overlap."
_LIMITS_NOTE = (
    "Pinned masks or other limits leave no room to keep all cells apart, so some overlap."
)


def baseline_cost(problem: Problem) -> Cost:
    return mask_cost(problem, "delay", SOFT_KNEE)


def full_reuse(problem: Problem, held: Held | None) -> NetworkResult:
    result = _of_masks(problem, problem.grid.widest_masks())
    return result if problem.with_masks else replace(result, on=None, under_masks=None)


def orthogonal(problem: Problem, held: Held | None) -> NetworkResult:
    """Each cell has a part of the band to itself."""
    grid, cost = problem.grid, baseline_cost(problem)
    on = under_masks = note = None
    if problem.with_masks:
        on = orthogonal_masks(problem, cost, held)
        if (on.sum(axis=1) > 1).any():
            note = _TOO_FEW_NOTE if on.shape[1] > len(on) else _LIMITS_NOTE
        masks = _of_masks(problem, on, note)
        if grid.has_limits:
            return masks
        under_masks = masks.under_masks
    alone, arrivals = problem.network.alone_rate, problem.network.arrival_rate
    need = np.divide(arrivals, alone, out=np.zeros(len(alone)), where=alone > 0)
    share, spare = _orthogonal_shares(need, problem.weight), 1 - need.sum()
    patterns = [(np.array([i]), float(share[i])) for i in np.flatnonzero(share)]
    # By Cauchy and Schwarz, and not from the shares, so that it is a check on them.
    least = float(np.sqrt(problem.weight * need).sum() ** 2 / spare) if spare > 0 else None
    result = Result(WORST_CASE, least_cost=least, note=note)
    return NetworkResult(
        patterns, independent_queues(cost, share * alone), on, under_masks, [result]
    )


def _orthogonal_shares(need: Floats, weight: Floats) -> Floats:
    """The closed form: each cell's need, plus the spare band by the root of weight times need.

    In overload the cells that need least are served, and the rest share alike.
    """
    if not need.any():
        return np.full(len(need), 1 / len(need))
    if need.sum() < 1:
        root = np.sqrt(weight * need)
        return np.asarray(need + (1 - need.sum()) * root / root.sum())
    wants = np.sort(need) / _SERVED_LOAD
    levels = (1 - np.r_[0, np.cumsum(wants)[:-1]]) / np.arange(len(wants), 0, -1)
    return np.asarray(np.minimum(need / _SERVED_LOAD, levels[np.argmax(levels <= wants)]))


def _of_masks(problem: Problem, on: Bools, note: str | None = None) -> NetworkResult:
    under = independent_queues(baseline_cost(problem), problem.mask_rates(on))
    patterns = listed(Allocation(on, problem.grid.width).merged())
    return NetworkResult(patterns, under, on, under, [Result(WORST_CASE, note=note)])
