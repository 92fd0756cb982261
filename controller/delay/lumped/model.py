"""The refined model's delay and its gradient, from the lumped chain of the cells with traffic."""

from dataclasses import dataclass, replace

import numpy as np

from controller.delay.cost import Cost
from controller.delay.lumped import chain
from controller.delay.lumped.subsets import moebius, sum_over_subsets, sum_over_supersets
from controller.delay.model import Evaluation, independent_queues, on_the_air
from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Floats, Ints
from controller.model.enumeration import all_rates, to_bits
from controller.model.network import Network, rate_ratio
from controller.protocol.plan import DelayModelName

NO_KNEE = 1e-15


@dataclass(frozen=True, eq=False)
class ChainSolution:
    """The chain under one allocation. Arrays cover the cells with traffic only."""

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


@dataclass(frozen=True, eq=False)
class LumpedChain:
    start: "Lumped | None" = None
    """It saves time, and changes no answer by more than the tolerance."""
    name: DelayModelName = "lumped-chain"

    def evaluate(
        self, network: Network, allocation: Allocation, cost: Cost, always_on: Bools
    ) -> Evaluation:
        allocation = on_the_air(network, allocation, always_on)
        result = independent_queues(cost, network.service_rates(allocation))
        lumped = Lumped(network, always_on, self.start)
        solved = lumped.evaluate(cost, allocation, 1e-7)
        value, stable = solved.value, np.isfinite(result.queue)
        if stable.all() and (result.load > 1 - cost.knee).any():
            solved = lumped.evaluate(cost._replace(knee=cost.knee * 0 + NO_KNEE), allocation)
        for whole, in_chain in zip((result.queue, result.load), solved.cell_means(), strict=True):
            whole[lumped.queues & stable] = in_chain[stable[lumped.queues]]
        return replace(result, cost=value)

    def prices(
        self, network: Network, allocation: Allocation, cost: Cost, always_on: Bools
    ) -> Floats:
        lumped, result = Lumped(network, always_on, self.start), np.zeros(len(network))
        slopes = lumped.rate_slopes(lumped.evaluate(cost, allocation), 1e-7)
        result[lumped.queues] = -(slopes * lumped.state_rates(allocation)).sum(axis=0)
        return result


LUMPED_CHAIN = LumpedChain()


class Lumped:
    """One network's chain, for one allocation after another. Each starts from the last answer.

    `always_on` cells have no queue in the chain, yet transmit wherever they may. Each set of them
    that occurs in a pattern is a *background*, with its own table of rates. What still holds of
    `start` is copied, and `start` is left as it is.
    """

    def __init__(
        self, network: Network, always_on: Bools | None = None, start: "Lumped | None" = None
    ) -> None:
        self.links, self.queues = network.links, network.arrival_rate > 0
        self.always_on = np.zeros_like(self.queues) if always_on is None else always_on
        self._tables: dict[int, tuple[Floats, Floats]] = {}
        self._p: Floats | None = None
        self._h: Floats = np.zeros(1 << int(self.queues.sum()))
        kinds = [self.queues, self.always_on]
        if start is None or not np.array_equal([start.queues, start.always_on], kinds):
            return
        self._p, self._h = start._p, start._h.copy()
        if (ratio := rate_ratio(self.links, start.links)) is not None:
            self._tables, ratio = dict(start._tables), ratio[self.queues]
            if (ratio != 1).any():
                self._tables = {k: (a * ratio, b * ratio) for k, (a, b) in self._tables.items()}

    def split(self, active: Bools) -> tuple[Ints, Ints]:
        """Patterns as states of the chain, and their backgrounds."""
        return to_bits(active[..., self.queues]), to_bits(active & self.always_on)

    def table(self, background: int) -> Floats:
        """s_i(B), `[set of busy cells, cell with traffic]`."""
        return self._table_and_moebius(background)[0]

    def state_rates(self, allocation: Allocation) -> Floats:
        """r_i(A), `[state, cell with traffic]`; 0 for a cell that is not in the state."""
        states, backgrounds = self.split(allocation.active)
        terms = []
        for background in set(backgrounds.tolist()):
            share = np.bincount(
                states, allocation.share * (backgrounds == background), len(self._h)
            )
            above = sum_over_supersets(share.astype(np.float64))
            terms.append(self._table_and_moebius(background)[1] * above[:, None])
        return sum_over_subsets(sum(terms[1:], terms[0]))

    def evaluate(
        self, cost: Cost, allocation: Allocation, tolerance: float = 1e-9
    ) -> ChainSolution:
        """`cost` covers all cells."""
        cost = Cost(*(values[self.queues] for values in cost))
        flip, leaving, queued = chain.transitions(cost, self.state_rates(allocation))
        p = chain.independent_guess(flip) if self._p is None else self._p.copy()
        value = chain.stationary(flip, leaving, queued, p, tolerance)
        self._p = p
        return ChainSolution(cost, value, p, flip, leaving, queued)

    def rate_slopes(self, at: ChainSolution, tolerance: float) -> Floats:
        """∂value / ∂r_i(A), `[state, cell with traffic]`."""
        chain.relative_values(at.flip, at.leaving, at.queued - at.value, at.p, self._h, tolerance)
        self._h -= self._h[0]
        return chain.rate_slopes(at.cost, at.flip, at.p, self._h)

    def slopes(
        self, at: ChainSolution, backgrounds: Ints, tolerance: float = 3e-4
    ) -> dict[int, Floats]:
        """∂value / ∂share of every set of busy cells at once, on each of these backgrounds."""
        above = sum_over_supersets(self.rate_slopes(at, tolerance))
        return {
            background: sum_over_subsets(
                np.einsum("si,si->s", above, self._table_and_moebius(background)[1])
            )
            for background in set(backgrounds.ravel().tolist())
        }

    def _table_and_moebius(self, background: int) -> tuple[Floats, Floats]:
        if background not in self._tables:
            table = all_rates(self.links, np.flatnonzero(self.queues), background)
            self._tables[background] = table, moebius(table.copy())
        return self._tables[background]
