"""A proved lower bound on the conservative delay of a network of any size.

Cover the network with clusters, and split each cell's weight among the clusters that hold it. Solve
each cluster exactly with all other cells silent. Silence lowers no rate, so the best plan for the
whole costs each cluster at least that much, and the sum of their bounds holds for the whole. A
cell counts most where most of its interference is inside, which is where the bound is tightest.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from controller.allocation.colgen.pool import ColumnPool
from controller.allocation.colgen.pricing import within_reach
from controller.allocation.problem.deadline import Progress
from controller.allocation.problem.problem import Problem
from controller.delay.cost import queue_lengths
from controller.model.compiled import Floats, Ints
from controller.model.efficiency import Links
from controller.model.network import Network, same_levels
from controller.model.reading import runs_of
from controller.model.subnetwork import Subnetwork

_CORE_CELLS, _CLUSTER_CELLS = 12, 18
_PER_USER_CLUSTER_CELLS = 16  # their search trees seldom serve twice
_INSIDE_POWER = 4


@dataclass(frozen=True, eq=False)
class Clusters:
    """They are chosen once, and each keeps its own columns. Any choice gives a true bound."""

    subnetworks: list[Subnetwork]
    cut_from: Links
    parts: list[Floats]
    """Of each member's weight."""
    pools: list[ColumnPool]

    @classmethod
    def of(cls, network: Network, tree_room: int) -> Self:
        coupling = network.coupling
        size = _CLUSTER_CELLS if network.flows.one_a_cell else _PER_USER_CLUSTER_CELLS
        members = [_with_halo(core, coupling, size) for core in _cores(coupling)]
        inside = [(coupling[m][:, m].sum(axis=1) + 1e-3) ** _INSIDE_POWER for m in members]
        whole = np.bincount(np.concatenate(members), np.concatenate(inside))
        parts = [part / whole[m] for part, m in zip(inside, members, strict=True)]
        pools = [ColumnPool(tree_room // len(members))] * len(members)
        return cls([Subnetwork.of(network, m) for m in members], network.links, parts, pools)

    def least_cost(self, problem: Problem, progress: Progress) -> tuple[float, Self]:
        network, subnetworks, whole, pools = problem.network, self.subnetworks, 0.0, []
        if not same_levels(self.cut_from, network.links):
            subnetworks = [Subnetwork.of(network, old.members) for old in subnetworks]
        for subnetwork, part, pool in zip(subnetworks, self.parts, self.pools, strict=True):
            inner = problem.restricted(subnetwork)
            inner = replace(inner, weight=inner.weight * part)
            least, pool = least_cost_within_reach(inner, pool, progress)
            whole += least
            pools.append(pool)
        return whole, type(self)(subnetworks, network.links, self.parts, pools)


def least_cost_within_reach(
    problem: Problem, pool: ColumnPool, progress: Progress
) -> tuple[float, ColumnPool]:
    """The exact bound; or, with no time for that, each cell's queue with the band to itself."""
    network, least = problem.network, None
    if progress() < 1 and problem.has_traffic.any() and within_reach(problem):
        solution, pool = pool.conservative(problem, progress)
        least = solution.least_cost
    alone = queue_lengths(network.arrival_rate, network.alone_rate)
    return least or float(problem.weight @ alone), pool


def _cores(coupling: sparse.csr_array) -> list[Ints]:
    """Pair off the most strongly coupled sets of cells, again and again, while they fit."""
    links, cells = coupling.tocoo(), coupling.shape[0]
    label = np.arange(cells)
    while True:
        ends = np.sort([label[links.row], label[links.col]], axis=0)
        size = np.bincount(label, minlength=cells)
        fit = (ends[0] != ends[1]) & (size[ends].sum(axis=0) <= _CORE_CELLS)
        if not fit.any():
            return runs_of(label)
        pairs = sparse.coo_array((links.data[fit], tuple(ends[:, fit])), (cells, cells))
        pairs.sum_duplicates()
        order = np.argsort(-pairs.data / np.sqrt(size[pairs.row] * size[pairs.col]), kind="stable")
        order = order[: len(order) // 4 + 1]  # weak pairs wait: a better partner may come free
        target, taken = np.arange(cells), set()
        for a, b in zip(pairs.row[order].tolist(), pairs.col[order].tolist(), strict=True):
            if a not in taken and b not in taken:
                taken |= {a, b}
                target[b] = a
        label = target[label]


def _with_halo(core: Ints, coupling: sparse.csr_array, size: int) -> Ints:
    """The core, and the cells outside it that it hears most."""
    heard = coupling[core].tocoo()
    outside = ~np.isin(heard.col, core)
    sources, which = np.unique(heard.col[outside], return_inverse=True)
    strongest = np.argsort(-np.bincount(which, heard.data[outside]), kind="stable")
    return np.concatenate([core, sources[strongest[: size - len(core)]]], dtype=np.int64)
