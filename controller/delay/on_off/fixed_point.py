"""Loads as a fixed point, and the queues that follow from them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from controller.delay.cost import Cost, total
from controller.delay.on_off.layout import Layout, layout_of
from controller.delay.on_off.rates import Rates, rates_at
from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Floats, kernel
from controller.model.network import Network
from controller.model.rates import Flows
from controller.model.settings import Scheduler

_TOLERANCE = 1e-4
_SLACK_A_CELL, _MOST_SLACK = 3e-6, 3e-3  # the worst of many cells says little about their sum
_MOST_ROUNDS = 40
_FREE_ROUNDS, _LINEAR_STEPS = 4, 8
_MOST_RECENT = 6
LEAST_IDLE = 0.02


class Constants(NamedTuple):
    """`python -m benchmarks fit` derives them."""

    mixing: float = 0.38
    """How often a packet's interferers change while it has its cell to itself."""
    exponent: float = 1.26
    """A weak interferer counts at its power times its presence to this power."""
    rousing: float = 0.33
    """How much busier a neighbour is while the cell that slows it down is on."""
    bunching: float = 1.26
    """How much a queue grows with the interference that comes back to its cell."""


FITTED = Constants()


@dataclass(frozen=True, eq=False)
class Settled:
    """An allocation at its fixed point."""

    rates: Rates
    load: Floats
    """Above 1 for a cell that is not stable."""
    activity: Floats
    """The part of the time for which each cell transmits."""
    presence: Floats
    """By pair: the part of the victim's busy time for which the source transmits."""
    response: Floats
    """By pair: the slope of the victim's load in that. It fades past a load of 1."""
    swell: Floats
    """Each queue over that of a cell with the same load and steady neighbours."""

    def cost(self, cost: Cost) -> float:
        """Past the knee only the load counts, since there a queue grows whatever its swell."""
        load = np.minimum(self.load, 1 - cost.knee)
        return total(cost, self.rates.cell) + float(
            cost.weight * (self.swell - 1) @ (load / (1 - load))
        )


@dataclass(frozen=True, eq=False)
class Cells:
    """A network as this model sees it."""

    layout: Layout
    flows: Flows
    arrival_rate: Floats
    known: Floats
    """Each cell's activity where it does not follow from its load, and NaN elsewhere."""
    worst_block: bool
    constants: Constants = FITTED
    _recent: dict[object, Settled] = field(default_factory=dict, init=False, repr=False)
    """A solve, and the checks that follow it, ask again and again about the same few masks."""

    @staticmethod
    def of(network: Network, scheduler: Scheduler, known: Floats) -> "Cells":
        layout = layout_of(network, (network.arrival_rate > 0) | (known > 0))
        return Cells(layout, network.flows, network.arrival_rate, known, scheduler == "worst-block")

    def settle(
        self, allocation: Allocation, near: Settled | None = None, tolerance: float = _TOLERANCE
    ) -> Settled:
        """The fixed point, from idle cells or from that of a like allocation."""
        tolerance = max(tolerance, min(_SLACK_A_CELL * len(self.known), _MOST_SLACK))
        if near:
            return self._settled(allocation, near.activity, near.presence, tolerance)
        key = allocation.active.tobytes(), allocation.share.tobytes(), tolerance
        idle = np.fmax(self.known, 0)
        at = self._recent.pop(key, None)
        at = at or self._settled(allocation, idle, idle[self.layout.pair_source], tolerance)
        self._recent[key] = at
        if len(self._recent) > _MOST_RECENT:
            del self._recent[next(iter(self._recent))]
        return at

    def _settled(
        self, allocation: Allocation, activity: Floats, presence: Floats, tolerance: float
    ) -> Settled:
        on, share, layout = np.ascontiguousarray(allocation.active.T), allocation.share, self.layout
        arrivals, constants = self.arrival_rate, self.constants
        stride, last = np.ones(len(activity)), np.zeros(len(activity))
        for done in range(_MOST_ROUNDS):
            rates, was, before = self.rates(on, share, activity, presence), activity, presence
            load, activity, presence, response, echo, moved = _step(
                layout, rates, arrivals, self.known, before, constants.rousing
            )
            if moved < tolerance:
                break
            if done >= _FREE_ROUNDS:
                # A fuller cell averages more, and so is faster. Full steps can swing for ever.
                step = activity - was
                swings = step * last < -last * last / 2
                stride, last = np.where(swings, stride / 2, np.minimum(1.2 * stride, 1)), step
                pair_stride = np.minimum(stride[layout.pair_source], stride[layout.pair_victim])
                activity, presence = was + stride * step, before + pair_stride * (presence - before)
        return Settled(rates, load, activity, presence, response, 1 + constants.bunching * echo)

    def rates(self, on: Bools, share: Floats, activity: Floats, presence: Floats) -> Rates:
        # A packet that shares its cell with many others stays long, and sees more of the states.
        mixing = self.constants.mixing / (1 + LEAST_IDLE - activity)
        exponent = self.constants.exponent
        return rates_at(self.layout, presence, on, share, self.worst_block, mixing, exponent)


@kernel
def _step(
    layout: Layout, rates: Rates, arrivals: Floats, known: Floats, before: Floats, rousing: float
) -> tuple[Floats, Floats, Floats, Floats, Floats, float]:
    """Follow the loads' tangents for some steps, which costs far less than new rates would."""
    cells, start, source, back = len(known), layout.pair_start, layout.pair_source, layout.pair_back
    load, activity, echo = np.empty(cells), np.empty(cells), np.zeros(cells)
    response, presence, moved = np.empty(len(source)), before.copy(), 0.0
    for cell in range(cells):
        load[cell] = arrivals[cell] / rates.cell[cell]
        activity[cell] = min(load[cell], 1.0) if np.isnan(known[cell]) else known[cell]
        for pair in range(start[cell], start[cell + 1]):
            response[pair] = rates.harm[pair] * min(load[cell], 1.0) / max(load[cell], 1.0) ** 2
    for _ in range(_LINEAR_STEPS):
        for cell in range(cells):
            rise = 0.0
            for pair in range(start[cell], start[cell + 1]):
                presence[pair] = activity[source[pair]]
                if back[pair] >= 0:
                    roused = rousing * response[back[pair]] * (1 - activity[cell])
                    presence[pair] = (presence[pair] + roused) / (1 + roused)
                rise += rates.harm[pair] * (presence[pair] - before[pair])
            if np.isnan(known[cell]):
                activity[cell] = min(load[cell] * (1 + rise if rise > 0 else 1 / (1 - rise)), 1.0)
    for cell in range(cells):
        for pair in range(start[cell], start[cell + 1]):
            moved = max(moved, abs(presence[pair] - before[pair]))
            if back[pair] >= 0:
                echo[cell] += response[pair] * response[back[pair]]
        echo[cell] = min(echo[cell], 1.0)
    return load, activity, presence, response, echo, moved
