"""The one-call forms of the solver, for scripts."""

import os
from typing import Any

from controller.model.carrier import Carrier
from controller.model.settings import Settings
from controller.protocol.errors import InputError
from controller.protocol.parse import parse
from controller.protocol.plan import Plan, Scheme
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


def solve(
    snapshot: Snapshot, scheme: Scheme = "refined", blocks: int | None = None, **settings: Any
) -> Plan:
    """Solve from cold. With `blocks` the plan has masks. Further keywords are `Settings`."""
    from controller.allocation.solver import Solver

    carrier = Carrier(snapshot.bandwidth_hz, blocks)
    return Solver().solve(snapshot.reports, carrier, Settings(scheme=scheme, **settings))
