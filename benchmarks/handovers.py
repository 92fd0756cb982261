"""Handover offsets in closed loop on the queues: traffic carried, against tuned baselines.

`python -m benchmarks.handovers --help` chooses the rows and the seeds.
"""

import argparse
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.table import Table
from controller import Settings
from sim_bts.closed_loop.offline import Baseline, Contender, FixedPlan, Run, play
from sim_bts.scenario.config import Scenario
from sim_bts.scenario.world import World
from sim_bts.studies.compare.baselines import Baselines
from sim_bts.studies.compare.capacity import (
    TOLERANCE,
    Window,
    default_target_s,
    in_window,
    most_traffic,
)
from sim_bts.studies.executor import open_executor, sweep

FIRST_SEED = 2000  # seeds below 100 were used while the loop was designed
_LIMITS_DB = (-20.0, Settings.min_control_sinr_db)
_HYSTERESIS_DB = 1.0
_STEADY_S, _CITY_S, _TOUR_S = 600.0, 200.0, 1800.0
_LIGHT, _GUESS = 0.3, 1.1
_RIVALS = ("static", "balancing", "reuse")
_STEADY = {"kind": "steady", "spread": "users"}
_CROWD = {"kind": "moving-crowd", "gain": 10, "spots": 1, "cycle_s": _TOUR_S}


@dataclass(frozen=True)
class Row:
    network: Mapping[str, Any]
    most_db: float
    traffic: Mapping[str, Any] = field(default_factory=lambda: _STEADY)
    duration_s: float = _STEADY_S
    light: bool = False
    rivals: tuple[str, ...] = ("static", "balancing")
    """The baselines to tune, besides full reuse."""
    tolerance: float = TOLERANCE
    """How narrow a range of traffic bandplan's limit is interpolated in."""


ROWS = {
    "hetnet": Row({"kind": "hetnet"}, 9),
    "campus": Row({"kind": "campus"}, 6, rivals=()),
    "hall": Row({"kind": "hall"}, 6, rivals=()),
    "crowd": Row({"kind": "campus"}, 6, _CROWD, _TOUR_S, rivals=_RIVALS),
    "city": Row({"kind": "city", "cells": 125}, 6, duration_s=_CITY_S, rivals=(), tolerance=0.08),
    "light": Row({"kind": "hetnet"}, 9, light=True),
}


@dataclass(frozen=True)
class Job:
    name: str
    row: Row
    seed: int
    limit_db: float
    target_delay_s: float | None = None
    hysteresis_db: float = _HYSTERESIS_DB


class Drop:
    """Every run on it meets the same packets, at its own scale."""

    def __init__(self, job: Job) -> None:
        controller = {
            "carrier": {"standard": "lte", "bandwidth_hz": 20e6},
            "max_handover_offset_db": job.row.most_db,
            "min_control_sinr_db": job.limit_db,
            "handover_hysteresis_db": job.hysteresis_db,
        }
        scenario = {
            "seed": job.seed,
            "duration_s": job.row.duration_s,
            "network": job.row.network,
            "traffic": job.row.traffic,
            "truth": {"handover_hysteresis_db": job.hysteresis_db},
            "controller": controller,
        }
        self.world = World.of(Scenario.model_validate(scenario))
        self.ours, self.baselines = self.world.scenario.controller.setup(), Baselines(self.world)
        self._seed, self._window = job.seed, Window(0.0, job.row.duration_s, 0.0)
        self._target_s = job.target_delay_s or default_target_s(self.world)

    def run(self, contender: Contender, scale: float) -> Run:
        return in_window(Run(self.world, contender, self._seed, scale=scale), self._window)

    def carried(
        self, contender: Contender, guess: float | None = None, tolerance: float = TOLERANCE
    ) -> float:
        return most_traffic(
            (self.run(contender, 1), self._window, self._target_s), guess, tolerance
        )

    def best_carried(self, settings: Sequence[Baseline], scale: float) -> float:
        """Take the setting with the least delay at `scale` to its limit, and repeat there."""
        tried: dict[int, float] = {}
        while True:
            delays_s = [play(self.run(setting, scale)).delay_s for setting in settings]
            # Only the better half can still win at a scale nearby.
            order = np.argsort(delays_s)[: max(len(settings) // 2, 1)]
            settings = [settings[k] for k in order]
            if id(settings[0]) in tried:
                return max(tried.values())
            tried[id(settings[0])] = self.carried(settings[0], scale)
            scale = max(tried.values()) or scale


def measure(job: Job) -> dict[str, float]:
    started_s, drop = time.process_time(), Drop(job)
    full_reuse = drop.carried(FixedPlan())
    if not full_reuse:
        print(f"{job.name}, seed {job.seed}: full reuse never meets the target", file=sys.stderr)
        return {}
    found = (
        _light(drop, _LIGHT * full_reuse) if job.row.light else _capacity(drop, job.row, full_reuse)
    )
    figures = ", ".join(f"{key} {value:.3g}" for key, value in found.items())
    spent = f"{time.process_time() - started_s:.0f} s"
    print(f"{job.name}, seed {job.seed}, {job.limit_db:g} dB: {figures}; {spent}", file=sys.stderr)
    return found


def _capacity(drop: Drop, row: Row, full_reuse: float) -> dict[str, float]:
    baselines, carried = drop.baselines, {"full reuse": full_reuse}
    settings = {
        "static": baselines.static_offset,
        "balancing": baselines.load_balancing,
        "reuse": lambda: [*baselines.reuse_3(), *baselines.fractional_reuse()],
    }
    for name in row.rivals:
        carried[name] = drop.best_carried(settings[name](), max(carried.values()))
    best = max(carried.values())
    if carried.pop("reuse", None) is not None:
        carried["best"] = best
    ours = drop.carried(drop.ours, _GUESS * best, row.tolerance)
    return {name: ours / theirs for name, theirs in carried.items()}


def _light(drop: Drop, scale: float) -> dict[str, float]:
    static_s = min(play(drop.run(plan, scale)).delay_s for plan in drop.baselines.static_offset())
    offsets: list[object] = []

    def watch(_: object, decision: Any) -> None:
        offsets.append([c.handover_offset_db or 0 for c in decision.commands.values()])

    ours = play(drop.run(drop.ours, scale), watch)
    changes = np.count_nonzero(np.diff(offsets, axis=0))
    return {"delay": ours.delay_s / static_s, "changes": changes, "handovers": ours.tally.handovers}


def tables(jobs: Sequence[Job], workers: int | None = None) -> list[Table]:
    with open_executor(None, workers) as executor:
        results = sweep(executor, measure, jobs, "Handover offsets")
    groups: dict[tuple[str, float], list[dict[str, float]]] = {}
    for job, found in zip(jobs, results, strict=True):
        groups.setdefault((job.name, job.limit_db), []).extend([found] if found else [])
    rows, capacity, light = {job.name: job.row for job in jobs}, [], []
    for (name, limit_db), drops in groups.items():
        if not drops:
            continue
        start = [name, f"{rows[name].most_db:g}", f"{limit_db:g}", len(drops)]
        columns = {key: [drop[key] for drop in drops] for key in drops[0]}
        if rows[name].light:
            counts = (int(sum(columns[key])) for key in ("changes", "handovers"))
            light.append([*start, _spread(columns["delay"]), *counts])
        else:
            keys = ("full reuse", "static", "balancing", "best")
            capacity.append(
                [*start, *(_spread(columns[k]) if k in columns else None for k in keys)]
            )
    seeds = f"Seeds {min(job.seed for job in jobs)} to {max(job.seed for job in jobs)}"
    target_s = jobs[0].target_delay_s
    target = f"{target_s * 1e3:g} ms" if target_s else "ten times a lone packet's"
    start = ["Network", "Offsets to, dB", "Control limit, dB", "Drops"]
    made = [
        Table(
            "Traffic carried with handover offsets",
            f"bandplan's over each baseline's, at a mean delay of {target}: geometric mean, and "
            f"range. {seeds}; 20 MHz of LTE, {jobs[0].hysteresis_db:g} dB of hysteresis. "
            "Baselines are tuned on each drop's own packets. The best of them may also be reuse 3 "
            "or fractional reuse. Each run is counted after a warm-up in which offsets settle. "
            "Limits are interpolated within 3% of traffic, and bandplan's on 125 cells within 8%.",
            [*start, "Full reuse", "Static offset", "Load balancing", "Best baseline"],
            capacity,
        ),
        Table(
            "Handover offsets in light traffic",
            f"Steady, at {_LIGHT:g} of what full reuse carries. {seeds}. Counts are of all drops, "
            "after the warm-up.",
            [*start, "Delay over the best static offset's", "Offset changes", "Handovers"],
            light,
        ),
    ]
    return [table for table in made if table.rows]


def _spread(ratios: Sequence[float]) -> str:
    mean = np.prod(ratios) ** (1 / len(ratios))
    return f"{mean:.3f} ({min(ratios):.2f} to {max(ratios):.2f})"


def run(quick: bool) -> list[Table]:
    rows, seeds = ROWS, range(FIRST_SEED, FIRST_SEED + 10)
    if quick:
        small = Row({"kind": "hetnet", "macros": 1, "places": 60}, 4, duration_s=60)
        rows, seeds = {"hetnet": small, "light": replace(small, light=True)}, seeds[:1]
    return tables(
        [Job(*row, seed, db) for row in rows.items() for db in _LIMITS_DB for seed in seeds]
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.handovers", description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=[*ROWS, "sites"], help="default: all")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--drops", type=int, default=10)
    parser.add_argument("--limits-db", nargs="+", type=float, default=_LIMITS_DB)
    parser.add_argument("--target-delay-s", type=float, help="default: as for compare")
    parser.add_argument("--hysteresis-db", type=float, default=_HYSTERESIS_DB)
    parser.add_argument("--all-baselines", action="store_true", help="in every row; it is slower")
    parser.add_argument("--sites", type=Path, help="a site list, for the row sites")
    parser.add_argument("--users", type=Path, help="the positions of its users")
    parser.add_argument("--workers", type=int)
    given, rows = parser.parse_args(), dict(ROWS)
    if given.drops < 1:
        parser.error(f"--drops: got {given.drops}; use 1 or more")
    if given.sites and given.users:
        files = {"file": str(given.sites.resolve()), "users": str(given.users.resolve())}
        rows["sites"] = replace(ROWS["city"], network=files)
    elif given.sites or given.users or "sites" in (given.rows or ()):
        parser.error("the row sites needs both --sites and --users")
    if given.all_baselines:
        rows = {name: replace(row, rivals=_RIVALS) for name, row in rows.items()}
    options = given.target_delay_s, given.hysteresis_db
    jobs = [
        Job(name, rows[name], given.first_seed + k, limit_db, *options)
        for name in given.rows or rows
        for limit_db in given.limits_db
        for k in range(given.drops)
    ]
    for table in tables(jobs, given.workers):
        print(table.markdown())


if __name__ == "__main__":
    main()
