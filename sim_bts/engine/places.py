"""Traffic belongs to places, whichever cell serves them.

A *place* is a user group of the network as it was at the start, and that group's cell is its
*home*. Packets are drawn for a home and then for one of its places, so handovers change no packet.
They only change the group, of the network as it is now, that the place's packets join.
"""

from typing import NamedTuple

import numpy as np

from controller.model.compiled import Bools, Floats, Ints
from controller.model.network import Network
from controller.model.reading import owners, starts
from sim_bts.engine.state import NONE, Shares, State


class Origins(NamedTuple):
    """Arrays are by place, but for the first."""

    start: Ints
    """The places of each home."""
    part_end: Floats
    """Its part of its home's packets, and that of the places before it."""
    reached: Bools
    group: Ints
    cell: Ints
    """The one that serves it."""


def origins_of(start: Ints, weight: Floats, reached: Bools, group: Ints, now: Network) -> Origins:
    home = owners(start)
    part_end = np.cumsum(weight / np.bincount(home, weight)[home])
    part_end -= np.r_[0, part_end][start[home]]
    return Origins(start, part_end, reached, group, owners(now.links.group_start)[group])


def follow_users(
    state: State, shares: Shares, was: Ints, now: Ints, group_start: Ints, band: Ints
) -> Shares:
    """Move each place's packets from the group that it `was` to the one that it is `now`.

    All cells are per-user, and settled.
    """
    cells, groups, cell = len(state.length), len(band), owners(group_start)
    packets, first, attained = np.zeros(groups, np.int64), np.full(groups, NONE), np.zeros(groups)
    packets[now], first[now] = shares.packets[was], shares.first[was]
    attained[now] = shares.attained[was]
    held, waiting = np.flatnonzero(packets), np.zeros(groups, np.int64)
    count = np.bincount(cell[held], minlength=cells)
    waiting[np.arange(len(held)) + (group_start - starts(count))[cell[held]]] = held
    by_band = np.bincount(band * cells + cell, packets, 2 * cells).astype(np.int64).reshape(2, -1)
    state.length[:], state.sending[:] = by_band.sum(axis=0), by_band > 0
    state.busy[:] = state.length > 0
    return shares._replace(
        packets=packets,
        first=first,
        attained=attained,
        rate=np.zeros(groups),
        waiting=waiting,
        waiting_count=count,
        band_packets=by_band,
    )
