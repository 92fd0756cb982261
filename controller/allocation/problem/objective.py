"""The cost that masks are chosen and compared by."""

import numpy as np

from controller.allocation.problem.problem import Problem
from controller.delay.cost import Cost, delay_cost, softened
from controller.delay.model import DelayModel, Evaluation
from controller.delay.worst_case import WORST_CASE
from controller.model.allocation import Allocation
from controller.model.compiled import Floats
from controller.model.settings import Objective

SUM_RATE_MOST_LOAD = 0.99
"""Stability is a strict inequality, which a linear objective would push to its very edge."""
SOFT_KNEE = 0.01
"""For choices made in one greedy pass, or between models: it keeps their costs in proportion."""

_KNEE = 1e-3
_IDLE_REWARD = 1e-3
_QUEUE_BESIDE_RATE = 5e-4


def rate_values(problem: Problem) -> Floats:
    """Weighted bits in a packet: what the sum-rate objective pays for a packet a second."""
    return problem.weight * problem.network.packet_bits


def mask_cost(problem: Problem, objective: Objective | None = None, knee: float = _KNEE) -> Cost:
    """For the problem's own objective, unless another is given."""
    network, objective = problem.network, objective or problem.settings.objective
    cost = delay_cost(network.arrival_rate, problem.weight, knee)
    cost = softened(cost, network.alone_rate, network.alone_rate)
    if objective == "sum-rate":
        value = rate_values(problem)
        scale = max(float((value * network.alone_rate).mean()), 1e-100)
        return cost._replace(weight=np.full(len(value), _QUEUE_BESIDE_RATE), reward=value / scale)
    if problem.has_traffic.all():
        return cost
    # An idle cell takes the blocks that harm nobody, so that it has room when traffic comes.
    reward = _IDLE_REWARD * typical_cost(problem, objective) / np.maximum(network.alone_rate, 1e-9)
    return cost._replace(reward=reward * ~problem.has_traffic)


def typical_cost(problem: Problem, objective: Objective) -> float:
    """Roughly what one cell adds to the cost under a good plan: the scale of small fees."""
    network, counted = problem.network, problem.has_traffic
    if objective == "sum-rate" or not counted.any():
        return 0.25
    rate = (network.alone_rate + 3 * problem.mask_rates(problem.grid.allowed)) / 4
    load = network.arrival_rate / np.maximum(rate, 1e-280)
    load = np.minimum(load, 0.8)[counted]
    return float(np.mean(problem.weight[counted] * load / (1 - load)))


def evaluate(
    problem: Problem, model: DelayModel, allocation: Allocation, cost: Cost | None = None
) -> Evaluation:
    """With no interference or no traffic all models agree, and the simplest serves."""
    if len(problem.network.links.link_cell) == 0 or not problem.has_traffic.any():
        model = WORST_CASE
    cost = cost or mask_cost(problem)
    return model.evaluate(problem.network, allocation, cost, problem.always_on)
