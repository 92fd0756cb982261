"""Metropolis sweeps under a tangent of the on-off model, with the annealer's own moves."""

import numpy as np

from controller.allocation.anneal.moves import Rules, visit
from controller.allocation.anneal.reach import Nearby, gather
from controller.allocation.on_off.field import Victims, field_of, flipped, keep_flip, scratch_field
from controller.delay.cost import Cost
from controller.delay.on_off.tangent import Frozen
from controller.model.compiled import Bools, Floats, Ints, kernel
from controller.model.rates import Flows, flow_rates


@kernel
def sweep(
    frozen: Frozen,
    flows: Flows,
    victims: Victims,
    cost: Cost,
    rules: Rules,
    on: Bools,
    visited: Ints,
    heat: Floats,
    state: Ints,
) -> None:
    """Sweep `on[cell, block]` in place, over the `visited` cells, once at each temperature."""
    (cells, blocks), reach = on.shape, victims.reach
    width, weight, group_start = rules.width, flows.weight, frozen.layout.group_start
    field, new = field_of(frozen, on), scratch_field(reach, blocks)
    mean, most = np.zeros(len(weight)), 1
    for cell in range(cells):
        for group in range(group_start[cell], group_start[cell + 1]):
            for k in range(blocks):
                mean[group] += on[cell, k] * width[k] * field.bps_hz[group, k]
        low, high = reach.touched_start[cell], reach.touched_start[cell + 1]
        most = max(most, reach.flow_start[high] - reach.flow_start[low])
    flow_rate = flow_rates(flows, mean)
    effect, sign, runs = np.empty((most, blocks)), np.empty(blocks), np.zeros(most + 1, np.int64)
    near = Nearby(runs, np.empty(most), np.empty(most), np.empty(most), np.empty(most), effect)
    like, distinct = np.empty(blocks, np.int64), np.empty(blocks, np.int64)
    for temperature in heat:
        for cell in visited:
            touched = reach.touched[reach.touched_start[cell] : reach.touched_start[cell + 1]]
            count = _alike(on, like, distinct)
            flipped(frozen, victims, field, on, cell, distinct[:count], new)
            gather(near, reach, flows, flow_rate, cell)
            for k in range(blocks):
                sign[k] = 1.0 - 2.0 * on[cell, k]
            for entry in range(runs[len(touched)]):
                for k in range(blocks):
                    effect[entry, k] = 0.0
            for entry in range(runs[1]):
                own = flows.start[cell] + entry
                for group in range(flows.group_start[own], flows.group_start[own + 1]):
                    for k in range(blocks):
                        bps_hz = field.bps_hz[group, k]
                        effect[entry, k] += weight[group] * bps_hz * width[k] * sign[k]
            first = reach.start[cell]
            for j in range(reach.start[cell + 1] - first):
                group, entry = reach.group[first + j], reach.entry[first + j]
                victim = victims.cell[first + j]
                for k in range(blocks):
                    change = new.bps_hz[j, np.uint64(like[k])] - field.bps_hz[group, k]
                    effect[entry, k] += weight[group] * change * width[k] * on[victim, k]
            visit(cost, rules, on, cell, touched, near, temperature, state)
            base = reach.flow_start[reach.touched_start[cell]]
            for entry in range(runs[len(touched)]):
                flow_rate[reach.flow[base + entry]] = near.rate[entry]
            for k in range(blocks):
                if on[cell, k] != (sign[k] < 0):
                    keep_flip(reach, field, new, cell, k, like[k])


@kernel
def _alike(on: Bools, like: Ints, distinct: Ints) -> int:
    """Blocks side by side often hold one pattern. Gives the first of each run, and their number."""
    count = 0
    for k in range(len(like)):
        cell = 0
        while k and cell < len(on) and on[cell, k] == on[cell, k - 1]:
            cell += 1
        if cell < len(on):
            distinct[count] = k
            count += 1
        like[k] = distinct[count - 1]
    return count
