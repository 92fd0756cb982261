"""Cells, their traffic, and the rates that they reach under any division of the band."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Floats, Ints
from controller.model.efficiency import Links
from controller.model.link import LinkModel
from controller.model.link_curve import link_curve
from controller.model.rates import Flows, flow_rates, flows_of, mean_efficiencies
from controller.model.reading import Measurements, owners, runs_of
from controller.protocol.report import Report

IDLE_RATE = 1e-12
"""Fewer packets a second than this is no traffic."""


@dataclass(frozen=True)
class Link:
    """What turns levels into rates."""

    bandwidth_hz: float
    model: LinkModel = "shannon"
    efficiency: Mapping[str, float] = field(default_factory=dict)
    """By cell, a factor on all of its rates, such as calibration finds; 1 if absent."""


@dataclass(frozen=True)
class Controls:
    """What radios are set to, besides their masks. A cell that is absent is at nominal."""

    power_offsets_db: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Network:
    """Every array is in the order of `cells`. Rates are in packets a second."""

    cells: tuple[str, ...]
    arrival_rate: Floats
    packet_bits: Floats
    links: Links
    per_user: Bools
    """Cells that send each packet at its own group's rate, not at the groups' mean rate."""

    @staticmethod
    def from_reports(
        reports: Sequence[Report], bandwidth_hz: float, link_model: LinkModel = "shannon"
    ) -> "Network":
        """As reported: uncalibrated, and at nominal power."""
        return build_network(Measurements.read(reports), Link(bandwidth_hz, link_model), Controls())

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def flows(self) -> Flows:
        return flows_of(self.links, self.per_user)

    def flow_rates(self, allocation: Allocation) -> Floats:
        """Each flow's rate while all cells of each pattern transmit."""
        on = np.ascontiguousarray(allocation.active.T)
        return flow_rates(self.flows, mean_efficiencies(self.links, allocation.share, on))

    def service_rates(self, allocation: Allocation) -> Floats:
        """Each cell's rate while all cells of each pattern transmit: its worst case."""
        return self.cell_rates(self.flow_rates(allocation))

    def cell_rates(self, flow_rate: Floats) -> Floats:
        """From the flows' rates; 0 for a cell in which one has none."""
        flows = self.flows
        if flows.one_a_cell:
            return flow_rate
        return flows.service_rates(flow_rate) * ~flows.starved(flow_rate)

    def pattern_rates(self, active: Bools) -> Floats:
        """`[pattern, cell]`: the groups' mean rate on the whole band, as the paper's cell has."""
        pooled = replace(self, per_user=np.zeros_like(self.per_user))
        rates = [pooled.service_rates(Allocation(row[None], np.ones(1))) for row in active]
        return np.array(rates).reshape(active.shape)

    @cached_property
    def alone_bps_hz(self) -> Floats:
        """Each group's efficiency while no neighbour transmits."""
        deaf = self.links._replace(link_start=np.zeros_like(self.links.link_start))
        return mean_efficiencies(deaf, np.ones(1), np.ones((len(self), 1), np.bool_))

    @cached_property
    def alone_rate(self) -> Floats:
        """Each cell's rate with the whole band to itself. A flow that it cannot reach is lost."""
        flows, rate = self.flows, flow_rates(self.flows, self.alone_bps_hz)
        if flows.one_a_cell:
            return rate
        served = flows.service_rates(np.where(rate > flows.least, rate, np.inf))
        return np.where(np.isfinite(served), served, 0.0)

    @cached_property
    def link_victim(self) -> Ints:
        """The cell that each link interferes with."""
        return owners(self.links.group_start)[owners(self.links.link_start)]

    @property
    def in_tables(self) -> Bools:
        """Cells that send or are named in a table, which cannot say what other powers would do."""
        is_table = np.diff(self.links.row_start)[self.links.group_start[:-1]] > 0
        named = is_table.copy()
        named[self.links.link_cell[is_table[self.link_victim]]] = True
        return named

    @cached_property
    def coupling(self) -> sparse.csr_array:
        """`[victim, source]`: the part of a cell's noise and interference that another causes."""
        links, cells = self.links, len(self)
        group = owners(links.link_start)
        gain = np.where(np.diff(links.row_start)[group] > 0, 1.0, links.link_gain)
        heard = links.floor + np.bincount(group, gain, len(links.floor))
        cell_weight = np.maximum(np.bincount(owners(links.group_start), links.weight), 1e-300)
        part = gain / heard[group] * links.weight[group] / cell_weight[self.link_victim]
        return sparse.csr_array((part, (self.link_victim, links.link_cell)), (cells, cells))

    def with_traffic(self, arrival_rate: Floats) -> Self:
        return replace(self, arrival_rate=arrival_rate)

    def with_power(self, offsets_db: Floats) -> Self:
        """The network with each cell's power density raised. Tables stay as they are."""
        links = self.links
        power = 10 ** (np.asarray(offsets_db, np.float64) / 10)
        own = power[owners(links.group_start)]
        link_group = owners(links.link_start)
        in_table = np.diff(links.row_start)[link_group] > 0
        factor = np.where(in_table, 1.0, power[links.link_cell] / own[link_group])
        changed = links._replace(floor=links.floor / own, link_gain=links.link_gain * factor)
        return replace(self, links=changed)

    def components(self) -> list[Ints]:
        """Sets of cells that no link joins to another set."""
        links, cells = self.links, len(self)
        rows = (np.ones(len(links.link_cell)), links.link_cell, links.link_start[links.group_start])
        graph = sparse.csr_array(rows, (cells, cells))
        return runs_of(connected_components(graph, connection="weak")[1])


def build_network(measurements: Measurements, link: Link, controls: Controls) -> Network:
    """The one way from what was measured to what is planned for."""
    cells, levels, traffic = measurements.cells, measurements.levels, measurements.arrival_rate
    scale = link.bandwidth_hz / measurements.packet_bits
    if link.efficiency:
        scale = scale * by_cell(cells, link.efficiency, 1.0)
    code, curve = link_curve(link.model)
    weight = levels.weight * scale[owners(levels.group_start)]
    links = levels._replace(weight=weight, link_model=code, curve=curve)
    traffic = traffic * (traffic >= IDLE_RATE)
    network = Network(cells, traffic, measurements.packet_bits, links, measurements.per_user)
    if any(controls.power_offsets_db.values()):
        return network.with_power(by_cell(cells, controls.power_offsets_db, 0.0))
    return network


def by_cell(cells: Sequence[str], values: Mapping[str, float], absent: float) -> Floats:
    return np.array([values.get(cell, absent) for cell in cells], np.float64)


def same_array(one: Any, other: Any) -> bool:
    """For flat arrays of one type. It is ten times as quick as NumPy's test on small ones."""
    return one is other or np.asarray(one).tobytes() == np.asarray(other).tobytes()


def same_levels(one: Links, other: Links) -> bool:
    """Whether every group has the same efficiency in both, on any pattern."""
    pairs: Iterable[tuple[str, Any, Any]] = zip(Links._fields, one, other, strict=True)
    return all(name == "weight" or same_array(a, b) for name, a, b in pairs)


def rate_ratio(new: Links, old: Links) -> Floats | None:
    """Each cell's factor on all of its rates, if that is all that has changed; else None.

    So it is with new packet sizes and efficiencies, and rates worked out before still serve.
    """
    if not same_levels(new, old):
        return None
    if same_array(new.weight, old.weight):
        return np.ones(len(old.group_start) - 1)
    after, before = (np.add.reduceat(links.weight, old.group_start[:-1]) for links in (new, old))
    ratio = np.divide(after, before, out=np.ones(len(after)), where=before > 0)
    off = np.abs(old.weight * ratio[owners(old.group_start)] - new.weight)
    return ratio if (off <= 1e-14 * new.weight).all() else None
