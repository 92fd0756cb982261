"""Every group's efficiency on every pattern under a tangent, and what a cell's flip does to it."""

from typing import NamedTuple

import numpy as np

from controller.allocation.anneal.reach import Reach, reach_of
from controller.delay.on_off.fixed_point import Cells
from controller.delay.on_off.layout import STRONG
from controller.delay.on_off.pieces import on_curve
from controller.delay.on_off.rates import ByState
from controller.delay.on_off.tangent import Frozen
from controller.model.compiled import Bools, Floats, Ints, inlined, kernel, uncounted_kernel
from controller.model.network import Network

_FAINT = 0.15  # of the weak interference: a smaller change follows the slope


class Field(NamedTuple):
    """Arrays are `[group, pattern]`."""

    weak: Floats
    bps_hz: Floats
    slope: Floats


class Victims(NamedTuple):
    """`Reach` for a layout's links."""

    reach: Reach
    cell: Ints
    pair: Ints
    place: Ints
    """Among the group's links, of which the first are strong."""


def victims_of(network: Network, cells: Cells) -> Victims:
    layout = cells.layout
    numbered = network.links._replace(
        link_cell=layout.pair_source[layout.link_pair],
        link_gain=np.arange(len(layout.link_pair), dtype=np.float64),
    )
    reach = reach_of(numbered, cells.flows)
    link = reach.gain.astype(np.int64)
    pair, place = layout.link_pair[link], link - layout.link_start[reach.group]
    return Victims(
        reach._replace(gain=layout.link_gain[link]), layout.pair_victim[pair], pair, place
    )


@kernel
def field_of(frozen: Frozen, on: Bools) -> Field:
    """For `on[cell, pattern]`. A cell's groups have an efficiency even where it is off."""
    layout, patterns, by_state = frozen.layout, on.shape[1], frozen.state_weight
    lines, strong, gain, start = (
        layout.lines,
        layout.strong_cell,
        layout.strong_gain,
        layout.link_start,
    )
    shape = (len(layout.floor), patterns)
    weak, bps_hz, slope = np.empty(shape), np.empty(shape), np.empty(shape)
    for cell in range(len(on)):
        curve = layout.cell_curve[cell]
        for g in range(layout.group_start[cell], layout.group_start[cell + 1]):
            for k in range(patterns):
                weak[g, k] = layout.floor[g]
            for link in range(start[g] + STRONG, start[g + 1]):
                pair = layout.link_pair[link]
                source, mean = layout.pair_source[pair], layout.link_gain[link] * frozen.weak[pair]
                for k in range(patterns):
                    weak[g, k] += mean * on[source, k]
            weights = (by_state[g, 0], by_state[g, 1], by_state[g, 2], by_state[g, 3])
            one, other, first, second = strong[g, 0], strong[g, 1], gain[g, 0], gain[g, 1]
            for k in range(patterns):
                bps_hz[g, k], slope[g, k] = _over_states(
                    lines, curve, weights, weak[g, k], first * on[one, k], second * on[other, k]
                )
    return Field(weak, bps_hz, slope)


@inlined
def _over_states(
    lines: Floats, curve: int, weights: ByState, weak: float, first: float, second: float
) -> tuple[float, float]:
    """A group's b/s/Hz, given its weak and its strong interference; and the slope in the weak."""
    a, b = on_curve(lines, curve, weak), on_curve(lines, curve, weak + first)
    c, d = on_curve(lines, curve, weak + second), on_curve(lines, curve, weak + first + second)
    value = weights[0] * a[0] + weights[1] * b[0] + weights[2] * c[0] + weights[3] * d[0]
    return value, weights[0] * a[1] + weights[1] * b[1] + weights[2] * c[1] + weights[3] * d[1]


@uncounted_kernel
def flipped(
    frozen: Frozen, victims: Victims, field: Field, on: Bools, cell: int, ks: Ints, out: Field
) -> None:
    """The field of each group that hears a cell, `[link, pattern]`, were it to flip on `ks`."""
    layout, reach, by_state = frozen.layout, victims.reach, frozen.state_weight
    lines, strong, gain = layout.lines, layout.strong_cell, layout.strong_gain
    (weak, bps_hz, slope), (new_weak, new_bps_hz, new_slope) = field, out
    start, count = reach.start[cell], reach.start[cell + 1] - reach.start[cell]
    for j in range(count):
        g, place = reach.group[start + j], victims.place[start + j]
        curve, floor = layout.cell_curve[victims.cell[start + j]], layout.floor[g]
        weights = (by_state[g, 0], by_state[g, 1], by_state[g, 2], by_state[g, 3])
        one, other, first, second = strong[g, 0], strong[g, 1], gain[g, 0], gain[g, 1]
        mean = reach.gain[start + j] * frozen.weak[victims.pair[start + j]] * (place >= STRONG)
        for at in range(len(ks)):
            k = np.uint64(ks[at])
            step = mean * (1.0 - 2.0 * on[cell, k])
            heard = max(weak[g, k] + step, floor)
            value, falling = max(bps_hz[g, k] + step * slope[g, k], 0.0), slope[g, k]
            if place < STRONG or mean > _FAINT * heard:
                loud, less = on[one, k] != (place == 0), on[other, k] != (place == 1)
                value, falling = _over_states(
                    lines, curve, weights, heard, first * loud, second * less
                )
            new_weak[j, k], new_bps_hz[j, k], new_slope[j, k] = heard, value, falling


@inlined
def scratch_field(reach: Reach, patterns: int) -> Field:
    """Room for what `flipped` writes."""
    most = 1
    for cell in range(len(reach.start) - 1):
        most = max(most, reach.start[cell + 1] - reach.start[cell])
    return Field(np.empty((most, patterns)), np.empty((most, patterns)), np.empty((most, patterns)))


@inlined
def keep_flip(reach: Reach, field: Field, new: Field, cell: int, k: int, like: int) -> None:
    """The cell has flipped on pattern k, for which `new` holds the field under `like`."""
    for j in range(reach.start[cell + 1] - reach.start[cell]):
        group = reach.group[reach.start[cell] + j]
        field.weak[group, k], field.slope[group, k] = new.weak[j, like], new.slope[j, like]
        field.bps_hz[group, k] = new.bps_hz[j, like]
