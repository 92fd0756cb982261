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
from controller.model.compiled import Bools, Floats, Ints, inlined, kernel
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
    flat_effect = effect.reshape(-1)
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
                row, gain = np.uint64(reach.group[first + j]), reach.gain[first + j]
                lowest = floor[row]
                for k in range(blocks):
                    heard[j, k] = max(interference[row, k] + sign[k] * gain, lowest)
            if plain:
                user_efficiencies(links, flat_heard, flat_bps[: count * blocks])
            else:
                for j in range(count):
                    group_efficiencies(links, reach.group[first + j], heard[j], bps[j])
            if soft:
                _soften_cutoff(flat_heard, flat_bps[: count * blocks])
            gather(near, reach, flows, flow_rate, cell)
            for entry in range(runs[len(touched)] * blocks):
                flat_effect[entry] = 0.0
            for entry in range(runs[1]):
                own = flows.start[cell] + entry
                for group in range(flows.group_start[own], flows.group_start[own + 1]):
                    share, row = weight[group], np.uint64(group)
                    for k in range(blocks):
                        effect[entry, k] += share * bps_hz[row, k] * width[k] * sign[k]
            for j in range(count):
                row, at = np.uint64(reach.group[first + j]), np.uint64(reach.entry[first + j])
                share = weight[row]
                for k in range(blocks):
                    effect[at, k] += share * (bps[j, k] - bps_hz[row, k])
            for slot in range(1, len(touched)):
                victim = np.uint64(touched[slot])
                for hit in range(np.uint64(runs[slot]), np.uint64(runs[slot + 1])):
                    for k in range(blocks):
                        effect[hit, k] *= width[k] * on[victim, k]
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
