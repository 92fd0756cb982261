"""From the efficiencies of groups to the service rate of a cell.

A *flow* is traffic that is sent at one rate: the weighted sum of its groups' efficiencies. The
paper's cell and a table are one flow. In a per-user cell each group is a flow of its own.

A flow's rate r is linear in the shares of the band. Flows take turns, so a cell whose flows have
the parts f of its traffic serves R = 1 / Σ (f / r) packets a second, which is concave in the r.
"""

from typing import NamedTuple

import numpy as np

from controller.model.compiled import Bools, Floats, Ints, inlined, kernel
from controller.model.efficiency import Links, group_efficiencies, hear
from controller.model.reading import owners

_LEAST_BPS_HZ = 1e-12  # above what rounding leaves of a rate that has gone to 0


class Flows(NamedTuple):
    start: Ints
    """The flows of each cell."""
    group_start: Ints
    """The groups of each flow."""
    weight: Floats
    """Packets a second that a group adds to its flow for each b/s/Hz, on the whole band."""
    part: Floats
    """Each flow's part of its cell's traffic."""
    least: Floats
    """No more than this is no rate. Costs take it in the place of less, and so stay finite."""

    @property
    def one_a_cell(self) -> bool:
        return len(self.part) == len(self.start) - 1

    def service_rates(self, flow_rate: Floats) -> Floats:
        """Each cell's rate; tiny, but not 0, if one of several flows has none."""
        return flow_rate if self.one_a_cell else service_rates(self, flow_rate)

    def starved(self, flow_rate: Floats) -> Bools:
        """The cells in which some flow has no rate."""
        return np.asarray(np.logical_or.reduceat(flow_rate <= self.least, self.start[:-1]))

    def prices(self, flow_rate: Floats, cell_price: Floats) -> Floats:
        """What a packet a second is worth to each flow, given what it is worth to each cell."""
        return cell_price if self.one_a_cell else flow_prices(self, flow_rate, cell_price)

    def group_prices(self, flow_price: Floats) -> Floats:
        """What a b/s/Hz on the whole band is worth to each group."""
        return self.weight * np.repeat(flow_price, self.group_start[1:] - self.group_start[:-1])


def flows_of(links: Links, per_user: Bools) -> Flows:
    """A group of no weight carries nothing, and is put in the flow beside it."""
    cells, firsts = len(per_user), links.group_start[:-1]
    if not per_user.any():
        ones = np.ones(cells)
        return Flows(np.arange(cells + 1), links.group_start, links.weight, ones, ones * 0)
    group_cell = owners(links.group_start)
    counted = per_user[group_cell] & (links.weight > 0)
    before: Ints = np.cumsum(counted) - counted
    opens = counted & (before > before[firsts][group_cell])
    opens[firsts] = True
    group_start = np.append(np.flatnonzero(opens), len(opens))
    start = np.searchsorted(group_start, links.group_start)
    whole = np.add.reduceat(links.weight, firsts)[owners(start)]
    own = np.add.reduceat(links.weight, group_start[:-1])
    part = np.divide(own, whole, out=np.ones(len(own)), where=whole > 0)
    weight = links.weight / part[owners(group_start)]
    return Flows(start, group_start, weight, part, _LEAST_BPS_HZ * whole * (part < 1))


@inlined
def weighted_sum(start: Ints, weight: Floats, bps_hz: Floats, run: int) -> float:
    """The sum over the groups of one flow or cell."""
    rate, group = 0.0, start[run]
    while group < start[run + 1]:
        rate += weight[group] * bps_hz[group]
        group += 1
    return rate


@kernel
def flow_rates(flows: Flows, bps_hz: Floats) -> Floats:
    """From each group's mean efficiency over the band."""
    rates = np.empty(len(flows.part))
    for flow in range(len(rates)):
        rates[flow] = weighted_sum(flows.group_start, flows.weight, bps_hz, flow)
    return rates


@kernel
def service_rates(flows: Flows, flow_rate: Floats) -> Floats:
    start, part, least = flows.start, flows.part, flows.least
    rates = np.empty(len(start) - 1)
    for cell in range(len(rates)):
        if start[cell + 1] - start[cell] == 1:
            rates[cell] = flow_rate[start[cell]]
            continue
        airtime = 0.0
        for flow in range(start[cell], start[cell + 1]):
            airtime += part[flow] / max(flow_rate[flow], least[flow])
        rates[cell] = 1 / airtime
    return rates


@kernel
def flow_prices(flows: Flows, flow_rate: Floats, cell_price: Floats) -> Floats:
    """The cell's price times ∂R/∂r. R is homogeneous too, so Σ ∂R/∂r · r′ ≥ R(r′) for any r′."""
    start, part, least = flows.start, flows.part, flows.least
    rates, prices = service_rates(flows, flow_rate), np.empty(len(part))
    for cell in range(len(rates)):
        for flow in range(start[cell], start[cell + 1]):
            ratio = rates[cell] / max(flow_rate[flow], least[flow]) if least[flow] else 1.0
            prices[flow] = cell_price[cell] * part[flow] * ratio * ratio
    return prices


@kernel
def mean_efficiencies(links: Links, share: Floats, on: Bools) -> Floats:
    """Each group's b/s/Hz over the whole band, for `on[cell, pattern]` at these shares."""
    means = np.zeros(len(links.floor))
    heard, bps_hz = np.empty(len(share)), np.empty(len(share))
    for cell in range(len(on)):
        for group in range(links.group_start[cell], links.group_start[cell + 1]):
            hear(links, group, on, heard)
            group_efficiencies(links, group, heard, bps_hz)
            mean = 0.0
            for k in range(len(share)):
                mean += on[cell, k] * share[k] * bps_hz[k]
            means[group] = mean
    return means
