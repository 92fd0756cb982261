"""Units of traffic and of time, as users give them and as files state them."""

import re
from typing import NamedTuple

from sim_bts.files.headers import folded, words
from sim_bts.files.table import Column

_UNIT = re.compile(r"(?:([kKMGT])(i?))?(bits?|b(?=ps|/s)|[Bb]ytes?|B|packets)(/s|ps)?")
_LOOSE = re.compile(r"([kmgt]|kilo|mega|giga|tera)?(i?) ?(bits?|bytes?|octets?|b|o)(/s(?:ec)?|ps)?")
_COUNTERS = {
    "drbpdcpsduvolumedl": "Mbit",
    "drbpdcpsdubitratedl": "kbit/s",
    "pmpdcpvoldldrb": "kbit",
    "m8012c20": "B",
    "pdcpsduvolumedl": "MB",
}
_SECONDS = {
    **dict.fromkeys(("ms", "msec", "milliseconds"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "hourly"), 3600.0),
    **dict.fromkeys(("day", "days", "daily"), 86400.0),
}
_PERIOD = re.compile(r"p(?:(\d{1,3})d)?(?:t(?:(\d{1,4})h)?(?:(\d{1,6})m)?(?:(\d{1,8})s)?)?")


class Unit(NamedTuple):
    size: float
    """In bits, or else in packets."""
    in_packets: bool
    is_rate: bool

    def packets_per_s(self, interval_s: float, packet_bits: float) -> float:
        packets = self.size if self.in_packets else self.size / packet_bits
        return packets if self.is_rate else packets / interval_s


def unit_named(text: str) -> Unit | None:
    """Letter case matters: MB is eight times Mbit."""
    found = _UNIT.fullmatch(text.strip())
    if found is None:
        return None
    prefix, binary, what, per_second = found.groups()
    size = (1024 if binary else 1000) ** ("KMGT".index(prefix.upper()) + 1) if prefix else 1
    bits = 1 if what in ("b", "bit", "bits", "packets") else 8
    return Unit(float(size * bits), what == "packets", bool(per_second))


def meanings(text: str) -> list[str]:
    """The units that a file may mean by this spelling. Only `Mb` and its like have two."""
    if unit_named(text) and not text.endswith("BPS"):
        return [text]
    found = _LOOSE.fullmatch(text.lower())
    if found is None or not (found[1] or len(found[3]) > 1 or found[4]):
        return []
    prefix = (found[1] or "")[:1].upper().replace("K", "k") + (found[2] if found[1] else "")
    per_second = "/s" if found[4] else ""
    as_bits, as_bytes = f"{prefix}bit{per_second}", f"{prefix}B{per_second}"
    if found[3].startswith("bit") or (found[3] == "b" and per_second):
        return [as_bits]
    return [as_bytes, as_bits] if found[3] == "b" and text.istitle() else [as_bytes]


class Stated(NamedTuple):
    meanings: list[str]
    where: str
    """Such as "by its header"."""
    firmly: bool
    """Whether it is an error for the user to give another."""


def stated_unit(column: Column, *, in_title: bool) -> Stated | None:
    """What a header says. Where headers name cells, only brackets count: set `in_title` off."""
    if found := meanings(column.unit):
        return Stated(found, "by its header", len(column.unit) > 2 or bool(unit_named(column.unit)))
    if not in_title:
        return None
    for word in reversed(re.findall(r"[A-Za-z]+(?:/s)?", column.header)):
        tail = re.search("(?<=[a-z])[KMGT](B|[Bb]ps|[Bb]ytes?|bits?)$|(?<=[a-z])B(yte|it)s$", word)
        if found := meanings(word) or (meanings(tail[0]) if tail else []):
            return Stated(found, "by its header", False)
    usual = _COUNTERS.get(folded(column.title)) or _COUNTERS.get(folded(column.unit))
    return Stated([usual], "as is usual for that counter", False) if usual else None


def unit_of_time_s(column: Column) -> float | None:
    """The unit that a header gives to plain numbers, as in `Period (min)`, `time_s` or `Hour`."""
    return _SECONDS.get(column.unit.lower()) or _SECONDS.get("".join(words(column.title)[-1:]))


def duration_s(text: str, unit_s: float | None = None) -> float | None:
    """Reads `PT15M`, `15 min`, `1 hour`, `hourly` and `00:15:00`; a plain number needs `unit_s`."""
    text = text.lower()
    if period := _PERIOD.fullmatch(text):
        parts = zip(period.groups(), (86400, 3600, 60, 1), strict=True)
        return float(sum(int(part or 0) * size for part, size in parts)) or None
    if clock := re.fullmatch(r"(\d\d?):(\d\d):(\d\d)", text):
        return float(3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])) or None
    found = re.fullmatch(r"(\d{1,9}(?:\.\d+)?)?[ -]?([a-z]*)(?:\(s\))?", text)
    size = found and text and (_SECONDS.get(found[2]) if found[2] else unit_s)
    return (float(found[1] or 1) * size or None) if found and size else None
