"""The period loop, which ties the parts together.

A report's way is: `BrokerClient` -> `Batch` -> `Intake` -> `Inbox`; once a period `Planner`, on a
thread; then `RetainedPlans` -> `BrokerClient`. Messages, HTTP and the lease go on meanwhile.
There is never more than one decision under way; one that is late is waited for in the next period.
"""

import asyncio
import gc
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from controller.control.decision import Decision
from controller.control.inbox import Inbox
from controller.protocol.errors import InputError
from controller.protocol.report import Report
from controller.runtime.logs import get_logger
from controller.runtime.mqtt import Incoming
from controller.service.batch import Batch
from controller.service.broker_client import BrokerClient
from controller.service.clock import Clock, SystemClock
from controller.service.config import Config
from controller.service.intake import Intake
from controller.service.recording_writer import RecordingWriter
from controller.service.retained_plans import WHOLE_NETWORK, RetainedPlans
from controller.service.threads import in_thread
from controller.service.web.monitor import Monitor
from controller.service.web.server import WebServer

if TYPE_CHECKING:
    from controller.control.planner import Planner

_SOLVER_PART = 0.5  # of a period; the rest is for scoring, publishing and a margin
_NEWCOMERS_QUIET_S = 0.3
_LEAST_STALL_S = 5.0
_LONGEST_RECONNECT_S = 5.0
_YOUNG_OBJECTS = 10_000
_CENTURY_MS = 100 * 365 * 86_400_000  # enough for a clock that starts in 1970

_log = get_logger("period")


@dataclass(frozen=True)
class _Job:
    """A decision under way."""

    outcome: asyncio.Future[Decision]
    started_s: float
    commands_cells: bool


class Daemon:
    """The controller. It installs no signal handlers and sets up no logging.

    Each period it applies a waiting reload, freezes the inbox into a view, and gives that to the
    planner's thread. It publishes the decision only if it commanded when the work began.
    """

    def __init__(self, config: Config, clock: Clock | None = None) -> None:
        self.config = config
        self.monitor = Monitor()
        self.ready = asyncio.Event()
        """Set once HTTP listens and the solver is compiled. The broker may still be away."""
        self.decision: Decision | None = None
        self.reports_accepted = self.periods = self.overruns = 0
        self._clock = clock or SystemClock()
        self._web = WebServer(self.monitor)
        self._plans = RetainedPlans()
        self._inbox = Inbox(config.setup(), self._clock.now())
        self._intake = Intake(
            self._inbox, config.limits, self.monitor, self._on_report, self._most_plan_id
        )
        self._batch = Batch()
        self._writer = RecordingWriter(config.recording, self._clock.now())
        self._client = self._new_client()
        self._listening = self._active = self._failing = False
        self._job: _Job | None = None
        self._reload: tuple[Config, RecordingWriter, asyncio.Event] | None = None
        self._early = asyncio.Event()
        self._newcomer_timer: asyncio.TimerHandle | None = None
        self._tell_monitor()

    @property
    def commanding(self) -> bool:
        """Whether this controller is connected and holds the lease."""
        return self._client.commanding

    @property
    def http_url(self) -> str:
        """The live page; empty until `run` has started it."""
        return self._web.url

    async def run(self) -> None:
        """Run until cancelled. Raises `InputError` if the HTTP address cannot be had."""
        await self._web.start(self.config.http.host, self.config.http.port)
        try:
            async with asyncio.TaskGroup() as self._tasks:
                self._client_task = self._tasks.create_task(self._client.run())
                planner = await self._load()
                while True:
                    await self._clock.tick(self.config.period_s, self._early)
                    self._early.clear()
                    await self._period(planner)
        finally:
            self._batch.flush()
            await self._writer.close()
            await self._web.stop()

    async def reconfigure(self, config: Config) -> None:
        """Put a config in force between periods; or raise `InputError` and change nothing."""
        for key in ("host", "port"):
            if getattr(config.http, key) != getattr(self.config.http, key):
                raise InputError(f"http.{key}: a change needs a restart; undo it, or restart")
        same_recording = config.recording == self.config.recording
        writer = (
            self._writer if same_recording else RecordingWriter(config.recording, self._clock.now())
        )
        in_force = asyncio.Event()
        self._reload = config, writer, in_force
        self._early.set()
        await in_force.wait()

    async def _load(self) -> "Planner":
        """Reports are taken in meanwhile."""
        self.monitor.loading(True)
        self._intake.read_report = await in_thread("solver", _quick_reader)
        planner = await in_thread("solver", _new_planner)
        self.monitor.loading(False)
        self.ready.set()
        return planner

    async def _period(self, planner: "Planner") -> None:
        began_s = time.monotonic()
        self._batch.flush()
        if self._job is None:
            await self._apply_reload()
            self._job = self._start(planner)
        job, real_time = self._job, self._clock.real_time
        await asyncio.wait([job.outcome], timeout=self.config.period_s if real_time else None)
        took_s, late = time.monotonic() - job.started_s, not job.outcome.done()
        facts = {"took_s": round(took_s, 3), "refused": self._intake.end_period()}
        if late:
            text = f"The solver has run for {took_s:.1f} s; the last plan stands."
            self.monitor.failed("timeout", text)
            _log.warning(text, action="failed", **facts)
        else:
            self._job = None
            self._finish(job, facts)
            if not real_time and self.commanding:
                await self._client.flushed()
        # A solver that never returns is a stall, which only a restart or a standby can mend.
        if not late or took_s < self.config.limits.max_solve_s:
            self.monitor.period_ended(time.monotonic() - began_s, late)
        self.overruns += late
        self.periods += 1

    def _start(self, planner: "Planner") -> _Job:
        now_s, hold = self._clock.now(), self._reason_to_hold()
        if not self._client.connected:
            self._inbox.connected(now_s)  # the silence is ours, not the cells'
        retained = None
        if self._plans.adopted:
            self._plans.adopted = False
            retained = plan, commands = self._plans.plan, self._plans.commands
            self._inbox.expect([*commands, *((plan and plan.masks) or ())], now_s)
        view = self._inbox.view(now_s)
        self._intake.gate.keep(view.cells)
        self.monitor.duplicates(self._intake.duplicate_ids.among(view.cells, now_s))
        self._writer.end_period(view.setup, now_s)
        deadline_s = _SOLVER_PART * view.setup.period_s if self._clock.real_time else None
        least_plan_id = _least_plan_id()

        def decide() -> Decision:
            if retained is not None:
                planner.resume(*retained, now_s)
            return planner.decide(
                view, least_plan_id=least_plan_id, deadline_s=deadline_s, hold=hold
            )

        live = hold is None and not view.setup.dry_run
        return _Job(in_thread("solver", decide), time.monotonic(), live)

    def _most_plan_id(self) -> int:
        """The highest id that we believe of a cell's state. Ours are lifted above what we believe.

        The bound moves with the clock, faster than ids grow. So whatever one cell lifts them to is
        still believed of the others after a restart, as it would not be with a fixed bound.
        """
        return max(_least_plan_id() + _CENTURY_MS, self._plans.newest_plan_id)

    def _reason_to_hold(self) -> str | None:
        if not self._client.connected:
            return f"Holding all masks because the broker at {self.config.mqtt.address} is away."
        if self.config.dry_run or self._client.commanding:
            return None
        if self._client.rival is not None:
            return f"Standing by because {self._client.rival} commands."
        return "Holding all masks until the broker confirms that this controller commands."

    def _finish(self, job: _Job, facts: dict[str, float]) -> None:
        if (error := job.outcome.exception()) is not None:
            text = f"The solver failed with {error!r}; the last plan stands."
            self.monitor.failed("error", text)
            _log.error(text, action="failed", **facts, exc_info=not self._failing and error)
            self._failing = True  # one traceback is enough
            return
        self._failing = False
        decision = self.decision = job.outcome.result()
        self._inbox.expect_handovers(decision.handed_over)
        sent = 0
        # If newer plans came in meanwhile, the next period starts again from those.
        if job.commands_cells and not self._plans.adopted:
            sent = self._publish(decision)
        self.monitor.decided(decision)
        _log.info(
            decision.reason,
            action=decision.action,
            plan_id=decision.plan and decision.plan.plan_id,
            cells=len(decision.cells),
            sent=sent,
            delay_s=decision.delay_s,
            **facts,
        )

    def _publish(self, decision: Decision) -> int:
        if self._clock.real_time:
            commands = decision.messages(time.time())
        else:
            commands = {cell: decision.commands[cell] for cell in decision.to_send}
        plan = decision.plan if decision.plan_is_new else None
        self._plans.record(plan, commands, standing=decision.commands)
        if decision.removed and plan is None:  # or a restart would bring those cells back
            self._plans.withdraw(WHOLE_NETWORK)
        self._client.publish()
        return len(commands)

    async def _apply_reload(self) -> None:
        if self._reload is None:
            return
        (config, writer, in_force), self._reload = self._reload, None
        before, self.config = self.config, config
        self._inbox.setup, self._intake.gate.limits = config.setup(), config.limits
        old_writer, self._writer = self._writer, writer
        self._tell_monitor()
        if writer is not old_writer:
            await old_writer.close()
        if (config.mqtt, config.dry_run) != (before.mqtt, before.dry_run):
            self._client_task.cancel()
            await asyncio.wait([self._client_task])
            self._client = self._new_client()
            self._client_task = self._tasks.create_task(self._client.run())
        in_force.set()

    def _tell_monitor(self) -> None:
        config = self.config
        self.monitor.configured(
            period_s=config.period_s,
            scheme=config.scheme,
            carrier=config.carrier,
            dry_run=config.dry_run,
            stall_s=max(3 * config.period_s, _LEAST_STALL_S),
        )

    def _new_client(self) -> BrokerClient:
        return BrokerClient(
            self.config.mqtt,
            self._plans,
            observer=self.config.dry_run,
            longest_wait_s=min(max(self.config.period_s, 0.5), _LONGEST_RECONNECT_S),
            on_cell_message=self._on_cell_message,
            on_change=self._on_client_change,
            fit=lambda: self.monitor.healthy or not self._clock.real_time,
        )

    def _on_client_change(self) -> None:
        client = self._client
        if client.connected and not self._listening:
            self._inbox.connected(self._clock.now())
        self._listening = client.connected
        self.monitor.broker(client.connected, client.failure)
        self.monitor.blocked(client.blocked, self.config.mqtt.topics.plan)
        self.monitor.role("standby" if client.rival and not self.config.dry_run else "active")
        if client.active and not self._active:
            self._early.set()
        self._active = client.active

    def _on_cell_message(self, cell: str, kind: str, message: Incoming) -> None:
        take = partial(self._intake.take, cell, kind, message, self._clock.now())
        self._batch.add(message.topic, take)
        if not self._clock.real_time:
            self._batch.flush()

    def _on_report(self, report: Report, now_s: float) -> None:
        self.reports_accepted += 1
        self._writer.add(report, now_s)
        # A cell that is new or back need not wait a whole period. Those that come together are
        # planned for together.
        known = self.decision.cells.get(report.cell) if self.decision else None
        if known is None or known.report is None or known.silent:
            if self._newcomer_timer is not None:
                self._newcomer_timer.cancel()
            loop = asyncio.get_running_loop()
            self._newcomer_timer = loop.call_later(_NEWCOMERS_QUIET_S, self._early.set)


def _least_plan_id() -> int:
    """Ids start at the time, so that they grow even if the broker and every cell forget them."""
    return int(time.time() * 1000)


def _quick_reader() -> Callable[[bytes], Report]:
    from controller.model.quick_report import compile_scanner, parse_report

    compile_scanner()
    return parse_report


def calm_collector() -> None:
    """Spare it all that numba has made, and a city's many objects that last only a period."""
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)


def _new_planner() -> "Planner":
    from controller.allocation.solver import Solver, compile_kernels
    from controller.control.planner import Planner

    compile_kernels()
    calm_collector()
    return Planner(Solver())
