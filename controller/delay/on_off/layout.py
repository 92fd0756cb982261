"""A network's links, sorted into the strong ones that are on or off and the weak ones."""

from typing import NamedTuple

import numpy as np

from controller.delay.on_off.pieces import LEAST_INTERFERENCE, pieces_of
from controller.model.compiled import Bools, Floats, Ints, kernel
from controller.model.efficiency import Links
from controller.model.link_curve import SHANNON
from controller.model.network import Network
from controller.model.reading import owners
from controller.model.tables import without_tables

STRONG = 2
"""Interferers of each group that are on or off. Its *states* are: neither, first, second, both."""


class Layout(NamedTuple):
    """A *pair* is a cell and a neighbour that some of its groups hear."""

    per_user: Bools
    lines: Floats
    """The link model's `pieces_of`, then Shannon's for what were tables."""
    cell_curve: Ints
    """Where each cell's pieces start."""
    cell_weight: Floats
    """Packets a second for each b/s/Hz on the whole band."""
    group_start: Ints
    weight: Floats
    floor: Floats
    link_start: Ints
    """A group's strong links come first."""
    link_pair: Ints
    link_gain: Floats
    strong_cell: Ints
    """`[group, 2]`"""
    strong_gain: Floats
    """0 where a group has fewer links."""
    pair_start: Ints
    pair_victim: Ints
    pair_source: Ints
    pair_back: Ints
    """The pair with the roles swapped, or -1."""


def layout_of(network: Network, sends: Bools) -> Layout:
    """Only the cells that `sends` marks can be strong interferers, while there are enough."""
    is_table = np.diff(network.links.row_start)[network.links.group_start[:-1]] > 0
    # Tables are turned into user groups on Shannon's curve, whatever the link model is.
    links = without_tables(network.links._replace(link_model=SHANNON))
    code, curve = network.links.link_model, network.links.curve
    link_pair, link_gain, pair_start, pair_source, pair_back = _pairs(links, sends)
    strong = links.link_start[:-1, None] + np.arange(STRONG)
    strong[strong >= links.link_start[1:, None]] = -1
    pieces = pieces_of(code, curve.tobytes())
    return Layout(
        per_user=network.per_user & ~is_table,
        lines=np.concatenate([pieces, pieces_of(SHANNON, b"")]),
        cell_curve=is_table * len(pieces),
        cell_weight=np.add.reduceat(links.weight, links.group_start[:-1]),
        group_start=links.group_start,
        weight=links.weight,
        floor=np.maximum(links.floor, LEAST_INTERFERENCE),
        link_start=links.link_start,
        link_pair=link_pair,
        link_gain=link_gain,
        strong_cell=np.append(pair_source[link_pair], 0)[strong],
        strong_gain=np.append(link_gain, 0.0)[strong],
        pair_start=pair_start,
        pair_victim=owners(pair_start),
        pair_source=pair_source,
        pair_back=pair_back,
    )


@kernel
def _pairs(links: Links, sends: Bools) -> tuple[Ints, Floats, Ints, Ints, Ints]:
    cells, count = len(sends), len(links.link_cell)
    pair, gain, source = np.empty(count, np.int64), np.empty(count), np.empty(count, np.int64)
    start, latest, pairs = np.zeros(cells + 1, np.int64), np.full(cells, -1), 0
    for cell in range(cells):
        for group in range(links.group_start[cell], links.group_start[cell + 1]):
            first, end = links.link_start[group], links.link_start[group + 1]
            for link in range(first, end):
                heard = links.link_cell[link]
                if latest[heard] < start[cell]:
                    latest[heard], source[pairs] = pairs, heard
                    pairs += 1
                pair[link], gain[link] = latest[heard], links.link_gain[link]
            for place in range(first, min(first + STRONG, end)):
                best = place
                for link in range(place + 1, end):
                    to_beat = gain[best] * sends[source[pair[best]]]
                    if gain[link] * sends[source[pair[link]]] > to_beat:
                        best = link
                pair[place], pair[best] = pair[best], pair[place]
                gain[place], gain[best] = gain[best], gain[place]
        start[cell + 1] = pairs
    back = np.full(pairs, -1)
    for cell in range(cells):
        for one in range(start[cell], start[cell + 1]):
            for other in range(start[source[one]], start[source[one] + 1]):
                if source[other] == cell:
                    back[one] = other
    return pair, gain, start, source[:pairs].copy(), back
