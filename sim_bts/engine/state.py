"""The arrays that the compiled loops work on."""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from controller.model.compiled import Bools, Floats, Ints
from sim_bts.engine.streams import Streams

NONE = -1
STALE = -1.0
variable = cast(Callable[[int], int], np.int64)
"""Numba compiles a function again for each constant that it is given; this hides one."""


class State(NamedTuple):
    """What lasts from one step to the next. Arrays are by cell, but for the pool of packets."""

    arrival_s: Floats
    """When the next packet comes."""
    offer_s: Floats
    """When the next departure is offered; in a per-user cell, when it is due."""
    next_gap_s: Floats
    """From that offer to the one after it."""
    changed_s: Floats
    """Since when the queue's length is not yet counted."""
    length: Ints
    busy: Bools
    sending: Bools
    """`[band, cell]`: as `busy`, but a per-user cell is silent on a band that has no packet."""
    size_scale: Floats
    """The mean size of the packet in service, over that of all packets."""
    arrival_stream: Streams
    packet_streams: Streams
    """The stream that gives each packet its own."""
    service_stream: Streams
    head: Ints
    tail: Ints
    born_s: Floats
    """The pool: when each packet came."""
    behind: NDArray[np.int32]
    """The pool: the next packet in the same queue, or the next free place. See `Shares` too."""
    free: Ints
    """One number: the first free place in the pool."""


class Shares(NamedTuple):
    """What lasts of the per-user cells. Work is counted in packets of the mean size."""

    packets: Ints
    """By group: how many it has in the cell."""
    first: Ints
    """By group: the packet with the least work left, which is the root of a heap."""
    attained: Floats
    """By group: the work done for a packet that has been there since the group last had none."""
    rate: Floats
    """By group: its packets a second now, if it had all the time; or `STALE`."""
    waiting: Ints
    """The groups that have packets, listed from each cell's `group_start`."""
    waiting_count: Ints
    band_packets: Ints
    """`[band, cell]`."""
    settled_s: Floats
    """By cell: the time at which `attained` holds."""
    flow: Floats
    """By cell: the work that it does in a second."""
    leaving: Ints
    """By cell: the place in `waiting` of the group whose packet is due next."""
    finish: Floats
    """The pool: the `attained` at which each packet is done."""
    beside: NDArray[np.int32]
    """The pool: a packet's second child in its heap. `State.behind` holds the first."""


class Counts(NamedTuple):
    """The arrays of a `Tally`, while they are filled."""

    arrivals: Ints
    departures: Ints
    dropped: Ints
    delay_sum_s: Floats
    queue_area: Floats
    length_s: Floats
    delay_counts: Ints
    unreached: Ints
    served_packets: Floats
    airtime_s: Floats


class Traffic(NamedTuple):
    """The packets of one step."""

    arrival_rate: Floats
    burst_packets: float
    size_tail: float
    """Infinite for exponential sizes."""
    most_length: int
    """An arrival that finds this many packets in its cell is dropped."""
