"""Handling messages a few at a time, in the order that they came."""

import asyncio
from collections.abc import Callable

from controller.runtime.logs import get_logger

_MOST, _LONGEST_WAIT_S = 32, 0.1

_log = get_logger("intake")


class Batch:
    """A message that is handled alone finds the processor's caches cold, and takes twice as long.

    Few ever wait here, so a flood still meets TCP's back-pressure.
    """

    def __init__(self) -> None:
        self._waiting: list[tuple[str, Callable[[], None]]] = []
        self._timer: asyncio.TimerHandle | None = None

    def add(self, topic: str, handle: Callable[[], None]) -> None:
        self._waiting.append((topic, handle))
        if len(self._waiting) >= _MOST:
            self.flush()
        elif self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(_LONGEST_WAIT_S, self.flush)

    def flush(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        waiting, self._waiting, self._timer = self._waiting, [], None
        for topic, handle in waiting:
            try:
                handle()
            except Exception:
                _log.exception("could not handle a message", topic=topic)
