"""When periods begin. A testbed passes its own clock, to run the daemon in simulated time."""

import asyncio
import contextlib
import math
import time
from typing import Protocol


class Clock(Protocol):
    """The time by which reports age and periods pass."""

    @property
    def real_time(self) -> bool:
        """If false, the solver has no deadline and cells switch at once, so that runs repeat."""

    def now(self) -> float:
        """Seconds from any start. It never jumps."""

    async def tick(self, period_s: float, early: asyncio.Event) -> None:
        """Return when the next period is due. `early` asks for an extra one now."""


class SystemClock:
    """Periods at fixed steps of the monotonic clock, which setting the date does not move.

    It remembers when the last regular period was due, so an early one does not shift the next.
    """

    real_time = True

    def __init__(self) -> None:
        self._last_tick_s = -math.inf

    def now(self) -> float:
        return time.monotonic()

    async def tick(self, period_s: float, early: asyncio.Event) -> None:
        due_s = self._last_tick_s + period_s
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(max(due_s - self.now(), 0)):
                await early.wait()
            if self.now() < due_s:
                return
        # Periods that were missed are not made up for.
        self._last_tick_s = due_s if self.now() < due_s + period_s / 2 else self.now()
