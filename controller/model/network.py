"""Cells, their traffic, and the rates that they reach on any reuse pattern."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from controller.model.compiled import Bools, Floats, Ints, kernel
from controller.model.efficiency import Links, alone_rates, pattern_rates
from controller.model.link import LinkModel
from controller.model.reading import owners, read_links, runs_of, starts
from controller.protocol.report import Report

IDLE_RATE = 1e-12
"""Fewer packets a second than this is no traffic."""


def arrival_rates(reports: Sequence[Report]) -> Floats:
    return np.array([r.arrival_rate if r.arrival_rate >= IDLE_RATE else 0.0 for r in reports])


@dataclass(frozen=True, eq=False)
class Network:
    """Every array is in the order of `cells`. Rates are in packets a second."""

    cells: tuple[str, ...]
    arrival_rate: Floats
    packet_bits: Floats
    links: Links
    per_user: Bools
    """Cells that send each packet at its own group's rate, not at the groups' mean rate."""

    @classmethod
    def from_reports(
        cls, reports: Sequence[Report], bandwidth_hz: float, link_model: LinkModel = "shannon"
    ) -> Self:
        return cls(
            tuple(report.cell for report in reports),
            arrival_rates(reports),
            np.array([report.packet_bits for report in reports]),
            read_links(reports, bandwidth_hz, link_model),
            np.array([bool(report.per_user) for report in reports]),
        )

    def __len__(self) -> int:
        return len(self.cells)

    def pattern_rates(self, active: Bools) -> Floats:
        """Rates on the whole band, `[pattern, cell]`, while each row's cells all transmit."""
        return np.ascontiguousarray(pattern_rates(self.links, np.ascontiguousarray(active.T)).T)

    @cached_property
    def alone_rate(self) -> Floats:
        """Each cell's rate with the whole band to itself."""
        return alone_rates(self.links)

    @cached_property
    def link_victim(self) -> Ints:
        """The cell that each link interferes with."""
        return owners(self.links.group_start)[owners(self.links.link_start)]

    @property
    def fixed_power(self) -> Bools:
        """Cells that send or are named in a table, which cannot say what other powers would do."""
        is_table = np.diff(self.links.row_start)[self.links.group_start[:-1]] > 0
        fixed = is_table.copy()
        fixed[self.links.link_cell[is_table[self.link_victim]]] = True
        return fixed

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

    def part(self, members: Ints) -> Self:
        """Some of the cells, with all others silent. It costs time for their links only."""
        links = self.links
        groups, group_counts = _entries(links.group_start, members)
        heard, link_counts = _entries(links.link_start, groups)
        rows, row_counts = _entries(links.row_start, groups)
        order = np.argsort(members)
        found = np.searchsorted(members, links.link_cell[heard], sorter=order)
        position = order[np.minimum(found, len(members) - 1)]
        kept = members[position] == links.link_cell[heard]
        link_group = owners(starts(link_counts))
        inner = links._replace(
            group_start=starts(group_counts),
            weight=links.weight[groups],
            floor=links.floor[groups],
            link_start=starts(np.bincount(link_group[kept], minlength=len(groups))),
            link_cell=position[kept],
            link_gain=links.link_gain[heard[kept]],
            row_start=starts(row_counts),
            row_set=links.row_set[rows],
            row_bps_hz=links.row_bps_hz[rows],
        )
        cells = tuple(self.cells[i] for i in members.tolist())
        traffic = (self.arrival_rate[members], self.packet_bits[members])
        return type(self)(cells, *traffic, inner, self.per_user[members])

    def components(self) -> list[Ints]:
        """Sets of cells that no link joins to another set."""
        return runs_of(_roots(len(self), self.link_victim, self.links.link_cell))


def _entries(start: Ints, runs: Ints) -> tuple[Ints, Ints]:
    """The indices of the entries of some runs of a sparse array, and how many each run has."""
    counts = start[runs + 1] - start[runs]
    packed = starts(counts)
    return np.arange(packed[-1]) + np.repeat(start[runs] - packed[:-1], counts), counts


@kernel
def _roots(cells: int, one_end: Ints, other_end: Ints) -> Ints:
    """Union-find; each cell gets the lowest index in its set."""
    parent = np.arange(cells)
    for link in range(len(one_end)):
        a, b = one_end[link], other_end[link]
        while parent[a] != parent[b]:
            if parent[a] < parent[b]:
                a, b = b, a
            parent[a], a = parent[b], parent[a]
    for cell in range(cells):
        parent[cell] = parent[parent[cell]]
    return parent
