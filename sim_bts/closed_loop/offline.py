"""One scheme on one run of arrivals, steered by the control code with no broker."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from controller.control.decision import Decision
from controller.control.offline import OfflineLoop
from controller.control.policy import Setup
from controller.model.compiled import Floats
from controller.protocol.report import Report
from sim_bts.closed_loop.balancer import Balancer, Thresholds
from sim_bts.closed_loop.engines import Tunings
from sim_bts.closed_loop.playback import Playback
from sim_bts.engine import Tally
from sim_bts.scenario.world import World

BINS = 96


@dataclass(frozen=True)
class FixedPlan:
    """Tunings that never change."""

    tunings: Tunings = field(default_factory=Tunings)
    setting: str = ""
    """What sets it apart from others of its kind, for a person."""


Baseline = FixedPlan | Thresholds
Contender = Setup | Baseline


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

    def moment_s(self, t_s: float) -> float:
        return self.start_s + max(t_s, 0.0) * self.speed

    def rates(self, t_s: float) -> Floats:
        return self.scale * self.world.traffic.rates(self.moment_s(t_s))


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


def play(run: Run, watch: Callable[[Tally, Decision | None], None] | None = None) -> Outcome:
    """Cells report at the end of a period, and switch the configured delay after it.

    `watch` is shown each period that counts, and the decision that followed it.
    """
    world, contender = run.world, run.contender
    setup = world.scenario.controller.setup()
    tunings, loop, balancer = None, None, None
    if isinstance(contender, FixedPlan):
        tunings = contender.tunings
    elif isinstance(contender, Thresholds):
        tunings = Tunings(contender.masks)
        balancer = Balancer(contender, world.topology.cells, setup)
    else:
        setup = replace(contender, dry_run=False)
        if run.told_true_rates:
            setup = replace(setup, policy=setup.policy.model_copy(update={"smoothing": False}))
        loop = OfflineLoop(setup)
    period_s = setup.period_s
    periods = max(round((run.duration_s or world.duration_s) / period_s), 1)
    early = math.ceil(run.warm_up_s / period_s)
    bins = min(BINS, periods)
    bin_end_s, bin_arrivals, bin_wait_s = np.zeros((3, bins))
    total, decision, retuning_periods, retunes = None, None, 0, 0

    def moment_s(t_s: float) -> float:
        return run.moment_s(t_s - early * period_s)

    with Playback(world, run.seed, tunings, moment_s, run.scale) as cells:
        for period in range(-early, periods):
            cells.advance(period_s)
            tally = cells.end_period()
            if loop is not None:
                reports = cells.reports()
                if run.told_true_rates:
                    reports = _with_rates(reports, run.rates((period + 1.5) * period_s))
                decision = loop.period((early + period + 1) * period_s, reports)
                if decision.to_send:
                    cells.retune(decision.commands, setup.switch_delay_s)
            elif balancer and (balanced := balancer.period(cells.reports())):
                cells.switch(balanced, setup.switch_delay_s)
            if period < 0:
                continue
            total = tally if total is None else total + tally
            index = period * bins // periods
            bin_end_s[index] = (period + 1) * period_s
            bin_arrivals[index] += tally.arrivals.sum()
            bin_wait_s[index] += tally.queue_area.sum()
            if decision and decision.retuned:
                retuning_periods += 1
                retunes += len(decision.retuned)
            if watch:
                watch(tally, decision)
    assert total is not None
    return Outcome(total, bin_end_s, bin_arrivals, bin_wait_s, periods, retuning_periods, retunes)


def _with_rates(reports: tuple[Report, ...], rates: Floats) -> tuple[Report, ...]:
    return tuple(
        report.model_copy(update={"arrival_rate": rate})
        for report, rate in zip(reports, rates.tolist(), strict=True)
    )
