"""Writes the recording off the event loop. A slow or full disk costs periods of it, and no more."""

import asyncio
import os
import time

from controller.control.policy import Setup
from controller.protocol.errors import InputError, printable
from controller.protocol.report import Report
from controller.recording.segments import Period, Recorder
from controller.runtime.logs import get_logger
from controller.service.config import RecordingConfig
from controller.service.threads import in_thread

_MOST_WAITING = 16
_LAST_WRITE_S = 2.0

_log = get_logger("recording")


class RecordingWriter:
    """Gathers a period's reports, and writes whole periods in order on a thread.

    A few periods may wait for the disk; later ones are dropped, with one warning. It does nothing
    if no directory is configured.
    """

    def __init__(self, config: RecordingConfig, now_s: float) -> None:
        """Raises `InputError` if the directory cannot be written."""
        self._recorder: Recorder | None = None
        self._waiting: list[Period] = []
        self._writing: asyncio.Task[None] | None = None
        self._trouble: str | None = None
        if config.directory is None:
            return
        try:
            config.directory.mkdir(parents=True, exist_ok=True)
            cause = None if os.access(config.directory, os.W_OK | os.X_OK) else "Permission denied"
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or str(error)
        if cause is not None:
            place = printable(str(config.directory))
            raise InputError(f"recording.directory: {place}: {cause}; name one that we may write")
        self._recorder = Recorder(config.directory, config.max_bytes, time.time() - now_s)

    def add(self, report: Report, now_s: float) -> None:
        """Note a report that was taken."""
        if self._recorder is not None:
            self._recorder.add(report, now_s)

    def end_period(self, setup: Setup, now_s: float) -> None:
        """Start writing the period's reports."""
        if self._recorder is None:
            return
        period = self._recorder.end_period(setup, now_s)
        if len(self._waiting) >= _MOST_WAITING:
            self._note("the disk does not keep up")
            return
        self._waiting.append(period)
        if self._writing is None or self._writing.done():
            self._writing = asyncio.create_task(self._write(self._recorder))

    async def close(self) -> None:
        """Give the periods that wait a moment to reach the disk."""
        if self._writing is not None:
            await asyncio.wait([self._writing], timeout=_LAST_WRITE_S)
            self._writing.cancel()

    async def _write(self, recorder: Recorder) -> None:
        while self._waiting:
            try:
                await in_thread("recording", lambda: recorder.write(self._waiting[0]))
                self._note(None)
            except OSError as error:
                self._note(str(error))
            finally:
                del self._waiting[0]

    def _note(self, trouble: str | None) -> None:
        if trouble != self._trouble:
            if trouble is None:
                _log.info("recording again")
            else:
                _log.warning("cannot record; control goes on", cause=trouble)
        self._trouble = trouble
