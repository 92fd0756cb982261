"""Each decision in one sentence: what was done, and why."""

import math
from collections.abc import Collection, Sequence

from controller.control.choice import Review
from controller.control.situation import Situation
from controller.control.steering import Step
from controller.protocol.plan import Plan

_MOST_NAMED = 3
_CAUSES = {
    "levels": "radio levels moved",
    "search": "the search went on",
    "handover": "users were handed over",
    "wait": "more has been measured",
    "retry": "the last solve failed in part",
}

_STEP_CAUSES = {
    "limits": "to keep to the config",
    "control": "to keep users within reach of their control channel",
    "idle": "towards 0, as they no longer gain",
}


def nobody_reports(plan: Plan | None) -> str:
    if plan is None:
        return "Waiting for a first report."
    return "Holding the last plan because no cell is reporting."


def awaiting(cells: Sequence[str]) -> str:
    return f"Holding all masks until {_named(cells)} can report, since the link has just come up."


def sentence(
    situation: Situation,
    plan: Plan,
    review: Review | None,
    told: Collection[str],
    step: Step | None,
    retabled: Collection[str],
) -> str:
    """`retabled` are those of `told` whose handover offsets are new."""
    clauses = [_what_and_why(situation, review)]
    if step:
        clauses.insert(0, _handovers(situation, plan, step))
    elif retabled:
        clauses.append(f"set the neighbour offsets of {_count(retabled)}")
    if resent := sorted(set(told) - set(review.changed if review else ()) - set(retabled)):
        clauses.append(f"sent {_named(resent)} the standing plan")
    if silent := sorted(situation.silent):
        clauses.append(f"planning around silent {_named(silent)}")
    if situation.stuck:
        clauses.append(
            f"planning around the unconfirmed radio of {_named(sorted(situation.stuck))}"
        )
    if plan.failed_cells:
        clauses.append(f"holding {_named(plan.failed_cells)}, for which the solver failed")
    if plan.doubted_cells:
        clauses.append(f"doubting the levels of {_named(plan.doubted_cells)}")
    if plan.short_cells:
        clauses.append(f"overloaded at {_named(plan.short_cells)}")
    text = "; ".join(clauses)
    return f"Dry run: {text}." if situation.setup.dry_run else f"{text[0].upper()}{text[1:]}."


def _handovers(situation: Situation, plan: Plan, step: Step) -> str:
    flows = plan.handovers or ()
    named = [f"{_mbps(f.bits_per_s)} Mbit/s from {f.source} to {f.target}" for f in flows]
    if len(flows) > _MOST_NAMED + 1:
        rest = sum(flow.bits_per_s for flow in flows[_MOST_NAMED:])
        named[_MOST_NAMED:] = [f"{_mbps(rest)} elsewhere"]
    verb = "would step" if situation.setup.dry_run else "stepped"
    why = _STEP_CAUSES.get(step.cause) or f"towards a gain of {_percent(-math.expm1(-step.gain))}"
    moving = f"about {_named(named)}" if named else "no traffic yet"
    return f"{verb} the handover offsets of {_count(step.cells)} {why}, moving {moving}"


def _what_and_why(situation: Situation, review: Review | None) -> str:
    if review is None:
        return "kept all masks because nothing has moved enough to matter"
    if undoing := review.undoing:
        undid = f"undid the last change to {_count(review.changed)} because"
        worse = f"{undoing.worse_by:.0%} worse"
        if not undoing.hold_off_s:
            return f"{undid} traffic has moved, and it is now {worse}"
        return f"{undid} it measured {worse}, and holding off for {undoing.hold_off_s:.0f} s"
    cause = _cause(situation, review)
    if review.veto == "holding":
        return f"kept all masks, holding off after a change that did worse; checked as {cause}"
    if review.veto == "unsure":
        assert review.expected is not None
        gain, error = (_percent(-math.expm1(-part)) for part in review.expected)
        back = f"{'would set' if situation.setup.dry_run else 'set'} {_count(review.changed)} to"
        why = f"is within the model's error of {error}"
        if review.expected.value > review.expected.error:
            why = "can wait until more is measured"
        verb = back if review.changed else "kept"
        return f"{verb} full reuse because a gain of {gain} {why}, checked as {cause}"
    if review.changed:
        verb = "would set" if situation.setup.dry_run else "set"
        gain = "" if review.gain is None else f", for a gain of {_percent(review.gain)}"
        return (
            f"{verb} {len(review.changed)} of {len(situation.demands)} masks because {cause}{gain}"
        )
    if review.gain is not None:
        return (
            f"kept all masks because a gain of {_percent(review.gain)} does not pay for "
            f"retuning {_count(review.proposed)}, checked as {cause}"
        )
    return f"kept all masks because no change pays for its retuning, checked as {cause}"


def _cause(situation: Situation, review: Review) -> str:
    before = review.before
    if before is None:
        return "the controller has started"
    if review.trigger == "config":
        return "the config changed"
    if review.trigger == "cells":
        joined = sorted(situation.demands.keys() - before.demands.keys())
        left = sorted(before.demands.keys() - situation.demands.keys())
        return _either({"joined": joined, "left": left})
    if review.trigger == "fixed":
        events = {
            "went silent": sorted(situation.silent - before.silent),
            "did not take the plan": sorted(situation.stuck - before.stuck),
            "came back": sorted(before.fixed.keys() - situation.fixed.keys()),
        }
        return _either(events) or "a radio is on another mask"
    if review.moved_cell is not None:
        return _traffic(review.moved_cell, before, situation)
    return _CAUSES[review.trigger]


def _traffic(cell: str, before: Situation, situation: Situation) -> str:
    old, new = before.demands[cell], situation.demands[cell]
    change = abs(new.bits_per_s - old.bits_per_s)
    faster = (new.efficiency or 1.0) / (old.efficiency or 1.0) - 1
    if abs(faster) * new.bits_per_s > change:
        return f"{cell} measured {abs(faster):.0%} {'faster' if faster > 0 else 'slower'}"
    if abs(new.backlog_rate - old.backlog_rate) * new.packet_bits > change / 2:
        return f"the queue at {cell} {'grew' if new.backlog_rate > old.backlog_rate else 'shrank'}"
    way = "rose" if new.bits_per_s > old.bits_per_s else "fell"
    return f"traffic at {cell} {way} from {_mbps(old.bits_per_s)} to {_mbps(new.bits_per_s)} Mbit/s"


def _percent(gain: float) -> str:
    return f"{gain:.1%}" if gain >= 0.01 else f"{max(gain, 0):.2%}"


def _mbps(bits_per_s: float) -> str:
    value = bits_per_s / 1e6
    return f"{value:.0f}" if 100 <= value < 1e6 else f"{value:.3g}"


def _either(events: dict[str, list[str]]) -> str:
    return " and ".join(f"{_named(cells)} {event}" for event, cells in events.items() if cells)


def _count(cells: Collection[str]) -> str:
    return "1 cell" if len(cells) == 1 else f"{len(cells)} cells"


def _named(cells: Sequence[str]) -> str:
    if len(cells) > _MOST_NAMED + 1:
        return f"{', '.join(cells[:_MOST_NAMED])} and {len(cells) - _MOST_NAMED} more"
    return cells[0] if len(cells) == 1 else f"{', '.join(cells[:-1])} and {cells[-1]}"
