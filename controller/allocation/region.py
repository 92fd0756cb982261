"""The throughput region of each scheme, measured along a network's present mix of traffic."""

import numpy as np

from controller.allocation.grid import Grid
from controller.allocation.part import Part
from controller.allocation.pricing import TREE_ROOM
from controller.allocation.problem import Problem
from controller.allocation.search import no_deadline
from controller.allocation.witness import margins
from controller.model.network import Network
from controller.protocol.plan import Scheme


def throughput_factor(network: Network, scheme: Scheme) -> float:
    """The largest factor on all arrival rates that a scheme carries at worst-case rates.

    Conservative and refined both reach the whole region (Theorem 3): exact up to 20 cells, and
    beyond that a factor that is reached. Full reuse really carries more than this says, because
    idle cells do not interfere. With no traffic the factor is infinite.
    """
    problem = Problem(network, np.ones(len(network)), Grid.unlimited(len(network), (0.04,) * 25))
    if not problem.busy.any():
        return np.inf
    if scheme == "full-reuse":
        return float(margins(problem, problem.mask_rates(problem.grid.allowed)).min())
    if scheme == "orthogonal":
        with np.errstate(divide="ignore"):
            return float(1 / (1 / margins(problem, network.alone_rate)).sum())
    return Part(TREE_ROOM).headroom(problem, None, no_deadline)[0]
