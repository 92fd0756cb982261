"""The conservative scheme (P1), solved exactly by column generation.

The master problem shares the band among the columns at hand, its prices pick better columns, and
the loop ends on a bound that holds for any prices w ≥ 0, with M the most that a column is worth:

    Σ c_i λ_i / (r_i − λ_i)  ≥  (Σ sqrt(c_i λ_i w_i))² / (M − w·λ)

M ≤ w·λ proves that no stable plan exists. A per-user cell's rate is concave and homogeneous in the
rates of its flows, so its tangent plane lies above it. Columns are valued by that plane, and the
bound holds as it is.
"""

from dataclasses import dataclass

import numpy as np

from controller.allocation.colgen.columns import Columns
from controller.allocation.colgen.master import best_shares
from controller.allocation.colgen.pricing import Pricing
from controller.allocation.problem.deadline import Progress, no_deadline
from controller.allocation.problem.problem import Problem
from controller.delay.cost import Cost, delay_cost, prices, softened, total
from controller.model.compiled import Floats

_GAP = 1e-8
_OVERLOAD_GAP = 1e-5
_FIRST_KNEE, _OVERLOAD_KNEE, _LAST_KNEE = 0.03, 1e-3, 1e-9
_MOST_ROUNDS = 2000


@dataclass(frozen=True, eq=False)
class Solution:
    columns: Columns
    """With some that have no share, for the next warm start."""
    least_cost: float | None
    """Proved: no plan has a smaller Σ weight · queue length. None in overload."""
    cost: Cost
    """What the columns minimise."""


def solve(
    problem: Problem,
    pricing: Pricing,
    start: Columns | None = None,
    progress: Progress = no_deadline,
    *,
    direct: bool = True,
) -> Solution:
    """The optimum, or in overload a fair best effort. Some cell must have traffic.

    Out of time, it returns the first stable plan that it has.
    """
    arrivals = problem.network.arrival_rate
    columns = pricing.serving_everyone(start)
    cost = delay_cost(arrivals, problem.weight, _FIRST_KNEE)
    least, overloaded = 0.0, False
    for _ in range(_MOST_ROUNDS):
        columns = columns.with_shares(best_shares(cost, columns, direct=direct))
        rate = columns.rate
        price = prices(cost, rate)
        past_knee = (rate * (1 - cost.knee) < arrivals).any()
        if past_knee and price @ (rate - arrivals) > 0 and cost.knee[0] > _LAST_KNEE:
            cost = cost._replace(knee=cost.knee / 10)  # these columns may yet serve everyone
            continue
        value, flow_price = total(cost, rate), columns.flow_prices(price)
        worth = (columns.rates @ flow_price).max()
        offer = pricing.offer(flow_price, columns, worth + _GAP / 2 * value)
        spare = offer.most_worth - price @ arrivals
        if overloaded := bool(spare <= 0):
            break
        least = max(least, np.sqrt(problem.weight * arrivals * price).sum() ** 2 / spare)
        if value - least <= _GAP * value and not past_knee:
            break
        if not _improves(offer.columns, flow_price, worth) or (progress() >= 1 and not past_knee):
            break
        columns = columns.trimmed(flow_price).joined(offer.columns)
    if overloaded or (columns.rate <= arrivals)[problem.has_traffic].any():
        cost = delay_cost(arrivals, problem.weight, _OVERLOAD_KNEE)
        columns = _minimise(cost, pricing, columns)
        cost = softened(cost, columns.rate, problem.network.alone_rate)
        return Solution(_minimise(cost, pricing, columns), None, cost)
    return Solution(columns, least, cost)


def _minimise(cost: Cost, pricing: Pricing, columns: Columns) -> Columns:
    for _ in range(_MOST_ROUNDS):
        columns = columns.with_shares(best_shares(cost, columns))
        rate = columns.rate
        price = prices(cost, rate)
        # Against the spending, not the cost: an absurd report inflates only the latter.
        enough = _OVERLOAD_GAP * (price * rate)[rate * price > 0].min(initial=np.inf)
        flow_price = columns.flow_prices(price)
        to_beat = (columns.rates @ flow_price).max() + enough
        offered = pricing.offer(flow_price, columns, to_beat).columns
        if not _improves(offered, flow_price, to_beat):
            break
        columns = columns.trimmed(flow_price).joined(offered)
    return columns


def _improves(offered: Columns, flow_price: Floats, worth: float) -> bool:
    return bool(offered.rates[0] @ flow_price > worth * (1 + 1e-14))
