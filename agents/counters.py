"""From running counters, which wrap and reset, to the traffic of one interval.

A counter that falls has either wrapped, at 32 or 64 bits, or been reset. Reading a reset as a wrap
would report billions of packets, so a wrap must be plausible; otherwise the interval is skipped.
"""

from dataclasses import dataclass

_SURGE = 10
"""A wrap is plausible if it means at most this many times the last rate."""
_NEAR_THE_TOP = 2**32 // 1000


@dataclass(frozen=True, slots=True)
class Reading:
    """The counters at one moment of a clock that only a reset sets back."""

    at_s: float
    packets: int | None
    octets: int | None


@dataclass(frozen=True, slots=True)
class Count:
    """What arrived in one interval."""

    interval_s: float
    packets: int | None
    octets: int | None


class Counters:
    """Remembers the last reading."""

    def __init__(self) -> None:
        self._reading: Reading | None = None
        self._count: Count | None = None

    def advance(self, reading: Reading) -> Count | None:
        """The count since the last reading; None at the first, after a reset, or with no time."""
        before = self._reading
        if before is not None and reading.at_s == before.at_s:
            return None
        self._reading = reading
        self._count = _between(before, reading, self._count) if before else None
        return self._count


def _between(old: Reading, new: Reading, last: Count | None) -> Count | None:
    interval_s = new.at_s - old.at_s
    if interval_s < 0:
        return None
    last = last or Count(1, 0, 0)
    scale = interval_s / last.interval_s
    packets = octets = None
    if old.packets is not None and new.packets is not None:
        packets = _growth(old.packets, new.packets, (last.packets or 0) * scale, running=False)
        if packets is None:
            return None
    if old.octets is not None and new.octets is not None:
        # Bytes wrap long before packets do, so packets that went on rising rule out a reset.
        running = bool(packets) and (old.packets or 0) > 0
        octets = _growth(old.octets, new.octets, (last.octets or 0) * scale, running=running)
        if octets is None:
            return None
    return None if packets is octets is None else Count(interval_s, packets, octets)


def _growth(old: int, new: int, expected: float, *, running: bool) -> int | None:
    span = 2**32 if max(old, new) < 2**32 else 2**64
    if expected >= span:  # after a long silence it may have gone round more than once
        return None
    if new >= old:
        return new - old
    wrapped = new + span - old
    plausible = (running and span == 2**32) or wrapped <= max(_SURGE * expected, _NEAR_THE_TOP)
    return wrapped if plausible and wrapped < span // 2 else None
