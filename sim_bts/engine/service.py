"""An allocation, laid out so that a proposed departure is judged by one look at one user group.

A cell's service rate is a sum of *pieces*, one for each of its user groups on each of its
patterns. A piece gives at least its worst case, and at most what it gives with no interference.
Lay the worst cases end to end, then each piece's span from worst to best. A point drawn evenly
from that line falls on rate that is really there with probability (rate now) / (most rate), and
telling whether it does needs only the piece under the point. A small network instead sums the
pieces once for each set of busy cells that it meets, and remembers the result.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Floats, Ints, kernel
from controller.model.efficiency import Links, group_efficiency
from controller.model.reading import owners, starts

_MOST_CELLS_REMEMBERED = 8


class Service(NamedTuple):
    """Rates are in packets a second."""

    active: Bools
    """`[pattern, cell]`."""
    band: Ints
    sure_rate: Floats
    """Each cell's rate while all others transmit."""
    most_rate: Floats
    """Each cell's rate while no other does."""
    piece_start: Ints
    """The pieces of each cell that vary."""
    pattern: Ints
    group: Ints
    weight: Floats
    """A piece's rate for each b/s/Hz."""
    best_bps_hz: Floats
    span_end: Floats
    """Where a piece's span ends, counted from the end of its cell's sure rate."""
    guide: Ints
    """For equal steps along a cell's spans, the first piece that may lie there."""
    known_rate: Floats
    """`[busy set, cell]`: rates worked out so far, negative elsewhere. Empty in a large network."""


class Pieces(NamedTuple):
    """Every user group on every pattern of its cell, in the order of the groups."""

    active: Bools
    """`[pattern, cell]`."""
    band: Ints
    """By pattern: 1 if strict fractional reuse keeps it for centre users, else 0."""
    group: Ints
    pattern: Ints
    share: Floats
    worst_bps_hz: Floats
    best_bps_hz: Floats


def cut_up(links: Links, allocation: Allocation, centre: Bools) -> Pieces:
    """`centre` marks the patterns that fractional reuse keeps for centre users."""
    inner, outer = (
        Allocation(allocation.active, allocation.share * part).merged()
        for part in (centre, ~centre)
    )
    active, share = np.vstack([inner.active, outer.active]), np.r_[inner.share, outer.share]
    band = (np.arange(len(share)) < len(inner.share)).astype(np.int64)
    on = active.T[owners(links.group_start)]
    group, pattern = (np.ascontiguousarray(axis) for axis in np.nonzero(on))
    extremes = _extremes(links, active, pattern, group)
    return Pieces(active, band, group, pattern, share[pattern], *extremes)


def lay_out(links: Links, pieces: Pieces, adaptive: bool, per_user: Bools) -> Service:
    """For the paper's cells. The entries of `per_user` cells mean nothing."""
    active, band, group, pattern, share, worst, best = pieces
    cells, group_cell = active.shape[1], owners(links.group_start)
    weight = share * links.weight[group]
    if band.any():
        weight *= _placement(links, group, band[pattern] == 1, share, worst)
    sure_rate = np.bincount(group_cell[group], weight * worst, cells).astype(np.float64)
    span = weight * (best - worst) * adaptive
    varies = span > 0
    piece_start = starts(np.bincount(group_cell[group[varies]], minlength=cells))
    span_end, guide, spans = _line_up(piece_start, span[varies])
    varying = (pattern[varies], group[varies], weight[varies], best[varies])
    # Who is busy does not tell on which of two bands a per-user cell sends.
    remembers = cells <= _MOST_CELLS_REMEMBERED and not (band.any() and per_user.any())
    known = np.full((1 << cells if remembers else 0, cells), -1.0)
    most_rate = sure_rate + spans
    return Service(
        active, band, sure_rate, most_rate, piece_start, *varying, span_end, guide, known
    )


def _placement(links: Links, group: Ints, is_centre: Bools, share: Floats, worst: Floats) -> Floats:
    """Factors on the pieces that put a cell's least hurt users on its centre band.

    Every group keeps the part of its cell's spectrum that its weight gives it under any other
    scheme, so one group may straddle the two bands.
    """
    groups, cell = len(links.weight), owners(links.group_start)
    width, mean_bps_hz = [], []
    for band in (is_centre, ~is_centre):
        width.append(np.bincount(group, share * band, groups))
        mean_bps_hz.append(np.bincount(group, share * band * worst, groups) / _positive(width[-1]))
    centre_part = width[0] / _positive(width[0] + width[1])
    part = links.weight / _positive(np.bincount(cell, links.weight))[cell]
    order = np.lexsort((mean_bps_hz[1] - mean_bps_hz[0], cell))
    before = np.empty(groups)
    before[order] = np.cumsum(part[order]) - part[order]
    before -= np.minimum.reduceat(before, links.group_start[:-1])[cell]
    inside = np.clip((centre_part - before) / _positive(part), 0, 1)
    on_centre, on_edge = inside / _positive(centre_part), (1 - inside) / _positive(1 - centre_part)
    return np.where(is_centre, on_centre[group], on_edge[group])


def _positive(divisor: ArrayLike) -> Floats:
    return np.asarray(np.maximum(divisor, 1e-100))


@kernel
def _extremes(links: Links, active: Bools, pattern: Ints, group: Ints) -> tuple[Floats, Floats]:
    """Each piece's b/s/Hz with its whole pattern transmitting, and with none of it."""
    worst, best = np.empty(len(group)), np.empty(len(group))
    for piece, users in enumerate(group):
        interference = links.floor[users]
        best[piece] = group_efficiency(links, users, interference)
        for link in range(links.link_start[users], links.link_start[users + 1]):
            interference += links.link_gain[link] * active[pattern[piece], links.link_cell[link]]
        worst[piece] = group_efficiency(links, users, interference)
    return worst, best


@kernel
def _line_up(piece_start: Ints, span: Floats) -> tuple[Floats, Ints, Floats]:
    span_end, guide = np.empty(len(span)), np.empty(len(span), np.int64)
    spans = np.zeros(len(piece_start) - 1)
    for cell in range(len(spans)):
        first, end = piece_start[cell], piece_start[cell + 1]
        for piece in range(first, end):
            spans[cell] += span[piece]
            span_end[piece] = spans[cell]
        piece = first
        for step in range(end - first):
            while span_end[piece] < spans[cell] * step / (end - first):
                piece += 1
            guide[first + step] = piece
    return span_end, guide, spans
