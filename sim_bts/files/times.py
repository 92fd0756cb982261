"""Dates and times as people write them.

Whether the day or the month comes first is settled once for a whole column: by a day past the
12th, by points between the parts, or by the user; never by a guess.
"""

import re
import unicodedata
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

import numpy as np

from controller.protocol.errors import InputError, shown
from sim_bts.files.numbers import Floats, Numbers
from sim_bts.files.table import Column, Table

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
_NUMBER = re.compile(r"[\d.,]+(e\+?\d+)?")


class _Stamp(NamedTuple):
    year: int
    first: int
    second: int
    order: DateOrder | None
    """Which of `first` and `second` is the day, where the spelling itself says."""
    clock_s: float


def read_times_s(
    table: Table, column: Column, numbers: Numbers, interval_s: float, order: DateOrder | None
) -> Floats:
    """Seconds since 1970, or since any other moment if the column has no dates.

    A time with no zone is taken as it stands, as if in UTC.
    """
    if order not in (None, "day-first", "month-first"):
        raise InputError(f"date order {shown(order)} is unknown; use day-first or month-first")
    rows = {text: row for row, text in reversed(list(enumerate(column.texts)))}
    stamps = {text: _stamp(text) for text in dict.fromkeys(column.texts)}
    if not all(stamps.values()) and all(_NUMBER.fullmatch(text.lower()) for text in stamps):
        return _from_numbers(numbers.read(column, 0, 1e19), interval_s)
    known = {text: stamp for text, stamp in stamps.items() if stamp is not None}
    dated = any(stamp.year for stamp in known.values())
    for text, stamp in stamps.items():
        if stamp is None or (dated and not stamp.year):
            raise table.error(rows[text], column, "is not a time; write it as 2026-11-13 22:00")
    unsettled = {t: s for t, s in known.items() if s.order is None and s.first != s.second}
    order = order or next(filter(None, map(_order_shown, unsettled.values())), None)
    if order is None and not all(re.search(r"\d\. ?\d+\. ?\d", text) for text in unsettled):
        remedy = "may have the day or the month first; set date order to day-first or month-first"
        raise table.error(rows[next(iter(unsettled))], column, remedy)
    seconds = {}
    for text, (year, first, second, own_order, clock_s) in known.items():
        used = own_order or order or "day-first"
        day, month = (first, second) if used == "day-first" else (second, first)
        try:
            midnight = datetime(year, month, day, tzinfo=UTC) if dated else EPOCH
        except ValueError:
            remedy = f"is no date when read {used}; write all dates one way"
            raise table.error(rows[text], column, remedy) from None
        seconds[text] = (midnight - EPOCH) / timedelta(seconds=1) + clock_s
    return np.array([seconds[text] for text in column.texts])


def _order_shown(stamp: _Stamp) -> DateOrder | None:
    return "day-first" if stamp.first > 12 else "month-first" if stamp.second > 12 else None


def _from_numbers(values: Floats, interval_s: float) -> Floats:
    """A spreadsheet's days, or Unix time in seconds or thousandths of that, or plain seconds."""
    steps = np.diff(np.unique(values))
    may_be_days = values.min() > _SPREADSHEET_EPOCH_DAYS and values.max() < 1e5 and len(steps)
    if may_be_days and abs(steps.min() * _DAY_S / interval_s - 1) < 0.1:
        return np.round((values - _SPREADSHEET_EPOCH_DAYS) * _DAY_S, 2)
    while values.min() > 1e11:
        values = values / 1000
    return values


def _stamp(text: str) -> _Stamp | None:
    text = " ".join(unicodedata.normalize("NFKC", text).lower().split())
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text))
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
