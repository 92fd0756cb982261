"""Whether the network is well, in words. The page and `bandplan status` both show these."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from controller.protocol.status import Alarm, CellStatus, Health, PlanSummary

_LOW_HEADROOM = 1.1
_HIGH_LOAD = 0.7
_WORRYING_OVERRUNS = _WORRYING_FAILURES = 3
_MOST_NAMED = 3
# A broker need not say that its ACL hides a topic from a subscriber.
_NO_REPORTS = "If agents run, check that the broker's ACL lets reports through."
_NO_STATES = "No radio confirms its plan: check that the broker's ACL lets states through."


@dataclass(frozen=True, kw_only=True)
class Facts:
    stalled_s: float | None
    loading: bool
    connected: bool
    broker_failure: str | None
    plans_blocked: str | None
    """Why the broker does not pass on cells' plans or our heartbeat, if it does not."""
    network_plan_blocked: str | None
    unheard: bool
    """Some silent cell still seems to be connected."""
    states_missing: bool
    standby: bool
    dry_run: bool
    waiting: str | None
    """Why the last period did not plan, if it did not."""
    failure: str | None
    failures: int
    """Periods in a row that made no plan."""
    overruns: Sequence[bool]
    """Of each recent period."""
    reload_error: str | None
    refusal: str | None
    plan: PlanSummary | None
    cells: Sequence[CellStatus]


def assess(facts: Facts) -> tuple[Health, str, tuple[Alarm, ...]]:
    """The level, one sentence, and every alarm with the worst first."""
    alarms = (*_critical(facts), *_warnings(facts))
    if alarms:
        return alarms[0].severity, alarms[0].text, alarms
    if facts.loading:
        return "waiting", "Starting. The first start compiles the solver, which takes a while.", ()
    if facts.standby:
        return "ok", "Standing by: another controller commands the cells.", ()
    if facts.plan is None or facts.waiting is not None:
        hint = f" {_NO_REPORTS}" if facts.waiting and not facts.cells else ""
        return "waiting", (facts.waiting or "Waiting for a first period.") + hint, ()
    count = len(facts.cells)
    served = "the one cell is" if count == 1 else f"all {count:,} cells are"
    if facts.dry_run:
        return "ok", f"Dry run: no cell is commanded. In the plan, {served} served.", ()
    hint = f" {_NO_STATES}" if facts.states_missing else ""
    return "ok", f"The network is well: {served} served.{hint}", ()


def _critical(facts: Facts) -> Iterator[Alarm]:
    def alarm(kind: str, text: str, remedy: str) -> Alarm:
        return Alarm(kind=kind, severity="critical", text=text, remedy=remedy)

    if facts.stalled_s is not None:
        yield alarm(
            "loop_stalled",
            f"The control loop has stalled: no period has ended for {facts.stalled_s:.0f} s.",
            "Cells hold their masks. Read the log, then restart the controller.",
        )
    if not facts.connected:
        yield alarm(
            "broker_down",
            "The controller has no link to its broker.",
            "Cells hold their masks, and the figures here grow old. "
            + (f"The cause: {facts.broker_failure}" if facts.broker_failure else "Read the log."),
        )
    if facts.plans_blocked is not None:
        yield alarm(
            "plans_blocked",
            "The broker does not pass the controller's commands on.",
            f"Cells hold their masks. The cause: {facts.plans_blocked}",
        )
    if facts.failures >= _WORRYING_FAILURES:
        yield alarm(
            "solver_failing",
            f"The last {facts.failures:,} periods made no plan.",
            f"{facts.failure} The log has more.",
        )
    if short := [cell for cell in facts.cells if cell.short]:
        yield alarm(
            "overloaded",
            f"Overloaded: traffic is more than the plan can serve at {_named(short)}.",
            "Their queues grow. Check their reports and any pins or limits; or shed traffic.",
        )


def _warnings(facts: Facts) -> Iterator[Alarm]:
    def alarm(kind: str, text: str, remedy: str) -> Alarm:
        return Alarm(kind=kind, severity="warning", text=text, remedy=remedy)

    if 0 < facts.failures < _WORRYING_FAILURES:
        yield alarm("solver_failing", "The last period made no plan.", f"{facts.failure}")
    if facts.network_plan_blocked is not None:
        yield alarm(
            "network_plan_blocked",
            "The broker does not take the plan for the whole network.",
            f"Cells do not need it. The cause: {facts.network_plan_blocked}",
        )
    if duplicates := [cell for cell in facts.cells if cell.duplicate]:
        yield alarm(
            "duplicate_id",
            f"Two stations report as {_named(duplicates)}.",
            "Both follow a plan that was made for one. Give each its own id and user name.",
        )
    if unsolved := [cell for cell in facts.cells if cell.unsolved]:
        yield alarm(
            "cells_unsolved",
            f"The solver fails for {_named(unsolved)}.",
            "They keep their masks, and the rest are planned. The plan's notes have the error.",
        )
    if doubted := [cell for cell in facts.cells if cell.doubted]:
        yield alarm(
            "levels_doubted",
            f"Other cells do not bear out the levels at {_named(doubted)}.",
            "They are cut down for planning. Check how the driver reads its neighbours' levels.",
        )
    heard = [cell for cell in facts.cells if not cell.silent]
    if growing := [cell for cell in heard if cell.backlog_growing]:
        yield alarm(
            "backlog_growing",
            f"The queue is growing at {_named(growing)}.",
            "More comes than is served, whatever the model says. Check pins, limits and the radio.",
        )
    if saturated := [cell for cell in heard if cell.saturated]:
        yield alarm(
            "cells_saturated",
            f"All resources are in use at {_named(saturated)}.",
            "There is no room for more traffic there. Check pins and limits; or shed traffic.",
        )
    if parted := [cell for cell in heard if cell.model_mismatch]:
        yield alarm(
            "model_mismatch",
            f"Measured and predicted load disagree at {_named(parted)}.",
            "Do not trust headroom. Check the counters, and link_model, scheduler and calibration.",
        )
    # Without a broker all cells seem silent, and that says nothing about them.
    if facts.connected and (silent := [cell for cell in facts.cells if cell.silent]):
        yield alarm(
            "cells_silent",
            f"No reports from {_named(silent)}.",
            "A silent cell is taken to be still on the air. Check its agent and its link."
            + (f" {_NO_REPORTS}" if facts.unheard else ""),
        )
    if refused := [cell for cell in heard if cell.confirmation == "refused"]:
        yield alarm(
            "plan_refused",
            f"The plan was refused at {_named(refused)}.",
            "Others plan around the mask in use. The radio's own words stand beside the cell.",
        )
    delivered = facts.connected and facts.plans_blocked is None
    if delivered and (late := [c for c in heard if c.confirmation == "unconfirmed"]):
        yield alarm(
            "plan_unconfirmed",
            f"The plan is not confirmed at {_named(late)}.",
            "Others plan around the mask in use. Check that the broker's ACL lets the cell read "
            "its plan and write its state, then read the agent's log.",
        )
    if facts.reload_error is not None:
        yield alarm(
            "reload_failed",
            "The last reload failed, and the old config is in force.",
            f"Mend the file and reload: {facts.reload_error}",
        )
    if sum(facts.overruns) >= _WORRYING_OVERRUNS:
        yield alarm(
            "overruns",
            f"{sum(facts.overruns)} of the last {len(facts.overruns)} periods overran.",
            "Raise period_s, or give the controller more CPU.",
        )
    headroom = facts.plan.headroom if facts.plan else None
    served = not any(cell.short for cell in facts.cells)
    # Past 20 cells headroom is only a figure that is known to be reached, so a cell must agree.
    loaded = any((cell.load or 0) >= _HIGH_LOAD for cell in facts.cells)
    if served and loaded and headroom is not None and headroom < _LOW_HEADROOM:
        yield alarm(
            "low_headroom",
            f"All cells are served, but the network is near its limit: headroom is {headroom:.2f}.",
            "Add capacity at the bottleneck cells, or move traffic off them.",
        )
    if facts.refusal is not None:
        yield alarm(
            "messages_refused",
            "Messages from cells have been refused lately.",
            f"A cell's last good word stands. Mend the sender: {facts.refusal}",
        )


def _named(cells: Sequence[CellStatus]) -> str:
    names = [cell.cell for cell in cells[: _MOST_NAMED + 1]]
    if len(cells) > len(names):
        names[-1] = f"{len(cells) - _MOST_NAMED:,} more"
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
