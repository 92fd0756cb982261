"""An MQTT broker inside the process, for the demo and for tests where Mosquitto is absent.

It listens on loopback only, asks for no password and ignores keepalives: never deploy it.
`python -m sim_bts.closed_loop.broker PORT` runs it as a process of its own.
"""

import asyncio
import logging
import socket
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from amqtt.broker import Broker

HOST = "127.0.0.1"


class _Broker(Broker):  # type: ignore[misc]
    def __init__(self, port: int) -> None:
        super().__init__(
            {
                "listeners": {"default": {"type": "tcp", "bind": f"{HOST}:{port}"}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {}},
            }
        )
        self._connections: dict[asyncio.Task[Any], asyncio.StreamWriter] = {}

    @property
    def port(self) -> int:
        return int(self._servers["default"].instance.sockets[0].getsockname()[1])

    async def stream_connected(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, listener_name: str
    ) -> None:
        """Keep hold of every connection: amqtt leaves some open when it shuts down."""
        task = asyncio.current_task()
        assert task is not None
        self._connections[task] = writer
        writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        try:
            with suppress(OSError, asyncio.CancelledError):
                await super().stream_connected(reader, writer, listener_name)
        finally:
            del self._connections[task]
            writer.close()

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Any
    ) -> None:
        """At connect amqtt replays what *any* client subscribes to; keep to the client's own."""
        if any(other is session for other, _ in self._subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)

    async def stop(self) -> None:
        self._servers["default"].instance.close()
        for writer in self._connections.values():
            writer.close()
        if self._connections:
            await asyncio.wait(self._connections, timeout=2)
        await self.shutdown()
        for task in self._connections:
            task.cancel()


@asynccontextmanager
async def embedded_broker(port: int = 0) -> AsyncIterator[int]:
    """Run a broker on this event loop, and give its port. Port 0 takes any free one."""
    for chatty in ("amqtt", "transitions"):
        logging.getLogger(chatty).setLevel(logging.CRITICAL)
    broker = _Broker(port)
    await broker.start()
    try:
        yield broker.port
    finally:
        await broker.stop()


async def _serve(port: int) -> None:
    async with embedded_broker(port) as bound:
        print(bound, flush=True)
        await asyncio.Event().wait()


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        asyncio.run(_serve(int(sys.argv[1])))
