"""The compiled event loop, with a clock for each cell. A tournament tree finds the next to ring.

The paper's cells are uniformised. A busy one is *offered* departures as a Poisson process at the
most rate that it could have, and takes each with probability (rate now) / (most rate). That is
exact for exponential packets, no rate is worked out until an offer comes, and an idle cell costs
nothing, so an event costs log(cells) plus one user group's neighbours.

Per-user cells (see `sharing`) know when their next packet is due, and are told whenever a cell that
they hear starts or stops sending.

Each cell draws its arrivals from its own random stream, and each packet its service from its own.
What one scheme does with a packet therefore changes nothing about the packets that follow.
"""

import math

import numpy as np

from controller.model.compiled import Floats, Ints, uncounted_inlined, uncounted_kernel
from controller.model.efficiency import Links, group_efficiency
from sim_bts.engine.places import Origins
from sim_bts.engine.service import Service
from sim_bts.engine.sharing import admit, count_service, draw_packet, release, reschedule, settle
from sim_bts.engine.state import NONE, Counts, Shares, State, Traffic, variable
from sim_bts.engine.streams import draw_bits, draw_uniform, exponential, pareto_scale
from sim_bts.engine.tally import DELAY_BINS, FIRST_BIN_BITS, MANTISSA_BITS_DROPPED
from sim_bts.engine.user_service import UserService


@uncounted_inlined
def _offer_gap_s(state: State, service: Service, cell: int) -> float:
    # Drawn one offer ahead, so that the next event need not wait for a logarithm.
    gap_s = state.next_gap_s[cell]
    mean_s = state.size_scale[cell] / service.most_rate[cell]
    state.next_gap_s[cell] = mean_s * exponential(draw_uniform(state.service_stream, cell))
    return float(gap_s)


@uncounted_inlined
def _begin_service(state: State, cell: int, size_tail: float) -> None:
    state.service_stream[cell] = draw_bits(state.packet_streams, cell)
    if size_tail < math.inf:
        state.size_scale[cell] = pareto_scale(draw_uniform(state.service_stream, cell), size_tail)


@uncounted_inlined
def _lost_rate(state: State, service: Service, links: Links, piece: int) -> float:
    """What the cells that are busy now take from a piece's best."""
    group, pattern = service.group[piece], service.pattern[piece]
    interference, band = links.floor[group], service.band[pattern]
    for link in range(links.link_start[group], links.link_start[group + 1]):
        other = links.link_cell[link]
        heard = state.sending[band, other] & service.active[pattern, other]
        interference += links.link_gain[link] * heard
    lost_bps_hz = service.best_bps_hz[piece] - group_efficiency(links, group, interference)
    return float(service.weight[piece] * lost_bps_hz)


@uncounted_inlined
def _piece_at(service: Service, cell: int, point: float) -> int:
    first, last = service.piece_start[cell], service.piece_start[cell + 1] - 1
    step = int(point / service.span_end[last] * (last + 1 - first))
    piece = service.guide[min(first + step, last)]
    while piece < last and service.span_end[piece] < point:
        piece += 1
    return int(piece)


@uncounted_inlined
def _count_length(state: State, counts: Counts, cell: int, now_s: float) -> None:
    length, lasted_s = state.length[cell], now_s - state.changed_s[cell]
    counts.queue_area[cell] += length * lasted_s
    counts.length_s[cell, min(length, counts.length_s.shape[1] - 1)] += lasted_s
    state.changed_s[cell] = now_s


@uncounted_inlined
def _join(state: State, counts: Counts, cell: int, now_s: float) -> int:
    """Count a packet in, and give it a place in the pool."""
    _count_length(state, counts, cell, now_s)
    packet = state.free[0]
    state.free[0] = state.behind[packet]
    state.born_s[packet] = now_s
    state.length[cell] += 1
    state.busy[cell] = True
    return int(packet)


@uncounted_inlined
def _leave(state: State, counts: Counts, cell: int, packet: int, now_s: float) -> None:
    _count_length(state, counts, cell, now_s)
    state.behind[packet] = state.free[0]
    state.free[0] = packet
    state.length[cell] -= 1
    state.busy[cell] = state.length[cell] > 0
    delay_s = now_s - state.born_s[packet]
    counts.departures[cell] += 1
    counts.delay_sum_s[cell] += delay_s
    bits = np.float64(delay_s).view(np.int64) >> MANTISSA_BITS_DROPPED
    counts.delay_counts[min(max(int(bits) - FIRST_BIN_BITS, 0), DELAY_BINS - 1)] += 1


@uncounted_inlined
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


@uncounted_inlined
def _takes_offer(state: State, service: Service, links: Links, cell: int, busy_set: int) -> bool:
    point = draw_uniform(state.service_stream, cell) * service.most_rate[cell]
    if len(service.known_rate):
        if service.known_rate[busy_set, cell] < 0:
            rate = service.most_rate[cell]
            for piece in range(service.piece_start[cell], service.piece_start[cell + 1]):
                rate -= _lost_rate(state, service, links, piece)
            service.known_rate[busy_set, cell] = max(rate, 0.0)
        return bool(point < service.known_rate[busy_set, cell])
    if point <= service.sure_rate[cell]:
        return True
    point -= service.sure_rate[cell]
    piece = _piece_at(service, cell, point)
    return bool(service.span_end[piece] - point >= _lost_rate(state, service, links, piece))


@uncounted_inlined
def _queue_event(
    state: State,
    service: Service,
    links: Links,
    counts: Counts,
    traffic: Traffic,
    cell: int,
    now_s: float,
    busy_set: int,
) -> None:
    """An arrival or an offer at one of the paper's cells."""
    needs_offer, new_packet = True, False
    if state.arrival_s[cell] == now_s:
        counts.arrivals[cell] += 1
        needs_offer = new_packet = not state.busy[cell]
        if state.length[cell] < traffic.most_length:
            packet = _join(state, counts, cell, now_s)
            if new_packet:
                state.head[cell] = packet
            else:
                state.behind[state.tail[cell]] = packet
            state.tail[cell] = packet
        else:
            counts.dropped[cell] += 1
    elif _takes_offer(state, service, links, cell, busy_set):
        packet = state.head[cell]
        state.head[cell] = state.behind[packet]
        _leave(state, counts, cell, packet, now_s)
        needs_offer = new_packet = state.busy[cell]
        state.offer_s[cell] = math.inf
    if new_packet:
        _begin_service(state, cell, traffic.size_tail)
        _offer_gap_s(state, service, cell)  # that gap was the last packet's
    if needs_offer:
        state.offer_s[cell] = now_s + _offer_gap_s(state, service, cell)
    state.sending[0, cell] = state.sending[1, cell] = state.busy[cell]


@uncounted_inlined
def _sharing_event(
    state: State,
    shares: Shares,
    users: UserService,
    origins: Origins,
    counts: Counts,
    traffic: Traffic,
    cell: int,
    place: int,
    size: float,
    now_s: float,
) -> None:
    """An arrival for a place, or with none a departure, at a cell that is settled up to now."""
    if place == NONE:
        _leave(state, counts, cell, release(state, shares, users, cell), now_s)
        return
    if not origins.reached[place]:
        counts.unreached[cell] += 1
        return
    counts.arrivals[cell] += 1
    if state.length[cell] < traffic.most_length:
        group = origins.group[place]
        admit(state, shares, users, cell, group, _join(state, counts, cell, now_s), size)
    else:
        counts.dropped[cell] += 1


@uncounted_inlined
def _bands_in_use(state: State, cell: int) -> int:
    return int(state.sending[0, cell] + 2 * state.sending[1, cell])


@uncounted_kernel
def run_events(
    state: State,
    service: Service,
    links: Links,
    shares: Shares,
    users: UserService | None,
    origins: Origins,
    counts: Counts,
    traffic: Traffic,
    rings_s: Floats,
    winner: Ints,
    from_s: float,
    until_s: float,
) -> bool:
    """Run up to `until_s`. False means that the pool is full: enlarge it and call again.

    Without `users`, the code for per-user cells is not even compiled.
    """
    cells = len(state.length)
    busy_set = variable(0)  # a bit a cell; read only where rates are remembered
    for cell in range(cells):
        busy_set |= state.busy[cell] << (cell & 31)
        _wind(rings_s, winner, cell, min(state.arrival_s[cell], state.offer_s[cell]))
    while rings_s[1] < until_s:
        now_s, home = rings_s[1], winner[1]
        cell, arrives, bands = home, state.arrival_s[home] == now_s, _bands_in_use(state, home)
        if arrives and state.free[0] == NONE:
            return False
        per_user = False
        if users is not None:
            per_user = users.per_user[cell]
            if per_user:
                place, size = variable(NONE), 0.0
                if arrives:
                    place, size = draw_packet(state, origins, home, traffic.size_tail)
                    cell = origins.cell[place]
                    bands = _bands_in_use(state, cell)
                count_service(state, shares, users, counts, cell, from_s, now_s)
                settle(shares, users, cell, now_s)
                _sharing_event(
                    state, shares, users, origins, counts, traffic, cell, place, size, now_s
                )
                reschedule(state, shares, users, links, cell, variable(NONE), variable(0))
        if not per_user:
            _queue_event(state, service, links, counts, traffic, cell, now_s, busy_set)
        if arrives:
            draw = draw_uniform(state.arrival_stream, home) * traffic.burst_packets
            if draw < 1:  # the burst is over; else its next packet comes in the same instant
                gap_s = exponential(draw) * traffic.burst_packets / traffic.arrival_rate[home]
                state.arrival_s[home] += gap_s
            if home != cell:
                _wind(rings_s, winner, home, min(state.arrival_s[home], state.offer_s[home]))
        busy_set = busy_set & ~(1 << (cell & 31)) | state.busy[cell] << (cell & 31)
        _wind(rings_s, winner, cell, min(state.arrival_s[cell], state.offer_s[cell]))
        bands ^= _bands_in_use(state, cell)
        if users is not None:  # noqa: SIM102 (Numba prunes only a plain test)
            if bands:
                for edge in range(users.edges.start[cell], users.edges.start[cell + 1]):
                    other = users.edges.victim[edge]
                    if state.busy[other]:
                        count_service(state, shares, users, counts, other, from_s, now_s)
                        settle(shares, users, other, now_s)
                        reschedule(state, shares, users, links, other, edge, bands)
                        next_s = min(state.arrival_s[other], state.offer_s[other])
                        _wind(rings_s, winner, other, next_s)
    for cell in range(cells):
        _count_length(state, counts, cell, until_s)
        if users is not None:
            count_service(state, shares, users, counts, cell, from_s, until_s)
    return True


@uncounted_kernel
def offer_afresh(state: State, service: Service, cells: Ints, now_s: float) -> None:
    """Restart the paper's cells' clocks under a new allocation; they have no memory to lose."""
    for cell in cells:
        if state.busy[cell]:
            _offer_gap_s(state, service, cell)  # that gap was drawn at the old rate
            state.offer_s[cell] = now_s + _offer_gap_s(state, service, cell)
