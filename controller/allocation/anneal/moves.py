"""The moves that one visit tries on a cell's mask, and the Metropolis rule that takes them."""

import math
from typing import NamedTuple

import numpy as np

from controller.allocation.anneal.reach import Nearby
from controller.delay.cost import Cost, cell_cost, cell_price
from controller.model.compiled import Bools, Floats, Ints, inlined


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


@inlined
def _uniform(state: Ints) -> float:
    """A number in (0, 1) from a 64-bit linear congruential generator."""
    state[0] = state[0] * 6364136223846793005 + 1442695040888963407
    return float(((state[0] >> 24 & (1 << 40) - 1) + 0.5) / (1 << 40))


@inlined
def visit(
    cost: Cost,
    rules: Rules,
    on: Bools,
    cell: int,
    touched: Ints,
    near: Nearby,
    temperature: float,
    state: Ints,
) -> None:
    """Try moves on one mask."""
    runs, rest, rate, part, least, effect = near
    arrivals, weight, knee, load_price, reward = cost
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
                i, r = touched[slot], _service_rate(near, slot, flips, 0)
                present += cell_cost(r, arrivals[i], weight[i], knee[i], load_price[i], reward[i])
                price = cell_price(r, arrivals[i], weight[i], knee[i], load_price[i], reward[i])
                for entry in range(runs[slot], runs[slot + 1]):
                    ratio = 1.0 if rest[slot] < 0 else r / max(rate[entry], least[entry])
                    flow_price = price * part[entry] * ratio * ratio
                    for k in range(blocks):
                        linear[k] -= flow_price * effect[entry, k]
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
            i, r = touched[slot], _service_rate(near, slot, flips, count)
            change += cell_cost(r, arrivals[i], weight[i], knee[i], load_price[i], reward[i])
        if change < allowance:
            for entry in range(runs[len(touched)]):
                rate[entry] += _summed(effect, entry, flips, count)
                for f in range(count):
                    effect[entry, flips[f]] *= -1
            for f in range(count):
                on[cell, flips[f]] = not on[cell, flips[f]]
            share, moved, stale = new_share, new_moved, True


@inlined
def _service_rate(near: Nearby, slot: int, flips: Ints, count: int) -> float:
    """A touched cell's, were these blocks to flip."""
    entry, airtime = near.start[slot], near.rest[slot]
    while True:
        rate = near.rate[entry] + _summed(near.effect, entry, flips, count)
        if airtime < 0:
            return float(rate)
        airtime += near.part[entry] / max(rate, near.least[entry])
        entry += 1
        if entry == near.start[slot + 1]:
            return float(1 / airtime)


@inlined
def _summed(effect: Floats, entry: int, flips: Ints, count: int) -> float:
    result, f = 0.0, 0
    while f < count:
        result += effect[entry, flips[f]]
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
