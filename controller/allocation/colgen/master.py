"""The restricted master problem: the best shares of a few patterns, by damped Newton steps."""

import math
from typing import NamedTuple

import numpy as np

from controller.allocation.colgen.columns import Columns
from controller.allocation.colgen.simplex_qp import direct_step, osqp_step
from controller.delay.cost import Cost, curvatures, prices, total
from controller.model.compiled import Floats, kernel
from controller.model.rates import Flows, flow_prices, service_rates

_TOLERANCE = 1e-10
_ROUNDING = 1e-10  # in the cost near its pole, where the last steps gain less than this
_STALLED = 1e-7
_MOST_STEPS = 200
_MOST_OSQP_STEPS = 40


class Quadratic(NamedTuple):
    """A further convex term, `level + slope·x + x·hessian·x / 2` in the shares x."""

    level: float
    slope: Floats
    hessian: Floats


_NONE = Quadratic(0.0, np.zeros(0), np.zeros((0, 0)))


def best_shares(
    cost: Cost, columns: Columns, extra: Quadratic = _NONE, direct: bool = True
) -> Floats:
    """From the columns' present shares. Unless `direct`, OSQP takes all steps."""
    flows, rates, share = columns.flows, columns.rates, columns.share
    if direct:
        share, gap = _direct_newton(cost, extra, flows, rates, share)
        if gap <= _STALLED:
            return share
    for _ in range(_MOST_OSQP_STEPS):
        hessian, slope, gap = _quadratic_model(cost, extra, flows, rates, share)
        if gap <= _TOLERANCE:
            break
        target = osqp_step(hessian, slope, share)
        share, moved = _line_search(cost, extra, flows, rates, share, target)
        if not moved and gap > _STALLED:  # OSQP missed; the steepest column always leads downhill
            target = np.eye(len(share))[slope.argmin()]
            share, moved = _line_search(cost, extra, flows, rates, share, target)
        if not moved:
            break
    return share


def newton_step(cost: Cost, columns: Columns) -> Floats:
    """The shares after one step, for a cost with load prices that holds only near here."""
    flows, rates, share, rate = columns.flows, columns.rates, columns.share, columns.rate
    hessian, slope, _ = _quadratic_model(cost, _NONE, flows, rates, share)
    gains = (rates - columns.flow_rate) * columns.flow_prices(np.ones(len(rate)))
    gains = np.add.reduceat(gains, flows.start[:-1], axis=1)
    bend = 2 * cost.load_price * cost.arrival_rate / np.maximum(rate, 1e-18) ** 3
    target = direct_step(hessian + gains * bend @ gains.T, slope, share)
    return _line_search(cost, _NONE, flows, rates, share, target)[0]


@kernel
def _direct_newton(
    cost: Cost, extra: Quadratic, flows: Flows, rates: Floats, share: Floats
) -> tuple[Floats, float]:
    gap = np.inf
    for _ in range(_MOST_STEPS):
        hessian, slope, gap = _quadratic_model(cost, extra, flows, rates, share)
        if gap <= _TOLERANCE:
            break
        target = direct_step(hessian, slope, share)
        share, moved = _line_search(cost, extra, flows, rates, share, target)
        if not moved:
            break
    return share, gap


@kernel
def _mix(rates: Floats, share: Floats) -> Floats:
    rate = np.zeros(rates.shape[1])
    for j in range(len(share)):
        for i in range(len(rate) if share[j] else 0):
            rate[i] += share[j] * rates[j, i]
    return rate


@kernel
def _quadratic_model(
    cost: Cost, extra: Quadratic, flows: Flows, rates: Floats, share: Floats
) -> tuple[Floats, Floats, float]:
    """Hessian, gradient, and the most that these patterns can still gain, relative to the cost.

    Let a column move the flows' rates by d, and so a cell's by g = Σ a d, with a = ∂R/∂r. The
    cell's cost bends by its own curvature times g², and its rate R by 2 Σ a (d − r g/R)² / r.
    So the Hessian is a sum of squares, with a term for each cell and one for each of several flows.
    """
    start, count, cells = flows.start, len(rates), len(flows.start) - 1
    flow_rate = _mix(rates, share)
    rate = service_rates(flows, flow_rate)
    price, curvature = prices(cost, rate), curvatures(cost, rate)
    tangent = flow_prices(flows, flow_rate, np.ones(cells))
    terms = cells + (len(flow_rate) if len(flow_rate) > cells else 0)
    scale = np.zeros(len(flow_rate))
    for i in range(cells if terms > cells else 0):
        for f in range(start[i], start[i + 1] if flows.least[start[i]] else 0):
            scale[f] = math.sqrt(2 * price[i] * tangent[f] / max(flow_rate[f], flows.least[f]))
    root, slope = np.zeros((count, terms)), np.zeros(count)
    hessian = np.empty((count, count))
    for j in range(count):
        for i in range(cells):
            # Measured from the present rates, large common terms cancel before they cost digits.
            gain, first, end = 0.0, np.uint64(start[i]), np.uint64(start[i + 1])
            for f in range(first, end):
                gain += tangent[f] * (rates[j, f] - flow_rate[f])
            slope[j] -= price[i] * gain
            root[j, i] = math.sqrt(curvature[i]) * gain
            if terms > cells and flows.least[first]:
                growth = 1 + gain / rate[i]
                for f in range(first, end):
                    root[j, np.uint64(cells) + f] = scale[f] * (rates[j, f] - flow_rate[f] * growth)
        for k in range(j + 1):
            entry = 0.0
            for term in range(terms):
                entry += root[j, term] * root[k, term]
            hessian[j, k] = hessian[k, j] = entry
    value, here, least = total(cost, rate) + extra.level, 0.0, np.inf
    for j in range(count):
        if len(extra.slope):
            bend = 0.0
            for k in range(count):
                hessian[j, k] += extra.hessian[j, k]
                bend += extra.hessian[j, k] * share[k]
            slope[j] += extra.slope[j] + bend
            value += share[j] * (extra.slope[j] + bend / 2)
        here, least = here + share[j] * slope[j], min(least, slope[j])
    return hessian, slope, (here - least) / abs(value)


@kernel
def _line_search(
    cost: Cost, extra: Quadratic, flows: Flows, rates: Floats, share: Floats, target: Floats
) -> tuple[Floats, bool]:
    """The target if it costs no more, else the cheapest point on the way; and whether it moved."""
    start, end = _mix(rates, share), _mix(rates, target)
    length, linear, square = 1.0, 0.0, 0.0
    for j in range(len(extra.slope)):
        linear += extra.slope[j] * (target[j] - share[j])
        for k in range(len(share)):
            linear += (target[j] - share[j]) * extra.hessian[j, k] * share[k]
            square += (target[j] - share[j]) * extra.hessian[j, k] * (target[k] - share[k])
    before, after = total(cost, service_rates(flows, start)), total(cost, service_rates(flows, end))
    if not after + linear + square / 2 <= before + abs(before) * _ROUNDING:
        length, too_far = 0.0, 1.0
        rate = np.empty(len(start))
        for _ in range(60):
            middle = (length + too_far) / 2
            for i in range(len(rate)):
                rate[i] = start[i] + middle * (end[i] - start[i])
            price = flow_prices(flows, rate, prices(cost, service_rates(flows, rate)))
            gain = -linear - middle * square
            for i in range(len(rate)):
                gain += price[i] * (end[i] - start[i])
            length, too_far = (middle, too_far) if gain > 0 else (length, middle)
            if too_far - length < 1e-6 * length:
                break
        if length == 0:
            return share, False
    point, whole, moved = np.empty(len(share)), 0.0, False
    for j in range(len(share)):
        point[j] = (1 - length) * share[j] + length * target[j]
        whole += point[j]
        moved |= abs(point[j] - share[j]) > 1e-15 * share[j]
    for j in range(len(share)):
        point[j] /= whole
    return point, moved
