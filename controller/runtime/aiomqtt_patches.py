"""All that we do to aiomqtt's private parts. Nothing else in the project may touch them.

`tests/runtime/test_aiomqtt_patches.py` fails when the code that is patched here changes. Read the
new code then, drop each patch that has become needless, and move the pin in `pyproject.toml`.
"""

import asyncio
import contextlib
import socket
from collections.abc import Callable
from typing import Any

import aiomqtt


class HungUpError(aiomqtt.MqttError):
    """The other end closed the connection, or sent something else, in place of a CONNACK."""


def handing_over(take: Callable[[aiomqtt.Message], None]) -> type[asyncio.Queue[Any]]:
    """A stand-in for aiomqtt's queue that passes each message on at once."""

    class Handover(asyncio.Queue[aiomqtt.Message]):
        def put_nowait(self, item: aiomqtt.Message) -> None:
            take(item)

    return Handover


class Client(aiomqtt.Client):
    """A client for one connection, which can be given up at any moment and leaves no socket."""

    dropped = False

    def drop(self) -> None:
        """Close at once. aiomqtt leaves the socket open when connecting or leaving times out."""
        self.dropped = True
        if (channel := self._client.socket()) is not None:
            with contextlib.suppress(OSError):
                socket.socket.shutdown(channel, socket.SHUT_RDWR)  # type: ignore[arg-type]
        self._disconnected.add_done_callback(lambda done: done.cancelled() or done.exception())

    def _client_connect(self) -> None:
        super()._client_connect()
        if self.dropped:  # while this thread was still connecting
            self._loop.call_soon_threadsafe(self.drop)

    def _on_disconnect(self, *args: Any, **kwargs: Any) -> None:
        # aiomqtt would go on waiting for a CONNACK from a broker that has hung up.
        if self._connected.cancelled():
            return
        if not self._connected.done() and not self.dropped:
            self._connected.set_exception(HungUpError())
        super()._on_disconnect(*args, **kwargs)

    def _on_socket_register_write(self, client: Any, _userdata: Any, sock: Any) -> None:
        # aiomqtt registers the file number later, when it may be closed or another socket's.
        def write() -> None:
            try:
                client.loop_write()
            except Exception:
                self.drop()

        def register() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(register)
