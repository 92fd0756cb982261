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
from sim_bts.files.table import Column, Table, is_gap, unpacked

Decimal = Literal["point", "comma"]
Floats = NDArray[np.float64]

_PLAIN = re.compile(r"[-+]?(\d+([.,])?\d*|([.,])\d+)(e[-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII)
_EITHER_IN_RUN = re.compile(r"\0[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}(?=\0)")
_TWO_MARKS = {mark: re.compile(rf"[{mark}][0-9]*[{mark}]") for mark in ".,"}
_DIGITS = b"0123456789eE+-\0"
_BLANK_GAPS = ["\0\0", "\0-\0"]
_WORDED_GAPS = [f"\0{gap}\0" for gap in ("NIL", "NULL", "null", "NaN", "N/A", "n/a", "#N/A")]
_WITH_UNIT = re.compile(r"(.*\d) ?([^\W\d][a-zA-Z/]{0,9}|[%°])")
_OTHER_MARK = {".": ",", ",": "."}


def is_number(text: str) -> bool:
    """With or without a unit after it."""
    return bool(_readings(_plain(split_unit(text)[0])))


def within(low: float, high: float) -> Callable[[str], bool]:
    """A test of whether a text may be a number in this range."""
    return lambda text: any(
        low <= value <= high for value in _readings(_plain(split_unit(text)[0])).values()
    )


def split_unit(text: str) -> tuple[str, str]:
    found = None if text[-1:].isdigit() else _WITH_UNIT.fullmatch(" ".join(text.split()))
    return (found[1], found[2]) if found else (text, "")


def same_value(text: str, wished: str) -> bool:
    """Whatever the case, and with 2140.0 the same as 2140."""
    if text.casefold() == wished.casefold():
        return True
    plain = _PLAIN.fullmatch(text) and _PLAIN.fullmatch(wished)
    return bool(plain) and float(text.replace(",", ".")) == float(wished.replace(",", "."))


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
        any_unit: bool = False,
        special: Callable[[str], float | None] = lambda _: None,
        remedy: str = "",
    ) -> Floats:
        """The column's values, NaN for gaps. `special` may read any that is no number in range.

        A value may end in `suffix`, or with `any_unit` in a unit that the caller then heeds.
        """
        parts, start = [], 0
        for run in column.packed:
            values = self._all_at_once(run)
            if values is None:
                values = np.full(run.count("\0") + 1, np.inf)
            odd = np.flatnonzero((values < low) | (values > high)).tolist()
            texts, known = unpacked(run) if odd else [], dict[str, float]()
            for row in odd:
                if (text := texts[row]) in known:
                    continue
                value = math.nan if is_gap(text) else special(text)
                if value is None:
                    bare = _plain(split_unit(text)[0] if any_unit else text).removesuffix(suffix)
                    value = self._value(start + row, column, bare, low, high)
                if value < low or value > high:
                    cause = f"is not within {low:g} to {high:g}"
                    remedy = remedy or "correct it, or leave it empty"
                    raise self._table.error(start + row, column, f"{cause}; {remedy}")
                known[text] = value
            values[odd] = [known[texts[row]] for row in odd]
            parts.append(values)
            start += len(values)
        return np.concatenate(parts)

    def _all_at_once(self, run: str) -> Floats | None:
        """A run of plain numbers whose decimal mark is beyond doubt, at a fraction of the cost."""
        if (plain := plain_run(run)) is None:
            return None
        mark, texts = plain
        if mark and mark != self._usual_mark() and _EITHER_IN_RUN.search(texts):
            return None
        try:
            return np.array(list(map(float, texts[1:-1].replace(",", ".").split("\0"))))
        except ValueError:
            return None

    def _usual_mark(self) -> str:
        """The user's, else the one that other values show, else ""."""
        if self._decimal is not None:
            return "." if self._decimal == "point" else ","
        if len(self._marks) == 1:
            return next(iter(self._marks))
        # Where commas part the columns, points are decimal.
        return "." if not self._marks and self._table.separator == "," else ""

    def _value(self, row: int, column: Column, text: str, low: float, high: float) -> float:
        readings = _readings(text.strip())
        if not readings:
            raise self._table.error(row, column, "is not a number; correct it, or leave it empty")
        possible = {mark: value for mark, value in readings.items() if low <= value <= high}
        if len(readings) == 1 or not possible:
            return next(iter(readings.values()))
        if self._decimal is None and len(possible) == 1:
            self._marks.update(possible)
            return next(iter(possible.values()))
        if (mark := self._usual_mark()) and (self._decimal or self._marks or "," not in text):
            return readings[mark]
        choice = " or ".join(f"{value:g}" for value in possible.values())
        raise self._table.error(row, column, f"may be {choice}; set decimal to point or comma")

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks of the values that have only one meaning."""
        marks: set[str] = set()
        for run in (run for column in self._evidence for run in column.packed):
            if (plain := plain_run(run)) is None:
                found = (_readings(_plain(split_unit(text)[0])) for text in set(unpacked(run)))
                marks.update(next(iter(one)) for one in found if len(one) == 1)
            elif plain[0] not in marks and plain[0] in _EITHER_IN_RUN.sub("", plain[1]):
                marks.add(plain[0])
        return marks - {""}


def plain_run(run: str) -> tuple[str, str] | None:
    """If a run has only ungrouped numbers and usual gaps: its decimal mark or "", and the run
    between NULs with `nan` for each gap."""
    texts = f"\0{run}\0"
    rest = texts.encode(errors="replace").translate(None, _DIGITS)
    for gap in _BLANK_GAPS + (_WORDED_GAPS if rest.translate(None, b".,") else []):
        while gap in texts:  # twice where gaps are side by side
            texts = texts.replace(gap, "\0nan\0")
    if "\0nan" in texts:
        rest = texts.encode(errors="replace").translate(None, _DIGITS)
    mark = "." if b"." in rest else "," if b"," in rest else ""
    if len(rest) != 3 * texts.count("\0nan") + (rest.count(mark.encode()) if mark else 0):
        return None
    return None if mark and _TWO_MARKS[mark].search(texts) else (mark, texts)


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
