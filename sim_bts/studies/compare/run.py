"""One scheme on one run of arrivals."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from controller.control.offline import OfflineLoop
from controller.control.policy import Setup
from controller.model.compiled import Floats
from sim_bts.engine import Tally
from sim_bts.scenario.world import World

BINS = 96
_LONGEST_STEP_S = 5.0


@dataclass(frozen=True)
class FixedPlan:
    """Masks that never change."""

    masks: Mapping[str, str]
    setting: str
    """What sets it apart from others of its kind, for a person."""
    centre_blocks: tuple[int, ...] = ()
    power_offsets_db: Mapping[str, float] = field(default_factory=dict)


Contender = Setup | FixedPlan


@dataclass(frozen=True)
class Run:
    """Which part of the world's traffic to play, and how."""

    world: World
    contender: Contender
    seed: int
    start_s: float = 0.0
    duration_s: float | None = None
    scale: float = 1.0
    """A factor on all traffic."""
    speed: float = 1.0
    """How fast the traffic's shape passes."""
    warm_up_s: float = 0.0
    """Played before `start_s` at its rates, and not counted."""
    told_true_rates: bool = False
    """The yardstick for tracking: reports carry the coming period's true rates."""

    def rates(self, t_s: float) -> Floats:
        return self.scale * self.world.traffic.rates(self.start_s + max(t_s, 0.0) * self.speed)


@dataclass(frozen=True)
class Outcome:
    tally: Tally
    bin_end_s: Floats
    bin_arrivals: Floats
    bin_wait_s: Floats
    """Packet-seconds spent in the queues during each stretch."""
    periods: int
    retuning_periods: int
    retunes: int

    @property
    def delay_s(self) -> float:
        """By Little's law, so that the wait of packets that never left counts too."""
        return float(self.tally.queue_area.sum() / max(self.tally.arrivals.sum(), 1))


def play(run: Run) -> Outcome:
    """Cells report at the end of a period, and switch the configured delay after it."""
    world, contender = run.world, run.contender
    setup = world.scenario.controller.setup()
    queues, loop = world.queues(run.seed), None
    if isinstance(contender, FixedPlan):
        offsets_db, centre = contender.power_offsets_db, contender.centre_blocks
        queues.set_masks(contender.masks, setup.carrier, offsets_db, centre)
    else:
        setup = replace(contender, dry_run=False)
        if run.told_true_rates:
            setup = replace(setup, policy=setup.policy.model_copy(update={"smoothing": False}))
        loop = OfflineLoop(setup)
    period_s = setup.period_s
    periods = max(round((run.duration_s or world.duration_s) / period_s), 1)
    # Every contender takes the same steps through the traffic, and so meets the same packets.
    steps = math.ceil(period_s / _LONGEST_STEP_S)
    edges_s = np.linspace(0, period_s, steps + 1).tolist()
    bins = min(BINS, periods)
    bin_end_s, bin_arrivals, bin_wait_s = np.zeros((3, bins))
    total, switch, retuning_periods, retunes = None, None, 0, 0

    for period in range(-math.ceil(run.warm_up_s / period_s), periods):
        parts = []
        for from_s, to_s in pairwise(edges_s):
            rates = run.rates(period * period_s + (from_s + to_s) / 2)
            if switch is not None and setup.switch_delay_s < to_s:
                if setup.switch_delay_s > from_s:
                    parts.append(queues.advance(setup.switch_delay_s - from_s, rates))
                    from_s = setup.switch_delay_s
                masks = {cell: command.mask for cell, command in switch.items()}
                offsets_db = {cell: command.power_offset_db for cell, command in switch.items()}
                queues.set_masks(masks, setup.carrier, offsets_db)
                switch = None
            parts.append(queues.advance(to_s - from_s, rates))
        tally = sum(parts[1:], parts[0])
        if period >= 0:
            total = tally if total is None else total + tally
            index = period * bins // periods
            bin_end_s[index] = (period + 1) * period_s
            bin_arrivals[index] += tally.arrivals.sum()
            bin_wait_s[index] += tally.queue_area.sum()
        if loop is None:
            continue
        reports = world.topology.measured(tally)
        if run.told_true_rates:
            coming = run.rates((period + 1.5) * period_s).tolist()
            reports = tuple(
                report.model_copy(update={"arrival_rate": rate})
                for report, rate in zip(reports, coming, strict=True)
            )
        decision = loop.period(queues.now_s, reports)
        if decision.to_send:
            switch = decision.commands
        if decision.retuned and period >= 0:
            retuning_periods += 1
            retunes += len(decision.retuned)
    assert total is not None
    return Outcome(total, bin_end_s, bin_arrivals, bin_wait_s, periods, retuning_periods, retunes)
