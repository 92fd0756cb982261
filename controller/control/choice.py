"""Whether to solve, and whether the answer is worth acting on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

from controller.control import guard as harm
from controller.control.demand import Demand, gain_in_sight, rescaled
from controller.control.guard import Gain, Guard, Undoing
from controller.control.orders import Tuning
from controller.control.situation import Situation, Tunings, differing, masks_of, power_db_of
from controller.model.carrier import Carrier
from controller.protocol.plan import CellForecast, Plan

if TYPE_CHECKING:
    from controller.allocation.solver import Score, Solver

Trigger = Literal[
    "start", "config", "cells", "fixed", "undo", "handover", "traffic", "levels", "search", "wait",
    "retry",
]  # fmt: skip
Veto = Literal["retuning", "unsure", "holding", "undone"]
"""Why the solver's masks are not taken."""

# After the others, the held masks may not be allowed.
_OPTIONAL = ("undo", "handover", "traffic", "levels", "search", "wait", "retry")
_WORTH_A_LOOK = 0.5  # of min_gain
_MOST_BACKOFF = 8.0
_STALE_PERIODS = 60  # then any move will do, so that headroom stays fresh
_SOLVER_FEE = 0.5  # of min_gain: the solver must still find the changes that just pay
_CUT_SHORT = 0.6  # of the deadline; the solver keeps the rest for its proofs
_SEARCH_PERIODS = 12
_NOTES: dict[Veto, str] = {
    "retuning": "The masks are those already in force: new ones would not pay for their retuning.",
    "unsure": "The masks are full reuse: the gain from others is within the model's error.",
    "holding": "The masks are those already in force: the last change measured worse.",
    "undone": "The masks are earlier ones: the last change measured worse.",
}


@dataclass(frozen=True, kw_only=True)
class Choice:
    """The masks to be in force, as of the last solve."""

    situation: Situation
    tunings: Tunings
    score: "Score"
    plan: Plan
    backoff: float
    """A factor on the gain that must be in sight. It doubles with each solve that was in vain."""
    searches_left: int
    """Further solves for a search that its deadline cut short."""
    solved_s: float
    veto: Veto | None

    def served_bps(self, cell: str) -> float:
        """The rate at which the masks serve a cell; 0 if that is not known."""
        forecast = self.score.cells.get(cell)
        if forecast is None or not forecast.load:
            return 0.0
        demand = self.situation.demands[cell]
        return demand.packets_per_s(forecast) * demand.packet_bits / forecast.load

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
        timed = [(demands[c].packets_per_s(f), f.delay_s) for c, f in cells.items() if f.delay_s]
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
    """Cells that do move."""
    gain: float | None
    """The part of the cost that the solver's masks save; None if there was no choice."""
    veto: Veto | None
    expected: Gain | None
    """What the guard made of the gain, if it was asked."""
    undoing: Undoing | None


def _trigger(
    situation: Situation, last: Choice | None, now_s: float
) -> tuple[Trigger | None, str | None]:
    """Why to solve, if at all; and the cell that moved most."""
    if last is None:
        return "start", None
    before, period_s = last.situation, situation.setup.period_s
    if not before.has_limits_of(situation.setup):
        return "config", None
    if before.demands.keys() != situation.demands.keys():
        return "cells", None
    if before.fixed != situation.fixed or last.tunings != situation.held:
        return "fixed", None
    if not situation.has_users_of(before):
        return "handover", None
    gain, cell = gain_in_sight(before.demands, situation.demands, last.score.cells)
    stale = now_s - last.solved_s >= _STALE_PERIODS * period_s
    if gain > (0 if stale else _WORTH_A_LOOK * last.backoff * situation.setup.policy.min_gain):
        return "traffic", cell
    if any(
        d.levels_version != before.demands[c].levels_version for c, d in situation.demands.items()
    ):
        return "levels", None
    if last.plan.failed_cells:
        return "retry", None
    if last.searches_left:
        return "search", None
    # The guard's reasons pass with time, as measurements come in.
    waits = last.veto not in (None, "retuning") and now_s - last.solved_s > last.backoff * period_s
    return ("wait" if waits else None), None


def choose(
    solver: "Solver",
    situation: Situation,
    last: Choice | None,
    guard: Guard,
    now_s: float,
    deadline_s: float | None,
) -> tuple[Choice, Review | None]:
    """The last choice again, or a new one with its review."""
    trigger, moved_cell = _trigger(situation, last, now_s)
    optional, guarded = trigger is None or trigger in _OPTIONAL, harm.applies(situation)
    undoing = guard.verdict(solver, situation, now_s) if optional and guarded else None
    # Retuning in every period would leave no period to measure any of the changes by.
    blind = optional and guarded and guard.blind_periods and trigger != "handover"
    trigger = "undo" if undoing else trigger
    if trigger is None or blind:
        assert last is not None
        return last, None

    held, searches_left = situation.held, last.searches_left if last else 0
    # What an unfinished search gains is gained for good, so the solver's own small fee will do.
    min_gain = 0.0 if searches_left else situation.setup.policy.min_gain
    fee = _SOLVER_FEE * min_gain if trigger != "config" and not searches_left else None
    solved, tunings = _solve(solver, situation, fee, deadline_s)
    proposed = differing(tunings, held)
    score, gain, expected = situation.score(solver, tunings), None, None
    veto: Veto | None = None
    if undoing:
        tunings, score, veto = undoing.tunings, situation.score(solver, undoing.tunings), "undone"
    elif proposed and optional:
        kept = situation.score(solver, held)
        if guarded:
            expected = harm.gain(solver, situation, held, tunings)
        # Under masks that fail some cell, costs say little: the solver decides who falls short.
        if kept.delay_s is not None:
            gain = (kept.cost - score.cost) / max(abs(kept.cost), 1e-300)
        # Leaving full reuse is judged below, and going back to it needs no proof.
        between_masks = not harm.at_full_reuse(situation) and differing(
            tunings, situation.full_reuse
        )
        sure = not (expected and min_gain and between_masks) or expected.value > expected.error
        if gain is not None and not (gain > min_gain * len(proposed) / len(tunings) and sure):
            tunings, score, veto = held, kept, "retuning"
        elif expected and guard.holds_off(expected, now_s):
            tunings, score, veto = held, kept, "holding"
    if guarded and not undoing and differing(tunings, situation.full_reuse):
        over_plain = harm.gain(solver, situation, situation.full_reuse, tunings)
        expected = expected or over_plain
        if not harm.outweighs(solver, situation, tunings, over_plain):
            tunings, veto, expected = situation.full_reuse, "unsure", over_plain
            score = situation.forecast(solver, tunings)

    if optional:  # nothing that was worked out for these cells can be trusted
        tunings = {**tunings, **{cell: held[cell] for cell in solved.failed_cells or ()}}
    changed = differing(tunings, held)
    if not optional and deadline_s is not None and solved.solve_s > _CUT_SHORT * deadline_s:
        searches_left = _SEARCH_PERIODS
    else:
        searches_left = max(searches_left - 1, 0) if changed and not veto else 0
    carrier = situation.setup.carrier
    choice = Choice(
        situation=situation,
        tunings={**held, **{cell: tunings[cell] for cell in changed}},
        score=score,
        plan=_with_masks(solved, tunings, score, carrier, _NOTES[veto]) if veto else solved,
        backoff=min(2 * last.backoff, _MOST_BACKOFF) if last and optional and not changed else 1.0,
        searches_left=searches_left,
        solved_s=now_s,
        veto=veto,
    )
    return choice, Review(
        trigger=trigger,
        moved_cell=moved_cell,
        before=last.situation if last else None,
        solved=solved,
        proposed=proposed,
        changed=changed,
        gain=gain,
        veto=veto,
        expected=expected,
        undoing=undoing,
    )


def _solve(
    solver: "Solver", situation: Situation, fee: float | None, deadline_s: float | None
) -> tuple[Plan, Tunings]:
    held, settings = situation.held, situation.settings
    solved = solver.solve(
        situation.reports,
        situation.setup.carrier,
        settings if fee is None else replace(settings, retune_cost=fee),
        held=masks_of(held),
        deadline_s=deadline_s,
        held_power_db=power_db_of(held),
        fixed_power_db=power_db_of(situation.fixed),
        efficiency=situation.efficiency,
        handover_offsets_db=situation.handover_db or None,
        fixed_handover=situation.no_handover,
    )
    masks, offsets_db = solved.masks or {}, solved.power_offsets_db or {}
    found = {cell: Tuning(masks[cell], offsets_db.get(cell, 0.0)) for cell in situation.demands}
    found |= situation.fixed
    return solved, {**held, **{cell: found[cell] for cell in differing(found, held)}}


def _with_masks(plan: Plan, tunings: Tunings, score: "Score", carrier: Carrier, note: str) -> Plan:
    """The solver's patterns, with masks other than its own."""
    masks = {cell: tunings[cell].mask for cell in plan.masks or ()}
    update: dict[str, Any] = {
        "masks": masks,
        "mask_delay_s": score.delay_s,
        "cells": score.cells,
        "short_cells": tuple(c for c, f in score.cells.items() if f.load is None or f.load >= 1),
        "notes": (*plan.notes, note),
    }
    if plan.prbs is not None:
        update["prbs"] = {cell: carrier.prb_ranges(mask) for cell, mask in masks.items()}
    if plan.power_offsets_db is not None:
        update["power_offsets_db"] = {cell: tunings[cell].power_offset_db for cell in masks}
    return plan.model_copy(update=update)
