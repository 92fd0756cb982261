"""The agent's I/O: three loops that never wait for one another.

One measures each period, one retunes when the follower says so, and one sends the latest report
and state while there is a broker. The first two go on without it. What to report and what to use
is decided in `reporter` and `follower`.
"""

import asyncio
import contextlib
import hashlib
import math
import secrets
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial
from pathlib import Path

from agents.config import AgentConfig
from agents.follower import Follower, Memory
from agents.radio import Measurement, Radio, RadioError, Tuning, describe_failure
from agents.reporter import Reporter
from agents.state_file import load_memory, save_memory
from controller.protocol.cell import CellPlan, CellState
from controller.protocol.errors import InputError
from controller.protocol.heartbeat import Heartbeat
from controller.protocol.limits import MAX_MESSAGE_BYTES
from controller.protocol.parse import MessageError, parse, validate
from controller.runtime.logs import get_logger
from controller.runtime.mqtt import Incoming, Session, TooLargeError, Will, stay_connected

_REMIND_EVERY_S = 60.0
_GRACE_S = 5.0
_REPORTS_BEFORE_A_PLAN = 20
_GONE = '{"v":1,"online":false}'
"""A will is fixed when connecting, so a mask in it could override a newer one."""


class Agent:
    """Reports for one cell, and keeps its radio on the controller's plan.

    `pace`, if given, is awaited before each measurement in place of the period's timer. Whoever
    paces an agent lets its radio's time pass between retunings, so that no interval spans one.
    """

    def __init__(
        self,
        config: AgentConfig,
        radio: Radio,
        *,
        pace: Callable[[], Awaitable[None]] | None = None,
    ) -> None:
        self._config = config
        self._radio = radio
        self._pace = pace or self._next_period
        self._topics = config.mqtt.topics
        self._log = get_logger("agent").bind(cell=config.cell)
        self._said_at_s: dict[str, float] = {}
        self._reporter = Reporter(config, boot=secrets.token_hex(6))
        self._saved = self._load()
        self._follower = Follower(
            config.fallback, time.monotonic(), self._saved, sets_offsets=config.radio.sets_offsets
        )
        self._report: str | None = None
        self._to_send = asyncio.Event()
        self._to_tune = asyncio.Event()
        self._period_at_s = -math.inf
        self._tuned_as: tuple[object, ...] | None = None
        self._paced = pace is not None
        self._calls_since_s: dict[str, float] = {}
        self._retunings = 0
        self._heard_a_plan = False
        self.connected = False
        """Whether there is a broker, and plans are subscribed to."""
        self.reports_sent = 0

    @property
    def state(self) -> CellState:
        """What the radio really uses."""
        return self._follower.state()

    @property
    def stalled(self) -> bool:
        """Whether a driver's call has outlived its cancellation, so that only a restart helps."""
        since_s = min(self._calls_since_s.values(), default=math.inf)
        return time.monotonic() - since_s > self._config.radio.timeout_s + _GRACE_S

    async def run(self) -> None:
        """Work until cancelled. The radio is left as it is."""
        config = self._config
        will = Will(self._topics.cell(config.cell, "state"), _GONE)
        link = stay_connected(
            config.mqtt,
            self._serve,
            on_message=self._receive,
            # The same at each start, so that a half-dead connection's will comes first. Brokers
            # need not take more than 23 letters and digits.
            client_id="bandplan" + hashlib.sha256(will.topic.encode()).hexdigest()[:15],
            will=lambda: will,
            log=self._log,
        )
        async with asyncio.TaskGroup() as tasks:
            for loop in (self._keep_tuned(), self._keep_measuring(), link):
                tasks.create_task(loop)

    async def _serve(self, session: Session) -> None:
        cell = self._config.cell
        state_topic, sent = self._topics.cell(cell, "state"), None
        try:
            if self._config.fallback is not None:
                await session.subscribe(self._topics.controller)
            await session.subscribe(self._topics.cell(cell, "plan"))
            self.connected = True
            while True:
                self._to_send.clear()
                if (state := self.state) != sent:
                    await session.publish(state_topic, state.to_json(), retain=True)
                    sent = state
                if (report := self._report) is not None:
                    self._report = None
                    await self._send_report(session, report)
                await self._to_send.wait()
        finally:
            self.connected = False
            self._follower.lose_controller(time.monotonic())
            self._to_tune.set()
            if self._retunings % 2 == 0:  # else the mask is not known
                farewell = self.state.model_copy(update={"online": False})
                session.will = Will(state_topic, farewell.to_json())

    async def _send_report(self, session: Session, report: str) -> None:
        cell = self._config.cell
        topic, plan_topic = self._topics.cell(cell, "report"), self._topics.cell(cell, "plan")
        try:
            await session.publish(topic, report)
        except TooLargeError as error:
            self._warn("held back a report", cause=str(error))
            return
        self.reports_sent += 1
        # A broker need not say that it drops what its ACL forbids.
        if self.reports_sent == _REPORTS_BEFORE_A_PLAN and not self._heard_a_plan:
            self._log.warning(
                "no plan has come",
                remedy="if a controller commands, check that the broker's ACL lets us "
                f"write {topic} and read {plan_topic}",
            )

    def _receive(self, message: Incoming) -> None:
        now_s, retained = time.monotonic(), message.retained
        try:
            if message.topic == self._topics.controller:
                heartbeat = parse(Heartbeat, message.payload or _GONE)
                self._follower.hear(heartbeat, now_s, retained=retained)
            elif message.payload and message.topic == self._topics.cell(self._config.cell, "plan"):
                self._take(parse(CellPlan, message.payload), now_s, retained)
        except MessageError as error:
            self._warn("refused a message", topic=message.topic, cause=str(error))
        self._to_tune.set()

    def _take(self, plan: CellPlan, now_s: float, retained: bool) -> None:
        self._heard_a_plan = True
        if "1" not in plan.mask:
            raise MessageError("invalid", "mask: holds no block; every cell keeps at least one")
        if not self._follower.offer(plan, now_s, time.time(), retained=retained):
            self._log.debug("ignored a repeated or older plan", plan_id=plan.plan_id)
        fallback = self._config.fallback
        if fallback and (len(fallback.mask) != len(plan.mask) or (plan.prbs and not fallback.prbs)):
            self._warn(
                "the fallback does not fit the controller's carrier",
                remedy=f"give it {len(plan.mask)} blocks" + (" and prbs" if plan.prbs else ""),
            )

    async def _keep_tuned(self) -> None:
        while True:
            self._to_tune.clear()
            now_s = time.monotonic()
            if (tuning := self._follower.due(now_s)) is not None:
                await self._retune(tuning)
            elif self._config.state_file and self._follower.memory != self._saved:
                await self._save(self._config.state_file)
            else:
                wait_s = self._follower.wake_at_s(now_s) - now_s
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(wait_s if wait_s < math.inf else None):
                        await self._to_tune.wait()

    async def _retune(self, tuning: Tuning) -> None:
        self._retunings += 1  # odd while one is under way
        try:
            async with self._calling("apply"):
                await self._radio.apply(self._with_names(self._follower.spelt_out(tuning)))
        except RadioError as error:
            self._follower.refused(tuning, str(error), time.monotonic())
            self._warn("the radio refused a mask", plan_id=tuning.plan_id, cause=str(error))
        else:
            self._follower.applied(tuning, time.monotonic())
            if tuning.plan_id is None:
                self._log.warning("the controller is gone; took the fallback", mask=tuning.mask)
            else:
                self._log.info("applied a plan", plan_id=tuning.plan_id, mask=tuning.mask)
        self._retunings += 1
        self._to_send.set()

    def _with_names(self, tuning: Tuning) -> Tuning:
        """The way back from cell ids to the radio's names. A cell may have several."""
        ids, table_db = self._config.neighbours, tuning.neighbour_offsets_db
        if table_db is None or not ids:
            return tuning
        renamed = {*ids, *ids.values()}
        by_name_db = {cell: db for cell, db in table_db.items() if cell not in renamed}
        by_name_db |= {name: table_db[cell] for name, cell in ids.items() if cell in table_db}
        return tuning.model_copy(update={"offsets_by_name_db": by_name_db})

    async def _keep_measuring(self) -> None:
        while True:
            await self._pace()
            try:
                self._report = await self._measure() or self._report
            except (RadioError, InputError) as error:
                self._report = None
                self._warn("no report", cause=str(error))
            self._to_send.set()

    async def _measure(self) -> str | None:
        retunings = self._retunings
        async with self._calling("measure"):
            measurement = validate(Measurement, await self._radio.measure())
        now_s = time.monotonic()
        if retunings == self._retunings and retunings % 2 == 0:  # else it may show the old mask
            self._follower.read_back(measurement.mask, now_s, measurement.handover_offset_db)
            self._to_tune.set()
        state, before = self.state, self._tuned_as
        table_db = self._follower.neighbour_offsets_db
        self._tuned_as = state.mask, state.power_offset_db, state.handover_offset_db, table_db
        retuned = not self._paced and before not in (None, self._tuned_as)
        make = partial(
            self._reporter.report,
            measurement,
            now_s,
            confirmed_mask=state.mask,
            handover_offset_db=state.handover_offset_db,
            neighbour_offsets_db=table_db,
            retuned=retuned,
        )
        # Grouping samples could make a switch late.
        report = await asyncio.to_thread(make) if measurement.samples else make()
        payload = report.to_json() if report else None
        if payload and len(payload) > MAX_MESSAGE_BYTES:
            raise InputError(f"a report of {len(payload)} bytes is too large; give fewer users")
        return payload

    async def _next_period(self) -> None:
        now_s = time.monotonic()
        self._period_at_s = max(self._period_at_s + self._config.period_s, now_s)
        await asyncio.sleep(self._period_at_s - now_s)

    @contextlib.asynccontextmanager
    async def _calling(self, name: str) -> AsyncIterator[None]:
        """Whatever goes wrong in a driver leaves here as `RadioError`."""
        timeout_s = self._config.radio.timeout_s
        self._calls_since_s[name] = time.monotonic()
        try:
            async with asyncio.timeout(timeout_s):
                yield
        except Exception as error:
            raise RadioError(f"{name}: {describe_failure(error, timeout_s)}") from error
        finally:
            del self._calls_since_s[name]

    def _load(self) -> Memory:
        path = self._config.state_file
        try:
            return load_memory(path) if path else Memory()
        except (InputError, OSError) as error:
            self._warn("starting without the state file", path=str(path), cause=str(error))
            return Memory()

    async def _save(self, path: Path) -> None:
        self._saved = self._follower.memory
        try:
            await asyncio.to_thread(save_memory, path, self._saved)
        except OSError as error:
            self._warn("cannot write the state file", path=str(path), cause=error.strerror)

    def _warn(self, event: str, **details: object) -> None:
        """A lasting fault is logged once a minute, not once a period."""
        now_s = time.monotonic()
        if now_s - self._said_at_s.get(event, -math.inf) >= _REMIND_EVERY_S:
            self._said_at_s[event] = now_s
            self._log.warning(event, **details)
