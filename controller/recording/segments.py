"""Reports on disk, within a fixed number of bytes, for replay.

A recording is a directory of numbered segments; the oldest go as new ones come. A segment is JSON
lines in gzip. It opens with the configuration, so it needs no other. Each period is a gzip member
of its own, so a crash or a full disk costs no more than the period being written.
"""

import contextlib
import dataclasses
import gzip
import json
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, TypeAdapter, ValidationError

from controller.control.policy import Policy, Setup
from controller.model.carrier import Carrier
from controller.model.link import RadioLink
from controller.model.settings import Settings
from controller.protocol.errors import InputError, printable
from controller.protocol.fields import Message, Number, Version
from controller.protocol.limits import MAX_MESSAGE_BYTES
from controller.protocol.parse import MessageError, parse
from controller.protocol.report import Report

_SEGMENT = re.compile(r"reports-(\d{8,})\.jsonl\.gz")
_REPORT_LINE = re.compile(rb'(\{"t_s":[^,]+),"report":(.+)\}\n')
_GZIP = 16 + zlib.MAX_WBITS
_SEGMENTS = 8
_MOST_WAITING = 200_000
_LONGEST_LINE = 32 * MAX_MESSAGE_BYTES


class _Line(Message):
    """A configuration, a report, or with neither the end of a period."""

    v: Version = 1
    t_s: Annotated[Number, Field(ge=0, le=1e11)]
    setup: dict[str, Any] | None = None
    report: Report | None = None


@dataclass(frozen=True)
class Period:
    """The reports that came in one period, each with its time."""

    end_s: float
    setup: Setup
    reports: list[tuple[float, Report]]


class Recorder:
    """`add` and `end_period` only take note. `write` does the I/O, and may run in a thread."""

    def __init__(self, directory: Path, max_bytes: int, clock_to_unix_s: float = 0.0) -> None:
        self._directory = directory
        self._max_bytes = max_bytes
        self._clock_to_unix_s = clock_to_unix_s
        self._reports: list[tuple[float, Report]] = []
        self._segment: Path | None = None
        self._setup: Setup | None = None

    def add(self, report: Report, now_s: float) -> None:
        if len(self._reports) < _MOST_WAITING:
            self._reports.append((now_s, report))

    def end_period(self, setup: Setup, now_s: float) -> Period:
        reports, self._reports = self._reports, []
        return Period(now_s, setup, reports)

    def write(self, period: Period) -> None:
        """Append a period. After an `OSError` it is lost, and the next one starts afresh."""
        lines = (
            b'{"t_s":%r,"report":%s}\n' % (self._unix_s(t_s), report.to_json().encode())
            for t_s, report in period.reports
        )
        body = _packed(chain(lines, [b'{"t_s":%r}\n' % self._unix_s(period.end_s)]))
        segment, self._segment = self._segment, None
        self._directory.mkdir(parents=True, exist_ok=True)
        sizes = {path: path.stat().st_size for path in _segments(self._directory)}
        if segment not in sizes or sizes[segment] + len(body) > self._max_bytes / _SEGMENTS:
            number = max(map(_number, sizes), default=0) + 1
            segment, self._setup = self._directory / f"reports-{number:08d}.jsonl.gz", None
        if period.setup != self._setup:
            head = {"v": 1, "t_s": self._unix_s(period.end_s), "setup": _stored(period.setup)}
            body = _packed([json.dumps(head).encode() + b"\n"]) + body
        if len(body) > self._max_bytes:
            raise OSError(f"one period takes {len(body)} bytes; raise recording.max_bytes")
        total = sum(sizes.values()) + len(body)
        for path in (path for path in sizes if path != segment):
            if total > self._max_bytes:
                path.unlink()
                total -= sizes[path]
        with segment.open("ab") as file:
            file.write(body)
        self._segment, self._setup = segment, period.setup

    def _unix_s(self, t_s: float) -> float:
        return float(t_s + self._clock_to_unix_s)


def read_recording(path: Path, warn: Callable[[str], None]) -> Iterator[Period]:
    """The periods of a directory or of one segment. `warn` hears of each damaged part."""
    name = printable(str(path))
    try:
        segments = _segments(path) if path.is_dir() else [path]
        if not segments:
            raise InputError(f"{name}: no recording here; give the config's recording.directory")
        for segment in segments:
            # The daemon may delete an old segment while we read another.
            if segment == path or segment.exists():
                yield from _read_segment(segment, warn)
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}; give a recording") from None


def _read_segment(path: Path, warn: Callable[[str], None]) -> Iterator[Period]:
    name, number = printable(str(path)), 0
    setup, reports = None, list[tuple[float, Report]]()
    with path.open("rb") as raw:
        file = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        try:
            while text := file.readline(_LONGEST_LINE):
                number += 1
                if not text.strip():
                    continue
                line = _parsed(text)
                if line.setup is not None:
                    setup = _restored(line.setup)
                elif setup is None:
                    raise InputError("not a recording, which opens with its setup")
                elif line.report is not None:
                    reports.append((line.t_s, line.report))
                else:
                    yield Period(line.t_s, setup, reports)
                    reports = []
        except (EOFError, zlib.error, gzip.BadGzipFile):
            warn(f"{name}: cut short or damaged after line {number}; the rest of it is skipped")
        except (InputError, MessageError) as error:
            raise InputError(f"{name}:{number}: {error}") from None


def _segments(directory: Path) -> list[Path]:
    return sorted((p for p in directory.iterdir() if _SEGMENT.fullmatch(p.name)), key=_number)


def _number(segment: Path) -> int:
    return int(segment.name.removeprefix("reports-").partition(".")[0])


def _packed(lines: Iterable[bytes]) -> bytes:
    packer = zlib.compressobj(level=3, wbits=_GZIP)
    return b"".join([*map(packer.compress, lines), packer.flush()])


def _parsed(text: bytes) -> _Line:
    """A line as we write it goes the quick way."""
    from controller.model.quick_report import parse_report  # numba is slow to load

    if ours := _REPORT_LINE.fullmatch(text):
        with contextlib.suppress(MessageError):
            line, report = parse(_Line, ours[1] + b"}"), parse_report(ours[2], _LONGEST_LINE)
            return line.model_copy(update={"report": report})
    return parse(_Line, text, _LONGEST_LINE)


def _stored(setup: Setup) -> dict[str, Any]:
    settings = dataclasses.asdict(setup.settings)
    link = setup.settings.link_model
    settings["link_model"] = link.model_dump() if isinstance(link, RadioLink) else link
    settings["forbidden"] = {c: sorted(blocks) for c, blocks in setup.settings.forbidden.items()}
    return {
        "period_s": setup.period_s,
        "carrier": dataclasses.asdict(setup.carrier),
        "settings": settings,
        "control": setup.policy.model_dump(),
        "allowed_cells": None if setup.allowed is None else sorted(setup.allowed),
    }


def _restored(data: dict[str, Any]) -> Setup:
    """Keys that a later release has added are ignored."""
    try:
        known = {field.name for field in dataclasses.fields(Settings)}
        given = {key: value for key, value in data["settings"].items() if key in known}
        given["forbidden"] = {
            cell: frozenset(blocks) for cell, blocks in given["forbidden"].items()
        }
        if isinstance(link := given.get("link_model"), dict):
            link = {key: value for key, value in link.items() if key in RadioLink.model_fields}
            given["link_model"] = RadioLink.model_validate(link)
        settings = Settings(**given)
        carrier = TypeAdapter(Carrier).validate_python(data["carrier"])
        if carrier.blocks is None:
            raise KeyError("blocks")
        settings.check(carrier)
        policy = {k: v for k, v in data["control"].items() if k in Policy.model_fields}
        allowed = data["allowed_cells"]
        return Setup(
            period_s=TypeAdapter(Annotated[float, Field(gt=0)]).validate_python(data["period_s"]),
            carrier=carrier,
            settings=settings,
            policy=Policy.model_validate(policy),
            allowed=None if allowed is None else frozenset(allowed),
        )
    except (KeyError, TypeError, AttributeError, ValidationError):
        raise InputError("the setup is damaged; leave this segment out") from None
