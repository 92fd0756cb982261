"""Learning the size above which a broker hangs up. No I/O; `now_s` is passed in."""

import math

_ALWAYS_FITS_BYTES = 1024
_FIRST_PAUSE_S = 600.0


class PacketLimit:
    """MQTT 3.1.1 has no word for "too large": the broker just closes the connection.

    So when two connections in a row end on a message that is larger than any that the broker has
    taken, messages of about that size are held back. One is tried again after a pause that doubles,
    or as soon as a connection ends for another reason, such as the broker's restart.
    """

    def __init__(self) -> None:
        self._taken_bytes = _ALWAYS_FITS_BYTES
        self._fatal_bytes = math.inf
        self._pause_s = 0.0
        self._until_s = -math.inf

    def allows(self, size: int, now_s: float) -> bool:
        """Whether a message is worth sending."""
        return now_s >= self._until_s or size <= max(self._taken_bytes, self._fatal_bytes / 2)

    def taken(self, size: int) -> None:
        """The broker has acknowledged a message."""
        if size > max(self._taken_bytes, self._fatal_bytes / 2):
            self._fatal_bytes, self._pause_s = math.inf, 0.0
        self._taken_bytes = max(self._taken_bytes, size)

    def hung_up(self, size: int, now_s: float) -> None:
        """The connection was closed on us. `size` is of the largest message under way, or 0."""
        if size <= self._taken_bytes:
            # The broker may come back with a higher limit, or with a lower one.
            self._taken_bytes, self._until_s = _ALWAYS_FITS_BYTES, -math.inf
            return
        if self._fatal_bytes < math.inf:
            self._pause_s = 2 * self._pause_s or _FIRST_PAUSE_S
            self._until_s = now_s + self._pause_s
        self._fatal_bytes = size
