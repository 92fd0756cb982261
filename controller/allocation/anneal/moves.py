"""The moves that one visit tries on a cell's mask, and the Metropolis rule that takes them."""

import math
from typing import NamedTuple

import numpy as np

from controller.allocation.anneal.reach import Nearby
from controller.delay.cost import Cost, cell_cost, cell_price
from controller.model.compiled import Bools, Floats, Ints, inlined, uncounted_inlined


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


class _Scratch(NamedTuple):
    """Room for a visit's working, by slot or by block."""

    cost: Floats
    price: Floats
    moves: Floats
    """1 if the move at hand changes the slot's rate, else 0."""
    slope: Floats
    linear: Floats
    """The linear part of what each block's flip costs."""
    flips: Ints


@uncounted_inlined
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
    """Try moves on one mask. A block must have no effect on a victim that does not use it."""
    slots, blocks = len(touched), len(rules.width)
    by_slot, slope = np.empty((3, slots)), np.empty((slots + 1, blocks))
    scratch = _Scratch(
        by_slot[0], by_slot[1], by_slot[2], slope, slope[slots], np.empty(blocks, np.int64)
    )
    _try_moves(cost, rules, on, cell, touched, near, scratch, temperature, state)


@uncounted_inlined
def _try_moves(
    cost: Cost,
    rules: Rules,
    on: Bools,
    cell: int,
    touched: Ints,
    near: Nearby,
    scratch: _Scratch,
    temperature: float,
    state: Ints,
) -> None:
    arrivals, weight, knee, load_price, reward = cost
    width, free, anchor = rules.width, rules.free, rules.anchor
    slot_cost, slot_price, moves_slot, slope, linear, flips = scratch
    blocks, effect = len(width), near.effect
    share, moved, present, stale = 0.0, 0, 0.0, True
    for k in range(blocks):
        share += width[k] * on[cell, k]
        moved += on[cell, k] != anchor[cell, k]
    one_flow_each = True
    for slot in range(len(touched)):
        moves_slot[slot] = True
        one_flow_each &= near.rest[slot] < 0
    for trial in range(2 * blocks):
        if stale:
            present, stale = 0.0, False
            for k in range(blocks):
                linear[k] = 0.0
            for slot in range(len(touched)):
                if moves_slot[slot]:
                    i, r = touched[slot], _service_rate(near, slot, flips, 0)
                    own = r, arrivals[i], weight[i], knee[i], load_price[i], reward[i]
                    slot_cost[slot], slot_price[slot] = cell_cost(*own), cell_price(*own)
                    if near.rest[slot] >= 0:
                        _linearise(near, slot, r, slope)
                present, price = present + slot_cost[slot], slot_price[slot]
                if near.rest[slot] < 0:
                    row = np.uint64(near.start[slot])
                    for k in range(blocks):
                        linear[k] -= price * effect[row, k]
                else:
                    for k in range(blocks):
                        linear[k] -= price * slope[slot, k]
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
        change = 0.0
        if one_flow_each and count <= 2:  # most of the paper's cells' time goes here
            one, other, both = np.uint64(flips[0]), np.uint64(flips[count - 1]), count - 1.0
            for slot in range(len(touched)):
                j, r = np.uint64(touched[slot]), near.rate[slot] + effect[slot, one]
                r += both * effect[slot, other]
                change += cell_cost(r, arrivals[j], weight[j], knee[j], load_price[j], reward[j])
            change -= present
        for slot in range(0 if one_flow_each and count <= 2 else len(touched)):
            i, hit, f = touched[slot], slot == 0 or one_flow_each, 0
            while f < count and not hit:
                hit, f = on[i, flips[f]], f + 1
            moves_slot[slot] = hit
            if hit:
                r = _service_rate(near, slot, flips, count)
                after = cell_cost(r, arrivals[i], weight[i], knee[i], load_price[i], reward[i])
                change += after - slot_cost[slot]
        if change < allowance:
            for f in range(count):
                block = np.uint64(flips[f])
                for entry in range(np.uint64(near.start[len(touched)])):
                    near.rate[entry] += effect[entry, block]
                    effect[entry, block] *= -1
            for f in range(count):
                on[cell, flips[f]] = not on[cell, flips[f]]
            share, moved, stale = new_share, new_moved, True


@uncounted_inlined
def _service_rate(near: Nearby, slot: int, flips: Ints, count: int) -> float:
    """A touched cell's, were these blocks to flip."""
    entry, end = np.uint64(near.start[slot]), np.uint64(near.start[slot + 1])
    airtime = near.rest[slot]
    while True:
        rate, f = near.rate[entry], 0
        while f < count:
            rate, f = rate + near.effect[entry, np.uint64(flips[f])], f + 1
        if airtime < 0:
            return float(rate)
        airtime += near.part[entry] / max(rate, near.least[entry])
        entry += np.uint64(1)
        if entry == end:
            return float(1 / airtime)


@uncounted_inlined
def _linearise(near: Nearby, slot: int, rate: float, slope: Floats) -> None:
    """What each block's flip does to the rate of a cell of several flows, to first order."""
    first, end = np.uint64(near.start[slot]), np.uint64(near.start[slot + 1])
    for k in range(slope.shape[1]):
        slope[slot, k] = 0.0
    for entry in range(first, end):
        tangent = near.part[entry] * (rate / max(near.rate[entry], near.least[entry])) ** 2
        for k in range(slope.shape[1]):
            slope[slot, k] += tangent * near.effect[entry, k]


@uncounted_inlined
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


@uncounted_inlined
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
