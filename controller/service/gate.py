"""The limits on what cells send, checked before any parsing. No I/O; `now_s` is passed in."""

from collections import OrderedDict
from collections.abc import Collection

from controller.protocol.errors import InputError
from controller.service.config import LimitsConfig

_BURST_S = 2.0
_BYTES_PER_MESSAGE = 16 << 10  # a larger message counts as several, since it costs more to read


class RefusedError(InputError):
    """A message that is not taken. `reason` is one of a few fixed words, fit for a metric label."""

    def __init__(self, reason: str, text: str) -> None:
        super().__init__(text)
        self.reason = reason


class Gate:
    """Refuses what is too large, too frequent or from one cell too many.

    It keeps the size of each cell's last report, and a leaky bucket for each topic. Its own memory
    is bounded too, however many ids are tried. Assign to `limits` to change them.
    """

    def __init__(self, limits: LimitsConfig) -> None:
        self.limits = limits
        self._report_bytes: dict[str, int] = {}
        self._total_bytes = 0
        self._booked_until_s: OrderedDict[tuple[str, str], float] = OrderedDict()

    def check(self, cell: str, kind: str, size: int, now_s: float) -> None:
        """Raise `RefusedError` unless a message of `size` bytes is worth reading."""
        limits = self.limits
        if size > limits.max_message_bytes:
            raise RefusedError(
                "too_large", f"{size} bytes; send at most {limits.max_message_bytes}"
            )
        if cell not in self._report_bytes and len(self._report_bytes) >= limits.max_cells:
            text = f"there are {limits.max_cells} cells already; raise limits.max_cells"
            raise RefusedError("too_many_cells", text)
        growth = size - self._report_bytes.get(cell, 0)
        if kind == "report" and growth > 0 and self._total_bytes + growth > limits.max_total_bytes:
            text = f"all reports together pass {limits.max_total_bytes} bytes"
            raise RefusedError("too_large", f"{text}; raise limits.max_total_bytes")
        # Each message books its sender's topic for a while, and bookings may run a little ahead.
        booked_until_s = max(self._booked_until_s.get((cell, kind), now_s), now_s)
        if booked_until_s >= now_s + _BURST_S:
            text = f"over {limits.max_messages_per_s:g} messages a second; send fewer or smaller"
            raise RefusedError("rate_limited", text)
        cost_s = max(size / _BYTES_PER_MESSAGE, 1) / limits.max_messages_per_s
        self._booked_until_s[cell, kind] = booked_until_s + cost_s
        self._booked_until_s.move_to_end((cell, kind))
        while len(self._booked_until_s) > 2 * limits.max_cells:
            self._booked_until_s.popitem(last=False)

    def admitted(self, cell: str, report_bytes: int | None = None) -> None:
        """The cell is one of ours, and perhaps has a new report."""
        before = self._report_bytes.setdefault(cell, 0)
        if report_bytes is not None:
            self._report_bytes[cell] = report_bytes
            self._total_bytes += report_bytes - before

    def keep(self, cells: Collection[str]) -> None:
        """These are the network's cells now. Others give up their room."""
        self._report_bytes = {cell: self._report_bytes.get(cell, 0) for cell in cells}
        self._total_bytes = sum(self._report_bytes.values())
