"""SCOPE's files: the metrics, which it appends to, and the slice masks, which it polls."""

import asyncio
import contextlib
import fcntl
import re
from collections.abc import AsyncIterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple, cast

from agents.radio import RadioError
from controller.protocol.errors import printable, shown

_MASK_CHARACTERS = 25
_MOST_NEW_BYTES = 1 << 20
"""Half an hour of one user's rows. Any more is history, and is skipped."""
_LONGEST_LINE = 4096
_LOCK_POLL_S = 0.01
_COLUMNS = {
    b"Timestamp": 1e13,
    b"RNTI": 65535,
    b"slicing_enabled": 1e3,
    b"slice_id": 1e3,
    b"slice_prb": 1e4,
    b"dl_buffer [bytes]": 2**32,
    b"tx_brate downlink [Mbps]": 1e5,
    b"sum_granted_prbs": 2**32,
}
"""In the order of `Row`, each with the most that it can hold."""


class Row(NamedTuple):
    """One user, over the time since its last row."""

    at_ms: float
    rnti: float
    sliced: float
    slice_id: float
    slice_prbs: float
    buffer_bytes: float
    served_mbps: float
    granted_prbs: float
    user: str


@dataclass(slots=True)
class _Place:
    """How far one file has been read."""

    seen: tuple[int, int, int] = (0, 0, 0)
    offset: int = 0
    before: bytes = b""
    """What stands before the offset. A new file may have the old one's inode, and be longer."""


class MetricsFolder:
    """Follows one file a user, a whole line at a time."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._places: dict[str, _Place] = {}

    def new_rows(self, *, last_only: bool = False) -> list[Row]:
        """The rows since the last call, oldest first. Raises `OSError` and `RadioError`."""
        paths = [path for path in self._folder.iterdir() if path.name.endswith("_metrics.csv")]
        self._places = {path.name: self._places.get(path.name, _Place()) for path in paths}
        rows: list[Row] = []
        for path in paths:
            with contextlib.suppress(FileNotFoundError):
                if last_only:
                    rows += _follow(path, self._places[path.name], _LONGEST_LINE)[-1:]
                else:
                    rows += _follow(path, self._places[path.name], _MOST_NEW_BYTES)
        return sorted(rows)


def _follow(path: Path, place: _Place, most_bytes: int) -> list[Row]:
    status = path.stat()
    seen = status.st_ino, status.st_size, status.st_mtime_ns
    if seen == place.seen:
        return []
    with path.open("rb") as file:
        header = file.readline(_LONGEST_LINE)
        if not header.endswith(b"\n"):
            return []
        names = header.rstrip().split(b",")
        if lacking := [name.decode() for name in _COLUMNS if name not in names]:
            name = printable(str(path))
            raise RadioError(f"{name}:1: no column {shown(lacking[0])}; move this file away")
        file.seek(place.offset - len(place.before))
        if not place.before or file.read(len(place.before)) != place.before:
            file.seek(len(header))
        if status.st_size - file.tell() > most_bytes:
            file.seek(status.st_size - most_bytes)
            file.readline(_LONGEST_LINE)
        start, text = file.tell(), file.read(most_bytes)
    text = text[: text.rfind(b"\n") + 1]
    place.seen = seen
    if text:
        place.offset, place.before = start + len(text), text[-_LONGEST_LINE // 8 :]
    columns = [names.index(name) for name in _COLUMNS]
    lines = (line.split(b",") for line in text.splitlines())
    # A line that a crash cut short runs on into the next, which gives it too many fields.
    rows = (_row([f[k] for k in columns], path.name) for f in lines if len(f) == len(names))
    return [row for row in rows if row]


def _row(fields: list[bytes], user: str) -> Row | None:
    try:
        values = [float(field) for field in fields]
    except ValueError:
        return None
    sound = all(0 <= v <= most for v, most in zip(values, _COLUMNS.values(), strict=True))
    return Row._make([*values, user]) if sound else None


async def write_mask(path: Path, mask: str) -> None:
    """SCOPE reads an empty file again without end, so the file is never empty, even briefly."""
    line = mask.ljust(_MASK_CHARACTERS, "0").encode() + b"\n"
    try:
        async with _locked(path, "r+b", fcntl.LOCK_EX) as file:
            file.write(line)
            file.truncate()
    except FileNotFoundError:
        draft = path.with_suffix(".new")
        draft.write_bytes(line)
        draft.chmod(0o644)
        draft.replace(path)


async def read_mask(path: Path) -> str:
    """The groups that a slice may use at any time, since SCOPE takes a file's lines in turns."""
    try:
        async with _locked(path, "rb", fcntl.LOCK_SH) as file:
            lines = file.read(_LONGEST_LINE).split()[:10]
    except FileNotFoundError:
        lines = []
    used = {found.start() for line in lines for found in re.finditer(b"1", line)}
    return "".join("01"[group in used] for group in range(_MASK_CHARACTERS))


@contextlib.asynccontextmanager
async def _locked(path: Path, mode: str, kind: int) -> AsyncIterator[BinaryIO]:
    """Polls, since a thread that waited could still write after the agent had given up."""
    with open(path, mode) as file:  # noqa: ASYNC230, PTH123 - one line of a local file
        while True:
            try:
                fcntl.flock(file, kind | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                await asyncio.sleep(_LOCK_POLL_S)
        yield cast(BinaryIO, file)
