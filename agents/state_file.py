"""The confirmed plan on disk, so that a restart can neither lose it nor go back to an older one."""

import os
from pathlib import Path

from agents.follower import Memory
from controller.protocol.limits import MAX_MESSAGE_BYTES
from controller.protocol.parse import parse
from controller.runtime.text import read_text


def load_memory(path: Path) -> Memory:
    """Empty if nothing was saved. Raises `InputError` or `OSError` if the file is of no use."""
    if not path.exists():
        return Memory()
    return parse(Memory, read_text(path, max_bytes=MAX_MESSAGE_BYTES))


def save_memory(path: Path, memory: Memory) -> None:
    """Replace the file in one step, so that a power cut leaves the old plan or the new."""
    draft = path.with_name(path.name + ".new")
    with draft.open("w", encoding="utf-8") as file:
        file.write(memory.to_json() + "\n")
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
