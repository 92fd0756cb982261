"""Under worst-block service, each cell in turn takes the mask that is best for the network."""

import numpy as np

from controller.allocation.on_off.field import Victims, field_of
from controller.delay.cost import Cost, cell_cost
from controller.delay.on_off.layout import STRONG
from controller.delay.on_off.pieces import on_curve
from controller.delay.on_off.tangent import Frozen
from controller.model.compiled import Bools, Floats, Ints, kernel


@kernel
def choose(
    frozen: Frozen,
    victims: Victims,
    cost: Cost,
    cell_rate: Floats,
    width: Floats,
    options: Bools,
    fee: Floats,
    chosen: Ints,
) -> bool:
    """One sweep, which changes `chosen` in place. Whether it did.

    `options` are masks, `[cell, option, pattern]`, and an infinite `fee` rules one out.
    `cell_rate` holds for the options that are chosen at the start.
    """
    layout, reach, (cells, count, patterns) = frozen.layout, victims.reach, options.shape
    on, changed = np.empty((cells, patterns), np.bool_), False
    for cell in range(cells):
        for k in range(patterns):
            on[cell, k] = options[cell, chosen[cell], k]
    weak, summed = field_of(frozen, on).weak, np.zeros(cells)
    change = np.zeros((cells, count))
    for cell in range(cells):
        _add_parts(frozen, victims, weak, on, width, options[cell], cell, reach.start[cell], change)
        summed[cell] = change[cell, chosen[cell]]
        for option in range(count):
            change[cell, option] = 0.0
    at_start, value = summed.copy(), np.empty(count)
    for cell in range(cells):
        now, first, end = chosen[cell], reach.start[cell], reach.start[cell + 1]
        _add_parts(frozen, victims, weak, on, width, options[cell], cell, end, change)
        touched = reach.touched[reach.touched_start[cell] : reach.touched_start[cell + 1]]
        best = now
        for option in range(count):
            value[option] = fee[cell, option]
            for i in touched:
                ratio = max(summed[i] + (change[i, option] - change[i, now]), 1e-100)
                ratio /= max(at_start[i], 1e-100)
                rate = cell_rate[i] / ratio if layout.per_user[i] else cell_rate[i] * ratio
                value[option] += cell_cost(
                    rate, cost[0][i], cost[1][i], cost[2][i], cost[3][i], cost[4][i]
                )
        for option in range(count):
            best = option if value[option] + 1e-9 * abs(value[option]) < value[best] else best
        for i in touched:
            summed[i] += change[i, best] - change[i, now]
            for option in range(count):
                change[i, option] = 0.0
        for k in range(patterns):
            if on[cell, k] != options[cell, best, k]:
                on[cell, k], changed = not on[cell, k], True
                for j in range(first, end):
                    mean = (
                        reach.gain[j] * frozen.weak[victims.pair[j]] * (victims.place[j] >= STRONG)
                    )
                    heard = weak[reach.group[j], k] + (mean if on[cell, k] else -mean)
                    weak[reach.group[j], k] = max(heard, layout.floor[reach.group[j]])
        chosen[cell] = best
    return changed


@kernel
def _add_parts(
    frozen: Frozen,
    victims: Victims,
    weak: Floats,
    on: Bools,
    width: Floats,
    masks: Bools,
    cell: int,
    end: int,
    parts: Floats,
) -> None:
    """Add to `parts[victim, option]` the airtime of each group, or in the paper's cell its rate.

    The groups are the cell's own, and those that hear it up to `end` among `victims`.
    """
    layout, reach, (count, patterns) = frozen.layout, victims.reach, masks.shape
    lines, strong, gain = layout.lines, layout.strong_cell, layout.strong_gain
    first, own = reach.start[cell], layout.group_start[cell]
    bps_hz, by_state = np.empty((2, patterns, 4)), frozen.state_weight
    for j in range(first - (layout.group_start[cell + 1] - own), end):
        victim, g, place, mean = cell, own + first - 1 - j, -1, 0.0
        if j >= first:
            victim, g, place = victims.cell[j], reach.group[j], victims.place[j]
            mean = reach.gain[j] * frozen.weak[victims.pair[j]] * (place >= STRONG)
        curve, per_user = layout.cell_curve[victim], layout.per_user[victim]
        for k in range(patterns):
            for sends in range(2 * (on[victim, k] or j < first)):
                heard = max(weak[g, k] + mean * (sends - on[cell, k]), layout.floor[g])
                loud = gain[g, 0] * (sends if place == 0 else on[strong[g, 0], k])
                less = gain[g, 1] * (sends if place == 1 else on[strong[g, 1], k])
                for state in range(4):
                    level = heard + loud * (state & 1) + less * (state >> 1)
                    bps_hz[sends, k, state] = on_curve(lines, curve, level)[0]
        for option in range(count):
            a = b = c = d = np.inf
            whole = added = 0.0
            for k in range(patterns):
                sends = 1 if masks[option, k] else 0
                if sends if j < first else on[victim, k]:
                    a, b = min(a, bps_hz[sends, k, 0]), min(b, bps_hz[sends, k, 1])
                    c, d = min(c, bps_hz[sends, k, 2]), min(d, bps_hz[sends, k, 3])
                    whole += width[k]
                    for state in range(0 if per_user else 4):
                        added += width[k] * by_state[g, state] * bps_hz[sends, k, state]
            if per_user and whole:
                least = by_state[g, 0] * a + by_state[g, 1] * b + by_state[g, 2] * c
                added = 1 / max(whole * (least + by_state[g, 3] * d), 1e-12)
            parts[victim, option] += layout.weight[g] * added
