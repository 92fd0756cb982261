"""Numbers as spreadsheets in any country write them.

Only `1,234` and `1.234` can mean two things. They are settled by the table's other numbers, by the
column's range, or by the user; never by a guess.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from controller.protocol.errors import InputError, shown
from sim_bts.files.table import Column, Table

Decimal = Literal["point", "comma"]
Floats = NDArray[np.float64]

_GAPS = {"", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "nan", "nil", "null", "none", "\\n"}
_SPREADSHEET_ERROR = re.compile(r"#(n/a|nv|[a-z/0]+[!?])")
_PLAIN = re.compile(r"[-+]?(\d+([.,])?\d*|([.,])\d+)(e[-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII)
_OTHER_MARK = {".": ",", ",": "."}


def is_gap(text: str) -> bool:
    """Whether the text is one of the usual ways to say that there is no value."""
    return text.lower() in _GAPS or _SPREADSHEET_ERROR.fullmatch(text.lower()) is not None


def is_number(text: str) -> bool:
    return bool(_readings(_plain(text)))


class Numbers:
    """Reads the columns of one table. `evidence` are those that show its decimal mark."""

    def __init__(self, table: Table, evidence: Iterable[Column], decimal: Decimal | None) -> None:
        if decimal not in (None, "point", "comma"):
            raise InputError(f"decimal: {shown(decimal)} is unknown; use point or comma")
        self._table, self._evidence, self._decimal = table, list(evidence), decimal

    def read(
        self,
        column: Column,
        low: float,
        high: float,
        *,
        suffix: str = "",
        special: Callable[[str], float | None] = lambda _: None,
        remedy: str = "",
    ) -> Floats:
        """The column's values, NaN for gaps. `special` may read a text that is no plain number."""
        known: dict[str, float] = {}
        for row, text in enumerate(column.texts):
            if text in known:
                continue
            value = math.nan if is_gap(text) else special(text)
            if value is None:
                value = self._value(row, column, _plain(text).removesuffix(suffix), low, high)
            if value < low or value > high:
                remedy = remedy or "correct it, or leave it empty"
                raise self._table.error(row, column, f"is not within {low:g} to {high:g}; {remedy}")
            known[text] = value
        return np.array([known[text] for text in column.texts])

    def _value(self, row: int, column: Column, text: str, low: float, high: float) -> float:
        readings = _readings(text.strip())
        if not readings:
            raise self._table.error(row, column, "is not a number; correct it, or leave it empty")
        possible = {mark: value for mark, value in readings.items() if low <= value <= high}
        if len(readings) == 1 or not possible:
            return next(iter(readings.values()))
        if self._decimal is not None:
            return readings["." if self._decimal == "point" else ","]
        if len(possible) == 1:
            self._marks.update(possible)
            return next(iter(possible.values()))
        if len(self._marks) == 1:
            return readings[next(iter(self._marks))]
        if not self._marks and self._table.separator == "," and "," not in text:
            return readings["."]  # where commas part the columns, points are decimal
        choice = " or ".join(f"{value:g}" for value in possible.values())
        raise self._table.error(row, column, f"may be {choice}; set decimal to point or comma")

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks of the values that have only one meaning."""
        texts = {_plain(text) for column in self._evidence for text in column.texts}
        return {next(iter(found)) for text in texts if len(found := _readings(text)) == 1} - {""}


def _plain(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    return text.lower()


def _readings(text: str) -> dict[str, float]:
    """What the text can mean, by the decimal mark that each meaning implies, or "" for none."""
    readings = {}
    if plain := _PLAIN.fullmatch(text):
        readings[plain[2] or plain[3] or ""] = float(text.replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        mark = grouped[2] or _OTHER_MARK.get(grouped[1], "")
        readings[mark] = float(text.replace(grouped[1], "").replace(",", "."))
    return readings
