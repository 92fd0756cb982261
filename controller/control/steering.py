"""When the handover offsets move: seldom, in small steps, and only for a gain.

Once a dwell time has passed, the solver is asked where offsets and masks would best be. If that
gains enough it becomes the *target*, and the offsets walk towards it. Each step is first prepared
(see `neighbours`), and then taken in the same period as the masks that go with it.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from controller.allocation.job import Job, Memory
from controller.allocation.solver import Advice, advise
from controller.control import guard as harm
from controller.control import neighbours
from controller.control.demand import Demand, gain_in_sight
from controller.control.inbox import View
from controller.control.neighbours import Offsets, Radios, Table
from controller.control.situation import Situation, masks_of, power_db_of
from controller.model.network import IDLE_RATE, Controls
from controller.model.reading import Measurements
from controller.protocol.plan import CellForecast
from controller.protocol.report import Report

STEP_DB = 2.0

_MOST_PATIENCE = 4  # dwell times
_SOON_DWELLS, _REGRET_FACTOR, _MOST_REGRETS = 4, 6, 3
_FIRST_BAR = 0.4  # offsets are set once for a small gain, but not revised for one
_BREACH_DWELLS = 30
_UNSETTLED_PERIODS = 2  # reports are not in step with the switch

Cause = Literal["gain", "limits", "control", "idle"]


class Step(NamedTuple):
    cells: tuple[str, ...]
    cause: Cause
    gain: float
    """The logarithm of the delay when the target was set over that expected at it."""


class _Target(NamedTuple):
    offsets_db: Mapping[str, float]
    cause: Cause
    gain: float


@dataclass(frozen=True)
class Steering:
    """Each period makes a new one."""

    offsets_db: Mapping[str, float] = field(default_factory=dict)
    coming_db: Mapping[str, float] | None = None
    """The step that is being prepared."""
    target: _Target | None = None
    stepped_s: float | None = None
    """Another run may just have taken a step, so the start counts as one."""
    moved: Collection[str] = ()
    """The cells whose users the last step changed."""
    looked_s: float = -math.inf
    patience: int = 1
    """Dwell times until the next look, unless traffic moves. It doubles with each in vain."""
    _tidied_s: float = -math.inf
    """When offsets were last sent towards 0 for gaining nothing."""
    _regrets: int = 0
    """How often in a row they were soon wanted again, as when users do not move as foreseen."""
    _breached: Mapping[tuple[str, str], tuple[float, float]] = field(default_factory=dict)
    """Ceilings in dB, and until when they hold. The next noisy reports might not show them."""
    _seen: tuple[Mapping[str, Demand], Mapping[str, CellForecast]] | None = None
    _ceilings: Mapping[str, Table] = field(default_factory=dict)
    _dry_run: bool = False

    def unsettled(self, view: View) -> Collection[str]:
        """Cells whose reports may still show users from before the last step."""
        young_s = (_UNSETTLED_PERIODS + 0.5) * view.setup.period_s
        return self.moved if view.now_s - (self.stepped_s or 0.0) < young_s else ()

    def after(
        self, situation: Situation, radios: Radios, guard: harm.Guard, deadline_s: float | None
    ) -> tuple["Steering", Situation, Step | None]:
        """Also the situation with the offsets that masks are now to be made for."""
        if not self._is_needed(situation, radios):
            return Steering(), situation, None
        now_s, situation = radios.view.now_s, _with_radios(situation, radios)
        steering, step = self._caught_up(situation, radios), None
        if steering.coming_db is None and steering._is_due(situation, now_s):
            steering = steering._looked(situation, guard, now_s, deadline_s)
            prepared = situation.setup.dry_run
        else:
            coming_db = steering.coming_db or steering.offsets_db
            prepared = neighbours.is_prepared(radios, steering.offsets_db, coming_db)
        if steering.coming_db is not None and prepared:
            steering, step = steering._stepped(now_s)
        return steering, replace(situation, handover_db=steering.offsets_db), step

    def commands(self, situation: Situation, radios: Radios) -> dict[str, Offsets]:
        """For every cell that is ours to command."""
        if not situation.handover_db or situation.setup.dry_run:
            return {}
        coming_db = self.coming_db or self.offsets_db
        tables = neighbours.next_tables(radios, self._ceilings, self.offsets_db, coming_db)
        return {
            cell: Offsets(self.offsets_db[cell], table if radios.takes_offsets(cell) else {})
            for cell, table in tables.items()
            if cell not in situation.fixed
        }

    def _is_needed(self, situation: Situation, radios: Radios) -> bool:
        """Once offsets are turned off, until all that can be are back at 0."""
        if situation.setup.settings.max_handover_offset_db:
            return True
        if situation.setup.dry_run:  # any on the air are another controller's
            return False
        return any(self.offsets_db.values()) or any(
            radios.confirmed_db(cell) or any(radios.standing(cell, ()).values())
            for cell in situation.demands
            if cell not in situation.fixed
        )

    def _caught_up(self, situation: Situation, radios: Radios) -> "Steering":
        """With the cells that there are now, and without any step for one that cannot take it."""
        dry_run = situation.setup.dry_run
        if dry_run != self._dry_run:
            return Steering(_dry_run=dry_run)._caught_up(situation, radios)
        ours = self.offsets_db.keys() - situation.no_handover
        offsets_db = {
            cell: self.offsets_db[cell] if cell in ours else demand.handover_offset_db
            for cell, demand in situation.demands.items()
        }

        def kept(planned_db: Mapping[str, float] | None) -> dict[str, float] | None:
            if planned_db is None:
                return None
            found = {cell: planned_db.get(cell, at_db) for cell, at_db in offsets_db.items()}
            stuck = any(found[cell] != offsets_db[cell] for cell in situation.no_handover)
            return None if stuck or _breaks_limits(situation, found) > breaks else found

        breaks = _breaks_limits(situation, offsets_db)
        target_db = kept(self.target.offsets_db if self.target else None)
        target = self.target._replace(offsets_db=target_db) if self.target and target_db else None
        steering = replace(
            self,
            offsets_db=offsets_db,
            coming_db=kept(self.coming_db) if target else None,
            target=target,
            stepped_s=radios.view.now_s if self.stepped_s is None else self.stepped_s,
        )
        if self._ceilings.keys() == offsets_db.keys():
            return steering
        return replace(steering, _ceilings=_ceilings(_job(situation, offsets_db)), _seen=None)

    def _is_due(self, situation: Situation, now_s: float) -> bool:
        setup = situation.setup
        if _breaks_limits(situation, self.offsets_db):
            return True
        assert self.stepped_s is not None
        dwells = (now_s - max(self.stepped_s, self.looked_s)) / setup.handover_dwell_s + 1e-9
        if dwells < 1 or dwells >= self.patience or self._seen is None:
            return dwells >= 1
        return gain_in_sight(self._seen[0], situation.demands, self._seen[1])[0] > (
            setup.policy.min_gain
        )

    def _looked(
        self, situation: Situation, guard: harm.Guard, now_s: float, deadline_s: float | None
    ) -> "Steering":
        job = replace(_job(situation, self.offsets_db), deadline_s=deadline_s)
        breached = {pair: known for pair, known in self._breached.items() if now_s < known[1]}
        job = replace(job, ceilings_db={pair: known[0] for pair, known in breached.items()})
        if now_s < guard.hold_until_s and harm.at_full_reuse(situation):
            job = replace(job, settings=replace(job.settings, scheme="full-reuse"))
        advice = advise(job)
        target, coming_db = self._target(situation, advice, now_s), None
        until_s = now_s + _BREACH_DWELLS * situation.setup.handover_dwell_s
        breached |= {pair: (most_db, until_s) for pair, most_db in advice.breached_db.items()}
        tidied_s, regrets = self._tidied_s, self._regrets
        if target and target.cause == "idle":
            tidied_s = now_s
        elif target and tidied_s > -math.inf:
            soon = now_s - tidied_s <= _SOON_DWELLS * situation.setup.handover_dwell_s
            tidied_s, regrets = -math.inf, min(regrets + 1, _MOST_REGRETS) * soon
        if target:
            coming_db = {
                cell: min(max(target.offsets_db[cell], at_db - STEP_DB), at_db + STEP_DB)
                for cell, at_db in self.offsets_db.items()
            }
        return replace(
            self,
            target=target,
            coming_db=coming_db,
            looked_s=now_s,
            patience=1 if target else min(2 * self.patience, _MOST_PATIENCE),
            _tidied_s=tidied_s,
            _regrets=regrets,
            _breached=breached,
            _seen=(situation.demands, advice.kept.cells),
            _ceilings=_ceilings(job),
        )

    def _target(self, situation: Situation, advice: Advice, now_s: float) -> _Target | None:
        """A new one for a sure gain; else the old one, or else back towards 0."""
        policy, demands = situation.setup.policy, situation.demands.values()
        doubted = policy.do_no_harm and any(demand.is_real for demand in demands)
        errors = (
            math.hypot(harm.load_error(d) * doubted, d.noise_rate / rate)
            for d in demands
            for rate in [d.arrival_rate if d.arrival_rate >= IDLE_RATE else math.inf]
        )
        gain, error = harm.compared(situation, advice.kept, advice.best, errors)
        changed = len(_changed(self.offsets_db, advice.offsets_db))
        bar = error + policy.min_gain * harm.reach(situation, changed)
        if changed and gain > bar * (1.0 if any(self.offsets_db.values()) else _FIRST_BAR):
            return _Target(advice.offsets_db, "gain", gain)
        if changed and advice.breached_db:
            return _Target(advice.offsets_db, "control", 0.0)
        if self.target or not _changed(self.offsets_db, advice.needed_db):
            return self.target
        if _breaks_limits(situation, self.offsets_db):
            return _Target(advice.needed_db, "limits", 0.0)
        rested_s = now_s - (self.stepped_s or 0.0) + 1e-9
        rested = rested_s >= situation.setup.handover_dwell_s * _REGRET_FACTOR**self._regrets
        return _Target(advice.needed_db, "idle", 0.0) if rested else None

    def _stepped(self, now_s: float) -> tuple["Steering", Step]:
        assert self.coming_db is not None and self.target is not None
        step = Step(_changed(self.offsets_db, self.coming_db), self.target.cause, self.target.gain)
        target = self.target if _changed(self.coming_db, self.target.offsets_db) else None
        after = replace(self, offsets_db=self.coming_db, coming_db=None, target=target)
        return replace(after, stepped_s=now_s), step


def _with_radios(situation: Situation, radios: Radios) -> Situation:
    """With the offsets under which the cells have their users, and who cannot take others."""
    demands, unmovable = {}, set(situation.fixed)
    for cell, demand in situation.demands.items():
        report = radios.view.cells[cell].report
        demand = demand._replace(handover_offset_db=radios.measured_db(cell))
        if report is None or not radios.takes_offsets(cell):
            unmovable.add(cell)
        elif _has_no_users(report):  # whatever the estimate remembers
            demand = demand._replace(arrival_rate=0.0, backlog_rate=0.0)
        elif report.efficiency is not None:
            unmovable.add(cell)
        demands[cell] = demand
    return replace(situation, demands=demands, no_handover=frozenset(unmovable))


def _has_no_users(report: Report) -> bool:
    rows = report.efficiency
    return rows is not None and not (report.arrival_rate or any(row.with_ for row in rows))


def _job(situation: Situation, offsets_db: Mapping[str, float]) -> Job:
    held = situation.held
    return Job(
        Measurements.read(situation.reports, None, situation.settings),
        situation.setup.carrier,
        situation.settings,
        Memory(masks=masks_of(held), power_db=power_db_of(held), handover_db=offsets_db),
        situation.efficiency,
        Controls(power_db_of(situation.fixed)),
        situation.no_handover,
    )


def _ceilings(job: Job) -> Mapping[str, Table]:
    if job.measurements.places:  # they protect each user, whom a merged group would hide
        job = replace(job, measurements=Measurements.read(job.measurements.reports))
    return neighbours.ceilings(job.borders(job.settings.max_handover_offset_db))


def _breaks_limits(situation: Situation, offsets_db: Mapping[str, float]) -> bool:
    """Whether the config forbids these. A cell that cannot be moved is not to blame."""
    settings = situation.setup.settings
    ours = {cell: db for cell, db in offsets_db.items() if cell not in situation.no_handover}
    if max([0.0, *ours.values()]) - min([0.0, *ours.values()]) > settings.max_handover_offset_db:
        return True
    limits_db = settings.handover_limits_db if settings.max_handover_offset_db else {}
    return any(not low <= ours.get(cell, low) <= high for cell, (low, high) in limits_db.items())


def _changed(before_db: Mapping[str, float], after_db: Mapping[str, float]) -> tuple[str, ...]:
    return tuple(cell for cell, offset_db in before_db.items() if after_db[cell] != offset_db)
