"""The compiled core of the search over masks: Metropolis sweeps, a cell at a time.

While the other cells stand still, what one cell's block does to each rate around it is fixed, and
its blocks add up. So a visit first works out these *effects* for all blocks in one vectorised
pass over the cell's links. Flips, swaps and new ranges then cost a few divisions each, and most
are turned down sooner still: the cost is convex, so its linear part is the least a move can cost.

Effects are on flows. In a per-user cell they add up for each flow, but not for the cell.
"""

import numpy as np

from controller.allocation.anneal.moves import Rules, visit
from controller.allocation.anneal.reach import Nearby, Reach, gather
from controller.delay.cost import Cost, total
from controller.model.compiled import Bools, Floats, Ints, inlined, kernel, uncounted_inlined
from controller.model.efficiency import Links, group_efficiencies, hear, user_efficiencies
from controller.model.link_curve import SHANNON
from controller.model.rates import Flows, flow_rates, service_rates

_TRACE_BPS_HZ = 1e-6


@inlined
def _soften_cutoff(interference: Floats, bps_hz: Floats) -> None:
    """A flow below its link's cut-off keeps a trace of a rate, which falls with interference.

    It may need several neighbours to leave a block, and otherwise the first would gain nothing.
    """
    for k in range(len(bps_hz)):
        bps_hz[k] = max(bps_hz[k], _TRACE_BPS_HZ / (1 + interference[k]))


@kernel
def _field(links: Links, width: Floats, on: Bools, soft: bool) -> tuple[Floats, Floats, Floats]:
    """Interference and efficiency, `[group, block]`, and each group's mean efficiency."""
    cells, blocks = on.shape
    interference = np.empty((len(links.floor), blocks))
    bps_hz, mean = np.empty((len(links.floor), blocks)), np.zeros(len(links.floor))
    for cell in range(cells):
        for group in range(links.group_start[cell], links.group_start[cell + 1]):
            hear(links, group, on, interference[group])
            group_efficiencies(links, group, interference[group], bps_hz[group])
            if soft:
                _soften_cutoff(interference[group], bps_hz[group])
            for k in range(blocks):
                mean[group] += on[cell, k] * width[k] * bps_hz[group, k]
    return interference, bps_hz, mean


@uncounted_inlined
def _own_effects(
    flows: Flows, width: Floats, bps_hz: Floats, sign: Floats, cell: int, effect: Floats
) -> None:
    for entry in range(flows.start[cell + 1] - flows.start[cell]):
        flow = flows.start[cell] + entry
        for k in range(len(width)):
            effect[entry, k] = 0.0
        for group in range(flows.group_start[flow], flows.group_start[flow + 1]):
            weight = flows.weight[group]
            for k in range(len(width)):
                effect[entry, k] += weight * bps_hz[group, k] * width[k] * sign[k]


@uncounted_inlined
def _effects_on_victims(
    reach: Reach,
    weight: Floats,
    width: Floats,
    on: Bools,
    bps_hz: Floats,
    flipped_bps_hz: Floats,
    cell: int,
    near: Nearby,
    shared: Floats,
) -> None:
    """In one pass: a flow's first link starts its sum, and its last keeps the victim's blocks.

    `shared[0]` is all ones, and `shared[1]` takes the widths of those blocks.
    """
    first, end, effect, slot = reach.start[cell], reach.start[cell + 1], near.effect, 0
    for at in range(first, end):
        group, entry, j = np.uint64(reach.group[at]), reach.entry[at], np.uint64(at - first)
        if entry == near.start[slot + 1]:
            slot += 1
            victim = reach.touched[reach.touched_start[cell] + slot]
            for k in range(len(width)):
                shared[1, k] = width[k] * on[victim, k]
        goes_on = 1.0 if at > first and reach.entry[at - 1] == entry else 0.0
        ends = np.uint64(at + 1 == end or reach.entry[at + 1] != entry)
        row, part = np.uint64(entry), weight[group]
        for k in range(len(width)):
            gain = part * (flipped_bps_hz[j, k] - bps_hz[group, k])
            effect[row, k] = (goes_on * effect[row, k] + gain) * shared[ends, k]


@kernel
def anneal(
    links: Links,
    flows: Flows,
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
    width, weight, floor = rules.width, flows.weight, links.floor
    soft = len(flows.part) > cells and links.link_model != SHANNON
    interference, bps_hz, mean = _field(links, width, on, soft)
    flow_rate = flow_rates(flows, mean)
    most_links = most = 1
    for cell in range(cells):
        most_links = max(most_links, reach.start[cell + 1] - reach.start[cell])
        low, high = reach.touched_start[cell], reach.touched_start[cell + 1]
        most = max(most, reach.flow_start[high] - reach.flow_start[low])
    flat_heard, flat_bps = np.empty(most_links * blocks), np.empty(most_links * blocks)
    heard, bps = flat_heard.reshape(most_links, blocks), flat_bps.reshape(most_links, blocks)
    effect, sign, runs = np.zeros((most, blocks)), np.empty(blocks), np.zeros(most + 1, np.int64)
    near = Nearby(runs, np.empty(most), np.empty(most), np.empty(most), np.empty(most), effect)
    shared = np.ones((2, blocks))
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
            if soft:
                _soften_cutoff(flat_heard, flat_bps[: count * blocks])
            gather(near, reach, flows, flow_rate, cell)
            _own_effects(flows, width, bps_hz, sign, cell, effect)
            _effects_on_victims(reach, weight, width, on, bps_hz, bps, cell, near, shared)
            visit(cost, rules, on, cell, touched, near, temperature, state)
            base = reach.flow_start[reach.touched_start[cell]]
            for entry in range(runs[len(touched)]):
                flow_rate[reach.flow[base + entry]] = near.rate[entry]
            for k in range(blocks):
                if on[cell, k] != (sign[k] < 0):
                    changed = True
                    for other in touched:
                        disturbed[other] = True
                    for j in range(count):
                        interference[reach.group[first + j], k] = heard[j, k]
                        bps_hz[reach.group[first + j], k] = bps[j, k]
        value = total(cost, service_rates(flows, flow_rate)) + _fees(rules, on)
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
