"""The closed loop on cells that the controller does not know exactly, against full reuse."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.table import Table
from controller.control.decision import Decision
from sim_bts.closed_loop.offline import FixedPlan, Run, play
from sim_bts.engine import Tally
from sim_bts.scenario.config import Scenario
from sim_bts.scenario.world import World
from sim_bts.studies.executor import open_executor, sweep

FIRST_SEED = 1000  # seeds below this were used while the loop was designed
_DURATION_S, _WARM_UP_S = 150.0, 45.0
_NETWORKS = (
    {"kind": "hall", "cells": 8, "places": 80},
    {"kind": "campus", "cells": 7, "places": 70},
    {"kind": "hetnet", "macros": 2, "places": 100},
    {"kind": "city", "cells": 9},
    {"kind": "hexagons", "cells": 7, "per_user": True},
)
_TRUTH = {"link_model": "attenuated", "efficiency": [0.6, 1.4], "level_error_db": 1}


@dataclass(frozen=True)
class Result:
    ratio: float
    """Mean delay over full reuse's, on the same packets."""
    load_error: float
    """The mean over cells of how far the mean predicted load is from the measured one."""
    retuning: float
    undone: int


def against(run: Run, full_reuse_s: float | None = None) -> Result:
    """A period's measured load is set against what the decision before it predicted."""
    cells, predicted, measured, undone = run.world.topology.cells, [], [], []

    def watch(tally: Tally, decision: Decision) -> None:
        forecasts = [decision.cells[cell].forecast for cell in cells]
        predicted.append([1.0 if f.load is None else min(f.load, 1.0) for f in forecasts])
        measured.append(tally.airtime_s / tally.duration_s)
        undone.append(decision.undone)

    ours = play(run, watch)
    full_reuse_s = full_reuse_s or play(replace(run, contender=FixedPlan())).delay_s
    error = np.abs(np.mean(predicted[:-1], axis=0) - np.mean(measured[1:], axis=0)).mean()
    retuning = ours.retuning_periods / ours.periods
    return Result(ours.delay_s / full_reuse_s, float(error), retuning, sum(undone))


def geometric_mean(values: Sequence[float]) -> float:
    return float(np.exp(np.mean(np.log(values))))


def case(job: tuple[int, float, float]) -> Result:
    seed, load, noise_db = job
    scenario = {
        "seed": seed,
        "duration_s": _DURATION_S,
        "network": _NETWORKS[seed % len(_NETWORKS)],
        "traffic": {"kind": "steady", "full_reuse_load": load, "packet_bits": 3e5},
        "truth": _TRUTH | {"level_noise_db": noise_db},
        "controller": {"carrier": {"standard": "lte", "bandwidth_hz": 20e6}},
    }
    world = World.of(Scenario.model_validate(scenario))
    return against(Run(world, world.scenario.controller.setup(), seed, warm_up_s=_WARM_UP_S))


def _row(name: str, results: list[Result]) -> list[object]:
    ratios = [result.ratio for result in results]
    return [
        name,
        len(results),
        geometric_mean(ratios),
        float(np.quantile(ratios, 0.95)),
        max(ratios),
        float(np.mean([result.load_error for result in results])),
        100 * float(np.mean([result.retuning for result in results])),
        sum(result.undone for result in results),
    ]


def run(quick: bool) -> list[Table]:
    many, few = (5, 2) if quick else (200, 20)
    loads = np.random.default_rng(FIRST_SEED).uniform(0.02, 1.0, many).round(3).tolist()
    jobs = {
        "From idle to full reuse's limit": [(FIRST_SEED + k, x, 0) for k, x in enumerate(loads)],
        "10% past it": [(2 * FIRST_SEED + k, 1.1, 0) for k in range(few)],
        "At 0.9, levels shaken by 1 dB": [(3 * FIRST_SEED + k, 0.9, 1) for k in range(few // 2)],
    }
    with open_executor() as executor:
        found = {name: sweep(executor, case, cases, name) for name, cases in jobs.items()}
    within = next(iter(found.values()))
    near = [result for result, load in zip(within, loads, strict=True) if load >= 0.85]
    rows = [_row(name, results) for name, results in found.items()]
    return [
        Table(
            "Real cells, on the queues",
            "Halls, campuses, HetNets, cities and the paper's drops of 7 to 10 per-user cells on "
            "LTE 20 MHz, under steady traffic of 0.3 Mbit packets. The true link is `attenuated`, "
            "with a hidden factor of 0.6 to 1.4 a cell and levels off by 1 dB. Default settings, "
            f"{_DURATION_S:g} s after {_WARM_UP_S:g} s. Delay is over full reuse's.",
            (
                "Traffic",
                "Cases",
                "Delay, geometric mean",
                "95th percentile",
                "Worst",
                "Error in load",
                "Periods that retune, %",
                "Changes undone",
            ),
            [rows[0], *([_row("Of those, from 0.85 of it", near)] if near else []), *rows[1:]],
        )
    ]
