"""Spectral efficiency from interference, for both report forms.

A cell is one or more *groups*. A group has a `floor` and a `gain` from each neighbour that it
hears, and its *interference* is the floor plus the gains of the neighbours that transmit.

- For a user group both are relative to its signal, so its SINR is 1 / interference.
- An efficiency table is one group with floor 0 and gain 2^k from its k-th neighbour. Its
  interference then spells, in binary, the set that transmits, and its rows are looked up by that.

So one piece of code keeps interference up to date for both.
"""

from typing import NamedTuple

import numpy as np

from controller.model.compiled import Bools, Floats, Ints, inlined
from controller.model.link_curve import (
    SAMPLED,
    SHANNON,
    link_bps_hz,
    sampled_bps_hz,
    shannon_bps_hz,
)


class Links(NamedTuple):
    """Who interferes with whom, as sparse arrays. `x_start[k]:x_start[k + 1]` are k's entries."""

    group_start: Ints
    """The groups of each cell."""
    weight: Floats
    """Packets a second that a group adds to its cell for each b/s/Hz, on the whole band."""
    floor: Floats
    link_start: Ints
    """The links of each group."""
    link_cell: Ints
    link_gain: Floats
    row_start: Ints
    """The table rows of each group, best first; none for a user group."""
    row_set: Ints
    row_bps_hz: Floats
    link_model: int
    curve: Floats
    """See `link_curve`."""


@inlined
def table_bps_hz(row_set: Ints, row_bps_hz: Floats, first: int, end: int, sending: float) -> float:
    """The best row that contains the set of neighbours that transmit."""
    bits = np.int64(sending)
    for row in range(first, end):
        if row_set[row] & bits == bits:
            return float(row_bps_hz[row])
    return 0.0


@inlined
def group_efficiency(links: Links, group: int, interference: float) -> float:
    """One group's b/s/Hz. Times `links.weight[group]` it is packets a second on the whole band."""
    first, end = links.row_start[group], links.row_start[group + 1]
    if first < end:
        return table_bps_hz(links.row_set, links.row_bps_hz, first, end, interference)
    return link_bps_hz(links.link_model, links.curve, interference)


@inlined
def user_efficiencies(links: Links, interference: Floats, bps_hz: Floats) -> None:
    """The link model at many levels of interference. A loop for each model lets it vectorise."""
    link_model, curve = links.link_model, links.curve
    if link_model == SHANNON:
        for k in range(len(bps_hz)):
            bps_hz[k] = shannon_bps_hz(interference[k])
    elif link_model == SAMPLED:
        for k in range(len(bps_hz)):
            bps_hz[k] = sampled_bps_hz(curve, interference[k])
    else:
        for k in range(len(bps_hz)):
            bps_hz[k] = link_bps_hz(link_model, curve, interference[k])


@inlined
def all_efficiencies(links: Links, interference: Floats, bps_hz: Floats) -> None:
    """`group_efficiency` for every group at once, vectorised where it can be."""
    if len(links.row_set):
        for group in range(len(bps_hz)):
            bps_hz[group] = group_efficiency(links, group, interference[group])
    else:
        user_efficiencies(links, interference, bps_hz)


@inlined
def group_efficiencies(links: Links, group: int, interference: Floats, bps_hz: Floats) -> None:
    """`group_efficiency` at many levels of interference, vectorised where it can be."""
    if links.row_start[group] < links.row_start[group + 1]:
        for k in range(len(bps_hz)):
            bps_hz[k] = group_efficiency(links, group, interference[k])
    else:
        user_efficiencies(links, interference, bps_hz)


@inlined
def hear(links: Links, group: int, on: Bools, interference: Floats) -> None:
    """One group's interference on each block, under the masks `on[cell, block]`."""
    for k in range(len(interference)):
        interference[k] = links.floor[group]
    for link in range(links.link_start[group], links.link_start[group + 1]):
        source, gain = links.link_cell[link], links.link_gain[link]
        for k in range(len(interference)):
            interference[k] += gain * on[source, k]
