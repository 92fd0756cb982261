"""The restricted master problem: the best shares of a few patterns, by damped Newton steps."""

from typing import NamedTuple

import numpy as np

from controller.allocation.simplex_qp import direct_step, osqp_step
from controller.model.compiled import Floats, kernel
from controller.queueing.cost import Cost, curvatures, prices, total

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
    cost: Cost, rates: Floats, share: Floats, extra: Quadratic = _NONE, direct: bool = True
) -> Floats:
    """Shares of the patterns with `rates[pattern, cell]`. Unless `direct`, OSQP takes all steps."""
    if direct:
        share, gap = _direct_newton(cost, extra, rates, share)
        if gap <= _STALLED:
            return share
    for _ in range(_MOST_OSQP_STEPS):
        hessian, slope, gap = _quadratic_model(cost, extra, rates, share)
        if gap <= _TOLERANCE:
            break
        share, moved = _line_search(cost, extra, rates, share, osqp_step(hessian, slope, share))
        if not moved:
            break
    return share


@kernel
def _direct_newton(
    cost: Cost, extra: Quadratic, rates: Floats, share: Floats
) -> tuple[Floats, float]:
    gap = np.inf
    for _ in range(_MOST_STEPS):
        hessian, slope, gap = _quadratic_model(cost, extra, rates, share)
        if gap <= _TOLERANCE:
            break
        share, moved = _line_search(cost, extra, rates, share, direct_step(hessian, slope, share))
        if not moved:
            break
    return share, gap


@kernel
def _mix(rates: Floats, share: Floats) -> Floats:
    rate = np.zeros(rates.shape[1])
    for j in range(len(share)):
        for i in range(len(rate)):
            rate[i] += share[j] * rates[j, i]
    return rate


@kernel
def _quadratic_model(
    cost: Cost, extra: Quadratic, rates: Floats, share: Floats
) -> tuple[Floats, Floats, float]:
    """Hessian, gradient, and the most that these patterns can still gain, relative to the cost."""
    count, cells = rates.shape
    rate = _mix(rates, share)
    price, curvature = prices(cost, rate), curvatures(cost, rate)
    # Measured from the present rates, large common terms cancel before they can cost digits.
    offset, slope = np.empty((count, cells)), np.zeros(count)
    hessian = np.empty((count, count))
    for j in range(count):
        for i in range(cells):
            offset[j, i] = rates[j, i] - rate[i]
            slope[j] -= price[i] * offset[j, i]
        for k in range(j + 1):
            entry = 0.0
            for i in range(cells):
                entry += offset[j, i] * curvature[i] * offset[k, i]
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
    cost: Cost, extra: Quadratic, rates: Floats, share: Floats, target: Floats
) -> tuple[Floats, bool]:
    """The target if it costs no more, else the cheapest point on the way; and whether it moved."""
    start, end = _mix(rates, share), _mix(rates, target)
    length, linear, square = 1.0, 0.0, 0.0
    for j in range(len(extra.slope)):
        linear += extra.slope[j] * (target[j] - share[j])
        for k in range(len(share)):
            linear += (target[j] - share[j]) * extra.hessian[j, k] * share[k]
            square += (target[j] - share[j]) * extra.hessian[j, k] * (target[k] - share[k])
    if not total(cost, end) + linear + square / 2 <= total(cost, start) * (1 + _ROUNDING):
        length, too_far = 0.0, 1.0
        rate = np.empty(len(start))
        for _ in range(60):
            middle = (length + too_far) / 2
            for i in range(len(rate)):
                rate[i] = start[i] + middle * (end[i] - start[i])
            price, gain = prices(cost, rate), -linear - middle * square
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
