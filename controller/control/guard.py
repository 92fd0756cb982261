"""Do no harm: leave full reuse only for a sure gain, and undo a change that measures worse.

Delay is too noisy to judge a change by, and moves with the traffic. So the check is on airtime.
The tunings before a change are scored at the efficiencies that were measured under them, and
those after it at the efficiencies measured since, both for the traffic of now. Whatever the model
gets wrong about a change shows as a difference between the two.

Near its limit full reuse is on a cliff: 2% more traffic can take a load from 0.65 to 1. A model
that is a little off then calls it overloaded, and any masks look better. So a young change is also
set against the loads that full reuse really had, with no model.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from controller.control.contrast import factors_either_side
from controller.control.demand import Demand
from controller.control.knowledge import Knowledge, pooled
from controller.control.situation import Situation, Tunings, differing
from controller.delay.calibration import Airtime
from controller.delay.cost import queue_length

if TYPE_CHECKING:
    from controller.allocation.solver import Score, Solver

MODEL_ERROR = 0.05
"""Smaller predicted gains are no larger than their own error. See `benchmarks/delay_model.py`."""

_UNMEASURED_ERROR = 0.1  # of the load of a cell that gives no utilisation
_FULL = 0.95  # beyond this load a queue is still growing when the next plan comes
_HOPELESS = 10.0
_LOOKS = (1, 2, 3, 4, 6, 8)  # periods after a change; then every dozen
_LOOK_EVERY, _YOUNG, _OLD = 12, 6, 24
_TOLERATED, _DOUBT = 0.02, 0.5
_NEIGHBOURS = 3
_CLIFF = 3.0  # under full reuse, 1% more traffic all round may add this many more to each load
_LEAST_HOLD_OFF, _MOST_HOLD_OFF, _FORGIVEN_AFTER = 24, 2880, 240  # periods
_SPENT_ON_RETRIES = 0.02  # of the delay, were every one to fail alike
_BASELINE_REPORTS, _URGENT_GAIN = 3, 1.0
_MOST_BLIND_PERIODS = 2


class Gain(NamedTuple):
    """The logarithm of one delay over another, and how far that may be off."""

    value: float
    error: float


@dataclass(frozen=True)
class Trial:
    """The tunings in force, against ones that were."""

    tunings: Tunings | None
    """None: full reuse."""
    before: Mapping[str, Airtime]
    promised: float
    since: Mapping[str, Airtime] = field(default_factory=dict)
    periods: int = 0
    same_users: bool = True
    """If not, a cell's load before says nothing of what its traffic of now would need."""

    @property
    def cells(self) -> list[str]:
        """Those that were measured on both sides."""
        return sorted(self.before.keys() & self.since.keys())

    def earlier(self, situation: Situation) -> Tunings:
        return self.tunings or situation.full_reuse

    def after(self, fresh: Mapping[str, Airtime]) -> "Trial":
        since = {**self.since} | {c: pooled(self.since.get(c), new) for c, new in fresh.items()}
        return replace(self, since=since, periods=self.periods + bool(fresh))


@dataclass(frozen=True)
class Undoing:
    tunings: Tunings
    airtimes: Mapping[str, Airtime]
    """The calibration that went with them."""
    worse_by: float
    hold_off_s: float
    guard: "Guard"


@dataclass(frozen=True)
class Guard:
    """The changes on trial, and the wait after one that failed. Each period makes a new one."""

    against_full_reuse: Trial | None = None
    against_last: Trial | None = None
    hold_until_s: float = -math.inf
    overrated_by: float = 0.0
    """What the undone change promised, less what it gave. Only a greater gain ends the wait."""
    failures: int = 0
    blind_periods: int = 0
    """How many more periods to wait for a first measurement of the last change."""

    def after(self, fresh: Mapping[str, Airtime]) -> "Guard":
        first, last = self.against_full_reuse, self.against_last
        if first is last is None:
            return self
        return replace(
            self,
            against_full_reuse=first and first.after(fresh),
            against_last=last.after(fresh) if last and last.periods < _OLD else None,
            blind_periods=0 if fresh else max(self.blind_periods - 1, 0),
        )

    def changed(
        self, situation: Situation, tunings: Tunings, known: Knowledge, promised: float
    ) -> "Guard":
        """Once these tunings replace those held. Changes in quick succession are tried as one."""
        if situation.setup.dry_run or not differing(tunings, situation.full_reuse):
            return replace(self, against_full_reuse=None, against_last=None, blind_periods=0)
        guard = replace(self, blind_periods=_MOST_BLIND_PERIODS * bool(known.airtimes))
        if at_full_reuse(situation):
            trial = Trial(None, known.airtimes, promised)
            return replace(guard, against_full_reuse=trial, against_last=None)
        latest = self.against_last or self.against_full_reuse
        if latest and latest.periods < _YOUNG:
            return guard
        before = latest.since if latest and latest.periods < _OLD else known.airtimes
        return replace(guard, against_last=Trial(situation.held, before, promised))

    def users_moved(self) -> "Guard":
        """The last masks were for other users, so only full reuse is left to go back to."""
        first = self.against_full_reuse
        first = first and replace(first, same_users=False)
        return replace(self, against_full_reuse=first, against_last=None)

    def holds_off(self, gain: Gain, now_s: float) -> bool:
        return now_s < self.hold_until_s and gain.value < self.overrated_by + gain.error

    def verdict(self, solver: "Solver", situation: Situation, now_s: float) -> Undoing | None:
        """The way back, if the tunings in force have measured clearly worse than earlier ones."""
        for trial in (self.against_last, self.against_full_reuse):
            if trial is None or not trial.before or not _is_due(trial.periods):
                continue
            moved = reach(situation, len(differing(situation.held, trial.earlier(situation))))
            if _harm(solver, situation, trial, _DOUBT) > _TOLERATED * moved:
                return self._undoing(solver, situation, trial, now_s)
        return None

    def _undoing(
        self, solver: "Solver", situation: Situation, trial: Trial, now_s: float
    ) -> Undoing:
        harm, hold_off_s = _harm(solver, situation, trial, 0.0), 0.0
        earlier = self.against_full_reuse if trial.tunings else None
        guard = replace(self, against_full_reuse=earlier, against_last=None)
        # If the model of that time now says so too, traffic has moved and it did not err.
        # Of a change that passed its first checks, it is enough that it sees no sure gain now.
        foreseen = _modelled_harm(solver, situation, replace(trial, since=trial.before), 0.0)
        if foreseen <= (MODEL_ERROR if trial.periods <= _LOOKS[-1] else -MODEL_ERROR):
            period_s = situation.setup.period_s
            failures = self.failures * (now_s < self.hold_until_s + _FORGIVEN_AFTER * period_s)
            hold_off_s = period_s * _hold_off_periods(trial, harm, failures)
            guard = Guard(
                earlier,
                hold_until_s=now_s + hold_off_s,
                overrated_by=trial.promised + harm,
                failures=min(failures + 1, 8),
            )
        return Undoing(trial.earlier(situation), trial.before, math.expm1(harm), hold_off_s, guard)


def _hold_off_periods(trial: Trial, harm: float, failures: int) -> int:
    # Other users give other efficiencies too, so then the size of the harm says little.
    lost_periods = min(trial.periods + 1, _OLD) * math.expm1(harm) * trial.same_users
    periods: float = max(lost_periods / _SPENT_ON_RETRIES, _LEAST_HOLD_OFF) * 2**failures
    return round(min(periods, _MOST_HOLD_OFF))


def applies(situation: Situation) -> bool:
    """The paper's cells, which measure nothing, are planned as the paper has it."""
    settings = situation.setup.settings
    return (
        situation.setup.policy.do_no_harm
        and settings.scheme in ("refined", "conservative")
        and settings.objective == "delay"
        and any(demand.is_real for demand in situation.demands.values())
    )


def at_full_reuse(situation: Situation) -> bool:
    """A radio that has yet to get a plan may hold more than its limits allow."""
    whole_band, held = situation.setup.whole_band, situation.held
    others = differing(held, situation.full_reuse)
    return all(held[cell] == (whole_band, 0.0) for cell in others)


def gain(solver: "Solver", situation: Situation, old: Tunings, new: Tunings) -> Gain:
    """What the model expects of other tunings."""
    scores = situation.forecast(solver, old), situation.forecast(solver, new)
    errors = (load_error(demand) for demand in situation.demands.values())
    value, error = compared(situation, *scores, errors)
    return Gain(value, error + MODEL_ERROR * reach(situation, len(differing(new, old))))


def compared(situation: Situation, old: "Score", new: "Score", errors: Iterable[float]) -> Gain:
    """An error in a cell's load counts as far as the two differ there."""
    before, slopes_before = _queues(situation, old)
    after, slopes_after = _queues(situation, new)
    each = zip(slopes_before, slopes_after, errors, strict=True)
    return Gain(math.log(before / after), math.hypot(*((a - b) * error for a, b, error in each)))


def load_error(demand: Demand) -> float:
    return _UNMEASURED_ERROR if demand.load_error is None else demand.load_error


def outweighs(solver: "Solver", situation: Situation, new: Tunings, over_full_reuse: Gain) -> bool:
    """Whether to be off full reuse. Having left it, any gain will do, or masks would flap.

    That includes one in the solver's own cost, which gives more weight to an overloaded cell.
    """
    if not at_full_reuse(situation):
        plain, ours = (situation.forecast(solver, one) for one in (situation.full_reuse, new))
        return over_full_reuse.value > 0 or (plain.delay_s is None and ours.cost < plain.cost)
    # A change is checked against what was measured before it, so that must not be too little.
    early = any(0 < d.reports_counted < _BASELINE_REPORTS for d in situation.demands.values())
    return over_full_reuse.value > over_full_reuse.error + early * _URGENT_GAIN


def _harm(solver: "Solver", situation: Situation, trial: Trial, doubt: float) -> float:
    """The log of the delay in force over that of the earlier tunings, each as it was measured.

    `doubt` is how many standard errors every cell's factor is moved in favour of what is in force.
    """
    modelled = _modelled_harm(solver, situation, trial, doubt)
    if trial.tunings or trial.periods > _OLD or not trial.same_users:
        return modelled
    return max(modelled, _measured_harm(situation, trial, doubt))


def _modelled_harm(solver: "Solver", situation: Situation, trial: Trial, doubt: float) -> float:
    before, since = factors_either_side(trial.before, trial.since, doubt)
    then = _queues(situation, situation.forecast(solver, trial.earlier(situation), before))[0]
    now = _queues(situation, situation.forecast(solver, situation.held, since))[0]
    return math.log(now / then)


def _measured_harm(situation: Situation, trial: Trial, doubt: float) -> float:
    """The same from utilisation alone. Full reuse's is brought up to the traffic served since."""
    seen = [(cell, trial.before[cell], trial.since[cell]) for cell in trial.cells]
    if any(since.bits and not before.bits for _, before, since in seen):
        return 0.0  # a cell has woken up, and nothing says what it would have needed
    loads = [
        (cell, before, since, before.measured_s / before.bits * since.bits / since.span_s)
        for cell, before, since in seen
        if before.bits
    ]
    earlier = sum(before.measured_s / before.span_s for _, before, _, _ in loads)
    growth = max(sum(load for *_, load in loads) / max(earlier, 1e-9), 1.0)
    now = then = 1e-9
    for cell, before, since, load in loads:
        weight = situation.setup.settings.weights.get(cell, 1.0)
        busy = since.measured_s / since.span_s
        now += weight * queue_length(busy * math.exp(-doubt * since.error), _FULL)
        then += weight * queue_length(load * growth**_CLIFF * math.exp(doubt * before.error), _FULL)
    return math.log(now / then)


def _queues(situation: Situation, score: "Score") -> tuple[float, list[float]]:
    """The packets in the network, weighted; and the slope of their log in each cell's log load."""
    total, slopes = 1e-9, []
    for cell, demand in situation.demands.items():
        forecast, weight = score.cells[cell], situation.setup.settings.weights.get(cell, 1.0)
        load = _HOPELESS if forecast.load is None else min(forecast.load, _HOPELESS)
        if load < _FULL and forecast.delay_s is not None:
            total += weight * forecast.delay_s * demand.packets_per_s(forecast)
        else:
            total += weight * queue_length(load, _FULL)
        slopes.append(weight * load / (1 - min(load, _FULL)) ** 2)
    return total, [slope / total for slope in slopes]


def reach(situation: Situation, moved: int) -> float:
    """The part of the network that feels a change: the cells that move, and their neighbours."""
    return min((moved + _NEIGHBOURS) / len(situation.demands), 1.0)


def _is_due(periods: int) -> bool:
    return periods in _LOOKS or (periods > 0 and periods % _LOOK_EVERY == 0)
