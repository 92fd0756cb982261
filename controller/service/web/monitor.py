"""What the daemon tells of itself, kept for the status route, the metrics and `/healthz`.

Every method is for the event loop's thread. Memory is bounded by the cells of the last decision
and a short history.
"""

import time
from collections import deque
from collections.abc import Callable, Collection, Mapping
from typing import Literal

from controller.control.decision import Decision
from controller.model.carrier import Carrier
from controller.protocol.cell import CellState
from controller.protocol.errors import printable
from controller.protocol.plan import Plan, Scheme
from controller.protocol.status import CellStatus, Event, Role, Sample, Status
from controller.runtime.command import version
from controller.service.web import health, summary
from controller.service.web.metrics import Metrics

_SAMPLES = 360
_EVENTS = 30
_RECENT_PERIODS = 10
_REFUSAL_SHOWN_S = 60.0
_LONGEST_TEXT = 500


class Monitor:
    """Keeps the last decision, recent events and the time at which a period last ended.

    The daemon calls a method for each thing that happens, and `status` judges them when asked.
    Call `configured` first. `clock` must never jump.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._version = version()
        self.metrics = Metrics(self._version)
        self._clock = clock
        self._started_s = self._alive_at_s = clock()
        self._loading = self._connected = False
        self._role: Role = "active"
        self._decision: Decision | None = None
        self._solved: Plan | None = None
        self._cells: dict[str, CellStatus] = {}
        self._states: dict[str, CellState] = {}
        self._history: deque[tuple[float, float | None, float | None]] = deque(maxlen=_SAMPLES)
        self._events: deque[tuple[float, Event]] = deque(maxlen=_EVENTS)
        self._overruns: deque[bool] = deque(maxlen=_RECENT_PERIODS)
        self._failure: str | None = None
        self._reload_error: str | None = None
        self._broker_failure: str | None = None
        self._plans_blocked: str | None = None
        self._network_plan_blocked: str | None = None
        self._duplicates: Collection[str] = ()
        self._refusal: tuple[float, str] | None = None

    def configured(
        self, *, period_s: float, scheme: Scheme, carrier: Carrier, dry_run: bool, stall_s: float
    ) -> None:
        """At the start and after each good reload. No period for `stall_s` is a stall."""
        self._period_s, self._scheme, self._carrier = period_s, scheme, carrier
        self._dry_run, self._stall_s = dry_run, stall_s
        # A reload runs between periods, so the loop is alive; and its period may now be shorter.
        self._alive_at_s = self._clock()

    def loading(self, loading: bool) -> None:
        """No period runs while the solver compiles, and that is no stall."""
        self._loading, self._alive_at_s = loading, self._clock()

    def reloaded(self, error: str | None) -> None:
        self._reload_error = None if error is None else _fit(error)
        self.metrics.reloaded(error is None)

    def broker(self, connected: bool, failure: str | None = None) -> None:
        self._broker_failure = failure and _fit(failure)
        if connected and not self._connected:
            self.metrics.connections.inc()
        self._connected = connected

    def blocked(self, causes: Mapping[str, str], network_plan_topic: str) -> None:
        """Why the broker does not pass our messages on, by topic."""
        others = (cause for topic, cause in causes.items() if topic != network_plan_topic)
        self._plans_blocked = next(others, None)
        self._network_plan_blocked = causes.get(network_plan_topic)

    def duplicates(self, cells: Collection[str]) -> None:
        """The ids that two stations use. They show from the next decision on."""
        self._duplicates = cells

    def role(self, role: Role) -> None:
        self._role = role

    def report_accepted(self) -> None:
        self.metrics.reports_accepted.inc()

    def report_rejected(self, reason: str, text: str) -> None:
        """`reason` is a fixed word, since it becomes a label."""
        self.metrics.reports_rejected.labels(reason).inc()
        self._refused(reason, text)

    def state_accepted(self, cell: str, state: CellState) -> None:
        """Shows a radio's confirmation as it comes, and not only at the next period."""
        if state.online and cell in self._cells:
            self._states[cell] = state
            self._cells[cell] = summary.with_state(self._cells[cell], state)

    def state_rejected(self, reason: str, text: str) -> None:
        self.metrics.states_rejected.labels(reason).inc()
        self._refused(reason, text)

    def decided(self, decision: Decision) -> None:
        self._decision, self._failure = decision, None
        self._solved = decision.solved or self._solved
        self._cells = {
            cell: summary.cell_status(cell, view, self._carrier, cell in self._duplicates)
            for cell, view in decision.cells.items()
        }
        # A state may have come while the solver ran, after the decision had seen the inbox.
        for cell in self._states.keys() & self._cells.keys():
            self._cells[cell] = summary.with_state(self._cells[cell], self._states[cell])
        self._states.clear()
        reported_s = summary.reported_delay_s(self._cells.values())
        self._history.append((self._clock(), decision.delay_s, reported_s))
        self._happened(decision.action, decision.reason, len(decision.retuned))
        self.metrics.decided(decision, self._role == "active" and not self._dry_run)

    def failed(self, kind: Literal["error", "timeout"], text: str) -> None:
        """The solver threw or overran, and the last plan stands."""
        self._failure = _fit(text)
        self._happened("failed", self._failure, 0)
        self.metrics.solve_failures.labels(kind).inc()

    def period_ended(self, duration_s: float, overrun: bool) -> None:
        """The sign of life: every period ends with this, whatever happened in it."""
        self._alive_at_s = self._clock()
        self._overruns.append(overrun)
        self.metrics.period_duration.observe(duration_s)
        self.metrics.overruns.inc(overrun)

    @property
    def healthy(self) -> bool:
        """Whether periods still end. A lost broker is no reason to restart the controller."""
        return self._loading or self._clock() - self._alive_at_s <= self._stall_s

    def status(self) -> Status:
        """The present state. Nothing in it changes, so another thread may read it."""
        now_s = self._clock()
        decision, cells = self._decision, tuple(self._cells.values())
        plan = summary.plan_summary(decision, self._solved, cells)
        refused_s, refusal = self._refusal or (now_s, None)
        recent = now_s - refused_s <= max(_REFUSAL_SHOWN_S, 3 * self._period_s)
        facts = health.Facts(
            stalled_s=None if self.healthy else now_s - self._alive_at_s,
            loading=self._loading,
            connected=self._connected,
            broker_failure=self._broker_failure,
            plans_blocked=self._plans_blocked,
            network_plan_blocked=self._network_plan_blocked,
            unheard=summary.connected_but_unheard(decision),
            states_missing=summary.states_missing(decision),
            standby=self._role == "standby",
            dry_run=self._dry_run,
            waiting=decision.reason if decision and decision.action == "waiting" else None,
            failure=self._failure,
            failures=self._events[-1][1].periods if self._failure is not None else 0,
            overruns=tuple(self._overruns),
            reload_error=self._reload_error,
            refusal=refusal if recent else None,
            plan=plan,
            cells=cells,
        )
        level, sentence, problems = health.assess(facts)
        return Status(
            version=self._version,
            uptime_s=round(now_s - self._started_s, 3),
            health=level,
            summary=sentence,
            problems=problems,
            mqtt_connected=self._connected,
            role=self._role,
            dry_run=self._dry_run,
            scheme=self._scheme,
            period_s=self._period_s,
            bandwidth_hz=self._carrier.bandwidth_hz,
            block_shares=self._carrier.block_shares,
            plan=plan,
            cells=cells,
            history=tuple(
                Sample(age_s=round(now_s - at_s, 3), predicted_delay_s=a, reported_delay_s=b)
                for at_s, a, b in self._history
            ),
            decisions=tuple(
                event.model_copy(update={"age_s": round(now_s - at_s, 3)})
                for at_s, event in reversed(self._events)
            ),
        )

    def _refused(self, reason: str, text: str) -> None:
        if reason != "out_of_order":  # MQTT repeats messages by design
            self._refusal = self._clock(), _fit(text)

    def _happened(self, action: str, reason: str, retuned_cells: int) -> None:
        """Quiet periods share one entry, so that they do not push the changes off the list."""
        periods = 1
        if action != "replanned" and self._events and self._events[-1][1].action == action:
            periods += self._events.pop()[1].periods
        plan = self._decision and self._decision.plan
        event = Event(
            age_s=0,
            action=action,
            reason=reason,
            plan_id=plan.plan_id if plan else None,
            retuned_cells=retuned_cells,
            periods=periods,
        )
        self._events.append((self._clock(), event))


def _fit(text: str) -> str:
    short = printable(" ".join(text[: 2 * _LONGEST_TEXT].splitlines()))
    return short if len(short) <= _LONGEST_TEXT else short[: _LONGEST_TEXT - 3] + "..."
