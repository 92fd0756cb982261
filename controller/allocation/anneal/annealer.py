"""Seeded, anytime search over masks at any size, by simulated annealing."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import cycle

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from controller.allocation.anneal.moves import Rules
from controller.allocation.anneal.reach import reach_of
from controller.allocation.anneal.sweep import anneal
from controller.allocation.problem.deadline import Progress, no_deadline, portion
from controller.allocation.problem.grid import SHARE_TOLERANCE
from controller.allocation.problem.held import Held
from controller.allocation.problem.problem import Problem
from controller.delay.cost import Cost, prices, total
from controller.model.compiled import Bools, Floats, Ints
from controller.model.efficiency import Links
from controller.model.network import Network

_DESCENT_SWEEPS = 30
_LEAST_SHARED_CELLS = 400  # for a second thread to pay
_WORK_BETWEEN_LOOKS = 2e7  # links times blocks: some tens of milliseconds


class Annealer:
    """Runs sweeps over one problem's masks, `[block, cell]`, looking at the clock between them.

    It lives for one search. Its random numbers go on from call to call, `swept` counts its sweeps,
    and `cost` may be replaced between calls.
    """

    def __init__(
        self, problem: Problem, cost: Cost, held: Held | None, seed: int, max_share: float = 1.0
    ) -> None:
        grid = problem.grid
        self.problem, self.cost = problem, cost
        self.held = held or Held(grid.free, np.zeros(len(problem.weight), np.bool_), 0.0)
        self.swept = 0
        self._reach = reach_of(problem.network.links, problem.network.flows)
        self.random_states = np.array([seed * 4 + 1]), np.array([seed * 4 + 3])
        self._halves = _halves(problem.network)
        self.rules = Rules(
            width=grid.width,
            free=np.ascontiguousarray(grid.free.T),
            min_share=grid.least_share,
            max_share=max_share + SHARE_TOLERANCE,
            contiguous=grid.contiguous,
            anchor=np.ascontiguousarray(self.held.on.T),
            cell_fee=np.where(self.held.known, self.held.fee, 0.0),
            block_fee=np.where(self.held.known, self.held.block_fee, 0.0),
        )

    def value(self, on: Bools) -> float:
        """Cost plus fees."""
        return total(self.cost, self.problem.mask_rates(on)) + self.held.fees(on)

    def scale_gains(self, links: Links) -> None:
        """Go on with links that differ only in their gains."""
        network = replace(self.problem.network, links=links)
        self.problem, self._reach = (
            replace(self.problem, network=network),
            reach_of(links, network.flows),
        )

    def descend(
        self, on: Bools, sweeps: int = _DESCENT_SWEEPS, progress: Progress = no_deadline
    ) -> Bools:
        """Improve until no single move helps. The first sweep gives each cell enough blocks."""
        return self._run(on, np.zeros(sweeps), progress)

    def anneal(
        self, on: Bools, sweeps: int, hot: float, cold: float, progress: Progress = no_deadline
    ) -> Bools:
        """Cool from `hot` to `cold`, in units of a typical cell's price for 1/25 of its rate.

        Short of time, it cools faster. The result is no worse than the start, which must be legal.
        """
        if sweeps == 0 or progress() >= 1:
            return on
        cooled = self.stir(
            on, hot * (cold / hot) ** np.linspace(0, 1, sweeps), portion(progress, 0.9)
        )
        return min(on, self.descend(cooled, progress=progress), key=self.value)

    def stir(
        self, on: Bools, heat: Floats, progress: Progress = no_deadline, cells: Ints | None = None
    ) -> Bools:
        """The best state seen in one sweep at each temperature, over all cells or these."""
        rate = self.problem.mask_rates(on)
        spending = np.sort((prices(self.cost, rate) * rate)[self.problem.has_traffic])
        typical = float(spending[(len(spending) - 1) // 2]) if len(spending) else 0.0
        # What one block more or less costs near an optimum falls with the square of their number.
        return self._run(on, heat * (typical * 25 / len(on) ** 2), progress, cells)

    def _run(self, on: Bools, heat: Floats, progress: Progress, some: Ints | None = None) -> Bools:
        links, cells = self.problem.network.links, np.arange(on.shape[1]) if some is None else some
        state, best, least = on.T.copy(), on, np.inf
        stride = max(int(_WORK_BETWEEN_LOOKS / (len(on) * (len(links.link_cell) + 1))), 1)
        shared = len(cells) >= _LEAST_SHARED_CELLS and len(heat) > 8 and heat[0] > 0
        stride = max(stride, 4 if shared else 1 if heat.any() else 10)  # descents get ever cheaper
        done = 0
        while done < len(heat):
            chunk, settled = heat[done : done + stride], False
            if shared:
                self._sweep_in_halves(state, chunk)
                best = np.ascontiguousarray(state.T)
            else:
                found, value, settled = self._sweep(state, chunk, cells, self.random_states[0])
                if value < least:
                    best, least = np.ascontiguousarray(found.T), value
            self.swept += len(chunk)
            if settled:
                break
            done = max(done + stride, int(progress() * len(heat)))
        return best

    def _sweep(
        self, state: Bools, heat: Floats, cells: Ints, random: Ints
    ) -> tuple[Bools, float, bool]:
        links, flows = self.problem.network.links, self.problem.network.flows
        return anneal(links, flows, self._reach, self.cost, self.rules, state, cells, heat, random)

    def _sweep_in_halves(self, state: Bools, heat: Floats) -> None:
        """Two threads take a half each, on their own copies, so timing changes nothing."""
        first, second = next(self._halves)
        copy = state.copy()
        with ThreadPoolExecutor(1) as pool:
            other = pool.submit(self._sweep, copy, heat, second, self.random_states[1])
            self._sweep(state, heat, first, self.random_states[0])
            other.result()
        state[second] = copy[second]


def _halves(network: Network) -> Iterator[tuple[Ints, Ints]]:
    """Pairs of sets of cells with no link between them. The strip that rests between them moves."""
    cells, victim, source = len(network), network.link_victim, network.links.link_cell
    graph = sparse.csr_matrix((np.ones(len(victim), np.bool_), (victim, source)), (cells, cells))
    order = reverse_cuthill_mckee(graph).astype(np.int64)  # neighbours come near each other
    pairs = []
    for forwards in (order, order[::-1]):
        first, near = np.zeros(cells, np.bool_), np.zeros(cells, np.bool_)
        first[forwards[: cells // 2]] = True
        near[victim[first[source]]] = near[source[first[victim]]] = True
        pairs.append((order[first[order]], order[~(first | near)[order]]))
    yield from cycle(pairs)
