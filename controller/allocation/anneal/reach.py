"""Which flows each cell's mask matters to, laid out so that a visit finds them at once."""

from typing import NamedTuple

import numpy as np

from controller.model.compiled import Floats, Ints, kernel, uncounted_inlined
from controller.model.efficiency import Links
from controller.model.rates import Flows


class Reach(NamedTuple):
    """The links by the cell that transmits."""

    start: Ints
    group: Ints
    gain: Floats
    entry: Ints
    """The place of the group's flow among those that the cell touches."""
    touched_start: Ints
    touched: Ints
    """The cell itself, then each of its victims."""
    flow_start: Ints
    flow: Ints
    """For each of `touched`, the flows that the cell's mask matters to."""


class Nearby(NamedTuple):
    """The flows that the visited cell touches, side by side. A *slot* is a touched cell."""

    start: Ints
    """The entries of each slot."""
    rest: Floats
    """For each slot, Σ part / rate over its other flows; −1 if it is one flow."""
    rate: Floats
    part: Floats
    least: Floats
    effect: Floats
    """`[entry, block]`: the change in rate if the visited cell's block flips."""


@kernel
def reach_of(links: Links, flows: Flows) -> Reach:
    cells, count = len(links.group_start) - 1, len(links.link_cell)
    start = np.zeros(cells + 1, np.int64)
    for link in range(count):
        start[links.link_cell[link] + 1] += 1
    for cell in range(cells):
        start[cell + 1] += start[cell]
    group, gain, entry = np.empty(count, np.int64), np.empty(count), np.empty(count, np.int64)
    victim, filled = np.empty(count, np.int64), start.copy()
    for cell in range(cells):
        for own in range(flows.start[cell], flows.start[cell + 1]):
            for heard_by in range(flows.group_start[own], flows.group_start[own + 1]):
                for link in range(links.link_start[heard_by], links.link_start[heard_by + 1]):
                    at = filled[links.link_cell[link]]
                    filled[links.link_cell[link]] += 1
                    group[at], gain[at] = heard_by, links.link_gain[link]
                    entry[at], victim[at] = own, cell
    touched_start, touched = np.zeros(cells + 1, np.int64), np.empty(cells + count, np.int64)
    flow_start = np.empty(cells + count + 1, np.int64)
    flow, slots, entries = np.empty(len(flows.part) + count, np.int64), 0, 0
    for cell in range(cells):
        first, touched[slots], flow_start[slots] = entries, cell, entries
        slots += 1
        for own in range(flows.start[cell], flows.start[cell + 1]):
            flow[entries] = own
            entries += 1
        for at in range(start[cell], start[cell + 1]):
            if victim[at] != touched[slots - 1]:
                touched[slots], flow_start[slots] = victim[at], entries
                slots += 1
            if entry[at] != flow[entries - 1]:
                flow[entries] = entry[at]
                entries += 1
            entry[at] = entries - 1 - first
        touched_start[cell + 1], flow_start[slots] = slots, entries
    return Reach(start, group, gain, entry, touched_start, touched, flow_start, flow)


@uncounted_inlined
def gather(near: Nearby, reach: Reach, flows: Flows, flow_rate: Floats, cell: int) -> None:
    first = reach.touched_start[cell]
    base = reach.flow_start[first]
    for slot in range(reach.touched_start[cell + 1] - first):
        i, at = reach.touched[first + slot], reach.flow_start[first + slot]
        end, flow = reach.flow_start[first + slot + 1], flows.start[i]
        near.start[slot + 1] = end - base
        near.rest[slot] = -1.0 if flows.start[i + 1] - flow == 1 else 0.0
        while flow < flows.start[i + 1]:
            if at < end and reach.flow[at] == flow:
                near.rate[at - base], near.part[at - base] = flow_rate[flow], flows.part[flow]
                near.least[at - base] = flows.least[flow]
                at += 1
            else:
                near.rest[slot] += flows.part[flow] / max(flow_rate[flow], flows.least[flow])
            flow += 1
