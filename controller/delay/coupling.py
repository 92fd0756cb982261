"""The refined model past the chain's reach: each cell interferes by how often it is busy.

A cell's load is ρ = λ / r, and r is its rate under every neighbour's gain times that neighbour's
*activity factor*, a function of the neighbour's load. Iterating from idle cells rises to the least
fixed point. Time and memory grow with the number of links.
"""

from dataclasses import dataclass

import numpy as np

from controller.delay.cost import Cost, prices
from controller.delay.model import Evaluation, independent_queues, on_the_air
from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Floats, kernel
from controller.model.efficiency import Links, hear
from controller.model.link_curve import link_bps_hz
from controller.model.network import Network
from controller.model.rates import flow_rates, mean_efficiencies
from controller.model.reading import owners
from controller.model.tables import without_tables
from controller.protocol.plan import DelayModelName

# Efficiency is convex in interference, so a neighbour that is on half of the time does less harm
# than half of its power would. The exponent allows for that; it was fitted to simulations.
_ACTIVITY_EXPONENT = 1.25
_TOLERANCE = 1e-4
_MOST_ROUNDS = 100


@dataclass(frozen=True, eq=False)
class Coupled:
    rate: Floats
    flow_rate: Floats
    load: Floats
    """At most 1."""
    links: Links
    """With gains scaled by the activity factors."""


class LoadCoupling:
    name: DelayModelName = "load-coupling"

    def evaluate(
        self, network: Network, allocation: Allocation, cost: Cost, always_on: Bools
    ) -> Evaluation:
        allocation = on_the_air(network, allocation, always_on)
        state = Coupling(network, always_on).settle(allocation)
        return independent_queues(cost, state.rate, network.service_rates(allocation))

    def prices(
        self, network: Network, allocation: Allocation, cost: Cost, always_on: Bools
    ) -> Floats:
        coupling = Coupling(network, always_on)
        state = coupling.settle(allocation)
        price = prices(coupling.with_load_prices(cost, allocation, state), state.rate)
        return state.flow_rate * network.flows.prices(state.flow_rate, price)


LOAD_COUPLING = LoadCoupling()


class Coupling:
    """The fixed point of one network, and its adjoint."""

    def __init__(self, network: Network, always_on: Bools) -> None:
        self._network, self._always_on = network, always_on
        self._links = without_tables(network.links)
        self._scalable = np.diff(self._links.row_start)[owners(self._links.link_start)] == 0

    def settle(
        self, allocation: Allocation, guess: Floats | None = None, rounds: int = _MOST_ROUNDS
    ) -> Coupled:
        """The fixed point, from idle cells or from a guess at the loads."""
        on = np.ascontiguousarray(allocation.active.T)
        load: Floats = self._always_on.astype(np.float64) if guess is None else guess
        network, arrivals = self._network, self._network.arrival_rate
        for _ in range(rounds):
            bps_hz = mean_efficiencies(self._scaled(load), allocation.share, on)
            flow_rate = flow_rates(network.flows, bps_hz)
            before, rate = load, network.cell_rates(flow_rate)
            load = np.maximum(arrivals / np.maximum(rate, arrivals + 1e-300), self._always_on)
            if np.abs(load - before).max() < _TOLERANCE:
                break
        return Coupled(rate, flow_rate, load, self._scaled(load))

    def with_load_prices(self, cost: Cost, allocation: Allocation, state: Coupled) -> Cost:
        """The cost with each cell's load priced at what it does to all others, by the adjoint."""
        flows, on = self._network.flows, np.ascontiguousarray(allocation.active.T)
        slopes = flows.group_prices(flows.prices(state.flow_rate, np.ones(len(on))))
        links = state.links._replace(weight=slopes)
        harm = _rate_per_gain(links, allocation.share, on) * self._links.link_gain
        victim = owners(links.group_start)[owners(links.link_start)]
        responds = (state.load < 1) * _ACTIVITY_EXPONENT * state.load ** (_ACTIVITY_EXPONENT - 1)
        for _ in range(12):
            price = prices(cost, state.rate)
            cost = cost._replace(
                load_price=responds * np.bincount(links.link_cell, harm * price[victim], len(price))
            )
        return cost

    def _scaled(self, load: Floats) -> Links:
        activity = (load**_ACTIVITY_EXPONENT)[self._links.link_cell]
        gain = self._links.link_gain * np.where(self._scalable, activity, 1.0)
        return self._links._replace(link_gain=gain)


@kernel
def _rate_per_gain(links: Links, share: Floats, on: Bools) -> Floats:
    """For each link, minus the slope of its victim's rate in its gain; 0 within a table."""
    slopes, heard = np.zeros(len(links.link_cell)), np.empty(len(share))
    for cell in range(len(on)):
        for group in range(links.group_start[cell], links.group_start[cell + 1]):
            if links.row_start[group] < links.row_start[group + 1]:
                continue
            hear(links, group, on, heard)
            for k in range(len(share)):
                below = link_bps_hz(links.link_model, links.curve, heard[k] * 0.95)
                above = link_bps_hz(links.link_model, links.curve, heard[k] * 1.05)
                heard[k] = on[cell, k] * share[k] * (below - above) / (0.1 * heard[k])
            for link in range(links.link_start[group], links.link_start[group + 1]):
                source, slope = links.link_cell[link], 0.0
                for k in range(len(share)):
                    slope += heard[k] * on[source, k]
                slopes[link] = links.weight[group] * slope
    return slopes
