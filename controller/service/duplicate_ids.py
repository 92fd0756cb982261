"""Noticing two stations that report under one id. No I/O; `now_s` is passed in."""

from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field

from controller.protocol.report import Report

_MOST_BOOTS = 4
_RETURNS = 4  # one late report from before a restart makes two
_LEAST_MEMORY_S = 60.0


@dataclass(slots=True)
class _Senders:
    seqs: dict[str, int] = field(default_factory=dict)
    """The highest `seq` of each recent `boot`, the latest to speak last."""
    returns: deque[float] = field(default_factory=lambda: deque(maxlen=_RETURNS))
    """When each return will be forgotten."""


class DuplicateIds:
    """An agent that restarts takes a new `boot`, and never goes back to the old one.

    So each time that an earlier `boot` returns with a new report, that is noted. A few returns in a
    short time mean that two senders are alive.
    """

    def __init__(self) -> None:
        self._cells: dict[str, _Senders] = {}

    def add(self, report: Report, now_s: float) -> None:
        if report.boot is None or report.seq is None:
            return
        if (senders := self._cells.get(report.cell)) is None:
            senders = self._cells[report.cell] = _Senders()
        seqs = senders.seqs
        if report.boot in seqs:
            if report.seq <= seqs[report.boot]:
                return
            if report.boot != next(reversed(seqs)):
                memory_s = max(_LEAST_MEMORY_S, _RETURNS * (report.interval_s or 0))
                senders.returns.append(now_s + memory_s)
            del seqs[report.boot]
        seqs[report.boot] = report.seq
        if len(seqs) > _MOST_BOOTS:
            del seqs[next(iter(seqs))]

    def among(self, cells: Collection[str], now_s: float) -> frozenset[str]:
        """The ids that are in use twice. Cells that are not in `cells` are forgotten."""
        self._cells = {cell: senders for cell, senders in self._cells.items() if cell in cells}
        return frozenset(
            cell
            for cell, senders in self._cells.items()
            if len(senders.returns) == _RETURNS and now_s < min(senders.returns)
        )
