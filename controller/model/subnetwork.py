"""Some of a network's cells, with all others silent.

The links are sliced by hand, since SciPy's column slices take time for every cell of the whole,
and a city can have thousands of subnetworks.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controller.model.compiled import Ints
from controller.model.efficiency import Links
from controller.model.network import Network
from controller.model.reading import owners, starts


@dataclass(frozen=True, eq=False)
class Subnetwork:
    """It can be cut from any network that has the same levels, whatever its traffic and weights."""

    members: Ints
    cells: tuple[str, ...]
    groups: Ints
    links: Links

    @classmethod
    def of(cls, whole: Network, members: Ints) -> Self:
        links = whole.links
        if len(members) == len(whole) and (members[1:] > members[:-1]).all():
            return cls(members, whole.cells, np.arange(len(links.floor)), links)
        groups, group_counts = entries_of(links.group_start, members)
        heard, link_counts = entries_of(links.link_start, groups)
        rows, row_counts = entries_of(links.row_start, groups)
        order = np.argsort(members)
        found = np.searchsorted(members, links.link_cell[heard], sorter=order)
        position = order[np.minimum(found, len(members) - 1)]
        kept = members[position] == links.link_cell[heard]
        link_group = owners(starts(link_counts))
        inner = links._replace(
            group_start=starts(group_counts),
            floor=links.floor[groups],
            link_start=starts(np.bincount(link_group[kept], minlength=len(groups))),
            link_cell=position[kept],
            link_gain=links.link_gain[heard[kept]],
            row_start=starts(row_counts),
            row_set=links.row_set[rows],
            row_bps_hz=links.row_bps_hz[rows],
        )
        return cls(members, tuple(whole.cells[i] for i in members.tolist()), groups, inner)

    def cut_from(self, whole: Network) -> Network:
        members = self.members
        return replace(
            whole,
            cells=self.cells,
            arrival_rate=whole.arrival_rate[members],
            packet_bits=whole.packet_bits[members],
            links=self.links._replace(weight=whole.links.weight[self.groups]),
            per_user=whole.per_user[members],
        )


def entries_of(start: Ints, runs: Ints) -> tuple[Ints, Ints]:
    """The indices of the entries of some runs of a sparse array, and how many each run has."""
    counts = start[runs + 1] - start[runs]
    packed = starts(counts)
    return np.arange(packed[-1]) + np.repeat(start[runs] - packed[:-1], counts), counts
