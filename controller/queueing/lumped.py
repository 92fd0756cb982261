"""The refined model's delay and its gradient, from the lumped chain of the cells with traffic."""

from dataclasses import dataclass

import numpy as np

from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Floats, Ints
from controller.model.enumeration import all_rates, to_bits
from controller.model.network import Network
from controller.queueing import chain
from controller.queueing.cost import Cost, delay_cost
from controller.queueing.subsets import moebius, sum_over_subsets, sum_over_supersets

NO_KNEE = 1e-15


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The chain under one allocation. Arrays cover the busy cells only."""

    cost: Cost
    value: float
    """Σ weight · mean queue."""
    p: Floats
    flip: Floats
    leaving: Floats
    queued: Floats

    def cell_means(self) -> tuple[Floats, Floats]:
        """Each cell's mean queue, and the part of the time that it is busy."""
        return chain.cell_means(self.cost, self.flip, self.p)


class Lumped:
    """Valid for any traffic that leaves the same cells busy.

    `unheard` cells have no queue in the chain, yet transmit wherever they may. Each set of them
    that occurs in a pattern is a *background*, with its own table of rates.
    """

    def __init__(self, network: Network, unheard: Bools | None = None) -> None:
        self.links, self.busy = network.links, network.arrival_rate > 0
        self.unheard = np.zeros_like(self.busy) if unheard is None else unheard
        self._tables: dict[int, tuple[Floats, Floats]] = {}
        self._p: Floats | None = None
        self._h = np.zeros(1 << int(self.busy.sum()))

    def start_from(self, other: "Lumped") -> None:
        """Take the last answers of a chain on the same cells as first guesses."""
        self._p, self._h = other._p, other._h

    def split(self, active: Bools) -> tuple[Ints, Ints]:
        """Patterns as states of the chain, and their backgrounds."""
        return to_bits(active[..., self.busy]), to_bits(active & self.unheard)

    def table(self, background: int) -> Floats:
        """s_i(B), `[set of busy cells, busy cell]`."""
        return self._table_and_moebius(background)[0]

    def state_rates(self, allocation: Allocation) -> Floats:
        """r_i(A), `[state, busy cell]`; 0 for a cell that is not in the state."""
        states, backgrounds = self.split(allocation.active)
        terms = []
        for background in set(backgrounds.tolist()):
            share = np.bincount(
                states, allocation.share * (backgrounds == background), len(self._h)
            )
            above = sum_over_supersets(share.astype(np.float64))
            terms.append(self._table_and_moebius(background)[1] * above[:, None])
        return sum_over_subsets(sum(terms[1:], terms[0]))

    def evaluate(self, cost: Cost, allocation: Allocation, tolerance: float = 1e-9) -> Evaluation:
        """`cost` covers all cells."""
        cost = Cost(*(values[self.busy] for values in cost))
        flip, leaving, queued = chain.transitions(cost, self.state_rates(allocation))
        p = chain.independent_guess(flip) if self._p is None else self._p.copy()
        value = chain.stationary(flip, leaving, queued, p, tolerance)
        self._p = p
        return Evaluation(cost, value, p, flip, leaving, queued)

    def slopes(
        self, at: Evaluation, backgrounds: Ints, tolerance: float = 3e-4
    ) -> dict[int, Floats]:
        """∂value / ∂share of every set of busy cells at once, on each of these backgrounds."""
        chain.relative_values(at.flip, at.leaving, at.queued - at.value, at.p, self._h, tolerance)
        self._h -= self._h[0]
        above = sum_over_supersets(chain.rate_slopes(at.cost, at.flip, at.p, self._h))
        return {
            background: sum_over_subsets(
                np.einsum("si,si->s", above, self._table_and_moebius(background)[1])
            )
            for background in set(backgrounds.ravel().tolist())
        }

    def _table_and_moebius(self, background: int) -> tuple[Floats, Floats]:
        if background not in self._tables:
            table = all_rates(self.links, np.flatnonzero(self.busy), background)
            self._tables[background] = table, moebius(table.copy())
        return self._tables[background]


def refined_delays_s(network: Network, allocation: Allocation) -> Floats:
    """Each cell's delay by the paper's approximation: 0 if idle, infinite if any is unstable."""
    arrivals, delays = network.arrival_rate, np.zeros(len(network))
    busy = arrivals > 0
    if (allocation.share @ network.pattern_rates(allocation.active & busy) <= arrivals)[busy].any():
        return np.where(busy, np.inf, 0.0)
    if busy.any():
        cost = delay_cost(arrivals, np.ones(len(network)), NO_KNEE)
        queue, _ = Lumped(network).evaluate(cost, allocation, 1e-12).cell_means()
        delays[busy] = queue / arrivals[busy]
    return delays
