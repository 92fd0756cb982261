"""How long a simulated day takes."""

import time
from dataclasses import replace

from benchmarks.table import Table
from controller.allocation.solver import compile_kernels
from sim_bts.closed_loop.offline import Contender, Run, play
from sim_bts.scenario.config import Scenario
from sim_bts.scenario.world import World
from sim_bts.studies.compare.baselines import Baselines


def run(quick: bool) -> list[Table]:
    compile_kernels()
    traffic = {"kind": "day", "cycle_s": 600 if quick else 86400}
    world = World.of(Scenario.model_validate({"network": {"cells": 12}, "traffic": traffic}))
    setup = world.scenario.controller.setup()
    contenders: dict[str, Contender] = {
        scheme: replace(setup, settings=replace(setup.settings, scheme=scheme))
        for scheme in ("refined", "conservative", "orthogonal")
    }
    contenders["full-reuse"] = Baselines(world).full_reuse()[0]
    rows = []
    for name, contender in contenders.items():
        start = time.perf_counter()
        outcome = play(Run(world, contender, seed=0))
        seconds = time.perf_counter() - start
        packets, retuning = outcome.tally.arrivals.sum(), outcome.retuning_periods / outcome.periods
        rows.append([name, seconds, packets / 1e6, 1e3 * outcome.delay_s, 100 * retuning])
    return [
        Table(
            "A simulated day",
            f"One run of {world.duration_s:,.0f} s on a 12-cell drop under day-shaped traffic, "
            "peak load 0.85, 5 s periods, one core. Full reuse stands for every fixed plan.",
            ("Scheme", "Wall time, s", "Packets, millions", "Delay, ms", "Periods that retune, %"),
            rows,
        )
    ]
