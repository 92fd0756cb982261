"""A proved lower bound on the conservative delay of a network of any size.

Cover the network with clusters, and split each cell's weight among the clusters that hold it. Solve
each cluster exactly with all other cells silent. Silence lowers no rate, so the best plan for the
whole costs each cluster at least that much, and the sum of their bounds holds for the whole. A
cell counts most where most of its interference is inside, which is where the bound is tightest.
"""

import numpy as np
from scipy import sparse

from controller.allocation.exact import Exact
from controller.allocation.pricing import within_reach
from controller.allocation.problem import Problem
from controller.allocation.search import Progress
from controller.model.compiled import Ints
from controller.model.efficiency import Links
from controller.model.network import Network
from controller.model.reading import owners, runs_of
from controller.queueing.cost import queue_lengths

_CORE_CELLS, _CLUSTER_CELLS = 12, 18
_INSIDE_POWER = 4


class ClusterBound:
    """The clusters are chosen once; any choice gives a true bound."""

    def __init__(self, network: Network, tree_room: int) -> None:
        coupling = _coupling(network)
        self._members = [_with_halo(core, coupling) for core in _cores(coupling)]
        inside = [(coupling[m][:, m].sum(axis=1) + 1e-3) ** _INSIDE_POWER for m in self._members]
        whole = np.bincount(np.concatenate(self._members), np.concatenate(inside))
        self._parts = [part / whole[m] for part, m in zip(inside, self._members, strict=True)]
        self._solvers = [Exact(tree_room // len(self._members)) for _ in self._members]
        self._links: Links | None = None
        self._networks: list[Network] = []

    def least_cost(self, problem: Problem, progress: Progress) -> float:
        network = problem.network
        if self._links is not network.links:
            self._links, self._networks = network.links, [network.part(m) for m in self._members]
        result = 0.0
        for k, members in enumerate(self._members):
            inner = self._networks[k].with_traffic(network.arrival_rate[members])
            weight, grid = problem.weight[members] * self._parts[k], problem.grid.part(members)
            result += least_cost_within_reach(
                self._solvers[k], Problem(inner, weight, grid), progress
            )
        return result


def least_cost_within_reach(exact: Exact, problem: Problem, progress: Progress) -> float:
    """The exact bound; or, with no time for that, each cell's queue with the band to itself."""
    network = problem.network
    solvable = progress() < 1 and problem.busy.any() and within_reach(problem)
    least = exact.conservative(problem, progress).least_cost if solvable else None
    return least or float(problem.weight @ queue_lengths(network.arrival_rate, network.alone_rate))


def _coupling(network: Network) -> sparse.csr_array:
    """`[victim, source]`: the part of a cell's noise and interference that another causes."""
    links, cells = network.links, len(network)
    group = owners(links.link_start)
    gain = np.where(np.diff(links.row_start)[group] > 0, 1.0, links.link_gain)
    heard = links.floor + np.bincount(group, gain, len(links.floor))
    cell_weight = np.bincount(owners(links.group_start), links.weight)
    part = gain / heard[group] * links.weight[group] / cell_weight[network.link_victim]
    return sparse.csr_array((part, (network.link_victim, links.link_cell)), (cells, cells))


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


def _with_halo(core: Ints, coupling: sparse.csr_array) -> Ints:
    """The core, and the cells outside it that it hears most."""
    heard = coupling[core].tocoo()
    outside = ~np.isin(heard.col, core)
    sources, which = np.unique(heard.col[outside], return_inverse=True)
    strongest = np.argsort(-np.bincount(which, heard.data[outside]), kind="stable")
    return np.concatenate([core, sources[strongest[: _CLUSTER_CELLS - len(core)]]], dtype=np.int64)
