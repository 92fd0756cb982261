"""Dates and times as people write them.

Whether the day or the month comes first is settled once for a whole column: by a day past the
12th, by points between the parts, or by the user; never by a guess.
"""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

import numpy as np

from controller.protocol.errors import InputError, shown
from sim_bts.files.numbers import Floats, Numbers
from sim_bts.files.table import Column, Table
from sim_bts.files.units import unit_of_time_s

DateOrder = Literal["day-first", "month-first"]

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY_S = 86_400
_SPREADSHEET_EPOCH_DAYS = 25_569
_MONTHS = ("january", "february", "march", "april", "may", "june", "july", "august", "september",
           "october", "november", "december")  # fmt: skip
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:^|,? (?:at )?|t|_)(\d{1,2})(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r" ?(?:([ap])\.?m\.?)? ?(?:z|utc|gmt)? ?(?:([-+])(\d\d?):?(\d\d)?)?$"
)
_COMPACT = re.compile(
    r"((?:19|20)\d\d)([01]\d)([0-3]\d)(?:[t_ ]?([0-2]\d)([0-5]\d)([0-5]\d)?(z?))?"
)
_DATE = re.compile(r"(\d{1,4}|[a-z]+)[-/., 年]+(\d{1,2}|[a-z]+)[-/., 月]+(\d{1,4})[.日]?")
_POINTED_CLOCK = re.compile(r"(?<=\d\d)[_ t](\d\d)[.-](\d\d)[.-](\d\d)$")
_ISO = re.compile(r"[12]\d{3}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d)?", re.ASCII)
_NUMBER = re.compile(r"[\d.,]+(e\+?\d+)?")


class _Stamp(NamedTuple):
    year: int
    first: int
    second: int
    order: DateOrder | None
    """Which of `first` and `second` is the day, where the spelling itself says."""
    clock_s: float


def is_date(text: str) -> bool:
    return bool((stamp := _stamp(text)) and stamp.year)


def is_time(text: str) -> bool:
    """A date, a time of day, or a number large enough for Unix time or a spreadsheet's day."""
    return (
        _stamp(text) is not None or re.fullmatch(r"\d{9,}(\.\d+)?|[34]\d{4}\.\d+", text) is not None
    )


def read_times_s(
    table: Table,
    column: Column,
    numbers: Numbers,
    interval_s: float | None,
    order: DateOrder | None,
) -> Floats:
    """Seconds since 1970, or since any other moment if the column has no dates.

    A time with no zone is taken as it stands, as if in UTC.
    """
    if order not in (None, "day-first", "month-first"):
        raise InputError(f"date order {shown(order)} is unknown; use day-first or month-first")
    texts, codes = column.coded
    if all(map(_ISO.fullmatch, texts)):
        with suppress(ValueError):
            return np.array(texts, "datetime64[s]").astype(np.float64)[codes]
    if all(_NUMBER.fullmatch(text.lower()) for text in texts) and not all(map(_stamp, texts)):
        return _from_numbers(table, column, numbers.read(column, 0, 1e19), interval_s)

    def refusal(text: str, why: str) -> InputError:
        return table.error(column.coded.first_row(text), column, why)

    return np.array(_seconds(texts, order, refusal))[codes]


def time_s(text: str, order: DateOrder | None, key: str) -> tuple[float, bool]:
    """One time that a user typed, and whether it has a date."""
    [seconds] = _seconds([text], order, lambda _, why: InputError(f"{key}: {shown(text)} {why}"))
    return seconds, is_date(text)


def _seconds(
    texts: list[str], order: DateOrder | None, refusal: Callable[[str, str], InputError]
) -> list[float]:
    stamps = {text: _stamp(text) for text in texts}
    known = {text: stamp for text, stamp in stamps.items() if stamp is not None}
    dated = any(stamp.year for stamp in known.values())
    for text, stamp in stamps.items():
        if stamp is None or (dated and not stamp.year):
            raise refusal(text, "is not a time; write it as 2026-11-13 22:00")
    unsettled = {t: s for t, s in known.items() if s.order is None and s.first != s.second}
    order = order or next(filter(None, map(_order_shown, unsettled.values())), None)
    # Points mean that the day is first, unless that makes days in a row into months.
    firsts, seconds = ({stamp[k] for stamp in known.values()} for k in (1, 2))
    pointed = all(re.search(r"\d\. ?\d+\. ?\d", text) for text in unsettled)
    if order is None and unsettled and (not pointed or len(firsts) == 1 < len(seconds)):
        remedy = "may have the day or the month first; set date order to day-first or month-first"
        raise refusal(next(iter(unsettled)), remedy)
    times_s = []
    for text, (year, first, second, own_order, clock_s) in known.items():
        used = own_order or order or "day-first"
        day, month = (first, second) if used == "day-first" else (second, first)
        try:
            midnight = datetime(year, month, day, tzinfo=UTC) if dated else EPOCH
        except ValueError:
            raise refusal(text, f"is no date when read {used}; write all dates one way") from None
        times_s.append((midnight - EPOCH) / timedelta(seconds=1) + clock_s)
    return times_s


def _order_shown(stamp: _Stamp) -> DateOrder | None:
    return "day-first" if stamp.first > 12 else "month-first" if stamp.second > 12 else None


def _from_numbers(table: Table, column: Column, values: Floats, interval_s: float | None) -> Floats:
    """A spreadsheet's days, Unix time in seconds or thousandths of that, a stated unit, a count of
    intervals, or else plain seconds."""
    steps = np.diff(np.unique(values))
    if values.min() > _SPREADSHEET_EPOCH_DAYS and values.max() < 1e5 and len(steps):
        step_s = steps.min() * _DAY_S
        if abs(step_s / interval_s - 1) < 0.1 if interval_s else step_s < _DAY_S:
            return np.round((values - _SPREADSHEET_EPOCH_DAYS) * _DAY_S, 2)
    unit_s = unit_of_time_s(column)
    as_seconds = len(steps) and interval_s and abs(steps.min() / interval_s - 1) < 0.1
    if values.max() < 1e8 and len(steps) and not as_seconds:
        if unit_s:
            return values * unit_s
        if steps.min() == 1 and interval_s:
            table.note(f"took column {shown(column.title)} to count the intervals")
            return values * interval_s
        if steps.min() == 1:
            remedy = "may count seconds or intervals; give the interval in seconds"
            raise table.error(int(values.argmax()), column, remedy)
    while values.min() > 1e11:
        values = values / 1000
    return values


def _stamp(text: str) -> _Stamp | None:
    text = " ".join(unicodedata.normalize("NFKC", text).lower().split())
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text))
    text = _POINTED_CLOCK.sub(r" \1:\2:\3", text.removesuffix(" dst"))
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second = (int(p or 0) for p in compact.groups()[:6])
        return _Stamp(year, month, day, "month-first", 3600 * hour + 60 * minute + second)
    clock = _CLOCK.search(text)
    clock_s = _clock_s(clock) if clock else 0.0
    date = text[: clock.start()] if clock else text
    if clock_s is None:
        return None
    if clock and not date:
        return _Stamp(0, 0, 0, "day-first", clock_s)
    parts = _DATE.fullmatch(date)
    if parts is None:
        return None
    head, middle, tail = parts.groups()
    order: DateOrder | None = None
    if len(head) == 4 and head.isdigit():
        head, middle, tail, order = middle, tail, head, "month-first"
    elif len(tail) not in (2, 4):
        return None
    elif head.isalpha():
        order = "month-first"
    elif middle.isalpha():
        order = "day-first"
    first, second = _number_or_month(head), _number_or_month(middle)
    year = int(tail) + (2000 if len(tail) == 2 else 0)
    return _Stamp(year, first, second, order, clock_s) if year and first and second else None


def _number_or_month(word: str) -> int:
    if word.isdigit():
        return int(word)
    fitting = (k for k, name in enumerate(_MONTHS, 1) if len(word) >= 3 and name.startswith(word))
    return next(fitting, 0)


def _clock_s(clock: re.Match[str]) -> float | None:
    hour, minute = int(clock[1]), int(clock[2] or 0)
    second = float((clock[3] or "0").replace(",", "."))
    if hour > (12 if clock[4] else 24) or minute > 59 or second > 60:
        return None
    if clock[4]:
        hour = hour % 12 + (12 if clock[4] == "p" else 0)
    zone_s = (3600 * int(clock[6] or 0) + 60 * int(clock[7] or 0)) * (-1 if clock[5] == "-" else 1)
    return 3600 * hour + 60 * minute + second - zone_s
