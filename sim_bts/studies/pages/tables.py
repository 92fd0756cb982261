"""Rows of values, as a person reads them on a page and as a spreadsheet reads them from CSV."""

import csv
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r", "\n")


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
    """Numbers keep all their digits. Text that a spreadsheet would run gets a leading `'`."""
    lines: Iterable[Sequence[object]] = (table.columns, *table.rows)
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([_field(value) for value in line] for line in lines)


def _field(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, Integral):
        return str(int(value))
    if isinstance(value, Real):
        return "" if math.isnan(value) else repr(float(value))
    text = str(value)
    return "'" + text if text.lstrip(" ").startswith(_STARTS_A_FORMULA) else text
