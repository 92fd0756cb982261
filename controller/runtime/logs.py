"""Structured logs on standard error, a line an event.

Our loggers sit on the standard library's, under the name `bandplan`, so a program that embeds us
hears nothing until it calls `configure` or adds a handler of its own. After that, logging never
waits for whoever reads standard error, and Python's warnings are log lines like any other.
"""

import json
import logging
import os
import re
import sys
import threading

import structlog
from structlog.typing import EventDict, Processor

from controller.protocol.errors import printable
from controller.runtime.log_config import Format, Level
from controller.runtime.log_writer import LogWriter

Logger = structlog.stdlib.BoundLogger

_OURS = logging.getLogger("bandplan")
_OURS.addHandler(logging.NullHandler())
_SYSLOG_PRIORITY = {"debug": 7, "info": 6, "warning": 4, "error": 3, "critical": 2}
_LAST_LINES_S = 1.0


def get_logger(name: str) -> Logger:
    """The logger of one part of a program."""
    processors: list[Processor] = [
        structlog.stdlib.filter_by_level,
        structlog.stdlib.ProcessorFormatter.wrap_for_formatter,
    ]
    return Logger(_OURS.getChild(name), processors, {})


_WRITER = LogWriter(lambda gap: get_logger("log").error("log lines were dropped", lines=gap))


def dropped_lines() -> int:
    """How many lines standard error has not taken."""
    return _WRITER.dropped


class _Handler(logging.StreamHandler):  # type: ignore[type-arg]
    def emit(self, record: logging.LogRecord) -> None:
        if self.stream is not sys.__stderr__:  # redirected within the program, as by a live table
            super().emit(record)
            return
        try:
            _WRITER.put(self.format(record))
        except Exception:  # `handleError` would write to standard error itself
            _WRITER.dropped += 1

    def flush(self) -> None:
        """`logging` calls this when the program exits."""
        _WRITER.flush(_LAST_LINES_S)


def configure(level: Level = "info", form: Format = "text") -> None:
    """Send our logs, and libraries' warnings, to standard error. Call it again to change them."""
    text = _journal_line if _stderr_is_journal() else _text_line
    handler = _Handler()
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            processors=[
                structlog.stdlib.ProcessorFormatter.remove_processors_meta,
                structlog.stdlib.add_log_level,
                structlog.processors.TimeStamper(fmt="iso", key="time"),
                structlog.processors.format_exc_info,
                structlog.processors.JSONRenderer() if form == "json" else text,
            ]
        )
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    _OURS.setLevel(level.upper())
    logging.captureWarnings(True)
    threading.excepthook = sys.unraisablehook = _log_uncaught


def _log_uncaught(event: "threading.ExceptHookArgs | sys.UnraisableHookArgs") -> None:
    get_logger("python").error("an exception was not caught", exc_info=event.exc_value)


def _stderr_is_journal() -> bool:
    try:
        stream = os.fstat(sys.stderr.fileno())
    except (OSError, AttributeError):  # a closed one is None
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


def _text_line(_logger: object, _method: str, event: EventDict) -> str:
    return f"{event.pop('time')[:23]}Z {event.pop('level'):<7} {_body(event)}"


def _journal_line(_logger: object, _method: str, event: EventDict) -> str:
    del event["time"]  # the journal keeps its own
    return f"<{_SYSLOG_PRIORITY[event.pop('level')]}>{_body(event)}"


def _body(event: EventDict) -> str:
    traceback = event.pop("exception", None)
    words = [str(event.pop("event")), *(f"{key}={_value(item)}" for key, item in event.items())]
    line = printable(" ".join(words))
    return f"{line}\n{traceback}" if traceback else line


def _value(item: object) -> str:
    if isinstance(item, float):
        return f"{item:.4g}"
    if isinstance(item, str) and re.fullmatch(r"[\w./:@-]+", item):
        return item
    return json.dumps(item, ensure_ascii=False, default=str)
