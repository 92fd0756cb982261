"""Rates on the reuse patterns of a small network, where a pattern is the bits of one integer."""

from typing import NamedTuple

import numpy as np

from controller.model.compiled import Bools, Floats, Ints, inlined, kernel
from controller.model.efficiency import Links, all_efficiencies
from controller.model.rates import Flows, flows_of, weighted_sum
from controller.model.reading import owners

_VECTOR = 16


def to_bits(active: Bools) -> Ints:
    """Sets of cells, along the last axis, as integers."""
    return np.asarray(active @ (1 << np.arange(active.shape[-1])))


def from_bits(patterns: Ints, cells: int) -> Bools:
    return np.asarray(patterns[..., None] >> np.arange(cells) & 1, np.bool_)


class Dense(NamedTuple):
    """A small network's links as a matrix, so that loops run over all groups at once."""

    links: Links
    gain: Floats
    """`[transmitting cell, group]`"""
    group_cell: Ints


def dense(links: Links) -> Dense:
    """Groups of no flow pad the rows to whole vectors; a scalar remainder would cost as much."""
    padding = np.zeros(-len(links.floor) % _VECTOR, np.int64)
    gain = np.zeros((len(links.group_start) - 1, len(links.floor) + len(padding)))
    gain[links.link_cell, owners(links.link_start)] = links.link_gain
    padded = links._replace(
        floor=np.concatenate([links.floor, padding + 1]),
        row_start=np.concatenate([links.row_start, padding + links.row_start[-1]]),
    )
    return Dense(padded, gain, np.concatenate([owners(links.group_start), padding]))


@inlined
def interfere(gain: Floats, floor: Floats, pattern: int, interference: Floats) -> None:
    for group in range(len(floor)):
        interference[group] = floor[group]
    for cell in range(len(gain)):
        if pattern >> cell & 1:
            for group in range(len(floor)):
                interference[group] += gain[cell, group]


@kernel
def rates_of(network: Dense, flows: Flows, patterns: Ints) -> Floats:
    """`[pattern, flow]` in packets a second on the whole band."""
    links, gain, group_cell = network
    start, group_start, weight = flows.start, flows.group_start, flows.weight
    rates = np.zeros((len(patterns), len(flows.part)))
    interference, bps_hz = np.empty(len(group_cell)), np.empty(len(group_cell))
    for row in range(len(patterns)):
        interfere(gain, links.floor, patterns[row], interference)
        all_efficiencies(links, interference, bps_hz)
        for cell in range(len(gain)):
            if patterns[row] >> cell & 1:
                for flow in range(start[cell], start[cell + 1]):
                    rates[row, flow] = weighted_sum(group_start, weight, bps_hz, flow)
    return rates


def all_rates(links: Links, cells: Ints, background: int) -> Floats:
    """`[set of the given cells, given cell]`, while the cells of `background` transmit too.

    Each cell is taken as one flow.
    """
    flows = flows_of(links, np.zeros(len(links.group_start) - 1, np.bool_))
    patterns = np.array([background])
    for cell in cells:
        patterns = np.concatenate([patterns, patterns | 1 << cell])
    return np.ascontiguousarray(rates_of(dense(links), flows, patterns)[:, cells])
