"""3GPP performance files (TS 32.435, 28.532, 28.550): a row for each cell and period.

A cell's counters may be spread over several `measInfo`. Only those that the caller wants are kept,
for a file has thousands.
"""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import repeat

from controller.protocol.errors import InputError, shown
from sim_bts.files.formats.source import Row, Rows

ROOTS = ("measCollecFile", "measDataFile", "MeasDataFile")
_HEADER = ["End Time", "Granularity", "Managed Element", "Cell Name"]
_ELEMENT = re.compile(r"(?:MeContext|ManagedElement)=([^,]+)", re.I)
_CELLS = (
    re.compile(r"\bCell ?Name=([^,]+)", re.I),
    re.compile(r"(?:^|[,/:] ?)\w*Cell?(?:FDD|TDD|DU|CU)?[=-]([^,/]+)", re.I),
    re.compile(r"\bCell ?ID=([^,]+)", re.I),
)


@lru_cache(maxsize=1 << 15)
def cell_in(distinguished_name: str) -> str:
    """`A1` of `ManagedElement=7,EUtranCellFDD=A1`, and the like; "" if it names no cell."""
    found = next(filter(None, (form.search(distinguished_name) for form in _CELLS)), None)
    return found[1].strip() if found else ""


class Counters:
    def __init__(self, wanted: Callable[[str], bool]) -> None:
        self._wanted = wanted
        self._places: dict[str, int | None] = {}  # of each counter met, in a row
        self._kept: list[str] = []
        self._done: list[tuple[int, str]] = []  # joined, to take little memory
        self._open: dict[tuple[str, ...], tuple[int, dict[int, str]]] = {}
        self._types: dict[str, int | None] = {}
        self._values: dict[int, str] = {}
        self._element = self._end = self._duration = self._object = ""
        self._p: str | None = None
        self._line = self._results = self._suspect = 0
        self._any_cell = False

    def start(self, tag: str, attributes: dict[str, str], line: int) -> None:
        if tag in ("r", "measType"):
            self._p = attributes.get("p")
        elif tag == "measValue":
            self._object, self._line = attributes.get("measObjLdn", ""), line
            self._values, self._results = {}, 0
        elif tag == "measInfo":
            self._types = {}
        elif tag == "granPeriod":
            self._end, self._duration = (attributes.get(k, "") for k in ("endTime", "duration"))
            if len(self._open) > 50_000:
                self._close()
        elif tag in ("managedElement", "measEntity", "measuredEntity"):
            whole = attributes.get("localDn", "")
            named = _ELEMENT.search(whole)
            self._element = attributes.get("userLabel") or (named[1] if named else whole)

    def end(self, tag: str, text: str, parent: str) -> None:
        if tag == "r":
            self._result(self._p, text)
        elif tag == "measValue":
            if self._values:
                cell = cell_in(self._object)
                self._any_cell |= bool(cell)
                named = None if self._element else _ELEMENT.search(self._object)
                element = named[1] if named else self._element
                key = (self._end, self._duration, element, cell, "" if cell else self._object)
                self._open.setdefault(key, (self._line, {}))[1].update(self._values)
        elif tag == "measResults":
            for value in text.split():
                self._result(None, value)
        elif tag == "measType":
            self._type(self._p, text)
        elif tag == "measTypes":
            for counter in text.split():
                self._type(None, counter)
        elif tag == "suspect" and text.lower() in ("true", "1") and self._values:
            self._values, self._suspect = dict.fromkeys(self._values, ""), self._suspect + 1

    def rows(self, name: str) -> Rows:
        self._close()
        if not self._done:
            among = ", ".join(map(shown, list(self._places)[:20])) or "none"
            raise InputError(
                f"{name}: has no values of a known traffic counter; its counters are {among}; "
                "map one by hand, as traffic=COUNTER"
            )
        source = Rows(name, "line", self._rows())
        if self._suspect:
            source.notes.append(f"{name}: took results marked suspect as gaps ({self._suspect})")
        return source

    def _type(self, p: str | None, counter: str) -> None:
        if counter not in self._places:
            self._places[counter] = len(self._kept) if self._wanted(counter) else None
            self._kept += [counter] * (self._places[counter] is not None)
        self._types[p or str(len(self._types) + 1)] = self._places[counter]

    def _result(self, p: str | None, text: str) -> None:
        self._results += 1
        if (place := self._types.get(p or str(self._results))) is not None:
            self._values[place] = text

    def _close(self) -> None:
        places = range(len(self._kept))
        for key, (line, values) in self._open.items():
            self._done.append((line, "\0".join([*key, *map(values.get, places, repeat(""))])))
        self._open = {}

    def _rows(self) -> Iterator[tuple[int, Row]]:
        yield 1, _HEADER + self._kept
        self._done.reverse()
        while self._done:
            line, joined = self._done.pop()
            row = joined.split("\0")
            other_object = row.pop(4)
            if row[3] or not self._any_cell:  # else it is a node's total, or one of its links
                row[3] = row[3] or other_object
                yield line, row
