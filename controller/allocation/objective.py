"""The cost that masks are chosen and compared by."""

import numpy as np

from controller.allocation.problem import Problem
from controller.model.compiled import Floats
from controller.model.settings import Objective
from controller.queueing.cost import Cost, delay_cost, softened

SUM_RATE_MOST_LOAD = 0.99
"""Stability is a strict inequality, which a linear objective would push to its very edge."""

_KNEE, _SCORE_KNEE = 1e-3, 0.01
_IDLE_REWARD = 1e-3
_QUEUE_BESIDE_RATE = 5e-4


def rate_values(problem: Problem) -> Floats:
    """Weighted bits in a packet: what the sum-rate objective pays for a packet a second."""
    return problem.weight * problem.network.packet_bits


def mask_cost(problem: Problem, objective: Objective, knee: float = _KNEE) -> Cost:
    network = problem.network
    cost = delay_cost(network.arrival_rate, problem.weight, knee)
    cost = softened(cost, network.alone_rate, network.alone_rate)
    if objective == "sum-rate":
        value = rate_values(problem)
        scale = max(float((value * network.alone_rate).mean()), 1e-300)
        return cost._replace(weight=np.full(len(value), _QUEUE_BESIDE_RATE), reward=value / scale)
    if problem.busy.all():
        return cost
    # An idle cell takes the blocks that harm nobody, so that it has room when traffic comes.
    reward = _IDLE_REWARD * typical_cost(problem, objective) / np.maximum(network.alone_rate, 1e-9)
    return cost._replace(reward=reward * ~problem.busy)


def score_cost(problem: Problem, objective: Objective) -> Cost:
    """For comparing plans, some of them unstable: a softer knee keeps their costs in proportion."""
    return mask_cost(problem, objective, _SCORE_KNEE)


def typical_cost(problem: Problem, objective: Objective) -> float:
    """Roughly what one cell adds to the cost under a good plan: the scale of small fees."""
    network, busy = problem.network, problem.busy
    if objective == "sum-rate" or not busy.any():
        return 0.25
    rate = (network.alone_rate + 3 * problem.mask_rates(problem.grid.allowed)) / 4
    load = np.minimum(network.arrival_rate / np.maximum(rate, 1e-300), 0.8)[busy]
    return float(np.mean(problem.weight[busy] * load / (1 - load)))
