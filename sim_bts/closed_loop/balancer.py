"""Mobility load balancing by thresholds, as radios do it today. A baseline.

Once a dwell time, a cell above the upper threshold that has a neighbour below the lower one lowers
its offset by a step; if its limits forbid that, those neighbours raise theirs. A cell that has shed
users takes them back once it is below the lower threshold itself.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from controller.control.policy import Setup
from controller.model.compiled import Floats
from controller.protocol.offsets import on_grid
from controller.protocol.report import Report, UserGroup
from sim_bts.closed_loop.engines import Tunings
from sim_bts.closed_loop.offset_limits import allowed_db, with_offsets
from sim_bts.topology.hearing import Hearing


@dataclass(frozen=True)
class Thresholds:
    """They are on measured utilisation."""

    low: float
    high: float
    step_db: float
    masks: Mapping[str, str] = field(default_factory=dict)

    @property
    def setting(self) -> str:
        return (
            f"on full reuse, from cells over {self.high:.0%} to those under {self.low:.0%}, "
            f"in steps of {self.step_db:g} dB"
        )


class Balancer:
    """It knows only the reports, and keeps the dwell time and the limits of `setup`."""

    def __init__(self, thresholds: Thresholds, cells: Sequence[str], setup: Setup) -> None:
        self._thresholds, self._cells, self._settings = thresholds, cells, setup.settings
        self._dwell_periods = max(round(setup.handover_dwell_s / setup.period_s), 1)
        self._low_db, self._high_db = allowed_db(cells, setup.settings)
        self._rest_db = np.clip(0.0, self._low_db, self._high_db)
        self._own_db = self._rest_db.copy()
        self._loads: list[list[float | None]] = []
        self._heard: tuple[list[tuple[UserGroup, ...]], Hearing] | None = None
        self._tunings = Tunings(thresholds.masks)

    def period(self, reports: Sequence[Report]) -> Tunings | None:
        """New tunings, if there are any. The reports are in the order of the cells."""
        self._loads.append([report.utilisation for report in reports])
        loads = np.array(self._loads, np.float64)
        counted = np.isfinite(loads).sum(axis=0)
        if len(loads) < self._dwell_periods or not counted.all():
            return None
        self._loads = []
        groups = [report.users or () for report in reports]
        if not any(groups):
            return None
        if self._heard is None or self._heard[0] != groups:
            self._heard = groups, Hearing.of(self._cells, groups)
        users = self._heard[1]
        self._step(np.nansum(loads, axis=0) / counted, self._neighbours(users))
        own_db = dict(zip(self._cells, self._own_db.tolist(), strict=True))
        before = self._tunings
        self._tunings = with_offsets(before.masks, own_db, users, self._settings)
        return None if self._tunings == before else self._tunings

    def _neighbours(self, users: Hearing) -> list[set[int]]:
        """The cells that offsets could give some user of each cell."""
        reach_db = self._settings.max_handover_offset_db
        near = users.level_dbm > users.level_dbm[:, :1] - reach_db
        user, k = np.nonzero((near & (users.heard < len(self._cells)))[:, 1:])
        found: list[set[int]] = [set() for _ in self._cells]
        for cell, other in zip(users.heard[user, 0], users.heard[user, k + 1], strict=True):
            found[cell].add(int(other))
        return found

    def _step(self, load: Floats, neighbours: list[set[int]]) -> None:
        before_db, step_db = self._own_db.copy(), self._thresholds.step_db
        light, busy = load < self._thresholds.low, load > self._thresholds.high

        def move(cell: int, by_db: float) -> bool:
            """Once at most, and as far as the limits allow."""
            if self._own_db[cell] == before_db[cell]:
                span_db = on_grid(self._settings.max_handover_offset_db)
                low_db = max(self._low_db[cell], self._own_db.max(initial=0) - span_db)
                high_db = min(self._high_db[cell], self._own_db.min(initial=0) + span_db)
                if low_db <= high_db:
                    self._own_db[cell] = np.clip(before_db[cell] + by_db, low_db, high_db)
            return bool(self._own_db[cell] != before_db[cell])

        helpers = {n for cell in np.flatnonzero(~light) for n in neighbours[cell]}
        for cell, away_db in enumerate((before_db - self._rest_db).tolist()):
            if (away_db < 0 and light[cell]) or (away_db > 0 and cell not in helpers):
                move(cell, float(np.clip(-away_db, -step_db, step_db)))
        for cell in sorted(np.flatnonzero(busy).tolist(), key=lambda cell: -load[cell]):
            takers = sorted(other for other in neighbours[cell] if light[other])
            if takers and not move(cell, -step_db):
                for other in takers:
                    move(other, step_db)
