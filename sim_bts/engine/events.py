"""The compiled event loop: uniformisation with a clock for each cell.

A busy cell is *offered* departures as a Poisson process at the most rate that it could have, and
takes each with probability (rate now) / (most rate). That is exact for exponential packets,
no rate is worked out until an offer comes, and an idle cell costs nothing. A tournament tree finds
the cell whose clock rings next, so an event costs log(cells) plus one user group's neighbours.

Each cell draws its arrivals from its own random stream, and each packet its service from its own.
What one scheme does with a packet therefore changes nothing about the packets that follow.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.model.compiled import Bools, Floats, Ints, inlined, kernel
from controller.model.efficiency import Links, group_efficiency
from controller.model.logarithm import log2
from sim_bts.engine.service import Service
from sim_bts.engine.tally import DELAY_BINS, FIRST_BIN_BITS, MANTISSA_BITS_DROPPED

Streams = NDArray[np.uint64]
NONE = -1

# The generator is SplitMix64: a stream is a counter, so there can be one for every packet.
_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_MIX_1, _MIX_2 = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_LN_2 = math.log(2)


class State(NamedTuple):
    """What lasts from one step to the next. Arrays are by cell, but for the pool of packets."""

    arrival_s: Floats
    """When the next packet comes."""
    offer_s: Floats
    """When the next departure is offered."""
    next_gap_s: Floats
    """From that offer to the one after it."""
    changed_s: Floats
    """Since when the queue's length is not yet counted."""
    length: Ints
    busy: Bools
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
    """The pool: the next packet in the same queue, or the next free place."""
    free: Ints
    """One number: the first free place in the pool."""


class Counts(NamedTuple):
    """The arrays of a `Tally`, while they are filled."""

    arrivals: Ints
    departures: Ints
    dropped: Ints
    delay_sum_s: Floats
    queue_area: Floats
    length_s: Floats
    delay_counts: Ints


@inlined
def _bits(streams: Streams, cell: int) -> np.uint64:
    streams[cell] += _GAMMA
    z = streams[cell]
    z = (z ^ (z >> np.uint64(30))) * _MIX_1
    z = (z ^ (z >> np.uint64(27))) * _MIX_2
    return np.uint64(z ^ (z >> np.uint64(31)))


@inlined
def _uniform(streams: Streams, cell: int) -> float:
    """Strictly between 0 and 1."""
    return float((np.int64(_bits(streams, cell) >> np.uint64(12)) + 0.5) * 2.0**-52)


@inlined
def _exponential(uniform: float) -> float:
    return -_LN_2 * log2(uniform)


@inlined
def _offer_gap_s(state: State, service: Service, cell: int) -> float:
    # Drawn one offer ahead, so that the next event need not wait for a logarithm.
    gap_s = state.next_gap_s[cell]
    mean_s = state.size_scale[cell] / service.most_rate[cell]
    state.next_gap_s[cell] = mean_s * _exponential(_uniform(state.service_stream, cell))
    return float(gap_s)


@inlined
def _begin_service(state: State, cell: int, size_tail: float) -> None:
    state.service_stream[cell] = _bits(state.packet_streams, cell)
    if size_tail < math.inf:  # a Pareto scale with mean 1 gives the size a tail of that index
        draw = _uniform(state.service_stream, cell)
        state.size_scale[cell] = (1 - 1 / size_tail) * draw ** (-1 / size_tail)


@inlined
def _lost_rate(state: State, service: Service, links: Links, piece: int) -> float:
    """What the cells that are busy now take from a piece's best."""
    group, pattern = service.group[piece], service.pattern[piece]
    interference = links.floor[group]
    for link in range(links.link_start[group], links.link_start[group + 1]):
        other = links.link_cell[link]
        interference += links.link_gain[link] * (state.busy[other] & service.active[pattern, other])
    lost_bps_hz = service.best_bps_hz[piece] - group_efficiency(links, group, interference)
    return float(service.weight[piece] * lost_bps_hz)


@inlined
def _piece_at(service: Service, cell: int, point: float) -> int:
    first, last = service.piece_start[cell], service.piece_start[cell + 1] - 1
    step = int(point / service.span_end[last] * (last + 1 - first))
    piece = service.guide[min(first + step, last)]
    while piece < last and service.span_end[piece] < point:
        piece += 1
    return int(piece)


@inlined
def _count_length(state: State, counts: Counts, cell: int, now_s: float) -> None:
    length, lasted_s = state.length[cell], now_s - state.changed_s[cell]
    counts.queue_area[cell] += length * lasted_s
    counts.length_s[cell, min(length, counts.length_s.shape[1] - 1)] += lasted_s
    state.changed_s[cell] = now_s


@inlined
def _join(state: State, cell: int, now_s: float) -> None:
    packet = state.free[0]
    state.free[0] = state.behind[packet]
    state.born_s[packet] = now_s
    if state.busy[cell]:
        state.behind[state.tail[cell]] = packet
    else:
        state.head[cell] = packet
    state.tail[cell] = packet
    state.length[cell] += 1
    state.busy[cell] = True


@inlined
def _leave(state: State, counts: Counts, cell: int, now_s: float) -> None:
    packet = state.head[cell]
    state.head[cell] = state.behind[packet]
    state.behind[packet] = state.free[0]
    state.free[0] = packet
    state.length[cell] -= 1
    state.busy[cell] = state.length[cell] > 0
    delay_s = now_s - state.born_s[packet]
    counts.departures[cell] += 1
    counts.delay_sum_s[cell] += delay_s
    bits = np.float64(delay_s).view(np.int64) >> MANTISSA_BITS_DROPPED
    counts.delay_counts[min(max(int(bits) - FIRST_BIN_BITS, 0), DELAY_BINS - 1)] += 1


@inlined
def _wind(rings_s: Floats, winner: Ints, cell: int, when_s: float) -> None:
    """Set a cell's clock, and replay its matches up to the root of the tree."""
    node, first = len(rings_s) // 2 + cell, cell
    rings_s[node], winner[node] = when_s, first
    while node > 1:
        rival_s, rival = rings_s[node ^ 1], winner[node ^ 1]
        first = rival if rival_s < when_s else first
        when_s = min(when_s, rival_s)
        node >>= 1
        rings_s[node], winner[node] = when_s, first


@kernel
def run_events(
    state: State,
    service: Service,
    links: Links,
    counts: Counts,
    arrival_rate: Floats,
    burst_packets: float,
    size_tail: float,
    most_length: int,
    until_s: float,
) -> bool:
    """Run up to `until_s`. False means that the pool is full: enlarge it and call again."""
    cells = len(state.length)
    rings_s, winner = np.full(2 * cells, math.inf), np.zeros(2 * cells, np.int64)
    busy_set = 0  # a bit a cell; read only in networks small enough to remember their rates
    for cell in range(cells):
        busy_set |= state.busy[cell] << (cell & 31)
        _wind(rings_s, winner, cell, min(state.arrival_s[cell], state.offer_s[cell]))
    while rings_s[1] < until_s:
        now_s, cell = rings_s[1], winner[1]
        needs_offer, new_packet = True, False
        if state.arrival_s[cell] == now_s:
            if state.free[0] == NONE:
                return False
            counts.arrivals[cell] += 1
            needs_offer = new_packet = not state.busy[cell]
            if state.length[cell] < most_length:
                _count_length(state, counts, cell, now_s)
                _join(state, cell, now_s)
            else:
                counts.dropped[cell] += 1
            draw = _uniform(state.arrival_stream, cell) * burst_packets
            if draw < 1:  # the burst is over; else its next packet comes in the same instant
                state.arrival_s[cell] += _exponential(draw) * burst_packets / arrival_rate[cell]
        else:
            # Spelt out here: as a function it makes Numba count references, at a fifth the speed.
            point = _uniform(state.service_stream, cell) * service.most_rate[cell]
            if len(service.known_rate):
                if service.known_rate[busy_set, cell] < 0:
                    rate = service.most_rate[cell]
                    for piece in range(service.piece_start[cell], service.piece_start[cell + 1]):
                        rate -= _lost_rate(state, service, links, piece)
                    service.known_rate[busy_set, cell] = max(rate, 0.0)
                taken = point < service.known_rate[busy_set, cell]
            elif point <= service.sure_rate[cell]:
                taken = True
            else:
                point -= service.sure_rate[cell]
                piece = _piece_at(service, cell, point)
                taken = service.span_end[piece] - point >= _lost_rate(state, service, links, piece)
            if taken:
                _count_length(state, counts, cell, now_s)
                _leave(state, counts, cell, now_s)
                needs_offer = new_packet = state.busy[cell]
                state.offer_s[cell] = math.inf
        busy_set = busy_set & ~(1 << (cell & 31)) | state.busy[cell] << (cell & 31)
        if new_packet:
            _begin_service(state, cell, size_tail)
            _offer_gap_s(state, service, cell)  # that gap was the last packet's
        if needs_offer:
            state.offer_s[cell] = now_s + _offer_gap_s(state, service, cell)
        _wind(rings_s, winner, cell, min(state.arrival_s[cell], state.offer_s[cell]))
    for cell in range(cells):
        _count_length(state, counts, cell, until_s)
    return True


@kernel
def offer_afresh(state: State, service: Service, now_s: float) -> None:
    """Restart the busy cells' clocks under a new allocation; they have no memory to lose."""
    for cell in range(len(state.length)):
        if state.busy[cell]:
            _offer_gap_s(state, service, cell)  # that gap was drawn at the old rate
            state.offer_s[cell] = now_s + _offer_gap_s(state, service, cell)
