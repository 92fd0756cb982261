"""Headroom and sum rate where cells are per-user, and their rates concave in the shares.

Both keep each cell's rate R above some level b. Polyak's modified barrier does that with the master
that minimises delay: a term w / (R − b + s) is a queue's cost, with its pole a little below b. Each
round sets w so that the term's slope at b is the price just found. The prices then converge to the
multipliers while s stays wide, so the master is never ill-conditioned. Any prices give a bound.
"""

import numpy as np

from controller.allocation.colgen.columns import Columns
from controller.allocation.colgen.linear import Maximum
from controller.allocation.colgen.master import best_shares
from controller.allocation.colgen.pricing import Pricing
from controller.allocation.problem.deadline import Progress, no_deadline
from controller.allocation.problem.problem import Problem
from controller.delay.cost import Cost, delay_cost, prices
from controller.model.compiled import Floats

_GAP = 2e-7
_WIDEST, _NARROWEST = 0.2, 0.003  # s, as a part of b
_LEAST_SPENDING = 1e-9  # of all cells', so that a cell with room to spare can come back
_MOST_ROUNDS = 400


def headroom(
    problem: Problem, pricing: Pricing, start: Columns | None, progress: Progress = no_deadline
) -> Maximum:
    """Some cell must have traffic."""
    network, arrivals = problem.network, problem.network.arrival_rate
    best = columns = pricing.serving_everyone(start)
    if (starved := problem.has_traffic & columns.flows.starved(columns.flow_rate)).any():
        return Maximum(columns, 0.0, 0.0, starved.astype(np.float64))
    reached, most, shift = problem.margins(columns.rate).min(), np.inf, _WIDEST
    price = problem.has_traffic / np.maximum(network.alone_rate, columns.rate + 1e-300)
    for _ in range(_MOST_ROUNDS):
        level = arrivals * problem.margins(columns.rate).min()
        cost = _barrier(level, shift, price / (price @ level), 1.0)
        columns = columns.with_shares(best_shares(cost, columns))
        price = prices(cost, columns.rate)
        if (factor := problem.margins(columns.rate).min()) > reached:
            best, reached = columns, factor
        if factor == 0:  # a cell needs so small a share that rounding has taken it
            break
        flow_price, demand = columns.flow_prices(price), price @ arrivals
        worth = (columns.rates @ flow_price).max()
        # The proof is dear, so it waits until these columns have given what they can.
        settled = worth <= reached * demand * (1 + _GAP / 2)
        offer = pricing.offer(
            flow_price, columns, worth * (1 + _GAP / 4) if settled else 0.0, "headroom"
        )
        most = min(most, float(offer.most_worth / demand))
        if most <= reached * (1 + _GAP) or progress() >= 1:
            break
        columns, shift = columns.trimmed(flow_price).joined(offer.columns), _narrowed(shift)
    return Maximum(best.used(), float(reached), float(most), _binding(price, level, columns.rate))


def sum_rate(
    problem: Problem, pricing: Pricing, columns: Columns, value: Floats, least_rate: Floats
) -> Maximum:
    """The most `value · rate` with at least `least_rate`, which `columns` must reach."""
    best, most, shift = columns, np.inf, _WIDEST
    premium, level = value, least_rate * (1 + _GAP / 100)
    for _ in range(_MOST_ROUNDS):
        cost = _barrier(level, shift, premium, float(value @ best.rate))
        columns = columns.with_shares(best_shares(cost._replace(reward=value), columns))
        rate = columns.rate
        premium = prices(cost, rate)
        if (rate >= least_rate).all() and value @ rate > value @ best.rate:
            best = columns
        flow_price, owed = columns.flow_prices(value + premium), premium @ least_rate
        worth, reached = (columns.rates @ flow_price).max(), float(value @ best.rate)
        settled = worth - owed <= reached * (1 + _GAP / 2)
        offer = pricing.offer(flow_price, columns, worth + reached * _GAP / 4 if settled else 0.0)
        most = min(most, float(offer.most_worth - owed))
        if most <= reached * (1 + _GAP):
            break
        columns, shift = columns.trimmed(flow_price).joined(offer.columns), _narrowed(shift)
    return Maximum(best.used(), reached, float(most), _binding(premium, level, rate))


def _barrier(level: Floats, shift: float, price: Floats, scale: float) -> Cost:
    """The cost whose prices at `level` are these. `scale` is the size of the objective."""
    spending = np.maximum(price * level, _LEAST_SPENDING * scale)
    return delay_cost(level * (1 - shift), spending * shift**2 / (1 - shift), shift / 10)


def _narrowed(shift: float) -> float:
    return max(shift * 0.7, _NARROWEST)


def _binding(price: Floats, level: Floats, rate: Floats) -> Floats:
    return np.asarray(price * level * (rate <= level * (1 + _NARROWEST)))
