"""Compiled searches over the reuse patterns of a small network. A pattern is a set of bits.

A pattern's *worth* is Σ price · rate, over cells or groups.
No table of all 2^n patterns is built.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.model.compiled import Floats, Ints, kernel, uncounted_inlined
from controller.model.efficiency import all_efficiencies
from controller.model.enumeration import Dense, interfere
from controller.model.rates import weighted_sum


@uncounted_inlined
def _worth(bits: int, price: Floats, rates: Floats, node: int) -> float:
    worth = 0.0
    for cell in range(len(price)):
        worth += (bits >> cell & 1) * price[cell] * rates[node, cell]
    return worth


@uncounted_inlined
def _group_worth(bits: int, group_cell: Ints, price: Floats, bps_hz: Floats) -> float:
    worth = 0.0
    for group in range(len(price)):
        worth += (bits >> group_cell[group] & 1) * price[group] * bps_hz[group]
    return worth


@kernel
def climb(network: Dense, price: Floats, free: Ints, patterns: Ints) -> Ints:
    """For each pattern, the best other one that switching single cells leads to."""
    links, gain, group_cell = network
    groups, floor, tops = len(group_cell), links.floor, patterns.copy()
    base, here, bps_hz = np.empty(groups), np.empty(groups), np.empty(groups)
    for row in range(len(tops)):
        most = -1.0  # so it leaves the start even if that is best: a near miss is a useful column
        while len(free):
            pattern = tops[row]
            interfere(gain, floor, pattern, base)
            for cell in free:
                bits, sign = pattern ^ 1 << cell, 1 - 2 * (pattern >> cell & 1)
                for group in range(groups):
                    here[group] = max(base[group] + sign * gain[cell, group], floor[group])
                all_efficiencies(links, here, bps_hz)
                worth = _group_worth(bits, group_cell, price, bps_hz)
                if worth > most * (1 + 1e-12) and bits != patterns[row]:
                    tops[row], most = bits, worth
            if tops[row] == pattern:
                break
    return tops


class Tree(NamedTuple):
    """The patterns that searches have met so far. A child adds one later cell of `order`."""

    required: int
    """The root's pattern."""
    order: Ints
    weight: Floats
    """Each group's, in the rates."""
    rates: Floats
    """`[node, cell]`; for a cell outside the pattern, what it would get by joining."""
    child: NDArray[np.int32]
    """`[node, position in order]`; 0 if not met."""
    size: Ints


def empty_tree(required: int, order: Ints, weight: Floats, cells: int, room: int) -> Tree:
    """A tree that remembers up to `room` nodes. One more row serves for those that do not fit."""
    rows = min(room, 1 << len(order)) + 1
    child = np.zeros((rows, len(order)), np.int32)
    return Tree(required, order, weight, np.empty((rows, cells)), child, np.zeros(1, np.int64))


@kernel
def best_patterns(
    network: Dense, tree: Tree, price: Floats, group_price: Floats, least: float
) -> Ints:
    """A few patterns worth more than `least`, among them the best of all; or none if none is.

    Branch and bound, depth first. Adding a cell raises nobody's rate, so a branch is worth at most
    its root plus what each later cell would earn there by itself. Rates do not depend on prices,
    so the tree keeps them, and a search at nearby prices computes few new ones.

    If prices differ within a cell, the tree's sums can only cap a pattern's worth. Then the cells'
    `price` must make them do so, and `group_price`, else empty, settles the patterns that pass.
    """
    links, gain, group_cell = network
    required, order, weight, rates, child, size = tree
    groups, cells, count, spare = len(group_cell), len(price), len(order), len(rates) - 1
    found, records = np.empty(cells, np.int64), 0
    interference = np.empty((count + 1, groups))
    here, bps_hz = np.empty(groups), np.empty(groups)
    ceiling = np.empty((count + 1, count + 1))  # [depth, k]: with cells from order[k] on to add
    pattern, upcoming = np.empty(count + 1, np.int64), np.zeros(count + 1, np.int64)
    path = np.zeros(count + 1, np.int64)
    interfere(gain, links.floor, required, interference[0])
    depth, known_depth, pattern[0] = 0, 0, required  # interference is known down to known_depth
    is_new, size[0] = size[0] == 0, max(size[0], 1)
    while depth >= 0:
        node, bits = path[depth], pattern[depth]
        worth = 0.0 if is_new else _worth(bits, price, rates, node)
        if is_new or (worth > least and len(group_price)):
            for above in range(known_depth, depth):
                cell = order[upcoming[above] - 1]
                for group in range(groups):
                    interference[above + 1, group] = interference[above, group] + gain[cell, group]
            known_depth = depth
            for group in range(groups):
                here[group] = interference[depth, group]
            all_efficiencies(links, here, bps_hz)
            for cell in range(cells if is_new else 0):
                rates[node, cell] = weighted_sum(links.group_start, weight, bps_hz, cell)
            worth = _worth(bits, price, rates, node)
        true_worth = worth
        if worth > least and len(group_price):
            true_worth = _group_worth(bits, group_cell, group_price, bps_hz)
        if true_worth > least:
            found[records % cells], least = bits, true_worth
            records += 1
        for k in range(count - 1, upcoming[depth] - 1, -1):
            worth += price[order[k]] * rates[node, order[k]]
            ceiling[depth, k] = worth
        while depth >= 0 and (upcoming[depth] == count or ceiling[depth, upcoming[depth]] <= least):
            depth -= 1
        if depth >= 0:
            k, parent = upcoming[depth], path[depth]
            is_new = child[parent, k] == 0
            if is_new and size[0] < spare:
                child[parent, k] = size[0]
                size[0] += 1
            path[depth + 1] = child[parent, k] or spare
            pattern[depth + 1] = pattern[depth] | 1 << order[k]
            upcoming[depth] = upcoming[depth + 1] = k + 1
            known_depth = min(known_depth, depth)
            depth += 1
    return found[: min(records, cells)]
