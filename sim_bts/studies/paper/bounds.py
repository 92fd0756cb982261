"""The delay of interacting queues under a given allocation, and bounds (Bonald et al., 2004).

The first degree gives a cell its best or its worst rate. The second lets the other cells be busy
independently, as often as their best or worst rates make them.
"""

from dataclasses import dataclass

import numpy as np

from controller.delay.cost import delay_cost, queue_lengths
from controller.delay.lumped.model import NO_KNEE, Lumped
from controller.delay.model import on_the_air
from controller.model.allocation import Allocation
from controller.model.compiled import Floats
from controller.model.enumeration import from_bits
from controller.model.network import Network
from controller.protocol.errors import InputError

_MOST_CELLS = 20


@dataclass(frozen=True, eq=False)
class DelayBounds:
    """Seconds for each cell: 0 if it is idle, infinite where the bound does not show it stable."""

    first_lower_s: Floats
    second_lower_s: Floats
    second_upper_s: Floats
    first_upper_s: Floats
    """The conservative model's delay."""


def delay_bounds(network: Network, allocation: Allocation) -> DelayBounds:
    busy = np.flatnonzero(network.arrival_rate > 0)
    if len(busy) > _MOST_CELLS:
        raise InputError(f"{len(busy)} cells have traffic; delay bounds take at most {_MOST_CELLS}")
    bounds = np.zeros((4, len(network)))
    if len(busy):
        rates, arrivals = Lumped(network).state_rates(allocation), network.arrival_rate[busy]
        best, worst = rates[1 << np.arange(len(busy)), np.arange(len(busy))], rates[-1]
        member = from_bits(np.arange(len(rates)), len(busy))
        least, most = (arrivals / np.maximum(rate, arrivals) for rate in (best, worst))
        for i, cell in enumerate(busy):
            others, rate = np.delete(member[member[:, i]], i, axis=1), rates[member[:, i], i]
            rarely, often = (
                np.where(others, np.delete(p, i), 1 - np.delete(p, i)).prod(axis=1)
                for p in (least, most)
            )
            lower, fluid, upper = _delay(np.array([best[i], rarely @ rate, worst[i]]), arrivals[i])
            frozen = often[often > 0] @ _delay(rate[often > 0], arrivals[i])
            bounds[:, cell] = lower, fluid, frozen, upper
    return DelayBounds(*bounds)


def _delay(rate: Floats, arrival_rate: float) -> Floats:
    return queue_lengths(np.full(len(rate), arrival_rate), rate) / arrival_rate


def refined_delays_s(network: Network, allocation: Allocation) -> Floats:
    """Each cell's delay by the paper's approximation: 0 if idle, infinite if any is unstable."""
    arrivals, delays = network.arrival_rate, np.zeros(len(network))
    busy = arrivals > 0
    if (network.service_rates(on_the_air(network, allocation, busy)) <= arrivals)[busy].any():
        return np.where(busy, np.inf, 0.0)
    if busy.any():
        cost = delay_cost(arrivals, np.ones(len(network)), NO_KNEE)
        queue, _ = Lumped(network).evaluate(cost, allocation, 1e-12).cell_means()
        delays[busy] = queue / arrivals[busy]
    return delays
