"""The closed loop on ns-3's LTE stack, against full reuse on the same scheduler; and its speed."""

import resource
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from benchmarks.ns3_ladder import TARGET_S, carried
from benchmarks.real_cells import Result, against, geometric_mean
from benchmarks.table import Table
from controller.control.policy import Setup
from sim_bts.closed_loop.offline import Contender, FixedPlan, Run, play
from sim_bts.engine.ns3 import build
from sim_bts.scenario.config import Scenario
from sim_bts.scenario.world import World
from sim_bts.studies.executor import open_executor, sweep

FIRST_SEED = 3000  # seeds below this were seen while the loop was designed
_NETWORKS = (
    {"kind": "hall", "cells": 7, "places": 42},
    {"kind": "campus", "cells": 7, "places": 42},
    {"kind": "hexagons", "cells": 7},
)
_NEAR, _PAST, _STEP = 0.95, 1.15, 0.1
_PROBE_S, _PROBE_LOAD = 30.0, 0.85
_WARM_UP_S, _SETTLING_S, _DURATION_S = 20.0, 60.0, 40.0


@dataclass(frozen=True)
class Found:
    result: Result
    full_reuse_s: float


@dataclass(frozen=True)
class Drop:
    delays: dict[tuple[str, str], Found]
    """By scheduler and load."""
    capacity: tuple[int, str, float, float, float] | None = None
    """A row of the table of traffic carried."""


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


def drop(job: tuple[int, str, float]) -> Drop:
    """`haste` shortens every run, to see that it works."""
    seed, scheduler, haste = job
    world = world_of(seed, scheduler)
    setup, full = world.scenario.controller.setup(), limit(world)
    declared = replace(setup, settings=replace(setup.settings, scheduler="worst-block"))

    def run_of(contender: Contender, load: float, warm_up_s: float) -> Run:
        times = {"duration_s": _DURATION_S / haste, "warm_up_s": warm_up_s / haste}
        return Run(world, contender, seed, scale=load * full, **times)

    @cache
    def full_reuse_s(load: float, warm_up_s: float) -> float:
        return play(run_of(FixedPlan(), load, warm_up_s)).delay_s

    def found(contender: Setup, load: float, warm_up_s: float) -> Found:
        base_s = full_reuse_s(load, warm_up_s)
        return Found(against(run_of(contender, load, warm_up_s), base_s), base_s)

    if scheduler == "pf":
        delays = {
            ("pf, declared", "near"): found(declared, _NEAR, _SETTLING_S),
            ("pf, declared", "past"): found(declared, _PAST, _WARM_UP_S),
            ("pf, not declared", "near"): found(setup, _NEAR, _SETTLING_S),
        }
        return Drop(delays)
    at = {load: found(setup, load, _WARM_UP_S) for load in (_NEAR, _PAST)}

    def ours_s(load: float) -> float:
        if load in at:
            return at[load].result.ratio * at[load].full_reuse_s
        return play(run_of(setup, load, _WARM_UP_S)).delay_s

    theirs = carried(lambda load: full_reuse_s(load, _WARM_UP_S), _NEAR, _STEP)
    ours = carried(ours_s, _NEAR if ours_s(_NEAR) > TARGET_S else _PAST, _STEP)
    mbps = full * world.traffic.rates(0).sum() * world.topology.packet_bits / 1e6
    return Drop(
        {(scheduler, "near"): at[_NEAR], (scheduler, "past"): at[_PAST]},
        (seed, world.scenario.network.kind, theirs * mbps, ours * mbps, ours / theirs),
    )


def _capacities(drops: list[Drop]) -> Table:
    rows = [one.capacity for one in drops if one.capacity]
    return Table(
        "Traffic carried, on ns-3",
        f"The same drops and runs with the `all-groups` scheduler: the traffic at which mean delay "
        f"is {1e3 * TARGET_S:g} ms. Loads go in steps of {_STEP:g} of full reuse's limit, and the "
        "delay's logarithm is interpolated between the two around the target.",
        ("Seed", "Network", "Full reuse, Mbit/s", "bandplan, Mbit/s", "Over full reuse's"),
        [*rows, ("Geometric mean", None, None, None, geometric_mean([row[-1] for row in rows]))],
    )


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
        "A hall of 7 cells and 42 users on LTE 10 MHz, under full reuse for 20 s.",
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
    for name in sorted({name for one in drops for name in one.delays}):
        found = [one.delays[name] for one in drops if name in one.delays]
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
        "Two drops each of a hall, a campus and the paper's hexagons, with 7 cells and up to 42 "
        f"users on LTE 10 MHz, under steady traffic of 0.3 Mbit packets. `near` is {_NEAR:g} of "
        f"full reuse's limit and `past` {_PAST:g}. The limit is our queues', corrected by one "
        f"probe of ns-3. Default settings, {_DURATION_S:g} s after {_WARM_UP_S:g} s; for PF near "
        f"the limit, after {_SETTLING_S:g} s. Delay is over full reuse's, on the same packets and "
        "scheduler."
    )
    columns = ("Scheduler", "Load", "Full reuse, ms", "Delay, geometric mean", "By drop")
    delays = Table("Real cells, on ns-3", method, (*columns, "Error in load"), rows)
    return [delays, _capacities(drops), speed()]
