"""The one closed loop: an engine under a scenario's traffic, a period at a time."""

import math
from collections.abc import Callable, Mapping
from types import TracebackType
from typing import Self

from agents.radio import Tuning
from controller.protocol.cell import CellPlan
from controller.protocol.report import Report
from sim_bts.closed_loop.engines import Engine, Tunings
from sim_bts.closed_loop.ns3_engine import Ns3Engine
from sim_bts.closed_loop.queue_engine import QueueEngine
from sim_bts.engine import Tally
from sim_bts.scenario.world import World

_LONGEST_STEP_S = 5.0
_SAME_TIME_S = 1e-9


def open_engine(
    world: World, seed: int, tunings: Tunings, traffic_s: Callable[[], float] | None = None
) -> Engine:
    """The scenario's engine, under these tunings."""
    engine: Engine
    if world.scenario.engine == "ns3":
        engine = Ns3Engine(world, seed, tunings.reuse)
    else:
        engine = QueueEngine(world, seed, traffic_s)
    engine.tune(tunings)
    return engine


class Playback:
    """Whoever steers it calls `advance`, `end_period`, `reports` and `retune`, round and round.

    Rates hold for a fixed step of time, whenever the cells retune and however `advance` is called.
    So all playbacks of one seed meet the same packets. Close it, or use it in a `with`.

    `moment_s` gives, for a time of the playback, that of the scenario. `scale` is on all traffic.
    """

    def __init__(
        self,
        world: World,
        seed: int,
        tunings: Tunings | None = None,
        moment_s: Callable[[float], float] = float,
        scale: float = 1.0,
    ) -> None:
        period_s = world.scenario.controller.period_s
        self._step_s = period_s / math.ceil(period_s / _LONGEST_STEP_S)
        self._traffic, self._moment_s, self._scale = world.traffic, moment_s, scale
        self._tunings = tunings or Tunings()
        self._whole_band = world.scenario.controller.setup().whole_band
        self._engine = open_engine(world, seed, self._tunings, self._traffic_s)
        self._steps, self._into_step_s = 0, 0.0
        self._switch: tuple[float, Tunings] | None = None
        self._open: Tally | None = None
        self._retuned: set[str] = set()
        self._last: tuple[Tally, set[str]] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        self.close()

    def close(self) -> None:
        self._engine.close()

    def retune(self, cells: Mapping[str, Tuning | CellPlan], after_s: float = 0.0) -> None:
        """All cells switch to these together, this long from now."""
        masks = {cell: tuning.mask for cell, tuning in cells.items()}
        offsets_db = {cell: tuning.power_offset_db for cell, tuning in cells.items()}
        own_db = {c: t.handover_offset_db for c, t in cells.items() if t.handover_offset_db}
        tables_db = {c: t.neighbour_offsets_db for c, t in cells.items() if t.neighbour_offsets_db}
        tunings = Tunings(
            masks, offsets_db, handover_offsets_db=own_db, neighbour_offsets_db=tables_db
        )
        self.switch(tunings, after_s)

    def switch(self, tunings: Tunings, after_s: float = 0.0) -> None:
        self._switch = after_s, tunings

    def advance(self, duration_s: float) -> None:
        while duration_s > _SAME_TIME_S:
            if self._switch and self._switch[0] <= _SAME_TIME_S:
                self._tune(self._switch[1])
                self._switch = None
            to_switch_s = self._switch[0] if self._switch else math.inf
            part_s = min(duration_s, self._step_s - self._into_step_s, to_switch_s)
            rates = self._scale * self._traffic.rates(self._traffic_s())
            tally = self._engine.advance(part_s, rates)
            self._open = self._open + tally if self._open else tally
            duration_s -= part_s
            if self._switch:
                self._switch = to_switch_s - part_s, self._switch[1]
            self._into_step_s += part_s
            if self._into_step_s > self._step_s - _SAME_TIME_S:
                self._steps, self._into_step_s = self._steps + 1, 0.0

    def end_period(self) -> Tally:
        """What was counted since the last period ended."""
        assert self._open is not None
        self._last, self._open, self._retuned = (self._open, self._retuned), None, set()
        return self._last[0]

    def reports(self) -> tuple[Report, ...]:
        """The cells' reports on the period that just ended. Call it once a period, or never.

        As from an agent, they give no utilisation that was counted under two tunings.
        """
        assert self._last is not None
        tally, retuned = self._last
        return tuple(self._told(r, r.cell in retuned) for r in self._engine.reports(tally))

    def _traffic_s(self) -> float:
        return self._moment_s((self._steps + 0.5) * self._step_s)

    def _told(self, report: Report, retuned: bool) -> Report:
        update: dict[str, float | None] = {}
        if retuned and report.utilisation is not None:
            update = {"utilisation": None, "mask": None}
        if offset_db := self._tunings.handover_offsets_db.get(report.cell):
            update["handover_offset_db"] = offset_db
        return report.model_copy(update=update) if update else report

    def _tune(self, tunings: Tunings) -> None:
        def of(cell: str, given: Tunings) -> tuple[object, ...]:
            table_db = given.neighbour_offsets_db.get(cell, {})
            return (
                given.masks.get(cell, self._whole_band),
                given.power_offsets_db.get(cell, 0.0),
                given.handover_offsets_db.get(cell, 0.0),
                {neighbour: db for neighbour, db in table_db.items() if db},
            )

        before = self._tunings
        named = {
            cell
            for given in (tunings, before)
            for cell in (*given.masks, *given.handover_offsets_db, *given.neighbour_offsets_db)
        }
        self._retuned |= {cell for cell in named if of(cell, tunings) != of(cell, before)}
        self._tunings = tunings
        self._engine.tune(tunings)
