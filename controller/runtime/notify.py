"""Telling systemd how a service is, by the protocol of sd_notify(3)."""

import os
import socket
import time
from collections.abc import Mapping

from controller.protocol.errors import printable
from controller.runtime.logs import get_logger

_log = get_logger("notify")


class Notifier:
    """Does nothing when no service manager listens. Use it from the main process only."""

    def __init__(self, environment: Mapping[str, str] = os.environ) -> None:
        address = environment.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        micros = environment.get("WATCHDOG_USEC", "")
        ours = environment.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self.watchdog_s = (int(micros) / 1e6 or None) if ours and micros.isdecimal() else None
        """How long systemd waits for `alive` before it restarts us; None if it does not watch."""

    def ready(self) -> None:
        """Start-up or a reload is over."""
        self._send("READY=1")

    def reloading(self) -> None:
        """A reload begins. Follow it with `ready`, whatever its outcome."""
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        """A clean stop begins."""
        self._send("STOPPING=1")

    def status(self, text: str) -> None:
        """Set the line that `systemctl status` shows."""
        self._send(f"STATUS={printable(text)[:500]}")

    def alive(self) -> None:
        """Feed the watchdog. Call it at least twice in every `watchdog_s`."""
        if self.watchdog_s is not None:
            self._send("WATCHDOG=1")

    def _send(self, text: str) -> None:
        if not self._address:
            return
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(text.encode(), socket.MSG_DONTWAIT, self._address)
        except OSError as error:
            _log.warning("could not notify systemd", cause=str(error))
