"""The controller's side of the broker: listen, take or yield command, publish what is owed.

MQTT fixes a will when a client connects. Only the commander's death may mark the controller as
offline, so a controller connects again, with or without a will, whenever its role changes.
"""

import asyncio
import contextlib
import secrets
import socket
import time
from collections.abc import Callable

from controller.protocol.errors import InputError
from controller.protocol.fields import cell_id
from controller.protocol.heartbeat import Heartbeat
from controller.protocol.parse import parse
from controller.protocol.topics import ANY_CELL
from controller.runtime.logs import get_logger
from controller.runtime.mqtt import (
    Incoming,
    LinkError,
    Session,
    TooLargeError,
    Will,
    stay_connected,
)
from controller.runtime.mqtt_config import MqttConfig
from controller.service.deliveries import Deliveries, not_echoed
from controller.service.leadership import Leadership
from controller.service.retained_plans import WHOLE_NETWORK, RetainedPlans

_LEASE_PER_KEEPALIVE = 1.5  # when the broker itself gives a client up
_BEATS_PER_LEASE = 6
_LOOK_EVERY_S = 0.1
_RETAINED_QUIET_S = 0.05
_BATCH = 200

_log = get_logger("broker")


class BrokerClient:
    """One broker and prefix. An observer listens, and never writes.

    On each connection it subscribes and reads what is retained. Then it stands by until the lease
    is free, or claims it, sends heartbeats and publishes what `RetainedPlans` owes.
    """

    def __init__(
        self,
        config: MqttConfig,
        plans: RetainedPlans,
        *,
        observer: bool,
        longest_wait_s: float,
        on_cell_message: Callable[[str, str, Incoming], None],
        on_change: Callable[[], None],
        fit: Callable[[], bool],
    ) -> None:
        """`on_change` is called when any attribute may have changed. `fit`: the loop still runs."""
        self._config, self._topics, self._plans = config, config.topics, plans
        self._observer, self._longest_wait_s = observer, longest_wait_s
        self._on_cell_message, self._on_change, self._fit = on_cell_message, on_change, fit
        token = secrets.token_hex(6)
        self._client_id = f"bandplan{token}"  # brokers must take up to 23 letters and digits
        self._leadership = Leadership(f"{socket.gethostname()[:64]}/{token}")
        self._lease_s = _LEASE_PER_KEEPALIVE * config.keepalive_s
        self._will = Will(self._topics.controller, self._leadership.farewell().to_json())
        self._candidate = not observer
        self._retained_heard = 0
        self._beat_now = asyncio.Event()
        self._publish_now = asyncio.Event()
        self._flushed = asyncio.Event()
        self._deliveries = Deliveries()
        self._refused: dict[str, str] = {}
        """Like `Deliveries.blocked`, for what a new connection does not mend."""
        self.connected = False
        """Subscribed, with all that was retained read."""
        self.failure: str | None = None
        """Why the last attempt or connection failed."""

    @property
    def blocked(self) -> dict[str, str]:
        """The topics on which the broker does not pass our messages on, each with the cause."""
        return self._deliveries.blocked | self._refused

    @property
    def active(self) -> bool:
        """Whether the term is ours, as far as we know."""
        return self._leadership.role == "active"

    @property
    def commanding(self) -> bool:
        """Whether the term is ours and its lease runs."""
        return self._leadership.commands(time.monotonic())

    @property
    def rival(self) -> str | None:
        """The other controller that commands."""
        return self._leadership.rival

    def publish(self) -> None:
        """Start publishing what the broker lacks."""
        self._flushed.clear()
        self._publish_now.set()

    async def flushed(self) -> None:
        """Wait until the broker has everything."""
        await self._flushed.wait()

    async def run(self) -> None:
        """Stay connected until cancelled."""
        while True:
            await stay_connected(
                self._config,
                self._serve,
                on_message=self._heard,
                client_id=self._client_id,
                will=lambda: self._will if self._candidate else None,
                on_failure=self._failed,
                longest_wait_s=self._longest_wait_s,
                log=_log,
            )
            self._candidate = not self._candidate

    def _failed(self, cause: str) -> None:
        self.failure = cause
        self._on_change()

    async def _serve(self, session: Session) -> None:
        """Returns when our role calls for another will."""
        session.will = None
        self._leadership.connected(time.monotonic(), self._lease_s)
        self._plans.connected()
        try:
            await self._subscribe(session)
            self.connected, self.failure = True, None
            self._on_change()
            if not self._candidate:
                self._refused.clear()
                await self._stand_by()
            elif self._may_claim():
                session.will = self._will
                await self._command(session)
                session.will = None
        finally:
            self._leadership.disconnected(time.monotonic())
            self.connected, self._deliveries = False, Deliveries()
            self._on_change()

    async def _subscribe(self, session: Session) -> None:
        topics = self._topics
        await session.subscribe(topics.controller)
        # At QoS 1 Mosquitto hands over only about 1,020 retained messages, and drops the rest.
        # In a clean session QoS 0 promises as much: both end with the connection.
        await session.subscribe(topics.plan, qos=0)
        for kind in ("plan", "state", "report"):
            await session.subscribe(topics.cell(ANY_CELL, kind), qos=0)
        # MQTT marks no end of the retained messages. Mosquitto has sent them before that answer.
        heard = -1
        while heard != self._retained_heard:
            heard = self._retained_heard
            await asyncio.sleep(_RETAINED_QUIET_S)

    def _may_claim(self) -> bool:
        return not self._observer and self._leadership.vacant(time.monotonic()) and self._fit()

    async def _stand_by(self) -> None:
        while not self._may_claim():  # noqa: ASYNC110 - a lease runs out with no event
            await asyncio.sleep(_LOOK_EVERY_S)

    async def _command(self, session: Session) -> None:
        async with asyncio.TaskGroup() as group:
            publishing = group.create_task(self._keep_publishing(session))
            await self._keep_lease(session)
            publishing.cancel()
        _log.warning("another controller commands; standing by", other=self.rival)

    async def _keep_lease(self, session: Session) -> None:
        leadership, topic = self._leadership, self._topics.controller
        claimed_at_s = time.monotonic()
        heartbeat: Heartbeat | None = leadership.claim(claimed_at_s)
        while leadership.role != "standby":
            self._beat_now.clear()
            if heartbeat is not None:
                self._deliveries.heartbeat_sent(heartbeat.beat)
                await session.publish(topic, heartbeat.to_json(), retain=True)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._lease_s / _BEATS_PER_LEASE):
                    await self._beat_now.wait()
            now_s = time.monotonic()
            if leadership.role == "claiming" and now_s > claimed_at_s + self._lease_s:
                self._refused[topic] = not_echoed(topic)
                raise LinkError(self._refused[topic])
            heartbeat = leadership.beat(now_s) if self.active and self._fit() else None

    async def _keep_publishing(self, session: Session) -> None:
        while True:
            self._publish_now.clear()
            while self.commanding and self._plans.owes:
                async with asyncio.TaskGroup() as group:
                    for key, payload in self._plans.take(_BATCH).items():
                        group.create_task(self._publish(session, key, payload))
            if not self._plans.owes:
                self._flushed.set()
            await self._publish_now.wait()

    async def _publish(self, session: Session, key: str, payload: bytes) -> None:
        topic = self._topics.cell(key, "plan") if key else self._topics.plan
        self._deliveries.sent(topic)
        try:
            await session.publish(topic, payload, retain=True)
        except TooLargeError as error:
            if topic not in self._refused:
                _log.warning("held back a plan; the others still go out", cause=str(error))
            self._refused[topic] = str(error)
            self._plans.withhold(key)
            self._on_change()

    def _check_deliveries(self, beat: int) -> None:
        """Say what the broker has dropped, and owe it again: the ACL may be mended at any time."""
        known = len(self._deliveries.blocked)
        lost = self._deliveries.heartbeat_heard(beat)
        for topic in lost:
            named = self._topics.split(topic)
            self._plans.lost(named[0] if named else WHOLE_NETWORK)
        if len(self._deliveries.blocked) > known:
            _log.error("the broker drops plans", topics=len(lost), cause=not_echoed(lost[0]))
        self._on_change()

    def _heard(self, message: Incoming) -> None:
        self._retained_heard += message.retained
        if not message.retained:
            self._deliveries.heard(message.topic)
            if message.payload:
                self._refused.pop(message.topic, None)
        if message.topic == self._topics.controller:
            self._heard_heartbeat(message.payload)
        elif message.topic == self._topics.plan:
            self._heard_plan(WHOLE_NETWORK, message)
        elif named := self._topics.split(message.topic):
            cell, kind = named
            if kind != "plan":
                self._on_cell_message(cell, kind, message)
            elif _is_cell_id(cell):
                self._heard_plan(cell, message)

    def _heard_heartbeat(self, payload: bytes) -> None:
        leadership, was_active, rival = self._leadership, self.active, self.rival
        try:
            heartbeat = parse(Heartbeat, payload)
        except InputError:
            heartbeat = Heartbeat(online=False)
        leadership.heard(heartbeat, time.monotonic())
        if (self.active, self.rival) != (was_active, rival):
            if self.active and not was_active:
                _log.info("took command", instance=leadership.instance, term=heartbeat.term)
            self._on_change()
        our_beat = heartbeat.online and heartbeat.instance == leadership.instance
        if our_beat and self.active:
            self._check_deliveries(heartbeat.beat)
        if self.active != was_active or not our_beat:
            self._beat_now.set()  # so that what is retained there is true again
        self._publish_now.set()

    def _heard_plan(self, key: str, message: Incoming) -> None:
        try:
            self._plans.heard(key, message.payload, commanding=self.active)
        except InputError as error:
            _log.warning("ignored a bad plan on the broker", topic=message.topic, cause=str(error))
        if self._plans.owes:
            self._publish_now.set()


def _is_cell_id(text: str) -> bool:
    try:
        cell_id(text)
    except ValueError:
        return False
    return True
