"""From what a stack tells of each of its short periods to the measurement of a longer one."""

from dataclasses import dataclass

from agents.radio import Measurement


@dataclass(slots=True)
class Interval:
    """Sums since the last measurement."""

    seconds: float = 0.0
    offered_bytes: float = 0.0
    """Where only what was served is counted: that, plus the growth of the buffers."""
    served_bytes: float = 0.0
    busy_s: float | None = 0.0
    """The time that the work would fill the whole mask for. None if any of it is unknown."""

    def add_busy(self, seconds: float | None) -> None:
        self.busy_s = None if seconds is None or self.busy_s is None else self.busy_s + seconds


class Meter:
    """Running counters, on a clock that moves only while the stack tells something."""

    def __init__(self) -> None:
        self.interval = Interval()
        self._clock_s = 0.0
        self._arrived_bytes = 0.0

    def read(self, backlog_bytes: float, packet_bits: float) -> Measurement:
        """Close the interval. With no time in it, the agent makes no report of this."""
        done, served_bps, utilisation = self.interval, None, None
        if done.seconds:
            self.interval = Interval()
            self._clock_s += done.seconds
            # Buffers that are flushed shrink by more than was served.
            self._arrived_bytes += max(done.offered_bytes, 0.0)
            served_bps = 8 * done.served_bytes / done.seconds
            utilisation = None if done.busy_s is None else min(done.busy_s / done.seconds, 1.0)
        return Measurement(
            uptime_s=self._clock_s,
            arrived_bytes=round(self._arrived_bytes) % 2**64,
            packet_bits=packet_bits,
            backlog_packets=8 * backlog_bytes / packet_bits,
            served_bps=served_bps,
            utilisation=utilisation,
        )
