"""An allocation, laid out for per-user cells: each group's blocks, and who must hear of whom.

Under strict fractional reuse a cell has two *bands*. Each user group belongs to one, each band's
time is shared among its own packets, and the cell is silent on a band that has none.
"""

from typing import NamedTuple

import numpy as np

from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Floats, Ints, kernel
from controller.model.efficiency import Links, group_efficiency
from controller.model.network import IDLE_RATE, Network
from controller.model.reading import owners, starts
from sim_bts.engine.service import Pieces, cut_up

_NO_RATE = 1e-100


class Edges(NamedTuple):
    """From each cell to the per-user cells that hear it."""

    start: Ints
    source: Ints
    victim: Ints
    gain_start: Ints
    gain: Floats
    """From an edge's `gain_start`, the source's gain at each of the victim's groups."""


class UserService(NamedTuple):
    per_user: Bools
    adaptive: bool
    worst_block: bool
    active: Bools
    """`[pattern, cell]`."""
    mask_part: Floats
    """`[band, cell]`: the band's part of a per-user cell's mask."""
    edges: Edges
    group_start: Ints
    band: Ints
    """By group."""
    piece_start: Ints
    """The pieces of each group, on its own band."""
    pattern: Ints
    weight: Floats
    """A piece's packets a second for each b/s/Hz."""
    interference: Floats
    """By piece, like `bps_hz`: kept up to date while its group has packets."""
    bps_hz: Floats


class Limits(NamedTuple):
    """By cell. Rates are the offered packets a second that would just fill it."""

    worst_rate: Floats
    best_rate: Floats
    unevenness: Floats


def in_coverage(network: Network) -> Bools:
    """By group: False in a per-user cell if it has no rate even while all others are silent."""
    per_user = network.per_user[owners(network.links.group_start)]
    return ~per_user | (_alone_bps_hz(network.links) > 0) if per_user.any() else ~per_user


def out_of_coverage(network: Network) -> dict[str, tuple[int, ...]]:
    """By per-user cell, the places among its `users` of those with traffic and no coverage."""
    links, found = network.links, dict[str, tuple[int, ...]]()
    lost = np.flatnonzero(~in_coverage(network) & (links.weight > 0))
    for group, cell in zip(lost, owners(links.group_start)[lost], strict=True):
        name = network.cells[cell]
        found[name] = (*found.get(name, ()), int(group - links.group_start[cell]))
    return found


def worst_full_reuse_rates(network: Network) -> Floats:
    """The offered packets a second that fill each cell while all transmit on the whole band."""
    everyone = np.ones((1, len(network)), np.bool_)
    rates = np.asarray(network.pattern_rates(everyone)[0])
    if not network.per_user.any():
        return rates
    pieces = cut_up(network.links, Allocation(everyone, np.ones(1)), np.zeros(1, np.bool_))
    own = share_out(network, pieces, in_coverage(network), False, False)[1].worst_rate
    return np.where(network.per_user, own * (own > IDLE_RATE) * (rates > 0), rates)


def share_out(
    network: Network, pieces: Pieces, reached: Bools, adaptive: bool, worst_block: bool
) -> tuple[UserService, Limits]:
    links, cells = network.links, len(network)
    cell, groups = owners(links.group_start), len(links.weight)
    whole_band = np.bincount(cell, links.weight)[cell]
    part, weight = links.weight / whole_band, pieces.share * whole_band[pieces.group]
    slot = pieces.band[pieces.pattern] * groups + pieces.group
    width = np.bincount(slot, weight, 2 * groups)

    def rates(bps_hz: Floats) -> Floats:
        """`[band, group]`."""
        if worst_block:
            least = np.full(2 * groups, np.inf)
            np.minimum.at(least, slot, bps_hz)
            bps_hz = least[slot]
        return np.asarray(np.bincount(slot, weight * bps_hz, 2 * groups).reshape(2, groups), float)

    worst = rates(pieces.worst_bps_hz)
    best = rates(pieces.best_bps_hz) if adaptive else worst
    carried, band = part * reached, np.zeros(groups, np.int64)
    if pieces.band.any():
        band = _bands(links.group_start, carried, worst, best)
    kept = network.per_user[cell[pieces.group]] & (slot // groups == band[pieces.group])
    width = width.reshape(2, groups)[:, links.group_start[:-1]] * network.per_user
    service = UserService(
        per_user=network.per_user,
        adaptive=bool(adaptive),
        worst_block=bool(worst_block),
        active=pieces.active,
        mask_part=np.ascontiguousarray(width / np.maximum(width.sum(axis=0), _NO_RATE)),
        edges=_edges(network, network.per_user & adaptive),
        group_start=links.group_start,
        band=band,
        piece_start=starts(np.bincount(pieces.group[kept], minlength=groups)),
        pattern=pieces.pattern[kept],
        weight=weight[kept],
        interference=np.zeros(kept.sum()),
        bps_hz=np.zeros(kept.sum()),
    )
    worst, best = (rate[band, np.arange(groups)] for rate in (worst, best))

    def filling_rate(rate: Floats) -> Floats:
        airtime_s = np.bincount(band * cells + cell, carried / (rate + _NO_RATE), 2 * cells)
        return np.asarray(1 / np.maximum(airtime_s.reshape(2, cells).max(axis=0), _NO_RATE))

    time_s = 1 / (np.where(worst > 0, worst, best) + _NO_RATE)
    total, mean, square = (np.bincount(cell, carried * time_s**k) for k in range(3))
    unevenness = np.maximum(total * square / np.maximum(mean, _NO_RATE) ** 2, 1)
    return service, Limits(filling_rate(worst), filling_rate(best), unevenness)


def _bands(group_start: Ints, part: Floats, worst: Floats, best: Floats) -> Ints:
    """The least hurt groups go on the centre band: as many as leave the fuller band least full."""
    # A group that the worst case shuts out is still served while some neighbours are idle.
    time_s = 1 / (np.maximum(worst, 0.01 * best) + _NO_RATE)
    band = np.zeros(len(part), np.int64)
    for first, end in zip(group_start[:-1].tolist(), group_start[1:].tolist(), strict=True):
        order = first + np.argsort(time_s[1, first:end] / time_s[0, first:end], kind="stable")
        edge, centre = part[order] * time_s[:, order]
        fuller = np.maximum(np.r_[0, np.cumsum(centre)], np.r_[np.cumsum(edge[::-1])[::-1], 0])
        band[order[: fuller.argmin()]] = 1
    return band


def _edges(network: Network, listens: Bools) -> Edges:
    links, cells = network.links, len(network)
    heard = listens[network.link_victim]
    victim, group = network.link_victim[heard], owners(links.link_start)[heard]
    pairs, edge = np.unique(links.link_cell[heard] * cells + victim, return_inverse=True)
    source, edge_victim = np.divmod(pairs, cells)
    gain_start = starts(np.diff(links.group_start)[edge_victim])
    gain = np.zeros(gain_start[-1])
    gain[gain_start[edge] + group - links.group_start[victim]] = links.link_gain[heard]
    start = starts(np.bincount(source, minlength=cells))
    return Edges(start, source, edge_victim, gain_start, gain)


@kernel
def _alone_bps_hz(links: Links) -> Floats:
    bps_hz = np.empty(len(links.floor))
    for group in range(len(bps_hz)):
        bps_hz[group] = group_efficiency(links, group, links.floor[group])
    return bps_hz
