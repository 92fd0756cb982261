"""Whether to solve, and whether the answer pays for its retunes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

from controller.control.demand import Demand, as_report, gain_in_sight, rescaled
from controller.control.inbox import View
from controller.control.orders import Tuning
from controller.control.policy import Setup
from controller.model.carrier import Carrier
from controller.protocol.plan import CellForecast, Plan

if TYPE_CHECKING:
    from controller.allocation.solver import Score, Solver

Trigger = Literal["start", "config", "cells", "fixed", "traffic", "levels", "search"]

_OPTIONAL = ("traffic", "levels", "search")  # after the others, the held masks may not be allowed
_WORTH_A_LOOK = 0.5  # of min_gain
_MOST_BACKOFF = 8.0
_STALE_PERIODS = 60  # then any move will do, so that headroom stays fresh
_SOLVER_FEE = 0.5  # of min_gain: the solver must still find the changes that just pay
_CUT_SHORT = 0.6  # of the deadline; the solver keeps the rest for its proofs
_SEARCH_PERIODS = 12
_KEPT_NOTE = "The masks are those already in force: new ones would not pay for their retuning."


@dataclass(frozen=True)
class Situation:
    """What one period has to plan for."""

    setup: Setup
    demands: Mapping[str, Demand]
    held: Mapping[str, Tuning]
    """What is in force. A cell that has just joined has nothing."""
    fixed: Mapping[str, Tuning]
    """Cells that are not ours to move."""
    stuck: frozenset[str]
    """Those of `fixed` that report, but whose radios do not obey."""

    @property
    def silent(self) -> set[str]:
        return self.fixed.keys() - self.stuck

    def has_limits_of(self, setup: Setup) -> bool:
        return (self.setup.carrier, self.setup.settings) == (setup.carrier, setup.settings)


@dataclass(frozen=True, kw_only=True)
class Choice:
    """The masks to be in force, as of the last solve."""

    situation: Situation
    tunings: Mapping[str, Tuning]
    score: "Score"
    plan: Plan
    backoff: float
    """A factor on the gain that must be in sight. It doubles with each solve that was in vain."""
    searches_left: int
    """Further solves for a search that its deadline cut short."""
    solved_s: float

    def served_bps(self, cell: str) -> float:
        """The rate at which the masks serve a cell; 0 if that is not known."""
        forecast = self.score.cells.get(cell)
        if forecast is None or not forecast.load:
            return 0.0
        return self.situation.demands[cell].bits_per_s / forecast.load

    def outlook(
        self, demands: Mapping[str, Demand]
    ) -> tuple[dict[str, CellForecast], float | None]:
        """Each cell's forecast and the mean delay, brought up to date without a solve."""
        before = self.situation.demands
        cells = {
            cell: rescaled(self.score.cells[cell], before[cell], demand)
            for cell, demand in demands.items()
            if cell in before
        }
        if self.score.delay_s is None or any((f.load or 0) >= 1 for f in cells.values()):
            return cells, None
        timed = [(demands[c].arrival_rate, f.delay_s) for c, f in cells.items() if f.delay_s]
        packets = sum(rate for rate, _ in timed)
        return cells, sum(rate * delay_s for rate, delay_s in timed) / packets if packets else 0.0


@dataclass(frozen=True, kw_only=True)
class Review:
    """What one solve found."""

    trigger: Trigger
    moved_cell: str | None
    before: Situation | None
    solved: Plan
    proposed: tuple[str, ...]
    """Cells that the solver would move."""
    changed: tuple[str, ...]
    """Cells that do move: all of those, or none."""
    gain: float | None
    """The part of the cost that moving them saves; None if there was no choice."""


def choose(
    solver: "Solver",
    view: View,
    situation: Situation,
    last: Choice | None,
    deadline_s: float | None,
) -> tuple[Choice, Review | None]:
    """The last choice again, or a new one with its review."""
    trigger, moved_cell = _trigger(situation, last, view.now_s)
    if trigger is None:
        assert last is not None
        return last, None

    setup, held = situation.setup, situation.held
    optional, searches_left = trigger in _OPTIONAL, last.searches_left if last else 0
    # What an unfinished search gains is gained for good, so the solver's own small fee will do.
    min_gain = 0.0 if searches_left else setup.policy.min_gain
    settings = replace(setup.settings, pinned={**setup.settings.pinned, **_masks(situation.fixed)})
    if trigger != "config" and not searches_left:
        settings = replace(settings, retune_cost=_SOLVER_FEE * min_gain)
    reports = [as_report(c, view.cells[c], demand) for c, demand in situation.demands.items()]

    def score_of(tunings: Mapping[str, Tuning]) -> "Score":
        masks, power_db = _masks(tunings), _power_db(tunings)
        return solver.score(reports, setup.carrier, settings, masks, power_db, models=solver.models)

    solved = solver.solve(
        reports,
        setup.carrier,
        settings,
        held=_masks(held),
        deadline_s=deadline_s,
        held_power_db=_power_db(held),
        fixed_power_db=_power_db(situation.fixed),
    )
    masks, offsets_db = solved.masks or {}, solved.power_offsets_db or {}
    tunings = {c: Tuning(masks[c], offsets_db.get(c, 0.0)) for c in view.cells} | {
        **situation.fixed
    }
    proposed = tuple(c for c, t in tunings.items() if c not in held or not t.matches(held[c]))
    tunings = {**held, **{cell: tunings[cell] for cell in proposed}}
    score, plan, gain, changed = score_of(tunings), solved, None, proposed
    # Under masks that fail some cell, costs say little: the solver decides who falls short.
    if proposed and optional and (kept := score_of(held)).delay_s is not None:
        gain = (kept.cost - score.cost) / max(abs(kept.cost), 1e-300)
        if gain <= min_gain * len(proposed) / len(tunings):
            tunings, score, changed = {**held}, kept, ()
            plan = _with_masks(solved, held, kept, setup.carrier)

    if not optional and deadline_s is not None and solved.solve_s > _CUT_SHORT * deadline_s:
        searches_left = _SEARCH_PERIODS
    else:
        searches_left = max(searches_left - 1, 0) if changed else 0
    backoff = min(2 * last.backoff, _MOST_BACKOFF) if last and optional and not changed else 1.0
    choice = Choice(
        situation=situation,
        tunings=tunings,
        score=score,
        plan=plan,
        backoff=backoff,
        searches_left=searches_left,
        solved_s=view.now_s,
    )
    return choice, Review(
        trigger=trigger,
        moved_cell=moved_cell,
        before=last.situation if last else None,
        solved=solved,
        proposed=proposed,
        changed=changed,
        gain=gain,
    )


def _trigger(
    situation: Situation, last: Choice | None, now_s: float
) -> tuple[Trigger | None, str | None]:
    if last is None:
        return "start", None
    before = last.situation
    if not before.has_limits_of(situation.setup):
        return "config", None
    if before.demands.keys() != situation.demands.keys():
        return "cells", None
    if before.fixed != situation.fixed or last.tunings != situation.held:
        return "fixed", None
    gain, cell = gain_in_sight(before.demands, situation.demands, last.score.cells)
    stale = now_s - last.solved_s >= _STALE_PERIODS * situation.setup.period_s
    if gain > (0 if stale else _WORTH_A_LOOK * last.backoff * situation.setup.policy.min_gain):
        return "traffic", cell
    if any(
        d.radio_version != before.demands[c].radio_version for c, d in situation.demands.items()
    ):
        return "levels", None
    return ("search" if last.searches_left else None), None


def _with_masks(
    plan: Plan, tunings: Mapping[str, Tuning], score: "Score", carrier: Carrier
) -> Plan:
    """The solver's patterns, with masks other than its own."""
    masks = {cell: tunings[cell].mask for cell in plan.masks or ()}
    update: dict[str, Any] = {
        "masks": masks,
        "mask_delay_s": score.delay_s,
        "cells": score.cells,
        "short_cells": (),
        "notes": (*plan.notes, _KEPT_NOTE),
    }
    if plan.prbs is not None:
        update["prbs"] = {cell: carrier.prb_ranges(mask) for cell, mask in masks.items()}
    if plan.power_offsets_db is not None:
        update["power_offsets_db"] = {cell: tunings[cell].power_offset_db for cell in masks}
    return plan.model_copy(update=update)


def _masks(tunings: Mapping[str, Tuning]) -> dict[str, str]:
    return {cell: tuning.mask for cell, tuning in tunings.items()}


def _power_db(tunings: Mapping[str, Tuning]) -> dict[str, float]:
    return {cell: tuning.power_offset_db for cell, tuning in tunings.items()}
