"""What a cell costs at a given service rate.

The cost is the M/M/1 queue length λ/(r − λ), down to a *knee* just above the pole. Below the knee
it goes on as −κ ln r with the same slope, so it is convex and finite for every r > 0. Any plan is
then a valid start, and a cell that cannot be served bids κ/r however much traffic it reports: it
gets a proportionally fair part of the band and no more.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from controller.model.compiled import Floats, inlined, kernel

_LEAST_RATE = 1e-18
_SHORT_KNEE, _HOPELESS_KNEE = 0.03, 0.25


class Cost(NamedTuple):
    """For each cell: `weight * queue(r) + load_price * λ / r − reward * r`."""

    arrival_rate: Floats
    weight: Floats
    knee: Floats
    """The idle fraction 1 − λ/r at which the queue's cost turns logarithmic."""
    load_price: Floats
    """What the cell's being busy costs the others."""
    reward: Floats


def delay_cost(arrival_rate: Floats, weight: Floats, knee: float) -> Cost:
    nothing = np.zeros(len(weight))
    return Cost(arrival_rate, weight, nothing + knee, nothing, nothing)


def with_knee(cost: Cost, knee: float) -> Cost:
    """No cell's knee sharper than this."""
    return cost._replace(knee=np.maximum(cost.knee, knee))


def softened(cost: Cost, rate: Floats, alone_rate: Floats) -> Cost:
    """Lower the bids of cells that fall short, so that their neighbours are not held at the brink.

    A cell that could not be served even with the band to itself bids least.
    """
    short = (rate <= cost.arrival_rate) & (cost.arrival_rate > 0)
    if not short.any():
        return cost
    need = cost.arrival_rate / np.maximum(alone_rate, _LEAST_RATE)
    knee = np.interp(need, (0.5, 1.0), (_SHORT_KNEE, _HOPELESS_KNEE))
    return cost._replace(knee=np.where(short, np.maximum(cost.knee, knee), cost.knee))


@inlined
def cell_cost(
    rate: float, arrivals: float, weight: float, knee: float, load_price: float, reward: float
) -> float:
    rate = max(rate, _LEAST_RATE)
    at_knee = rate * (1 - knee)
    if at_knee >= arrivals:
        queue = arrivals / (rate - arrivals)
    else:
        queue = (1 - knee) / knee * (1 + math.log(arrivals / at_knee) / knee)
    return weight * queue + (load_price * arrivals / rate if load_price else 0.0) - reward * rate


@inlined
def cell_price(
    rate: float, arrivals: float, weight: float, knee: float, load_price: float, reward: float
) -> float:
    """What one more packet a second of service is worth: minus the cost's slope."""
    rate = max(rate, _LEAST_RATE)
    if rate * (1 - knee) >= arrivals:
        slope = arrivals / (rate - arrivals) ** 2
    else:
        slope = (1 - knee) / (knee * knee * rate)
    return weight * slope + (load_price * arrivals / (rate * rate) if load_price else 0.0) + reward


@kernel
def costs(cost: Cost, rate: Floats) -> Floats:
    arrivals, weight, knee, load_price, reward = cost
    result = np.empty(len(rate))
    for i in range(len(rate)):
        result[i] = cell_cost(rate[i], arrivals[i], weight[i], knee[i], load_price[i], reward[i])
    return result


@kernel
def total(cost: Cost, rate: Floats) -> float:
    return float(costs(cost, rate).sum())


@kernel
def prices(cost: Cost, rate: Floats) -> Floats:
    arrivals, weight, knee, load_price, reward = cost
    result = np.empty(len(rate))
    for i in range(len(rate)):
        result[i] = cell_price(rate[i], arrivals[i], weight[i], knee[i], load_price[i], reward[i])
    return result


@kernel
def curvatures(cost: Cost, rate: Floats) -> Floats:
    """Second derivatives, for a cost with no load prices."""
    result = np.empty(len(rate))
    for i in range(len(rate)):
        r, arrivals, knee = max(rate[i], _LEAST_RATE), cost.arrival_rate[i], cost.knee[i]
        if r * (1 - knee) >= arrivals:
            result[i] = cost.weight[i] * 2 * arrivals / (r - arrivals) ** 3
        else:
            result[i] = cost.weight[i] * (1 - knee) / (knee * r) ** 2
    return result


def queue_length(load: Any, full: float) -> Any:
    """M/M/1's mean length, going on in a straight line from the load that counts as `full`."""
    within = np.minimum(load, full)
    return within / (1 - within) + (load - within) / (1 - within) ** 2


def queue_lengths(arrival_rate: Floats, rate: Floats) -> Floats:
    """Mean packets in each M/M/1 queue; infinite for one that is not stable."""
    spare = rate - arrival_rate
    unstable = np.where(arrival_rate > 0, np.inf, 0.0)
    return np.divide(arrival_rate, spare, out=unstable, where=spare > 0)
