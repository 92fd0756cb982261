"""A link to the broker that comes back by itself.

`stay_connected` makes a new client and a clean session for each attempt, and runs the caller's
`serve` coroutine for as long as that connection lasts. Incoming messages go straight from the
socket to a callback. Nothing queues on our side, so a flood meets TCP's back-pressure and cannot
grow our memory.
"""

import asyncio
import contextlib
import logging
import math
import random
import socket
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

import aiomqtt

from controller.protocol.errors import InputError
from controller.runtime.aiomqtt_patches import Client, HungUpError, handing_over
from controller.runtime.logs import Logger, get_logger
from controller.runtime.mqtt_config import MqttConfig
from controller.runtime.mqtt_diagnosis import explained, why_it_hung_up
from controller.runtime.packet_limit import PacketLimit

_FIRST_WAIT_S = 0.1
_STEADY_AFTER_S = 5.0
_GOODBYE_S = 2.0
_SUSPICIOUS_HANG_UPS = 3
_IN_FLIGHT = 20
_REMIND_EVERY_S = 60.0
_SILENT = logging.Logger("aiomqtt", logging.CRITICAL)  # its failures reach us as exceptions


class LinkError(Exception):
    """The connection is of no more use. Let it leave `serve`, and the link is made anew."""


class TooLargeError(Exception):
    """A message was not sent, because the broker would hang up on it. The connection goes on."""


class _LostError(LinkError):
    """The other end closed the connection."""


@dataclass(frozen=True, slots=True)
class Incoming:
    """A message from the broker."""

    topic: str
    payload: bytes
    retained: bool
    """It comes from the broker's store, not live from its sender."""


@dataclass(frozen=True)
class Will:
    """What stays retained on a topic once we are gone, whether we crash or stop."""

    topic: str
    payload: str


class Session:
    """One connection, on which a few messages at a time await the broker's acknowledgement.

    A call that the broker does not answer in time raises `LinkError`.
    """

    def __init__(
        self, client: aiomqtt.Client, timeout_s: float, will: Will | None, limit: PacketLimit
    ) -> None:
        self._client = client
        self._timeout_s = timeout_s
        self._limit = limit
        self._slots = asyncio.Semaphore(_IN_FLIGHT)
        self.unanswered: list[tuple[int, str]] = []
        """The size and topic of each message that the broker has not acknowledged."""
        self.will = will
        """Published before a clean disconnection, after which the broker itself would not."""

    async def publish(self, topic: str, payload: str | bytes, *, retain: bool = False) -> None:
        """Publish at QoS 1, and wait until the broker has it. May raise `TooLargeError`."""
        size = len(payload)
        if not self._limit.allows(size, time.monotonic()):
            raise TooLargeError(
                f"the broker hangs up on messages like these {size:,} bytes for {topic}; "
                "raise its limit on a packet's size (in Mosquitto, max_packet_size) and restart it"
            )
        async with self._slots:
            self.unanswered.append((size, topic))
            await self._answer(self._client.publish(topic, payload, qos=1, retain=retain))
            self.unanswered.remove((size, topic))
        self._limit.taken(size)

    async def subscribe(self, topic: str, qos: int = 1) -> None:
        """Subscribe; retained messages follow."""
        codes = await self._answer(self._client.subscribe(topic, qos))
        if any(code.is_failure for code in codes):
            raise LinkError(f"the broker refused a subscription to {topic}; check its ACL")

    async def _answer(self, call: Awaitable[Any]) -> Any:
        try:
            async with asyncio.timeout(self._timeout_s):
                return await call
        except TimeoutError:
            raise LinkError(f"the broker did not answer in {self._timeout_s:g} s") from None
        except aiomqtt.MqttError as error:
            raise _LostError from error


async def stay_connected(
    config: MqttConfig,
    serve: Callable[[Session], Awaitable[None]],
    *,
    on_message: Callable[[Incoming], None],
    client_id: str,
    will: Callable[[], Will | None] = lambda: None,
    on_failure: Callable[[str], None] = lambda _cause: None,
    longest_wait_s: float = 5.0,
    log: Logger | None = None,
) -> None:
    """Run `serve` on each connection, reconnecting for ever, until it returns or we are cancelled.

    `serve` is cancelled when its connection is lost. `will` is asked before each attempt.
    """
    limit, hang_ups = PacketLimit(), 0
    log = (log or get_logger("mqtt")).bind(broker=config.address)
    wait_s, said, said_at = _FIRST_WAIT_S, None, 0.0
    while True:
        connected_at = math.inf
        try:
            last_words = will()
            client = await _connect(config, client_id, last_words, _guarded(on_message, log))
            connected_at, said = time.monotonic(), None
            log.info("connected to the broker")
            session = Session(client, config.keepalive_s, last_words, limit)
            await _serve(client, session, serve)
            return
        except (LinkError, InputError) as error:
            now, cause = time.monotonic(), str(error)
            if steady := now - connected_at > _STEADY_AFTER_S:
                wait_s = _FIRST_WAIT_S
            hang_ups = hang_ups + 1 if isinstance(error, _LostError) and not steady else 0
            if isinstance(error, _LostError):
                size, topic = max(session.unanswered, default=(0, ""))
                limit.hung_up(size, now)
                cause = _loss(size, topic, hang_ups)
            on_failure(cause)
            event = "lost the broker" if connected_at <= now else "cannot reach the broker"
            if (event, cause) != said or now - said_at > _REMIND_EVERY_S:
                log.warning(f"{event}; trying again", cause=cause)
                said, said_at = (event, cause), now
        # Jitter keeps a city's cells from coming back in one instant.
        await asyncio.sleep(wait_s * random.uniform(0.5, 1))
        wait_s = min(2 * wait_s, longest_wait_s)


def _loss(size: int, topic: str, hang_ups: int) -> str:
    cause = "the connection was lost" + (
        f" while sending {size:,} bytes to {topic}" if topic else ""
    )
    if hang_ups < _SUSPICIOUS_HANG_UPS:
        return cause
    suspect = (
        "the broker's ACL and limits" if topic else "that nobody else uses our id or user name"
    )
    return f"{cause}, again and again; check {suspect}"


def _guarded(on_message: Callable[[Incoming], None], log: Logger) -> type[asyncio.Queue[Any]]:
    def take(message: aiomqtt.Message) -> None:
        try:
            on_message(Incoming(message.topic.value, message.payload, message.retain))
        except Exception:
            log.exception("could not handle a message", topic=message.topic.value)

    return handing_over(take)


async def _connect(
    config: MqttConfig, client_id: str, will: Will | None, queue_type: type[asyncio.Queue[Any]]
) -> Client:
    tls = await asyncio.to_thread(config.tls.context) if config.tls else None
    client = Client(
        config.host,
        config.port,
        identifier=client_id,
        username=config.username,
        password=config.password(),  # read anew each time, so that a renewed secret is taken up
        tls_context=tls,
        will=aiomqtt.Will(will.topic, will.payload, qos=1, retain=True) if will else None,
        keepalive=config.keepalive_s,
        timeout=math.inf,  # its own timeouts swallow cancellations on Python 3.11
        queue_type=queue_type,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        logger=_SILENT,
    )
    try:
        async with asyncio.timeout(config.keepalive_s):
            await client.__aenter__()
    except BaseException as error:
        client.drop()
        if isinstance(error, TimeoutError):
            silence = f"the broker did not answer in {config.keepalive_s} s"
            raise LinkError(
                f"{silence}; check that it runs, and speaks MQTT on this port"
            ) from None
        if isinstance(error, HungUpError):
            raise LinkError(await why_it_hung_up(config, tls, will is not None)) from None
        if isinstance(error, aiomqtt.MqttError):
            raise LinkError(explained(error, tls is not None)) from None
        raise
    return client


async def _serve(
    client: Client, session: Session, serve: Callable[[Session], Awaitable[None]]
) -> None:
    work = asyncio.ensure_future(serve(session))
    loss = asyncio.create_task(_until_lost(client))
    leaving = True
    try:
        await asyncio.wait((work, loss), return_when=asyncio.FIRST_COMPLETED)
        leaving = work.done() and work.exception() is None
        if not work.done():
            raise _LostError
        error = work.exception()
        if isinstance(error, ExceptionGroup) and error.split(LinkError)[1] is None:
            while isinstance(error, ExceptionGroup):
                error = error.exceptions[0]
        if error is not None:
            raise error
    finally:
        work.cancel()
        loss.cancel()
        try:
            await asyncio.gather(work, loss, return_exceptions=True)
            if leaving:
                await _say_goodbye(client, session)
        finally:
            client.drop()


async def _until_lost(client: aiomqtt.Client) -> None:
    with contextlib.suppress(aiomqtt.MqttError):
        await anext(client.messages)  # none ever comes this way


async def _say_goodbye(client: aiomqtt.Client, session: Session) -> None:
    with contextlib.suppress(LinkError, TimeoutError, aiomqtt.MqttError):
        async with asyncio.timeout(_GOODBYE_S):
            if session.will is not None:
                await session.publish(session.will.topic, session.will.payload, retain=True)
            await client.__aexit__(None, None, None)
