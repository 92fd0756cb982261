"""Settings for an operator who changes parameters in batches: a plan for each hour of the day."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Self

import numpy as np

from agents.radio import Tuning
from controller.allocation.solver import Solver
from controller.control.policy import Setup
from controller.model.compiled import Floats
from sim_bts.closed_loop.engines import Tunings
from sim_bts.closed_loop.offline import FixedPlan
from sim_bts.closed_loop.offset_limits import with_offsets
from sim_bts.closed_loop.playback import Playback
from sim_bts.scenario.own_files import efficiencies, recorded
from sim_bts.scenario.world import World
from sim_bts.studies.compare.baselines import with_true_hysteresis
from sim_bts.studies.compare.capacity import Window
from sim_bts.studies.compare.results import Step
from sim_bts.topology.hearing import Hearing

_HOURS, _HOUR_S = 24, 3600.0
_SAMPLES_AN_HOUR, _LEAST_SAMPLES, _MOST_SAMPLES = 4, 96, 6000


@dataclass(frozen=True)
class Clock:
    """The hour of the day at each time of a scenario."""

    hour_s: float
    start_s: float = 0.0

    @classmethod
    def of(cls, world: World) -> Self | None:
        """None for traffic that knows no time of day."""
        config = world.scenario.traffic
        if config.kind == "day":
            return cls(config.cycle_s / _HOURS if config.cycle_s else _HOUR_S)
        trace = recorded(world.traffic)
        if trace is None or trace.interval_s >= _HOURS * _HOUR_S:
            return None
        return cls(_HOUR_S, trace.time_of_day_s)

    def hour(self, t_s: float) -> int:
        return math.floor((self.start_s + t_s) / self.hour_s) % _HOURS

    def time(self, t_s: float) -> str:
        days, minutes = divmod(round((self.start_s + t_s) / self.hour_s * 60), _HOURS * 60)
        return f"{minutes // 60:02}:{minutes % 60:02}" + f" on day {days + 1}" * bool(days)


def planned(job: tuple[World, Setup, Window, float]) -> list[Step]:
    """A step for each hour that the scenario covers, from the busy hour round the clock.

    Each is for its traffic times `growth`. It starts from the one before,
    so a setting changes only for a gain.
    """
    world, setup, window, growth = job
    clock, topology, solver = Clock.of(world), world.topology, Solver()
    settings = with_true_hysteresis(world, setup).settings
    traffic = _by_hour(world, clock)
    busy = clock.hour(window.start_s + window.duration_s / 2) if clock else 0
    efficiency, steps = efficiencies(topology), []
    for hour in sorted(traffic, key=lambda hour: (hour - busy) % _HOURS):
        reports = topology.reports(growth * traffic[hour])
        plan = solver.solve(reports, setup.carrier, settings, efficiency=efficiency)
        offsets_db, tables = plan.handover_offsets_db or {}, {}
        if any(offsets_db.values()):
            users = Hearing.of(topology.cells, topology.users)
            tunings = with_offsets({}, offsets_db, users, settings)
            tables = {cell: dict(own) for cell, own in tunings.neighbour_offsets_db.items()}
        steps.append(
            Step(
                hour=hour if clock else None,
                masks=plan.masks or {},
                prbs=plan.prbs or {},
                power_offsets_db=plan.power_offsets_db or {},
                handover_offsets_db=offsets_db,
                neighbour_offsets_db=tables,
            )
        )
    return steps


def _by_hour(world: World, clock: Clock | None) -> dict[int, Floats]:
    """Halfway from each cell's mean to its peak: the mean alone leaves no margin for a busy day."""
    hours = world.duration_s / (clock.hour_s if clock else _HOUR_S)
    count = min(max(math.ceil(_SAMPLES_AN_HOUR * hours), _LEAST_SAMPLES), _MOST_SAMPLES)
    times_s = (np.arange(count) + 0.5) * world.duration_s / count
    rates = np.array([world.traffic.rates(t_s) for t_s in times_s])
    hour = np.array([clock.hour(t_s) if clock else 0 for t_s in times_s])
    return {
        k: (rates[hour == k].mean(axis=0) + rates[hour == k].max(axis=0)) / 2
        for k in np.unique(hour).tolist()
    }


def as_plan(step: Step) -> FixedPlan:
    return FixedPlan(
        Tunings(
            step.masks,
            step.power_offsets_db,
            handover_offsets_db=step.handover_offsets_db,
            neighbour_offsets_db=step.neighbour_offsets_db,
        )
    )


def hourly_delay_s(job: tuple[World, Sequence[Step]]) -> float:
    """The mean delay if all cells take each step on the hour, on the packets of the first run."""
    world, steps = job
    clock, period_s = Clock.of(world), world.scenario.controller.period_s
    assert clock is not None
    by_hour = {step.hour: step for step in steps}
    periods = range(max(round(world.duration_s / period_s), 1))
    with Playback(world, world.scenario.seed) as cells:
        for hour, its in groupby(clock.hour((period + 0.5) * period_s) for period in periods):
            if step := by_hour.get(hour):
                cells.retune({cell: _tuning(step, cell) for cell in step.masks})
            cells.advance(period_s * sum(1 for _ in its))
        tally = cells.end_period()
    return float(tally.queue_area.sum() / max(tally.arrivals.sum(), 1))


def _tuning(step: Step, cell: str) -> Tuning:
    return Tuning(
        mask=step.masks[cell],
        power_offset_db=step.power_offsets_db.get(cell, 0.0),
        handover_offset_db=step.handover_offsets_db.get(cell),
        neighbour_offsets_db=step.neighbour_offsets_db.get(cell),
    )
