"""What can be said of a network too large to enumerate: a proved bound, and a reached headroom."""

import numpy as np
from scipy import sparse

from controller.allocation.blocks import legal_start
from controller.allocation.exact import Exact
from controller.allocation.pricing import within_reach
from controller.allocation.problem import Problem
from controller.allocation.search import Progress, Search
from controller.model.compiled import Bools, Floats, Ints
from controller.model.efficiency import Links
from controller.model.network import Network
from controller.model.reading import owners
from controller.queueing.cost import delay_cost, queue_lengths

_CLUSTER_CELLS = 16
_COLD_ROUNDS = 30
_WARM_FULLNESS = (0.94, 0.96, 0.97, 0.98)


class ClusterBound:
    """Cut the network into clusters and solve each exactly, with the others silent.

    Dropping interference lowers no rate, so the sum of their bounds holds for the whole.
    """

    def __init__(self, network: Network, tree_room: int) -> None:
        self._members = clusters(network, _CLUSTER_CELLS)
        self._solvers = [Exact(tree_room // len(self._members)) for _ in self._members]
        self._links: Links | None = None
        self._networks: list[Network] = []

    def least_cost(self, problem: Problem, progress: Progress) -> float:
        """Clusters that there is no time for count as cells alone."""
        network = problem.network
        if self._links is not network.links:
            self._links, self._networks = network.links, [network.part(m) for m in self._members]
        result = 0.0
        for members, inner, exact in zip(self._members, self._networks, self._solvers, strict=True):
            inner = inner.with_traffic(network.arrival_rate[members])
            part = Problem(inner, problem.weight[members], problem.grid.part(members))
            result += least_cost_within_reach(exact, part, progress)
        return result


def least_cost_within_reach(exact: Exact, problem: Problem, progress: Progress) -> float:
    """The exact bound; or, with no time for that, each cell's queue with the band to itself."""
    network = problem.network
    solvable = progress() < 1 and problem.busy.any() and within_reach(problem)
    least = exact.conservative(problem).least_cost if solvable else None
    return least or float(problem.weight @ queue_lengths(network.arrival_rate, network.alone_rate))


def clusters(network: Network, most_cells: int) -> list[Ints]:
    """Pair off the most strongly coupled clusters, again and again, while they fit."""
    links, cells = network.links, len(network)
    group = owners(links.link_start)
    gain = np.where(np.diff(links.row_start)[group] > 0, 1.0, links.link_gain)
    heard = links.floor + np.bincount(group, gain, len(links.floor))
    cell_weight = np.bincount(owners(links.group_start), links.weight)
    strength = gain / heard[group] * links.weight[group] / cell_weight[network.link_victim]
    label = np.arange(cells)
    while True:
        ends = np.sort([label[network.link_victim], label[links.link_cell]], axis=0)
        size = np.bincount(label, minlength=cells)
        fit = (ends[0] != ends[1]) & (size[ends].sum(axis=0) <= most_cells)
        if not fit.any():
            break
        pairs = sparse.coo_matrix((strength[fit], tuple(ends[:, fit])), (cells, cells))
        pairs.sum_duplicates()
        order = np.argsort(-pairs.data / np.sqrt(size[pairs.row] * size[pairs.col]), kind="stable")
        order = order[: len(order) // 4 + 1]  # weak pairs wait: a better partner may come free
        target, taken = np.arange(cells), set()
        for a, b in zip(pairs.row[order].tolist(), pairs.col[order].tolist(), strict=True):
            if a not in taken and b not in taken:
                taken |= {a, b}
                target[b] = a
        label = target[label]
    order = np.argsort(label, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(label[order])) + 1)


def margins(problem: Problem, rate: Floats) -> Floats:
    """The factor by which each cell's traffic could grow at these rates."""
    arrivals = problem.network.arrival_rate
    return np.asarray(np.divide(rate, arrivals, out=np.full(len(rate), np.inf), where=arrivals > 0))


class Witness:
    """Masks whose tightest cell has much room: the proof that a headroom is reached.

    Each round scales the traffic until that cell is nearly full, and lets the search relieve it.
    The masks are kept, so rounds that one period has no time for are made up in the next.
    """

    def __init__(self) -> None:
        self._on: Bools | None = None
        self._rounds = 0

    def margins(self, problem: Problem, in_force: Bools, progress: Progress) -> Floats:
        starts = [in_force]
        if self._on is not None and self._on.shape == in_force.shape:
            starts.append(legal_start(self._on, problem.grid))
        else:
            self._rounds = 0
        found = [(start, margins(problem, problem.mask_rates(start))) for start in starts]
        on, best = max(found, key=lambda one: one[1].min())
        self._on, ones = on, np.ones(len(best))
        search = Search(problem, delay_cost(ones, ones, 0.1), None, 0)
        ramp = np.linspace(0.85, 0.98, _COLD_ROUNDS)[self._rounds :]
        for done, full in enumerate(ramp if len(ramp) > len(_WARM_FULLNESS) else _WARM_FULLNESS):
            if best.min() == 0 or (done >= len(_WARM_FULLNESS) and progress() >= 1):
                break
            traffic = problem.network.arrival_rate * best.min() * full
            search.cost = delay_cost(traffic, ones, (1 - full) * 2)
            on = search.stir(on, np.array([0.1, 0.0]))
            margin = margins(problem, problem.mask_rates(on))
            self._rounds += 1
            if margin.min() > best.min():
                self._on, best = on, margin
        return best
