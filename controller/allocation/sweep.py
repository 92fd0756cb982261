"""The compiled core of the search over masks: Metropolis sweeps, a cell at a time.

While the other cells stand still, what one cell's block does to each rate around it is fixed, and
its blocks add up. So a visit first works out these *effects* for all blocks in one vectorised
pass over the cell's links. Flips, swaps and new ranges then cost a few divisions each, and most
are turned down sooner still: the cost is convex, so its linear part is the least a move can cost.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.model.compiled import Bools, Floats, Ints, inlined, kernel
from controller.model.efficiency import Links, group_efficiencies, hear, user_efficiencies
from controller.queueing.cost import Cost, cell_cost, cell_price, total


class Reach(NamedTuple):
    """The links by the cell that transmits."""

    start: Ints
    group: Ints
    gain: Floats
    slot: Ints
    """The victim's place among the cell's `touched`."""
    touched_start: Ints
    touched: Ints
    """The cell itself, then each of its victims."""


class Rules(NamedTuple):
    """Arrays are `[cell]` or `[cell, block]`."""

    width: Floats
    free: Bools
    min_share: Floats
    max_share: float
    contiguous: bool
    anchor: Bools
    """The masks in force."""
    cell_fee: Floats
    """What leaving the anchor costs at all,"""
    block_fee: Floats
    """and for each block."""


@kernel
def reach_of(links: Links) -> Reach:
    cells, count = len(links.group_start) - 1, len(links.link_cell)
    start = np.zeros(cells + 1, np.int64)
    for link in range(count):
        start[links.link_cell[link] + 1] += 1
    for cell in range(cells):
        start[cell + 1] += start[cell]
    group, gain, slot = np.empty(count, np.int64), np.empty(count), np.empty(count, np.int64)
    filled = start.copy()
    for victim in range(cells):
        for heard_by in range(links.group_start[victim], links.group_start[victim + 1]):
            for link in range(links.link_start[heard_by], links.link_start[heard_by + 1]):
                at = filled[links.link_cell[link]]
                filled[links.link_cell[link]] += 1
                group[at], gain[at], slot[at] = heard_by, links.link_gain[link], victim
    touched_start, touched = np.zeros(cells + 1, np.int64), np.empty(cells + count, np.int64)
    for cell in range(cells):
        last = touched_start[cell]
        touched[last] = cell
        for at in range(start[cell], start[cell + 1]):
            if slot[at] != touched[last]:
                last += 1
                touched[last] = slot[at]
            slot[at] = last - touched_start[cell]
        touched_start[cell + 1] = last + 1
    return Reach(start, group, gain, slot, touched_start, touched[: touched_start[cells]])


@inlined
def _uniform(state: Ints) -> float:
    """A number in (0, 1) from a 64-bit linear congruential generator."""
    state[0] = state[0] * 6364136223846793005 + 1442695040888963407
    return float(((state[0] >> 24 & (1 << 40) - 1) + 0.5) / (1 << 40))


@kernel
def _field(links: Links, width: Floats, on: Bools) -> tuple[Floats, Floats, Floats]:
    """Interference and efficiency, `[group, block]`, and each cell's rate."""
    cells, blocks = on.shape
    interference = np.empty((len(links.floor), blocks))
    bps_hz, rate = np.empty((len(links.floor), blocks)), np.zeros(cells)
    for cell in range(cells):
        for group in range(links.group_start[cell], links.group_start[cell + 1]):
            hear(links, group, on, interference[group])
            group_efficiencies(links, group, interference[group], bps_hz[group])
            for k in range(blocks):
                rate[cell] += on[cell, k] * width[k] * links.weight[group] * bps_hz[group, k]
    return interference, bps_hz, rate


@kernel
def anneal(
    links: Links,
    reach: Reach,
    cost: Cost,
    rules: Rules,
    on: Bools,
    visited: Ints,
    heat: Floats,
    state: Ints,
) -> tuple[Bools, float, bool]:
    """Sweep `on[cell, block]` in place, over the `visited` cells, once at each temperature.

    Returns the best state seen, its cost with fees, and whether a sweep at temperature 0 changed
    nothing, which ends it.
    """
    cells, blocks = on.shape
    width, weight, floor = rules.width, links.weight, links.floor
    interference, bps_hz, rate = _field(links, width, on)
    most_links = most_touched = 1
    for cell in range(cells):
        most_links = max(most_links, reach.start[cell + 1] - reach.start[cell])
        most_touched = max(most_touched, reach.touched_start[cell + 1] - reach.touched_start[cell])
    flat_heard, flat_bps = np.empty(most_links * blocks), np.empty(most_links * blocks)
    heard, bps = flat_heard.reshape(most_links, blocks), flat_bps.reshape(most_links, blocks)
    effect, sign = np.empty((most_touched, blocks)), np.empty(blocks)
    plain = len(links.row_set) == 0
    best, least = on.copy(), np.inf
    disturbed = np.ones(cells, np.bool_)  # a descent goes back only to where something has changed
    for temperature in heat:
        changed = False
        for cell in visited:
            if temperature == 0 and not disturbed[cell]:
                continue
            disturbed[cell] = temperature > 0
            first, count = reach.start[cell], reach.start[cell + 1] - reach.start[cell]
            touched = reach.touched[reach.touched_start[cell] : reach.touched_start[cell + 1]]
            for k in range(blocks):
                sign[k] = 1.0 - 2.0 * on[cell, k]
            for j in range(count):  # what each victim group would hear with each block flipped
                group, gain = reach.group[first + j], reach.gain[first + j]
                lowest = floor[group]
                for k in range(blocks):
                    heard[j, k] = max(interference[group, k] + sign[k] * gain, lowest)
            if plain:
                user_efficiencies(links, flat_heard, flat_bps[: count * blocks])
            else:
                for j in range(count):
                    group_efficiencies(links, reach.group[first + j], heard[j], bps[j])
            for slot in range(len(touched)):
                for k in range(blocks):
                    effect[slot, k] = 0.0
            for group in range(links.group_start[cell], links.group_start[cell + 1]):
                for k in range(blocks):
                    effect[0, k] += weight[group] * bps_hz[group, k] * width[k] * sign[k]
            for j in range(count):
                group, slot = reach.group[first + j], reach.slot[first + j]
                share = weight[group]
                for k in range(blocks):
                    effect[slot, k] += share * (bps[j, k] - bps_hz[group, k])
            for slot in range(1, len(touched)):
                victim = touched[slot]
                for k in range(blocks):
                    effect[slot, k] *= width[k] * on[victim, k]
            _visit(cost, rules, on, rate, cell, touched, effect, temperature, state)
            for k in range(blocks):
                if on[cell, k] != (sign[k] < 0):
                    changed = True
                    for other in touched:
                        disturbed[other] = True
                    for j in range(count):
                        interference[reach.group[first + j], k] = heard[j, k]
                        bps_hz[reach.group[first + j], k] = bps[j, k]
        value = total(cost, rate) + _fees(rules, on)
        if value < least:
            best, least = on.copy(), value
        if temperature == 0 and not changed:
            return best, least, True
    return best, least, False


@kernel
def _fees(rules: Rules, on: Bools) -> float:
    result = 0.0
    for cell in range(len(on)):
        moved = 0
        for k in range(on.shape[1]):
            moved += on[cell, k] != rules.anchor[cell, k]
        result += (moved > 0) * rules.cell_fee[cell] + moved * rules.block_fee[cell]
    return result


@inlined
def _visit(
    cost: Cost,
    rules: Rules,
    on: Bools,
    rate: Floats,
    cell: int,
    touched: Ints,
    effect: Floats,
    temperature: float,
    state: Ints,
) -> None:
    """Try moves on one mask. `effect[slot, block]` is the change in rate if the block flips."""
    arrivals, weight, knee, toll, reward = cost
    width, free, anchor = rules.width, rules.free, rules.anchor
    blocks = len(width)
    linear, flips = np.empty(blocks), np.empty(blocks, np.int64)
    share, moved, present, stale = 0.0, 0, 0.0, True
    for k in range(blocks):
        share += width[k] * on[cell, k]
        moved += on[cell, k] != anchor[cell, k]
    for trial in range(2 * blocks):
        if stale:
            present, stale = 0.0, False
            for k in range(blocks):
                linear[k] = 0.0
            for slot in range(len(touched)):
                i = touched[slot]
                present += cell_cost(rate[i], arrivals[i], weight[i], knee[i], toll[i], reward[i])
                price = cell_price(rate[i], arrivals[i], weight[i], knee[i], toll[i], reward[i])
                for k in range(blocks):
                    linear[k] -= price * effect[slot, k]
        if rules.contiguous:
            count = _new_range(on, cell, trial, flips, state)
        else:
            count = _flip_or_swap(on, free, cell, trial, linear, flips)
        new_share, new_moved, change, legal = share, moved, 0.0, count > 0
        for f in range(count):
            k = flips[f]
            legal &= free[cell, k]
            new_share += -width[k] if on[cell, k] else width[k]
            new_moved += -1 if on[cell, k] != anchor[cell, k] else 1
            change += linear[k]
        needy = share < rules.min_share[cell] and new_share > share  # first get a legal mask
        if not legal or not (needy or rules.min_share[cell] <= new_share <= rules.max_share):
            continue
        allowance = np.inf if needy else -1e-12 * abs(present)
        allowance -= (min(new_moved, 1) - min(moved, 1)) * rules.cell_fee[cell]
        allowance -= (new_moved - moved) * rules.block_fee[cell]
        if change > allowance + 12 * temperature:
            continue
        allowance -= temperature * math.log(_uniform(state)) if temperature else 0.0
        if change > allowance:
            continue
        change = -present
        for slot in range(len(touched)):
            i = touched[slot]
            r = rate[i] + _summed(effect, slot, flips, count)
            change += cell_cost(r, arrivals[i], weight[i], knee[i], toll[i], reward[i])
        if change < allowance:
            for slot in range(len(touched)):
                rate[touched[slot]] += _summed(effect, slot, flips, count)
                for f in range(count):
                    effect[slot, flips[f]] *= -1
            for f in range(count):
                on[cell, flips[f]] = not on[cell, flips[f]]
            share, moved, stale = new_share, new_moved, True


@inlined
def _summed(effect: Floats, slot: int, flips: Ints, count: int) -> float:
    result, f = effect[slot, flips[0]], 1
    while f < count:
        result += effect[slot, flips[f]]
        f += 1
    return float(result)


@inlined
def _flip_or_swap(
    on: Bools, free: Bools, cell: int, trial: int, linear: Floats, flips: Ints
) -> int:
    """Even trials flip a block. Odd ones trade a block that is on for the best that is off."""
    flips[0] = trial >> 1
    if trial & 1 == 0:
        return 1
    if not on[cell, flips[0]]:
        return 0
    least = np.inf
    for k in range(len(linear)):
        if linear[k] < least and not on[cell, k] and free[cell, k]:
            flips[1], least = k, linear[k]
    return 2 if least < np.inf else 0


@inlined
def _new_range(on: Bools, cell: int, trial: int, flips: Ints, state: Ints) -> int:
    """The first trials move each end by a block. Later ones move further, or anywhere."""
    blocks = len(flips)
    low = high = 0
    while not on[cell, low]:
        low += 1
    for k in range(blocks):
        high += on[cell, k]
    high += low
    if trial < 9:
        low, high = low + trial % 3 - 1, high + trial // 3 - 1
    elif trial & 1:
        step = 1 + int(blocks / 3 * _uniform(state) ** 2)
        low += step * (int(3 * _uniform(state)) - 1)
        high += step * (int(3 * _uniform(state)) - 1)
    else:
        length = int((high - low) * (0.6 + 0.8 * _uniform(state)) + _uniform(state))
        low = int((blocks + length) * _uniform(state)) - length
        low = max(min(low + length // 2, blocks - length), 0)
        high = low + length
    count = 0
    if 0 <= low < high <= blocks:
        for k in range(blocks):
            if on[cell, k] != (low <= k < high):
                flips[count] = k
                count += 1
    return count
