"""Per-user cells: each shares its time equally among its packets, and sends each at its own rate.

A packet gets its user group and its size when it comes. All packets of one group are served at one
speed, so a group needs only one counter, the work *attained*, and a heap of the values of it at
which its packets finish. Speeds hold until a packet comes or goes, or a neighbour starts or stops
sending. The cell is then *settled* up to that instant and *rescheduled*, at a cost that grows with
its groups that have packets, and not with the packets.
"""

import math

import numpy as np

from controller.model.compiled import uncounted_inlined, uncounted_kernel
from controller.model.efficiency import Links, group_efficiency
from sim_bts.engine.places import Origins
from sim_bts.engine.state import NONE, STALE, Counts, Shares, State, variable
from sim_bts.engine.streams import draw_uniform, exponential, pareto_scale
from sim_bts.engine.user_service import UserService

_CANCELLED = 1e-4  # a difference this much smaller than its terms is summed again


def no_shares(cells: int, groups: int) -> Shares:
    return Shares(
        packets=np.zeros(groups, np.int64),
        first=np.full(groups, NONE),
        attained=np.zeros(groups),
        rate=np.zeros(groups),
        waiting=np.zeros(groups, np.int64),
        waiting_count=np.zeros(cells, np.int64),
        band_packets=np.zeros((2, cells), np.int64),
        settled_s=np.zeros(cells),
        flow=np.zeros(cells),
        leaving=np.zeros(cells, np.int64),
        finish=np.zeros(0),
        beside=np.zeros(0, np.int32),
    )


@uncounted_inlined
def draw_packet(state: State, origins: Origins, home: int, size_tail: float) -> tuple[int, float]:
    """The next packet's place, and its size over the mean."""
    point = draw_uniform(state.packet_streams, home)
    place, last = origins.start[home], origins.start[home + 1] - 1
    while place < last:
        middle = (place + last) >> 1
        beyond = origins.part_end[middle] < point
        place, last = (middle + 1 if beyond else place), (last if beyond else middle)
    size = exponential(draw_uniform(state.packet_streams, home))
    if size_tail < math.inf:
        size *= pareto_scale(draw_uniform(state.packet_streams, home), size_tail)
    return place, size


@uncounted_inlined
def _merged(state: State, shares: Shares, one: int, other: int) -> int:
    """The root of the skew heap that two make together."""
    root = parent = NONE
    while one != NONE and other != NONE:
        if shares.finish[other] < shares.finish[one]:
            one, other = other, one
        if parent == NONE:
            root = one
        else:
            state.behind[parent] = one
        parent, one = one, int(shares.beside[one])
        shares.beside[parent] = state.behind[parent]
    rest = max(one, other)
    if parent == NONE:
        return rest
    state.behind[parent] = rest
    return root


@uncounted_inlined
def _add_packets(state: State, shares: Shares, cell: int, band: int, packets: int) -> None:
    shares.band_packets[band, cell] += packets
    state.sending[band, cell] = shares.band_packets[band, cell] > 0


@uncounted_inlined
def admit(
    state: State,
    shares: Shares,
    users: UserService,
    cell: int,
    group: int,
    packet: int,
    size: float,
) -> None:
    if not shares.packets[group]:
        shares.waiting[users.group_start[cell] + shares.waiting_count[cell]] = group
        shares.waiting_count[cell] += 1
        shares.attained[group], shares.rate[group] = 0.0, STALE
    shares.packets[group] += 1
    _add_packets(state, shares, cell, users.band[group], variable(1))
    shares.finish[packet] = shares.attained[group] + size
    state.behind[packet] = shares.beside[packet] = NONE
    shares.first[group] = _merged(state, shares, shares.first[group], packet)


@uncounted_inlined
def release(state: State, shares: Shares, users: UserService, cell: int) -> int:
    """Take out the packet that is due."""
    place = shares.leaving[cell]
    group = shares.waiting[place]
    packet = shares.first[group]
    children = variable(state.behind[packet]), variable(shares.beside[packet])
    shares.first[group] = _merged(state, shares, children[0], children[1])
    shares.packets[group] -= 1
    _add_packets(state, shares, cell, users.band[group], variable(-1))
    if not shares.packets[group]:
        shares.waiting_count[cell] -= 1
        shares.waiting[place] = shares.waiting[users.group_start[cell] + shares.waiting_count[cell]]
    return int(packet)


@uncounted_inlined
def count_service(
    state: State,
    shares: Shares,
    users: UserService,
    counts: Counts,
    cell: int,
    from_s: float,
    now_s: float,
) -> None:
    """Apart from `settle`, so that where a step ends leaves no trace in the rounding."""
    lasted_s = now_s - max(shares.settled_s[cell], from_s)
    counts.served_packets[cell] += shares.flow[cell] * lasted_s
    for band in range(2):
        counts.airtime_s[cell] += users.mask_part[band, cell] * state.sending[band, cell] * lasted_s


@uncounted_inlined
def settle(shares: Shares, users: UserService, cell: int, now_s: float) -> None:
    lasted_s, first = now_s - shares.settled_s[cell], users.group_start[cell]
    for place in range(first, first + shares.waiting_count[cell]):
        group = shares.waiting[place]
        sharers = shares.band_packets[users.band[group], cell]
        shares.attained[group] += shares.rate[group] * lasted_s / sharers
    shares.settled_s[cell] = now_s


@uncounted_inlined
def _hear(state: State, users: UserService, links: Links, group: int, piece: int) -> float:
    interference, band, pattern = links.floor[group], users.band[group], users.pattern[piece]
    for link in range(links.link_start[group], links.link_start[group + 1]):
        other = links.link_cell[link]
        sends = state.sending[band, other] | (not users.adaptive)
        interference += links.link_gain[link] * (sends & users.active[pattern, other])
    return float(interference)


@uncounted_inlined
def _group_rate(
    state: State, users: UserService, links: Links, group: int, source: int, gain: float
) -> float:
    """The rate once `source` is heard more by `gain`; with no source, worked out from nothing."""
    rate, least_bps_hz, width = 0.0, math.inf, 0.0
    for piece in range(users.piece_start[group], users.piece_start[group + 1]):
        if source == NONE or users.active[users.pattern[piece], source]:
            interference = users.interference[piece] + gain
            if source == NONE or interference <= -gain * _CANCELLED:
                interference = _hear(state, users, links, group, piece)
            users.interference[piece] = interference
            users.bps_hz[piece] = group_efficiency(links, group, interference)
        rate += users.weight[piece] * users.bps_hz[piece]
        least_bps_hz, width = min(least_bps_hz, users.bps_hz[piece]), width + users.weight[piece]
    return width * least_bps_hz if users.worst_block and width else rate


@uncounted_inlined
def reschedule(
    state: State, shares: Shares, users: UserService, links: Links, cell: int, edge: int, bands: int
) -> None:
    """Find a settled cell's next departure, after the source of `edge` switched on some `bands`."""
    first, soonest_s, flow = users.group_start[cell], math.inf, 0.0
    for place in range(first, first + shares.waiting_count[cell]):
        group = shares.waiting[place]
        band, source, gain = users.band[group], variable(NONE), 0.0
        if bands >> band & 1:
            source = users.edges.source[edge]
            gain = users.edges.gain[users.edges.gain_start[edge] + group - first]
            gain = gain if state.sending[band, source] else -gain
        if gain or shares.rate[group] == STALE:
            shares.rate[group] = _group_rate(state, users, links, group, source, gain)
        speed = shares.rate[group] / shares.band_packets[band, cell]
        flow += speed * shares.packets[group]
        left = max(shares.finish[shares.first[group]] - shares.attained[group], 0.0)
        if left < soonest_s * speed:  # never at a speed of 0
            soonest_s, shares.leaving[cell] = left / speed, place
    shares.flow[cell] = flow
    state.offer_s[cell] = shares.settled_s[cell] + soonest_s


@uncounted_kernel
def share_afresh(
    state: State,
    shares: Shares,
    before: UserService,
    users: UserService,
    links: Links,
    now_s: float,
) -> None:
    """Go on under a new allocation. Every packet keeps the work that it has left."""
    for cell in range(len(state.length)):
        if users.per_user[cell]:
            settle(shares, before, cell, now_s)
            first = users.group_start[cell]
            for place in range(first, first + shares.waiting_count[cell]):
                group = shares.waiting[place]
                _add_packets(state, shares, cell, before.band[group], -shares.packets[group])
                _add_packets(state, shares, cell, users.band[group], shares.packets[group])
                shares.rate[group] = STALE
    for cell in range(len(state.length)):
        if users.per_user[cell]:
            reschedule(state, shares, users, links, cell, variable(NONE), variable(0))
