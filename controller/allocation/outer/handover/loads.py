"""The on-off model for any association, under given masks.

Every option is a group in its cell, with no weight unless it is chosen. So one layout serves all
associations, and each fixed point also gives the rates that users would get if they moved.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controller.allocation.outer.handover.descent import FULL, Prices
from controller.delay.cost import queue_length
from controller.delay.on_off.fixed_point import Cells, Settled
from controller.delay.on_off.layout import layout_of
from controller.model.allocation import Allocation
from controller.model.association import Borders
from controller.model.compiled import Bools, Floats, Ints
from controller.model.network import Controls, Link, build_network
from controller.model.reading import owners
from controller.model.settings import Scheduler

_TOLERANCE = 1e-3
_HOPELESS = 1e3
_PRICE_STEPS = 8


@dataclass(frozen=True, eq=False)
class Point:
    """One association at its fixed point."""

    chosen: Ints
    at: Settled
    cost: float


@dataclass(frozen=True, eq=False)
class Loads:
    """Traffic is counted in bits, since a cell's load does not depend on its packets' size."""

    cells: Cells
    place: Ints
    """Each option's group in `cells`."""
    option_cell: Ints
    option_bps: Floats
    capacity_hz: Floats
    """By cell: bits a second for each b/s/Hz."""
    weight: Floats

    @classmethod
    def of(
        cls,
        borders: Borders,
        link: Link,
        controls: Controls,
        scheduler: Scheduler,
        known: Floats,
        weight: Floats,
        left_out: Bools,
    ) -> Self:
        """`known` is each cell's activity, or NaN where it follows from its load."""
        before, options = borders.measurements, borders.options
        levels, taken = borders.regrouped(np.arange(len(options.cell)))
        # A cell with no users sends a table. Its options are users all the same.
        table = np.diff(levels.row_start) > 0
        empty = table & ~borders.fixed[options.cell[taken]]
        levels = levels._replace(
            weight=np.ones(len(taken)),
            floor=np.where(empty, 1.0, levels.floor),
            row_start=np.r_[0, np.cumsum(np.diff(levels.row_start) * ~empty)],
            row_set=levels.row_set[~empty.repeat(np.diff(levels.row_start))],
            row_bps_hz=levels.row_bps_hz[~empty.repeat(np.diff(levels.row_start))],
        )
        per_user = before.per_user.copy()
        per_user[options.cell[taken][empty]] = before.per_user.any()
        in_bits = replace(before, levels=levels, per_user=per_user, packet_bits=np.ones(len(known)))
        network = build_network(in_bits, link, controls)
        layout = layout_of(network, np.ones(len(known), np.bool_))
        cells = Cells(
            layout, network.flows, network.arrival_rate, known, scheduler == "worst-block"
        )
        home = owners(before.levels.group_start)
        bps = (before.arrival_rate * before.packet_bits)[home] * before.levels.weight * ~left_out
        capacity_hz = network.links.weight[levels.group_start[:-1]]
        option_bps = bps[owners(options.start)]
        return cls(cells, np.argsort(taken), options.cell, option_bps, capacity_hz, weight)

    def point(self, chosen: Ints, allocation: Allocation, near: Point | None = None) -> Point:
        cell, bps, count = self.option_cell[chosen], self.option_bps[chosen], len(self.weight)
        offered_bps = np.asarray(np.bincount(cell, bps, count), np.float64)
        weight = np.zeros(len(self.place))
        weight[self.place[chosen]] = bps * (self.capacity_hz / np.maximum(offered_bps, 1e-30))[cell]
        layout = self.cells.layout._replace(weight=weight, cell_weight=self.capacity_hz)
        cells = replace(self.cells, layout=layout, arrival_rate=offered_bps)
        at = cells.settle(allocation, near.at if near else None, _TOLERANCE)
        return Point(chosen, at, float(self.weight * self._swell(at) @ queue_lengths(at.load)))

    def prices(self, point: Point, stiffness: float = 1.0) -> Prices:
        """With a `stiffness` below 1, prices rise only as fast as at that part of each load."""
        at, layout, cell = point.at, self.cells.layout, self.option_cell
        rate_bps = at.rates.group[self.place] * self.capacity_hz[cell]
        airtime = self.option_bps / rate_bps
        # The paper's cell serves all at their mean rate, which a slow group lowers but little.
        mean_bps = at.rates.cell[cell]
        pooled = self.option_bps / mean_bps * np.maximum(2 - rate_bps / mean_bps, 0.1)
        airtime = np.where(layout.per_user[cell] | (at.load[cell] == 0), airtime, pooled)
        airtime = np.minimum(airtime, _HOPELESS)
        load, weight = np.minimum(at.load, _HOPELESS), self.weight * self._swell(at)
        base = load.copy()
        np.subtract.at(base, cell[point.chosen], airtime[point.chosen])

        own, harm = weight / (1 - np.minimum(load, FULL)) ** 2, np.zeros(len(load))
        follows, victim = np.isnan(self.cells.known), layout.pair_victim
        slope = at.rates.harm * load[victim]
        for _ in range(_PRICE_STEPS):
            passed_on = own + harm * (load < 1)
            harm = follows * np.bincount(layout.pair_source, slope * passed_on[victim], len(load))
        weight = own * (1 - stiffness * np.minimum(load, FULL)) ** 2 / stiffness
        return Prices(stiffness * airtime, stiffness * base, weight, harm / stiffness)

    def _swell(self, at: Settled) -> Floats:
        """Only neighbours that come and go make a queue swell."""
        return at.swell if np.isnan(self.cells.known).any() else np.ones(len(at.swell))


def queue_lengths(load: Floats) -> Floats:
    return np.asarray(queue_length(np.minimum(load, _HOPELESS), FULL))
