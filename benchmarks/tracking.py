"""How closely the loop tracks traffic from noisy counts, and how often it retunes."""

from dataclasses import replace

import numpy as np

from benchmarks.table import Table
from sim_bts.closed_loop.offline import FixedPlan, Outcome, Run, play
from sim_bts.scenario.config import Scenario
from sim_bts.scenario.world import World

_DURATION_S = 900.0
_WARM_UP_S = 60.0
_TRAFFIC = {
    "moving hot spots": {},
    "steady": {"kind": "steady"},
    "steady, load 0.5": {"kind": "steady", "load": 0.5},
    "flash crowd, 5 times": {"kind": "flash-crowd"},
    "hot spots, bursts of 8": {"burst_packets": 8},
    "hot spots, Pareto sizes, index 1.8": {"size_tail": 1.8},
}


def _runs(traffic: dict, seed: int) -> dict[str, Outcome]:
    scenario = {"seed": seed, "duration_s": _DURATION_S, "traffic": {"load": 0.85} | traffic}
    world = World.of(Scenario.model_validate(scenario))
    run = Run(world, world.scenario.controller.setup(), seed, warm_up_s=_WARM_UP_S)
    return {
        "counted": play(run),
        "told": play(replace(run, told_true_rates=True)),
        "full reuse": play(replace(run, contender=FixedPlan())),
    }


def _row(name: str, drops: int) -> list[object]:
    outcomes = [_runs(_TRAFFIC[name], seed) for seed in range(drops)]
    delay_s = {key: np.array([one[key].delay_s for one in outcomes]) for key in outcomes[0]}
    excess = 100 * (delay_s["counted"] / delay_s["told"] - 1)
    retuning = [100 * one["counted"].retuning_periods / one["counted"].periods for one in outcomes]
    return [
        name,
        drops,
        1e3 * float(delay_s["counted"].mean()),
        f"{excess.mean():+.1f} ({excess.max():+.1f})",
        float(np.median(delay_s["full reuse"] / delay_s["counted"])),
        f"{np.mean(retuning):.1f} ({max(retuning):.1f})",
    ]


def run(quick: bool) -> list[Table]:
    drops = dict.fromkeys(_TRAFFIC, 10) | {"moving hot spots": 20, "steady": 20}
    return [
        Table(
            "Tracking traffic",
            f"Seeded 7-cell drops, default settings, peak load 0.85 unless stated, "
            f"{_DURATION_S:g} s each after {_WARM_UP_S:g} s of warm-up. The yardstick is the same "
            "controller on the same packets, told each coming period's true rates. In brackets, "
            "the worst drop.",
            (
                "Traffic",
                "Drops",
                "Mean delay, ms",
                "Over true rates, %",
                "Full reuse over ours, median",
                "Periods that retune, %",
            ),
            [_row(name, 1 if quick else count) for name, count in drops.items()],
        )
    ]
