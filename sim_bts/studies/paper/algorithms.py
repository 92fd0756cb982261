"""The paper's iterations, step by step as it states them, from the solver's parts.

The solver itself takes short cuts, so its own steps are not the paper's. It gives the answers that
these should reach.
"""

from collections.abc import Iterator

import numpy as np

from controller.allocation.colgen import conservative, refined
from controller.allocation.colgen.columns import Columns
from controller.allocation.colgen.linear import headroom
from controller.allocation.colgen.master import best_shares
from controller.allocation.colgen.pricing import Pricing
from controller.allocation.problem.deadline import no_deadline
from controller.allocation.problem.problem import Problem
from controller.delay.cost import delay_cost, prices, total
from controller.delay.lumped.model import NO_KNEE, Lumped
from controller.model.allocation import Allocation
from controller.model.compiled import Floats
from controller.model.network import Network
from controller.protocol.plan import Scheme


class Workbench:
    """One network with every pattern listed. All its cells must have traffic."""

    def __init__(self, network: Network) -> None:
        self._problem = problem = Problem.plain(network)
        self._pricing = pricing = Pricing(problem, problem.has_traffic)
        self._arrivals = network.arrival_rate
        count = (1 << len(network)) - 1
        self._all = pricing.columns(np.arange(1, count + 1)[:, None], np.zeros(count))
        self._full_reuse = pricing.columns(np.array([[count]]), np.ones(1))

    def algorithm_1(self) -> list[float]:
        """The conservative delay at the start and after each iteration. There must be a plan."""
        cost = delay_cost(self._arrivals, self._problem.weight, NO_KNEE)
        columns = self._full_reuse if self._stable(self._full_reuse) else self._widest()
        delays = [total(cost, columns.rate)]
        while True:
            columns = columns.with_shares(best_shares(cost, columns))
            delays.append(total(cost, columns.rate))
            worth = self._all.rates @ prices(cost, columns.rate)
            steepest = np.argsort(-worth, kind="stable")[: len(self._arrivals)]
            offered = self._pricing.columns(self._all.patterns[steepest], np.zeros(len(steepest)))
            grown = columns.joined(offered)
            if len(grown.share) == len(columns.share):
                return [queue / float(self._arrivals.sum()) for queue in delays]
            columns = grown

    def restarts(self, count: int, random: np.random.Generator) -> list[float]:
        """The refined delay that is reached from each of several random stable allocations."""
        widest, delays_s = self._widest(), []
        safe: Floats = np.zeros(len(self._all.share))
        safe[widest.patterns[:, 0] - 1] = widest.share
        for _ in range(count):
            # Random shares of a few random patterns, moved towards stability as far as they must.
            picks = random.choice(len(self._all.share), len(self._arrivals), replace=False)
            share = random.dirichlet(np.ones(len(picks)))
            for part in (1 - 0.7**step for step in range(60)):
                mixed = part * safe
                mixed[picks] += (1 - part) * share
                if self._stable(start := self._all.with_shares(mixed).used()):
                    break
            delays_s.append(self._refine(start)[1].chain.value / float(self._arrivals.sum()))
        return delays_s

    def optimum(self, scheme: Scheme) -> Allocation:
        """Of the conservative or the refined scheme; in overload, the best effort."""
        columns = conservative.solve(self._problem, self._pricing).columns.used()
        if scheme == "refined" and self._stable(columns):
            columns = self._refine(columns)[0]
        return columns.by_zone(self._problem.grid)[0]

    def _refine(self, start: Columns) -> tuple[Columns, refined.Point]:
        lumped = Lumped(self._problem.network)
        objective = refined.Refinement(self._problem, self._pricing, lumped)
        return refined.solve(objective, start, no_deadline)

    def _widest(self) -> Columns:
        return headroom(self._problem, self._pricing, self._full_reuse).columns

    def _stable(self, columns: Columns) -> bool:
        return bool((columns.rate * (1 - 1e-6) > self._arrivals).all())


def power_control(network: Network, scheme: Scheme) -> Iterator[tuple[Allocation, Floats, Floats]]:
    """Without end: an allocation, the power offsets in dB that it was made for, and its own."""
    before_db = np.zeros(len(network))
    while True:
        allocation = Workbench(network.with_power(before_db)).optimum(scheme)
        after_db = -10 * np.log10(np.minimum(allocation.cell_share, 1))
        yield allocation, before_db, after_db
        before_db = after_db
