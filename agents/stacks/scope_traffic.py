"""From SCOPE's rows to a cell's traffic. No I/O and no clock: the rows carry the time."""

from collections.abc import Iterable
from itertools import groupby

from agents.stacks.meter import Meter
from agents.stacks.scope_files import Row

_USUAL_ROW_MS = 250.0
_LONGEST_ROW_MS = 2500.0
"""After a longer gap the user has been away, or the clock has been set."""
_ONE_PACKET_BYTES = 1500


class ScopeTraffic:
    """Counts the users of one slice, or all."""

    def __init__(self, only_slice: int | None) -> None:
        self.meter = Meter()
        self._only_slice = only_slice
        self._last: dict[str, Row] = {}
        self._row_ms = _USUAL_ROW_MS
        self._until_ms = 0.0

    @property
    def users(self) -> list[Row]:
        """The newest row of each user that is still there."""
        since_ms = self._until_ms - 1.5 * self._row_ms
        return [row for row in self._last.values() if row.at_ms > since_ms and self._counts(row)]

    def start_from(self, rows: list[Row]) -> None:
        """Take the buffers as they stand, and count nothing."""
        self._last = {row.user: row for row in rows}
        self._until_ms = max((row.at_ms for row in rows), default=0.0)

    def add(self, rows: Iterable[Row]) -> None:
        """Rows in order of time. Those of one period have one timestamp."""
        for at_ms, together in groupby(rows, key=lambda row: row.at_ms):
            if abs(at_ms - self._until_ms) > _LONGEST_ROW_MS:
                self._until_ms = 0.0
            self._add_period(list(together))
            span_ms = at_ms - max(self._until_ms, at_ms - self._row_ms)
            self.meter.interval.seconds += max(span_ms, 0.0) / 1000
            self._until_ms = max(self._until_ms, at_ms)

    def add_idle(self, seconds: float) -> None:
        """Time in which the cell had no user."""
        self.meter.interval.seconds += seconds
        self._last.clear()

    def _add_period(self, rows: list[Row]) -> None:
        interval, busy_s, saturated = self.meter.interval, 0.0, False
        for row in rows:
            last, waiting_bytes = self._last.get(row.user), 0.0
            self._last[row.user] = row
            if last and last.rnti == row.rnti and 0 < row.at_ms - last.at_ms <= _LONGEST_ROW_MS:
                self._row_ms, waiting_bytes = row.at_ms - last.at_ms, last.buffer_bytes
            elif last and last.rnti == row.rnti:
                waiting_bytes = min(last.buffer_bytes, row.buffer_bytes)
            if not self._counts(row):
                continue
            served_bytes = row.served_mbps * 125 * self._row_ms
            interval.served_bytes += served_bytes
            interval.offered_bytes += served_bytes + row.buffer_bytes - waiting_bytes
            # Grants leave out retransmissions, so a full cell may show two thirds. A buffer that
            # was being served and cannot have run dry proves it full.
            standing_bytes = min(waiting_bytes - served_bytes, row.buffer_bytes)
            saturated |= served_bytes > 0 and standing_bytes > _ONE_PACKET_BYTES
            if row.slice_prbs:
                busy_s += row.granted_prbs / row.slice_prbs / 1000
            else:
                interval.add_busy(None)
        interval.add_busy(self._row_ms / 1000 if saturated else busy_s)

    def _counts(self, row: Row) -> bool:
        return self._only_slice in (None, row.slice_id)
