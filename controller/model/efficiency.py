"""Spectral efficiency from interference, for both report forms.

A cell is one or more *groups*. A group has a `floor` and a `gain` from each neighbour that it
hears, and its *interference* is the floor plus the gains of the neighbours that transmit.

- For a user group both are relative to its signal, so its SINR is 1 / interference.
- An efficiency table is one group with floor 0 and gain 2^k from its k-th neighbour. Its
  interference then spells, in binary, the set that transmits, and its rows are looked up by that.

So one piece of code keeps interference up to date for both.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from controller.model.compiled import Bools, Floats, Ints, inlined, kernel
from controller.model.logarithm import log2
from controller.model.settings import LinkModel

SHANNON, RAYLEIGH, ATTENUATED = 0, 1, 2
LINK_CODES: dict[LinkModel, int] = {
    "shannon": SHANNON,
    "rayleigh": RAYLEIGH,
    "attenuated": ATTENUATED,
}

_ATTENUATION, _MOST_BPS_HZ, _CUTOFF_BPS_HZ = 0.6, 4.4, math.log2(1.1)  # cut off below -10 dB
_CURVE_STEPS_PER_BIT, _CURVE_BITS = 128, 48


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


@cache
def link_curve(link_model: LinkModel) -> Floats:
    """Rayleigh-ergodic efficiency at equal steps of Shannon's: values and slopes, interleaved."""
    if link_model != "rayleigh":
        return np.zeros(0)
    from scipy.special import exp1

    shannon = np.arange(1, _CURVE_BITS * _CURVE_STEPS_PER_BIT + 1) / _CURVE_STEPS_PER_BIT
    x = 1 / np.expm1(shannon * math.log(2))
    nats = np.exp(x) * exp1(x)
    slope = (1 - x * nats) * (1 + x)
    points = np.column_stack([np.r_[0, nats / math.log(2)], np.r_[1, slope] / _CURVE_STEPS_PER_BIT])
    return points.ravel()


@inlined
def shannon_bps_hz(interference: float) -> float:
    return log2(1.0 + 1.0 / interference)


@inlined
def link_bps_hz(link_model: int, curve: Floats, shannon: float) -> float:
    """A link model's efficiency, from Shannon's at the same SINR."""
    if link_model == SHANNON:
        return shannon
    if link_model == ATTENUATED:
        usable = shannon >= _CUTOFF_BPS_HZ - 1e-12
        return min(_ATTENUATION * shannon, _MOST_BPS_HZ) if usable else 0.0
    if shannon >= _CURVE_BITS:
        return float(curve[-2] + shannon - _CURVE_BITS)
    step = int(shannon * _CURVE_STEPS_PER_BIT)
    t = shannon * _CURVE_STEPS_PER_BIT - step
    low, low_slope = curve[2 * step], curve[2 * step + 1]
    rise, high_slope = curve[2 * step + 2] - low, curve[2 * step + 3]
    cubic = low_slope + high_slope - 2 * rise
    return float(low + t * (low_slope + t * (rise - low_slope - cubic + t * cubic)))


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
    return link_bps_hz(links.link_model, links.curve, shannon_bps_hz(interference))


@inlined
def all_efficiencies(links: Links, interference: Floats, bps_hz: Floats) -> None:
    """`group_efficiency` for every group at once, vectorised where it can be."""
    for group in range(len(bps_hz)):
        bps_hz[group] = shannon_bps_hz(interference[group])
    if links.link_model != SHANNON or len(links.row_set):
        for group in range(len(bps_hz)):
            bps_hz[group] = group_efficiency(links, group, interference[group])


@inlined
def group_efficiencies(links: Links, group: int, interference: Floats, bps_hz: Floats) -> None:
    """`group_efficiency` at many levels of interference, vectorised where it can be."""
    for k in range(len(bps_hz)):
        bps_hz[k] = shannon_bps_hz(interference[k])
    if links.link_model != SHANNON or links.row_start[group] < links.row_start[group + 1]:
        for k in range(len(bps_hz)):
            bps_hz[k] = group_efficiency(links, group, interference[k])


@inlined
def hear(links: Links, group: int, on: Bools, interference: Floats) -> None:
    """One group's interference on each block, under the masks `on[cell, block]`."""
    for k in range(len(interference)):
        interference[k] = links.floor[group]
    for link in range(links.link_start[group], links.link_start[group + 1]):
        source, gain = links.link_cell[link], links.link_gain[link]
        for k in range(len(interference)):
            interference[k] += gain * on[source, k]


@kernel
def pattern_rates(links: Links, on: Bools) -> Floats:
    """Packets a second on the whole band, `[cell, pattern]`, for `on[cell, pattern]`."""
    rates = np.zeros(on.shape)
    heard, bps_hz = np.empty(on.shape[1]), np.empty(on.shape[1])
    for cell in range(len(on)):
        for group in range(links.group_start[cell], links.group_start[cell + 1]):
            hear(links, group, on, heard)
            group_efficiencies(links, group, heard, bps_hz)
            for k in range(len(heard)):
                rates[cell, k] += on[cell, k] * links.weight[group] * bps_hz[k]
    return rates


@kernel
def alone_rates(links: Links) -> Floats:
    """Each cell's packets a second with the whole band to itself."""
    rates = np.zeros(len(links.group_start) - 1)
    for cell in range(len(rates)):
        for group in range(links.group_start[cell], links.group_start[cell + 1]):
            rates[cell] += links.weight[group] * group_efficiency(links, group, links.floor[group])
    return rates
