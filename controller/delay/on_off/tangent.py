"""The model near one fixed point, as a problem in which nobody's activity moves.

There each group's rate is linear in the shares, as in the conservative model, so the same master
and the same moves serve. What a cell's load does to all others becomes a price on that load.

The cost also depends on each load's *response* to a neighbour. A little more of that neighbour's
presence adds just that term to the load, so the tangent is taken at raised presences.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.delay.cost import Cost, cell_price
from controller.delay.on_off.fixed_point import LEAST_IDLE, Cells, Settled
from controller.delay.on_off.layout import Layout
from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Floats, kernel
from controller.model.rates import Flows
from controller.model.reading import owners

_ADJOINT_STEPS = 12


class Frozen(NamedTuple):
    """What gives a group's efficiency on any pattern."""

    layout: Layout
    weak: Floats
    """By pair: the part of its power at which the source counts where it is weak."""
    state_weight: Floats


@dataclass(frozen=True, eq=False)
class Tangent:
    frozen: Frozen
    flows: Flows
    cost: Cost
    rate: Floats
    """Each cell's, at the point of touch."""


def tangent_at(cells: Cells, allocation: Allocation, at: Settled, cost: Cost) -> Tangent:
    layout, constants, flows = cells.layout, cells.constants, cells.flows
    free = np.isnan(cells.known) & (at.load < 1)
    swell = np.where(at.load < 1 - cost.knee, at.swell, 1.0)
    # A fuller cell averages more, which takes back a part of any change in its load.
    kept = 1 / (1 + free * at.load * at.rates.relief / (1 + LEAST_IDLE - at.activity))
    state = (at.rates.cell, at.rates.harm, at.activity, at.response, swell, kept)
    load_price, raised = _adjoint(layout, cost, free, *state, constants.rousing, constants.bunching)
    presence = np.minimum(at.presence + raised, 1)
    rates = cells.rates(
        np.ascontiguousarray(allocation.active.T), allocation.share, at.activity, presence
    )
    # Scaled back, so that each cell is at its own load, and prices keep the raised slopes.
    ratio = np.clip(at.rates.cell / rates.cell, 1e-3, 1e3)
    return Tangent(
        Frozen(layout, presence**constants.exponent, rates.state_weight),
        flows._replace(weight=flows.weight * ratio[owners(layout.group_start)]),
        cost._replace(weight=cost.weight * swell * kept * ratio, load_price=load_price * ratio),
        at.rates.cell,
    )


@kernel
def _adjoint(
    layout: Layout,
    cost: Cost,
    free: Bools,
    rate: Floats,
    harm: Floats,
    activity: Floats,
    response: Floats,
    swell: Floats,
    kept: Floats,
    rousing: float,
    bunching: float,
) -> tuple[Floats, Floats]:
    """What each cell's load costs the others, and by pair the presence to add."""
    cells, start, source, back = len(rate), layout.pair_start, layout.pair_source, layout.pair_back
    queue, own, load = np.zeros(cells), np.zeros(cells), np.zeros(cells)
    for i in range(cells):
        arrivals, weight, knee = cost.arrival_rate[i], cost.weight[i], cost.knee[i]
        if arrivals > 0:
            load[i] = arrivals / rate[i]
            queue[i] = weight * min(load[i], 1 - knee) / max(1 - load[i], knee)
            own[i] = swell[i] * cell_price(rate[i], arrivals, weight, knee, 0.0, 0.0)
            own[i] *= kept[i] * rate[i] / load[i]
    price, raised = np.zeros(cells), np.zeros(len(source))
    for _ in range(_ADJOINT_STEPS):
        by_activity = np.zeros(cells)
        for i in range(cells):
            worth = 1.0  # of a load, whose responses grow with it
            for pair in range(start[i], start[i + 1]):
                worth += harm[pair] * min(raised[pair], 1 - activity[source[pair]])
            for pair in range(start[i], start[i + 1]):
                j, other = source[pair], back[pair]
                by_presence = worth * (own[i] + price[i]) * harm[pair] * load[i]
                rousable = rousing * response[other] if other >= 0 else 0.0
                damping = 1 / (1 + rousable * (1 - activity[i]))
                by_roused = by_presence * (1 - activity[j]) * damping * damping
                by_activity[j] += by_presence * damping
                by_activity[i] -= by_roused * rousable
                if other >= 0 and own[j] > 0:
                    by_response = by_roused * rousing * (1 - activity[i])
                    by_response += bunching * (queue[i] + queue[j]) * response[pair]
                    raised[other] = by_response / ((own[j] + price[j]) * max(load[j], 1.0) ** 3)
        for i in range(cells):
            price[i] = max(by_activity[i], 0.0) * free[i] * kept[i]
    return price, raised
