"""Reading a snapshot file."""

import os

from controller.protocol.errors import InputError
from controller.protocol.parse import parse
from controller.protocol.report import Snapshot
from controller.runtime.text import read_text

_MOST_SNAPSHOT_BYTES = 1 << 28


def load_snapshot(path: str | os.PathLike[str]) -> Snapshot:
    """Read a snapshot file. Raises `InputError`."""
    text = read_text(path, max_bytes=_MOST_SNAPSHOT_BYTES)
    try:
        return parse(Snapshot, text, _MOST_SNAPSHOT_BYTES)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
