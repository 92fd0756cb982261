"""The last minute's samples, as they stand for the users that the cell has now.

An offset that changes moves the border with one neighbour, so near that border the old samples
no longer hold. The neighbour sets its own side a little later, and we are not told when. So there
only the later half of the measurements since the change counts, weighted up to stand for all.
Samples further inside keep their whole minute.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from agents.grouping import Levels
from agents.radio import MAX_SAMPLES

_POOL_S = 60.0
_NEAR_DB = 3.0
"""Twice the noise of a difference between two levels."""


class _Pooled(NamedTuple):
    at_s: float
    measurement: int
    levels: Levels


class _Change(NamedTuple):
    measurement: int
    """The first that came after it."""
    highest_db: float


class Pool:
    """Measurements are numbered as they bring samples."""

    def __init__(self, hysteresis_db: float) -> None:
        self._hysteresis_db = hysteresis_db
        self._samples: deque[_Pooled] = deque(maxlen=MAX_SAMPLES)
        self._measurements = 0
        self._offsets_db: Mapping[str, float] = {}
        self._changes: dict[str, _Change] = {}

    def clear(self) -> None:
        self._samples.clear()

    def follow(self, offsets_db: Mapping[str, float]) -> dict[str, float]:
        """Take the table of neighbours' offsets that is now in force. Gives those that rose."""
        before, self._offsets_db, raised_db = self._offsets_db, offsets_db, {}
        for cell in before.keys() | offsets_db.keys():
            old_db, new_db = before.get(cell, 0.0), offsets_db.get(cell, 0.0)
            if new_db != old_db:
                earlier_db = self._changes[cell].highest_db if cell in self._changes else old_db
                self._changes[cell] = _Change(self._measurements, max(earlier_db, new_db))
            if new_db > old_db:
                raised_db[cell] = new_db
        return raised_db

    def add(self, samples: Sequence[Levels], now_s: float, raised_db: Mapping[str, float]) -> None:
        """Those that meet A3 under an offset that has just risen are of users who have left."""
        pool = self._samples
        while pool and pool[0].at_s < now_s - _POOL_S:
            pool.popleft()
        samples = [one for one in samples if not self._leaves(one, raised_db)]
        # Users with no traffic count only while none has any, so they must not crowd the rest out.
        if any(one[0] for one in samples) or any(one[0] for one in self.samples()):
            samples = [one for one in samples if one[0]]
        pool.extend(_Pooled(now_s, self._measurements, one) for one in samples)
        self._measurements += 1
        first = pool[0].measurement if pool else -1
        self._changes = {c: old for c, old in self._changes.items() if self._since(old) > first}

    def samples(self) -> list[Levels]:
        if not (self._changes and self._samples):
            return [pooled.levels for pooled in self._samples]
        first, end = self._samples[0].measurement, self._measurements
        borders = {
            cell: (change.highest_db + self._hysteresis_db + _NEAR_DB, self._since(change))
            for cell, change in self._changes.items()
        }
        standing: list[Levels] = []
        for _, measurement, (weight, signal_dbm, heard) in self._samples:
            since = first
            for cell in borders.keys() & heard.keys():
                if heard[cell] + borders[cell][0] > signal_dbm:
                    since = max(since, borders[cell][1])
            if measurement >= since:
                standing.append((weight * ((end - first) / (end - since)), signal_dbm, heard))
        return standing

    def _since(self, change: _Change) -> int:
        return (change.measurement + self._measurements) // 2

    def _leaves(self, sample: Levels, offsets_db: Mapping[str, float]) -> bool:
        _, signal_dbm, heard = sample
        return any(
            heard[cell] + offsets_db[cell] - self._hysteresis_db > signal_dbm
            for cell in offsets_db.keys() & heard.keys()
        )
