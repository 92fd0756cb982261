"""Handover offsets on ns-3: a macro and four picos, against full reuse and one static offset."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.ns3_ladder import TARGET_S, carried
from benchmarks.real_cells import geometric_mean
from benchmarks.table import Table
from sim_bts.closed_loop.offline import Contender, FixedPlan, Run, play
from sim_bts.engine import Tally
from sim_bts.engine.ns3 import build
from sim_bts.scenario.config import load_scenario
from sim_bts.scenario.world import World
from sim_bts.studies.compare.baselines import Baselines
from sim_bts.studies.executor import open_executor, sweep

FIRST_SEED = 4000  # seeds below this were seen while the loop was designed
_SCENARIO = Path(__file__).parents[1] / "config/scenario-ns3-hetnet.yaml"
_COUNTED_PART = 0.5  # offsets take the rest to reach their place
_FIRST_LOAD, _STEP = 0.85, 0.15
_HOPELESS = 2.0  # times the best delay so far


class _Scheme:
    """One contender on one drop, and its runs so far."""

    def __init__(self, world: World, contender: Contender) -> None:
        self.world, self.contender = world, contender
        self._runs: dict[float, tuple[float, Tally]] = {}

    def delay_s(self, load: float) -> float:
        """Every scheme plays the whole time, so that all meet the same packets."""
        if load not in self._runs:
            outcome = play(Run(self.world, self.contender, self.world.scenario.seed, scale=load))
            late = outcome.bin_end_s > (1 - _COUNTED_PART) * self.world.duration_s + 1e-6
            delay_s = outcome.bin_wait_s[late].sum() / outcome.bin_arrivals[late].sum()
            self._runs[load] = float(delay_s), outcome.tally
        return self._runs[load][0]

    def result(self, load: float) -> "Result":
        most = carried(self.delay_s, load, _STEP)
        counts = [(t.handovers, t.ping_pongs, t.lost_links) for _, t in self._runs.values()]
        return Result(most, *np.mean(counts, axis=0).tolist())


@dataclass(frozen=True)
class Result:
    load: float
    """At the target delay."""
    handovers: float
    ping_pongs: float
    lost_links: float
    """The counts are of a whole run, and the mean over the loads that were tried."""


@dataclass(frozen=True)
class Drop:
    full_reuse: Result
    static: Result
    ours: Result
    static_db: float
    full_reuse_mbps: float


def world_of(seed: int, haste: float = 1) -> World:
    scenario = load_scenario(_SCENARIO)
    update = {"seed": seed, "duration_s": scenario.duration_s / haste}
    return World.of(scenario.model_copy(update=update))


def _step_above(load: float) -> float:
    return round(_FIRST_LOAD + _STEP * np.ceil((load - _FIRST_LOAD) / _STEP).item(), 6)


def _distinct(world: World) -> list[FixedPlan]:
    """Larger static offsets that the limits bring down to the same tables need no trial."""
    plans: dict[str, FixedPlan] = {}
    for plan in Baselines(world).static_offset():
        plans.setdefault(repr(plan.tunings.neighbour_offsets_db), plan)
    return list(plans.values())


def drop(job: tuple[int, float]) -> Drop:
    world = world_of(*job)
    statics = [_Scheme(world, plan) for plan in _distinct(world)]
    full_reuse = statics[0].result(_FIRST_LOAD)  # the first has no offset
    load = _step_above(full_reuse.load)
    best = statics[0]
    for scheme in statics[1:]:
        if scheme.delay_s(load) > _HOPELESS * best.delay_s(load):
            break
        best = min(best, scheme, key=lambda one: one.delay_s(load))
    static = best.result(load)
    ours = _Scheme(world, world.scenario.controller.setup()).result(_step_above(static.load))
    offset_db = max(best.contender.tunings.handover_offsets_db.values(), default=0.0)
    mbps = full_reuse.load * world.traffic.rates(0).sum() * world.topology.packet_bits / 1e6
    return Drop(full_reuse, static, ours, offset_db, float(mbps))


def run(quick: bool) -> list[Table]:
    build.program()
    seeds, haste = range(FIRST_SEED, FIRST_SEED + (1 if quick else 10)), 5 if quick else 1
    with open_executor() as executor:
        drops = sweep(executor, drop, [(seed, haste) for seed in seeds], "HetNets on ns-3")
    ratios = [
        (
            d.static.load / d.full_reuse.load,
            *(d.ours.load / b.load for b in (d.full_reuse, d.static)),
        )
        for d in drops
    ]
    rows = [
        (seed, d.full_reuse_mbps, d.static_db, *own)
        for seed, d, own in zip(seeds, drops, ratios, strict=True)
    ]
    means = ("Geometric mean", None, None, *map(geometric_mean, zip(*ratios, strict=True)))
    method = (
        f"`config/{_SCENARIO.name}`: 120 users on LTE 10 MHz, offsets of up to 9 dB, and default "
        f"limits. Traffic carried at a mean delay of {1e3 * TARGET_S:g} ms over the last 60 s of "
        f"120, on the same packets, from loads in steps of {_STEP:g} of full reuse's limit. The "
        "static offset, for all picos, is the best at the first load that full reuse cannot "
        "carry: trials go from 0 to 8 dB in twos, and stop at one that doubles the delay. It "
        "knows the true levels, and is lowered for any pair where it would move a user below "
        "`min_control_sinr_db`."
    )
    columns = ("Seed", "Full reuse, Mbit/s", "Best static offset, dB", "Static over full reuse")
    ours = ("bandplan over full reuse", "bandplan over static")
    schemes = {"Full reuse": "full_reuse", "Best static offset": "static", "bandplan": "ours"}
    counts = [
        [name]
        + [
            float(np.mean([getattr(getattr(d, scheme), count) for d in drops]))
            for count in ("handovers", "ping_pongs", "lost_links")
        ]
        for name, scheme in schemes.items()
    ]
    return [
        Table("A macro and four picos", method, (*columns, *ours), [*rows, means]),
        Table(
            "Handovers and lost links",
            "In a whole run of those, from its start; the mean over loads and drops.",
            ("Scheme", "Handovers", "Ping-pongs", "Lost links"),
            counts,
        ),
    ]
