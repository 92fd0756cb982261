"""Whether to solve, and whether the answer pays for its retunes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

from controller.control.demand import Demand, as_report, most_moved
from controller.control.inbox import View
from controller.control.orders import Tuning
from controller.control.policy import Setup
from controller.protocol.plan import Plan

if TYPE_CHECKING:
    from controller.allocation.solver import Score, Solver

Trigger = Literal["start", "config", "cells", "fixed", "traffic", "levels", "search"]

_EXACT_CELLS = 20
_MOVE_PER_GAIN = 0.5


@dataclass(frozen=True)
class Problem:
    """What one period has to plan for."""

    setup: Setup
    demands: Mapping[str, Demand]
    held: Mapping[str, Tuning]
    """What is in force. A cell that has just joined has nothing."""
    fixed: Mapping[str, Tuning]
    """Cells that are not ours to move."""
    stuck: frozenset[str]
    """Those of `fixed` that report, but whose radios do not obey. The rest are silent."""

    def has_limits_of(self, setup: Setup) -> bool:
        return (self.setup.carrier, self.setup.settings) == (setup.carrier, setup.settings)


@dataclass(frozen=True, kw_only=True)
class Choice:
    """The masks to be in force, and how they came to be."""

    problem: Problem
    """As of the last solve."""
    tunings: Mapping[str, Tuning]
    score: "Score"
    plan: Plan
    trigger: Trigger | None = None
    """Why this period solved; None if it did not."""
    previous: Problem | None = None
    solved: Plan | None = None
    proposed: tuple[str, ...] = ()
    """Cells that the solver would move."""
    changed: tuple[str, ...] = ()
    """Cells that do move."""
    gain: float | None = None
    """The part of the cost that the solver's masks save; None if there was no choice."""
    moved_cell: str | None = None

    @property
    def is_news(self) -> bool:
        return bool(self.changed) or self.trigger not in (None, "search")


def choose(
    solver: "Solver", view: View, problem: Problem, last: Choice | None, deadline_s: float | None
) -> Choice:
    trigger, moved_cell = _trigger(problem, last)
    if trigger is None and last is not None:
        return Choice(problem=last.problem, tunings=last.tunings, score=last.score, plan=last.plan)

    setup, held = problem.setup, problem.held
    carrier = setup.carrier
    pinned = {**setup.settings.pinned, **_masks(problem.fixed)}
    settings = replace(setup.settings, pinned=pinned)
    reports = [as_report(c, view.cells[c], demand) for c, demand in problem.demands.items()]

    def score_of(tunings: Mapping[str, Tuning]) -> "Score":
        offsets = {c: t.power_offset_db for c, t in tunings.items() if t.power_offset_db}
        return solver.score(reports, carrier, settings, _masks(tunings), offsets or None)

    solved = solver.solve(reports, carrier, settings, held=_masks(held), deadline_s=deadline_s)
    offsets = solved.power_offsets_db or {}
    masks = solved.masks or {}
    tunings = {c: problem.fixed.get(c) or Tuning(masks[c], offsets.get(c, 0.0)) for c in view.cells}
    proposed = tuple(c for c, t in tunings.items() if c not in held or not t.matches(held[c]))
    score, gain, changed = score_of(tunings), None, proposed
    if proposed and trigger not in ("start", "config") and len(held) == len(tunings):
        kept = score_of(held)
        gain = (kept.cost - score.cost) / max(abs(kept.cost), 1e-300)
        if gain <= setup.policy.min_gain * len(proposed) / len(tunings):
            tunings, score, changed = dict(held), kept, ()
    plan = solved
    if proposed and not changed:
        plan = solved.model_copy(
            update={"masks": _masks(tunings), "mask_delay_s": score.delay_s, "cells": score.cells}
        )
    return Choice(
        problem=problem,
        tunings=tunings,
        score=score,
        plan=plan,
        trigger=trigger,
        previous=last.problem if last else None,
        solved=solved,
        proposed=proposed,
        changed=changed,
        gain=gain,
        moved_cell=moved_cell,
    )


def _trigger(problem: Problem, last: Choice | None) -> tuple[Trigger | None, str | None]:
    if last is None:
        return "start", None
    before = last.problem
    if not before.has_limits_of(problem.setup):
        return "config", None
    if before.demands.keys() != problem.demands.keys():
        return "cells", None
    if before.fixed != problem.fixed or last.tunings != problem.held:
        return "fixed", None
    cell, move = most_moved(before.demands, problem.demands, last.score.cells)
    if move > _MOVE_PER_GAIN * math.sqrt(problem.setup.policy.min_gain):
        return "traffic", cell
    if any(d.radio_version != before.demands[c].radio_version for c, d in problem.demands.items()):
        return "levels", None
    if len(problem.demands) > _EXACT_CELLS and last.changed:
        return "search", None
    return None, None


def _masks(tunings: Mapping[str, Tuning]) -> dict[str, str]:
    return {cell: tuning.mask for cell, tuning in tunings.items()}
