"""What every delay model answers."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from controller.delay.cost import Cost, queue_lengths, total
from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Floats
from controller.model.network import Network
from controller.protocol.plan import DelayModelName


@dataclass(frozen=True, eq=False)
class Evaluation:
    """An allocation in one delay model. Arrays are by cell."""

    queue: Floats
    """Mean packets; infinite for a cell that is not stable."""
    load: Floats
    worst_rate: Floats
    cost: float
    """Finite, whatever the load."""

    @property
    def stable(self) -> bool:
        return bool(np.isfinite(self.queue).all())


class DelayModel(Protocol):
    """Answers depend on the arguments alone. `always_on` cells have no traffic, yet transmit."""

    @property
    def name(self) -> DelayModelName: ...

    def evaluate(
        self, network: Network, allocation: Allocation, cost: Cost, always_on: Bools
    ) -> Evaluation: ...

    def prices(
        self, network: Network, allocation: Allocation, cost: Cost, always_on: Bools
    ) -> Floats:
        """For each of `network.flows`, −∂cost / ∂ln r: what a relative gain in its rate is worth.

        The allocation must be stable. They are apart from `evaluate` as they take as long again.
        """


def independent_queues(cost: Cost, rate: Floats, worst_rate: Floats | None = None) -> Evaluation:
    """Queues that hold ρ / (1 − ρ) packets: M/M/1, or any that shares its time equally."""
    arrivals = cost.arrival_rate
    load = np.divide(arrivals, rate, out=np.where(arrivals > 0, np.inf, 0.0), where=rate > 0)
    worst_rate = rate if worst_rate is None else worst_rate
    return Evaluation(queue_lengths(arrivals, rate), load, worst_rate, total(cost, rate))


def on_the_air(network: Network, allocation: Allocation, always_on: Bools) -> Allocation:
    """The allocation without the cells that never transmit."""
    sending = (network.arrival_rate > 0) | always_on
    return Allocation(allocation.active & sending, allocation.share)
