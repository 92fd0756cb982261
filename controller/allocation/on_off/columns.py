"""Column generation under the on-off model.

Each round takes the model's tangent, in which the problem is the conservative one with other
rates. Pricing climbs from the patterns in use, the master finds the best shares, and a line search
on the model itself says how far to go. The problem is not convex, so nothing is proved.
"""

import numpy as np

from controller.allocation.colgen.columns import Columns
from controller.allocation.colgen.master import newton_step
from controller.allocation.on_off.field import (
    Field,
    Victims,
    field_of,
    flipped,
    keep_flip,
    scratch_field,
)
from controller.allocation.problem.deadline import Progress
from controller.allocation.problem.grid import Zones
from controller.delay.cost import Cost, prices, with_knee
from controller.delay.on_off.fixed_point import Cells, Settled
from controller.delay.on_off.tangent import Frozen, Tangent, tangent_at
from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Floats, Ints, kernel
from controller.model.enumeration import from_bits, to_bits
from controller.model.rates import Flows

_GAIN = 2e-3  # of the cost: a round that gains less is the last
_MOST_ROUNDS = 30
_SOFT_KNEE = 0.15
_STEPS = (1.0, 0.4, 0.1)
_CLIMBS, _LONE_STARTS = 2, 2
_ROUGH = 1e-3

Shares = tuple[Ints, Floats]
"""Columns as `Columns.patterns`, and their shares."""


def spread(shares: Shares, zones: Zones) -> Allocation:
    """Each column's pattern in each zone, side by side."""
    active = from_bits(shares[0].ravel(), zones.free.shape[1])
    return Allocation(active, np.outer(shares[1], zones.width).ravel())


def descend(
    cells: Cells,
    victims: Victims,
    zones: Zones,
    cost: Cost,
    shares: Shares,
    at: Settled,
    progress: Progress,
) -> tuple[Shares, Settled]:
    """From shares and their fixed point. Past the knee a soft cost leads, as it is less steep."""
    if at.load.max() > 1 - cost.knee.min():
        soft = with_knee(cost, _SOFT_KNEE)
        shares, at = _rounds(cells, victims, zones, soft, shares, at, progress, 10 * _GAIN)
    return _rounds(cells, victims, zones, cost, shares, at, progress, _GAIN)


def _rounds(
    cells: Cells,
    victims: Victims,
    zones: Zones,
    cost: Cost,
    shares: Shares,
    at: Settled,
    progress: Progress,
    least_gain: float,
) -> tuple[Shares, Settled]:
    for _ in range(_MOST_ROUNDS):
        if progress() >= 1:
            break
        tangent, value = tangent_at(cells, spread(shares, zones), at, cost), at.cost(cost)
        columns = _priced(tangent, victims, zones, shares)
        target = newton_step(tangent.cost, columns)
        for step in _STEPS:
            share = columns.share + step * (target - columns.share)
            moved = columns.with_shares(share).used()
            there = cells.settle(spread((moved.patterns, moved.share), zones), at, tolerance=_ROUGH)
            if there.cost(cost) < value:
                shares, at = (moved.patterns, moved.share), there
                break
        if value - at.cost(cost) < least_gain * abs(value):
            break
    return shares, at


def _priced(tangent: Tangent, victims: Victims, zones: Zones, shares: Shares) -> Columns:
    """The columns in use, and with no share those that climbs reach.

    Silence pays most when several neighbours keep it, which no single flip shows. So climbs start
    from the columns in use, and also from the dearest cells on their own.
    """
    flows, frozen, cost = tangent.flows, tangent.frozen, tangent.cost
    dearest = np.argsort(-prices(cost, tangent.rate) * tangent.rate, kind="stable")[:_LONE_STARTS]
    lone = (1 << dearest)[:, None] & to_bits(zones.free) | to_bits(zones.required)
    starts = np.vstack([shares[0], lone])
    count, share = len(starts), np.append(shares[1], np.zeros(len(lone)))
    on = np.ascontiguousarray(from_bits(starts.ravel(), len(tangent.rate)).T)
    field, free = field_of(frozen, on), np.ascontiguousarray(np.tile(zones.free.T, count))
    rates = _column_rates(flows, field.bps_hz, on, zones.width)
    found = Columns(flows, shares[0], rates[: len(shares[1])], shares[1])
    price = flows.group_prices(found.flow_prices(prices(cost, tangent.rate)))
    for _ in range(_CLIMBS):
        if not _climb(frozen, victims, field, price, free, on):
            break
        rates = _column_rates(flows, field.bps_hz, on, zones.width)
        found = found.joined(Columns(flows, to_bits(on.T).reshape(count, -1), rates, share))
    return found


@kernel
def _column_rates(flows: Flows, bps_hz: Floats, on: Bools, zone_width: Floats) -> Floats:
    """`[column, flow]`, where the patterns are those of each column's zones in turn."""
    zones = len(zone_width)
    rates = np.zeros((on.shape[1] // zones, len(flows.part)))
    for cell in range(len(on)):
        for k in range(on.shape[1]):
            column, width = k // zones, zone_width[k % zones] * on[cell, k]
            for flow in range(flows.start[cell], flows.start[cell + 1]):
                for group in range(flows.group_start[flow], flows.group_start[flow + 1]):
                    rates[column, flow] += width * flows.weight[group] * bps_hz[group, k]
    return rates


@kernel
def _climb(
    frozen: Frozen, victims: Victims, field: Field, price: Floats, free: Bools, on: Bools
) -> bool:
    """In each pattern, flip cell after cell if that adds to its worth. Whether any did."""
    (cells, patterns), reach, group_start = on.shape, victims.reach, frozen.layout.group_start
    new, ks = scratch_field(reach, patterns), np.arange(patterns)
    gain, climbed = np.empty(patterns), False
    for cell in range(cells):
        flipped(frozen, victims, field, on, cell, ks, new)
        for k in range(patterns):
            gain[k] = 0.0
        for group in range(group_start[cell], group_start[cell + 1]):
            for k in range(patterns):
                gain[k] += price[group] * field.bps_hz[group, k] * (1.0 - 2.0 * on[cell, k])
        for j in range(reach.start[cell + 1] - reach.start[cell]):
            group, victim = reach.group[reach.start[cell] + j], victims.cell[reach.start[cell] + j]
            for k in range(patterns):
                change = new.bps_hz[j, k] - field.bps_hz[group, k]
                gain[k] += price[group] * change * on[victim, k]
        for k in range(patterns):
            if free[cell, k] and gain[k] > 0:
                keep_flip(reach, field, new, cell, k, k)
                on[cell, k], climbed = not on[cell, k], True
    return climbed
