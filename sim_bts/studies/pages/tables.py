"""Rows of values, as a person reads them on a page and as a spreadsheet reads them from CSV."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r", "\n")
_PLAIN_INTEGER = re.compile(r"0|[1-9]\d{0,10}")
_IN_A_VALUE = re.compile(
    r"[\d\s.,:/%$()+-]|(?<=\d)e(?=[\d+-])|(?<=[\d ])[ap]m"
    r"|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
    r"(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?",
    re.I,
)


@dataclass(frozen=True)
class Rows:
    """A table. A missing value is None or NaN."""

    columns: Sequence[str]
    rows: Sequence[Sequence[object]]


@dataclass(frozen=True)
class Marked:
    """A table entry with a tone on the page: `good`, `fair` or `bad`. The words must say it too."""

    text: str
    tone: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Verbatim:
    """Text that a spreadsheet must not turn into a number or a date, such as `010` or `3-1`."""

    text: str
    always: bool = False
    """Mark it whatever it is, so that a whole column reads alike."""

    def __str__(self) -> str:
        return self.text


def joined(parts: Sequence[str]) -> str:
    """As `a, b and c`."""
    return " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))


def readable(value: object) -> str:
    """A number to three digits, a dash for a missing one, and text as it is."""
    if value is None:
        return "–"
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    number = float(value)
    if math.isnan(number):
        return "–"
    if math.isinf(number):
        return "∞" if number > 0 else "−∞"
    if isinstance(value, Integral) or abs(number) >= 99.95:
        return f"{number:,.0f}"
    return "0" if number == 0 else f"{number:#.3g}"


def write_csv(path: Path, table: Rows) -> None:
    """Numbers keep all digits. Text that a spreadsheet would run or alter gets a `'` first."""
    lines: Iterable[Sequence[object]] = (table.columns, *table.rows)
    names = (v.text for row in table.rows for v in row if isinstance(v, Verbatim))
    # Without the mark, Excel reads UTF-8 in its own code page.
    encoding = "utf-8" if all(name.isascii() for name in names) else "utf-8-sig"
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file).writerows([_field(value) for value in line] for line in lines)


def _field(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, Integral):
        return str(int(value))
    if isinstance(value, Real):
        return "" if math.isnan(value) else repr(float(value))
    text = str(value)
    if isinstance(value, Verbatim) and (value.always or _is_altered(text)):
        return "'" + text
    return "'" + text if text.lstrip(" ").startswith(_STARTS_A_FORMULA) else text


def _is_altered(text: str) -> bool:
    """Whether a spreadsheet may take it for a number, date or truth value, and show another."""
    like_a_value = any(map(str.isdigit, text)) and not _IN_A_VALUE.sub("", text)
    return text.lower() in ("true", "false") or (
        like_a_value and not _PLAIN_INTEGER.fullmatch(text)
    )
