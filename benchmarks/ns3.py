"""The closed loop on ns-3's LTE stack, against full reuse on the same scheduler; and its speed."""

import resource
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.real_cells import FIRST_SEED, Result, against, geometric_mean
from benchmarks.table import Table
from sim_bts.closed_loop.offline import FixedPlan, Run, play
from sim_bts.engine.ns3 import build
from sim_bts.scenario.config import Scenario
from sim_bts.scenario.world import World
from sim_bts.studies.executor import open_executor, sweep

_NETWORKS = (
    {"kind": "hall", "cells": 7, "places": 42},
    {"kind": "campus", "cells": 7, "places": 42},
    {"kind": "hexagons", "cells": 7},
)
_NEAR, _PAST = 0.95, 1.15
_PROBE_S, _PROBE_LOAD = 30.0, 0.85
_WARM_UP_S, _SETTLING_S, _DURATION_S = 20.0, 60.0, 40.0


@dataclass(frozen=True)
class Found:
    result: Result
    full_reuse_s: float


def world_of(seed: int, scheduler: str) -> World:
    """Its traffic is at full reuse's limit, as our queues find it with ns-3's link."""
    scenario = {
        "seed": seed,
        "engine": "ns3",
        "ns3": {"scheduler": scheduler},
        "network": _NETWORKS[seed % len(_NETWORKS)],
        "traffic": {"kind": "steady", "full_reuse_load": 1, "packet_bits": 3e5},
    }
    return World.of(Scenario.model_validate(scenario))


def limit(world: World) -> float:
    """The factor that puts ns-3 at full reuse's limit: from how busy one probe makes its cells."""

    def busiest(run: Run) -> tuple[float, float]:
        tally = play(run).tally
        return float(
            np.sort(tally.airtime_s)[-2:].mean() / tally.duration_s
        ), tally.served_bits.sum()

    probe = Run(world, FixedPlan(), world.scenario.seed, duration_s=_PROBE_S, scale=_PROBE_LOAD)
    measured, served_bits = busiest(probe)
    offered = served_bits / _PROBE_S / world.topology.packet_bits / world.traffic.rates(0).sum()
    queues = replace(world, scenario=world.scenario.on("queues"))
    loads = np.linspace(0.5, 1.1, 13)
    curve = [busiest(replace(probe, world=queues, duration_s=600, scale=x))[0] for x in loads]
    return float(offered / np.interp(measured, curve, loads))


def drop(job: tuple[int, str, float]) -> dict[str, Found]:
    """`haste` shortens every run, to see that it works."""
    seed, scheduler, haste = job
    world = world_of(seed, scheduler)
    setup, full = world.scenario.controller.setup(), limit(world)
    declared = replace(setup, settings=replace(setup.settings, scheduler="worst-block"))
    near, past = (_NEAR, _WARM_UP_S), (_PAST, _WARM_UP_S)
    rows = {("all-groups", "near"): (setup, *near), ("all-groups", "past"): (setup, *past)}
    if scheduler == "pf":
        rows = {
            ("pf, declared", "near"): (declared, _NEAR, _SETTLING_S),
            ("pf, declared", "past"): (declared, *past),
            ("pf, not declared", "near"): (setup, _NEAR, _SETTLING_S),
        }
    found, full_reuse_s = {}, {}
    for name, (contender, load, warm_up_s) in rows.items():
        times = {"duration_s": _DURATION_S / haste, "warm_up_s": warm_up_s / haste}
        run = Run(world, contender, seed, scale=load * full, **times)
        if load not in full_reuse_s:
            full_reuse_s[load] = play(replace(run, contender=FixedPlan())).delay_s
        found[name] = Found(against(run, full_reuse_s[load]), full_reuse_s[load])
    return found


def speed() -> Table:
    def cpu_s() -> float:
        both = (resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
        return sum(usage.ru_utime + usage.ru_stime for usage in both)

    rows = []
    for scheduler in ("all-groups", "pf"):
        world, row = world_of(FIRST_SEED, scheduler), [scheduler]
        for load in (0.5, _NEAR):
            before_s = cpu_s()
            play(Run(world, FixedPlan(), FIRST_SEED, duration_s=20, scale=load))
            row.append(20 / (cpu_s() - before_s))
        rows.append(row)
    return Table(
        "ns-3's speed",
        "Simulated seconds for each second of CPU, ns-3's and ours, with the start included. "
        "A campus of 7 cells and 42 users on LTE 10 MHz, under full reuse for 20 s.",
        ("Scheduler", "At half of full reuse's limit", "Near it"),
        rows,
    )


def run(quick: bool) -> list[Table]:
    build.program()
    seeds, haste = range(FIRST_SEED, FIRST_SEED + (1 if quick else 6)), 6 if quick else 1
    jobs = [(seed, scheduler, haste) for scheduler in ("pf", "all-groups") for seed in seeds]
    with open_executor() as executor:
        drops = sweep(executor, drop, jobs, "Drops on ns-3")
    rows = []
    for name in sorted({name for one in drops for name in one}):
        found = [one[name] for one in drops if name in one]
        ratios = [one.result.ratio for one in found]
        rows.append(
            [
                *name,
                1e3 * geometric_mean([one.full_reuse_s for one in found]),
                geometric_mean(ratios),
                " ".join(f"{ratio:.2f}" for ratio in ratios),
                float(np.mean([one.result.load_error for one in found])),
            ]
        )
    method = (
        "Two drops each of a campus, the paper's hexagons and a hall, with 7 cells and up to 42 "
        f"users on LTE 10 MHz, under steady traffic of 0.3 Mbit packets. `near` is {_NEAR:g} of "
        f"full reuse's limit and `past` {_PAST:g}. The limit is our queues', corrected by one "
        f"probe of ns-3. Default settings, {_DURATION_S:g} s after {_WARM_UP_S:g} s; for PF near "
        f"the limit, after {_SETTLING_S:g} s. Delay is over full reuse's, on the same packets and "
        "scheduler."
    )
    columns = ("Scheduler", "Load", "Full reuse, ms", "Delay, geometric mean", "By drop")
    return [Table("Real cells, on ns-3", method, (*columns, "Error in load"), rows), speed()]
