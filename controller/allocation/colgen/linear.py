"""Two problems that are linear where each cell is one flow, with HiGHS as the master.

- Headroom: the largest θ such that rates of θ·λ can be reached.
- Weighted sum rate: the most Σ value·rate that leaves every queue stable.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from controller.allocation.colgen.columns import Columns
from controller.allocation.colgen.pricing import Pricing
from controller.allocation.problem.deadline import Progress, no_deadline
from controller.allocation.problem.problem import Problem
from controller.model.compiled import Floats

_GAP = 1e-8
_MOST_ROUNDS = 1000
_TOLERANCES = {
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "presolve": False,
}


@dataclass(frozen=True, eq=False)
class Maximum:
    columns: Columns
    value: float
    """Reached by the columns."""
    most: float
    """Proved: no plan reaches more."""
    tightness: Floats
    """How much each cell's demand holds the value back."""


def headroom(
    problem: Problem, pricing: Pricing, columns: Columns, progress: Progress = no_deadline
) -> Maximum:
    """Some cell must have traffic."""
    arrivals = problem.network.arrival_rate
    unit = _rate_unit(problem)
    need = arrivals / unit
    need, top = need / need.max(), need.max()
    columns = columns.joined(pricing.alone(np.flatnonzero(problem.has_traffic)))
    for _ in range(_MOST_ROUNDS):
        gain = np.r_[np.zeros(len(columns.share)), 1.0]
        supply = np.column_stack([(columns.rates / unit).T, -need])
        solution, dual = _maximise(gain, supply, np.zeros(len(need)), len(columns.share))
        price, factor = dual / unit, float(solution[-1] / top)
        used = columns.with_shares(solution[:-1]).used()
        demand = float(price @ arrivals)
        offer = pricing.offer(price, used, factor * demand * (1 + _GAP))
        grown = columns.joined(offer.columns)
        most = offer.most_worth / demand
        if most <= factor * (1 + _GAP) or len(grown.share) == len(columns.share):
            break
        if progress() >= 1:
            break
        columns = grown
    return Maximum(used, max(factor, 0.0), most, price * arrivals / demand)


def sum_rate(
    problem: Problem, pricing: Pricing, columns: Columns, value: Floats, least_rate: Floats
) -> Maximum:
    """The most `value · rate` with at least `least_rate`, which a mix of `columns` must reach."""
    unit = _rate_unit(problem)
    scale = float((value * unit).max())
    for _ in range(_MOST_ROUNDS):
        gain, supply = columns.rates @ value / scale, (columns.rates / unit).T
        solution, dual = _maximise(gain, supply, least_rate / unit, len(gain))
        used, premium = columns.with_shares(solution).used(), dual * scale / unit
        reached, owed = float(used.rate @ value), float(premium @ least_rate)
        offer = pricing.offer(value + premium, used, reached * (1 + _GAP) + owed)
        grown = columns.joined(offer.columns)
        most = offer.most_worth - owed
        if most <= reached * (1 + _GAP) or len(grown.share) == len(columns.share):
            break
        columns = grown
    return Maximum(used, reached, most, premium * least_rate)


def _rate_unit(problem: Problem) -> Floats:
    """Rows in units of each cell's best rate keep the entries within HiGHS's range."""
    alone = problem.network.alone_rate
    return np.where(alone > 0, alone, 1.0)


def _maximise(gain: Floats, supply: Floats, demand: Floats, shares: int) -> tuple[Floats, Floats]:
    """Maximise gain·x with supply·x ≥ demand and x ≥ 0, whose first `shares` entries sum to 1."""
    is_share = np.arange(len(gain))[None, :] < shares
    for options in (_TOLERANCES, {}):
        result = linprog(-gain, -supply, -demand, is_share, [1], method="highs-ds", options=options)
        if result.success:
            return result.x, np.maximum(-result.ineqlin.marginals, 0)
    raise ArithmeticError(f"HiGHS failed on a feasible problem: {result.message}")
