"""Writing log lines without ever waiting for their reader."""

import os
import select
import sys
import threading
from collections import deque
from collections.abc import Callable

_MOST_WAITING_BYTES = 1 << 20


class LogWriter:
    """Lines wait in a bounded queue, and a thread of its own writes them to standard error.

    A line that does not fit the queue, or cannot be written, is dropped and counted. Once the queue
    has emptied again, `on_gap` is told how many were.
    """

    def __init__(self, on_gap: Callable[[int], None]) -> None:
        self.dropped = 0
        self._on_gap, self._told = on_gap, 0
        self._lines: deque[bytes] = deque()
        self._waiting_bytes = 0
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None

    def put(self, line: str) -> None:
        """Return at once."""
        data = line.encode(errors="backslashreplace") + b"\n"
        with self._changed:
            if self._waiting_bytes >= _MOST_WAITING_BYTES:
                self.dropped += 1
                return
            self._lines.append(data)
            self._waiting_bytes += len(data)
            self._changed.notify_all()
            if self._thread is None:
                self._thread = threading.Thread(target=self._run, name="log", daemon=True)
                self._thread.start()

    def flush(self, longest_s: float) -> None:
        """Wait for the queue to empty, but not for ever."""
        with self._changed:
            self._changed.wait_for(lambda: not self._lines, longest_s)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._lines)
            written = _write(self._lines[0])
            with self._changed:
                self._waiting_bytes -= len(self._lines.popleft())
                self.dropped += not written
                gap = self.dropped - self._told if written and not self._lines else 0
                self._told += gap
                self._changed.notify_all()
            if gap:
                self._on_gap(gap)


def _write(data: bytes) -> bool:
    # Not through sys.stderr: stuck in there, we would hold a lock that Python needs to exit.
    if sys.__stderr__ is None:
        return False
    try:
        descriptor = sys.__stderr__.fileno()
        while data:
            try:
                data = data[os.write(descriptor, data) :]
            except BlockingIOError:
                select.select([], [descriptor], [])
    except (OSError, ValueError):
        return False
    return True
