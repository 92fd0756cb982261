"""Every cell's service rate while its neighbours are on for given parts of the time."""

from typing import NamedTuple

import numpy as np

from controller.delay.on_off.around import look_around, room_around
from controller.delay.on_off.layout import STRONG, Layout
from controller.delay.on_off.pieces import MOST_INTERFERENCE, on_curve
from controller.model.compiled import Bools, Floats, inlined, kernel

_LEAST_BPS_HZ = 1e-12

ByState = tuple[float, float, float, float]


class Rates(NamedTuple):
    cell: Floats
    """Packets a second."""
    group: Floats
    """b/s/Hz of the whole band."""
    state_weight: Floats
    """`[group, state]`: a group's rate is the sum of these times its rates in the states."""
    harm: Floats
    """By pair: how fast the logarithm of the victim's load grows with the source's presence."""
    relief: Floats
    """By cell: how fast the logarithm of its load falls with that of its mixing."""


@kernel
def rates_at(
    layout: Layout,
    presence: Floats,
    on: Bools,
    share: Floats,
    worst_block: bool,
    mixing: Floats,
    exponent: float,
) -> Rates:
    """`presence` is by pair, `mixing` by cell, and `on` is `[cell, pattern]`."""
    (cells, patterns), lines, weight = on.shape, layout.lines, layout.weight
    link_start, link_pair, link_gain = layout.link_start, layout.link_pair, layout.link_gain
    floor, strong_gain, pair_start = layout.floor, layout.strong_gain, layout.pair_start
    cell_rate, group_rate = np.empty(cells), np.empty(len(weight))
    state_weight, harm = np.empty((len(weight), 4)), np.zeros(len(presence))
    relief, most_pairs = np.zeros(cells), 1
    for cell in range(cells):
        most_pairs = max(most_pairs, pair_start[cell + 1] - pair_start[cell])
    weak, rise, by_row = np.empty(most_pairs), np.empty(most_pairs), np.empty(most_pairs)
    heard, bps_hz, slope = np.empty(patterns), np.empty(patterns), np.empty((4, patterns))
    rate, around = np.empty(4), room_around(on, most_pairs)
    sends, width, silent_row, silent_pattern = around[:4]
    for cell in range(cells):
        base, pairs = pair_start[cell], pair_start[cell + 1] - pair_start[cell]
        curve, per_user = layout.cell_curve[cell], layout.per_user[cell]
        held, silences = look_around(around, on, share, cell, layout.pair_source[base:][:pairs])
        for row in range(pairs):
            rise[row] = presence[base + row] ** (exponent - 1)
            weak[row], rise[row] = rise[row] * presence[base + row], rise[row] * exponent
        summed = 0.0
        for group in range(layout.group_start[cell], layout.group_start[cell + 1]):
            first, end = link_start[group], link_start[group + 1]
            one = np.uint64(link_pair[first] - base if first < end else 0)
            other = np.uint64(link_pair[first + 1] - base if first + 1 < end else 0)
            # Most neighbours send on most patterns, so it is quicker to take off those that do not.
            quiet = all_on = floor[group]
            for row in range(pairs if silences else 0):
                by_row[row] = 0.0
            for link in range(np.uint64(first + STRONG), np.uint64(end)):
                at = np.uint64(link_pair[link] - base)
                by_row[at] = min(link_gain[link] * weak[at], MOST_INTERFERENCE)
                all_on += by_row[at]
            for k in range(held):
                heard[k] = all_on
            for entry in range(silences):
                heard[silent_pattern[entry]] -= by_row[silent_row[entry]]
            for state in range(4):
                loud, less = (
                    strong_gain[group, 0] * (state & 1),
                    strong_gain[group, 1] * (state >> 1),
                )
                total = 0.0
                for k in range(held):
                    level = max(heard[k], quiet) + loud * sends[one, k] + less * sends[other, k]
                    bps_hz[k], falling = on_curve(lines, curve, level)
                    slope[state, k], total = width[k] * falling, total + width[k] * bps_hz[k]
                if worst_block and per_user and held:
                    worst, whole = 0, 0.0
                    for k in range(held):
                        worst, whole = k if bps_hz[k] < bps_hz[worst] else worst, whole + width[k]
                    total = whole * bps_hz[worst]
                    for k in range(held):
                        slope[state, k] *= whole / width[k] * (k == worst)
                rate[state] = max(total, _LEAST_BPS_HZ)
            p = presence[link_pair[first]] if first < end else 0.0
            q = presence[link_pair[first + 1]] if first + 1 < end else 0.0
            blended, by_rate, by_p, by_q, by_mixing = _blend(
                (rate[0], rate[1], rate[2], rate[3]), p, q, mixing[cell]
            )
            group_rate[group] = blended
            for state in range(4):
                state_weight[group, state] = by_rate[state]
            # A per-user cell adds up times, and the paper's cell adds up rates.
            part = weight[group] / blended if per_user else weight[group] * blended
            summed, part = summed + part, part / blended
            relief[cell] += part * by_mixing
            if first < end:
                harm[link_pair[first]] -= part * by_p
            if first + 1 < end:
                harm[link_pair[first + 1]] -= part * by_q
            all_on = 0.0
            for k in range(held):
                heard[k] = by_rate[0] * slope[0, k] + by_rate[1] * slope[1, k]
                heard[k] += by_rate[2] * slope[2, k] + by_rate[3] * slope[3, k]
                all_on += heard[k]
            for row in range(pairs):
                by_row[row] = all_on
            for entry in range(silences):
                by_row[silent_row[entry]] -= heard[silent_pattern[entry]]
            for link in range(np.uint64(first + STRONG), np.uint64(end)):
                at = np.uint64(link_pair[link] - base)
                harm[np.uint64(link_pair[link])] -= part * link_gain[link] * rise[at] * by_row[at]
        summed = max(summed, 1e-100)
        relief[cell] /= summed
        cell_rate[cell] = max(
            layout.cell_weight[cell] ** 2 / summed if per_user else summed, 1e-100
        )
        for pair in range(base, base + pairs):
            harm[pair] = max(harm[pair] / summed, 0.0)
    return Rates(cell_rate, group_rate, state_weight, harm, relief)


@inlined
def _blend(
    rate: ByState, p: float, q: float, mixing: float
) -> tuple[float, ByState, float, float, float]:
    """The rate that a packet sees if its state is drawn anew `mixing` times in a mean service.

    Packets linger in slow states, so it lies between the harmonic and the arithmetic mean.
    Also gives its slopes in each state's rate, in the strong interferers' presences p and q,
    and in the logarithm of `mixing`.
    """
    chance = ((1 - p) * (1 - q), p * (1 - q), (1 - p) * q, p * q)
    redraw = mixing * _dot(chance, rate)
    a, b = 1 / (rate[0] + redraw), 1 / (rate[1] + redraw)
    c, d = 1 / (rate[2] + redraw), 1 / (rate[3] + redraw)
    harmonic = 1 / _dot(chance, (a, b, c, d))
    square = harmonic * harmonic
    by_mean = mixing * (square * _dot(chance, (a * a, b * b, c * c, d * d)) - 1)
    by_rate = (
        chance[0] * (square * a * a + by_mean),
        chance[1] * (square * b * b + by_mean),
        chance[2] * (square * c * c + by_mean),
        chance[3] * (square * d * d + by_mean),
    )
    along_p, along_q = (q - 1, 1 - q, -q, q), (p - 1, -p, 1 - p, p)
    by_p = by_mean * _dot(along_p, rate) - square * _dot(along_p, (a, b, c, d))
    by_q = by_mean * _dot(along_q, rate) - square * _dot(along_q, (a, b, c, d))
    return max(harmonic - redraw, _LEAST_BPS_HZ), by_rate, by_p, by_q, by_mean * redraw / mixing


@inlined
def _dot(x: ByState, y: ByState) -> float:
    return x[0] * y[0] + x[1] * y[1] + x[2] * y[2] + x[3] * y[3]
