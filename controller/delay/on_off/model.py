"""The on-off model behind the interface of all delay models, and at measured activities."""

from dataclasses import dataclass, field
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np

from controller.delay.cost import Cost, prices, with_knee
from controller.delay.model import Evaluation, independent_queues
from controller.delay.on_off.fixed_point import Cells
from controller.delay.on_off.tangent import tangent_at
from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Floats
from controller.model.coverage import covered
from controller.model.network import Network, same_levels
from controller.model.rates import flow_rates
from controller.model.settings import Scheduler
from controller.protocol.plan import DelayModelName

KNEE = 0.02
"""Loads are no surer than this, so the cost does not set 0.99 far apart from 1.01."""


@dataclass(frozen=True, eq=False)
class OnOff:
    scheduler: Scheduler
    name: DelayModelName = "on-off"
    _laid_out: WeakKeyDictionary[Network, Cells] = field(default_factory=WeakKeyDictionary)
    _by_traffic: WeakValueDictionary[bytes, Network] = field(default_factory=WeakValueDictionary)
    """Scoring builds anew the network that was just solved for, and can share its work."""

    def cells(self, network: Network, always_on: Bools) -> Cells:
        cells = self._laid_out.get(network)
        if cells is None:
            key = network.arrival_rate.tobytes() + network.links.weight.tobytes()
            twin = self._by_traffic.setdefault(key + network.per_user.tobytes(), network)
            cells = self._laid_out.get(twin) if same_levels(twin.links, network.links) else None
        if cells is None or not np.array_equal(cells.known == 1, always_on):
            cells = Cells.of(network, self.scheduler, np.where(always_on, 1.0, np.nan))
        self._laid_out[network] = cells
        return cells

    def evaluate(
        self, network: Network, allocation: Allocation, cost: Cost, always_on: Bools
    ) -> Evaluation:
        at = self.cells(network, always_on).settle(allocation.merged())
        rate = at.rates.cell * (allocation.cell_share > 0)
        steady = independent_queues(cost, rate, network.service_rates(allocation))
        queue, value = steady.queue * at.swell, at.cost(with_knee(cost, KNEE))
        return Evaluation(queue, steady.load, steady.worst_rate, value)

    def prices(
        self, network: Network, allocation: Allocation, cost: Cost, always_on: Bools
    ) -> Floats:
        """Good to about a quarter: they leave out how each response bends."""
        cells = self.cells(network, always_on)
        at = cells.settle(allocation)
        near = tangent_at(cells, allocation, at, with_knee(cost, KNEE))
        rate = flow_rates(network.flows, at.rates.group)
        return rate * network.flows.prices(rate, prices(near.cost, at.rates.cell))


ON_OFF: dict[Scheduler, OnOff] = {name: OnOff(name) for name in ("per-block", "worst-block")}


def predicted_utilisation(
    network: Network, allocation: Allocation, scheduler: Scheduler, measured: Floats
) -> Floats:
    """The part of its mask's time that each cell needs for the network's traffic.

    Each cell transmits for its `measured` part of the time, or where that is NaN for what is
    predicted. The answer is finite and not capped at 1, so that a ratio to it means something.
    Groups that are out of coverage are left out, with their traffic.
    """
    cells = Cells.of(covered(network)[0], scheduler, np.clip(measured, 0, 1))
    return cells.settle(allocation.merged()).load
