"""3GPP performance files (TS 32.435, 28.532, 28.550): a row for each cell and period.

A cell's counters may be spread over several `measInfo`. Only those that the caller wants are kept,
for a file has thousands.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import accumulate, repeat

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
_TEXT = rb"[ !#-%'-;=?-~]*+"  # ASCII that needs no escape
_RESULT = re.compile(r'<r p="(\d+)">([^<]*)')
_OBJECT = '<measValue measObjLdn="'


@lru_cache(maxsize=1 << 15)
def cell_in(distinguished_name: str) -> str:
    """`A1` of `ManagedElement=7,EUtranCellFDD=A1`, and the like; "" if it names no cell."""
    found = next(filter(None, (form.search(distinguished_name) for form in _CELLS)), None)
    return found[1].strip() if found else ""


@lru_cache(maxsize=1 << 15)
def _names(element: str, distinguished_name: str) -> str:
    """The element, the cell, and else the whole name; with NUL between them."""
    cell, named = cell_in(distinguished_name), _ELEMENT.search(distinguished_name)
    element = element or (named[1] if named else "")
    return "\0".join((element, cell, "" if cell else distinguished_name))


def _results(run: str, texts: list[str], wanted: dict[str, int]) -> Iterable[dict[int, str]]:
    """By place, the wanted results of each of a plain run's `texts`."""
    for_each = []
    for p in wanted:
        tag = f'<r p="{p}">'
        found = re.findall(re.escape(tag) + "([^<]*)", run)
        if len(found) != len(texts) or not all(map(str.__contains__, texts, repeat(tag))):
            return (_results_of(text, wanted) for text in texts)
        for_each.append(found)
    return map(dict, map(zip, repeat(list(wanted.values())), zip(*for_each, strict=True)))


def _results_of(text: str, wanted: dict[str, int]) -> dict[int, str]:
    in_order = text.partition("<measResults>")[2].partition("<")[0].split()
    pairs = _RESULT.findall(text) or [(str(k), value) for k, value in enumerate(in_order, 1)]
    return {wanted[p]: value for p, value in pairs if p in wanted}


class Counters:
    plain_run = re.compile(
        rb'(?:<measValue measObjLdn="%b">\s*+(?:(?:<r p="\d++">%b</r>\s*+)++'
        rb"|<measResults>%b</measResults>\s*+)</measValue>\s*+)++" % ((_TEXT,) * 3)
    )

    def __init__(self, wanted: Callable[[str], bool]) -> None:
        self._wanted = wanted
        self._places: dict[str, int | None] = {}  # of each counter met, in a row
        self._kept: list[str] = []
        self._done: list[tuple[int, str]] = []  # joined, to take little memory
        self._open: dict[str, tuple[int, dict[int, str]]] = {}
        self._types: dict[str, int | None] = {}
        self._values: dict[int, str] = {}
        self._element = self._end = self._duration = self._object = ""
        self._p: str | None = None
        self._line = self._results = self._suspect = 0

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
                self._add([self._object], [self._line], [self._values])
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

    def take(self, run: str, line: int) -> None:
        wanted = {p: place for p, place in self._types.items() if place is not None}
        if not wanted:
            return
        texts = run.split(_OBJECT)[1:]
        ends = map(str.count, texts, repeat("\n"))
        lines = accumulate(ends, initial=line) if "\n" in run else repeat(line)
        objects = [text[: text.index('"')] for text in texts]
        self._add(objects, lines, _results(run, texts, wanted))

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

    def _add(
        self, objects: Iterable[str], lines: Iterable[int], results: Iterable[dict[int, str]]
    ) -> None:
        period, opened = f"{self._end}\0{self._duration}\0", self._open
        names = map(_names, repeat(self._element), objects)
        for own, line, values in zip(names, lines, results, strict=False):
            if (
                values
                and (held := opened.setdefault(period + own, (line, values))[1]) is not values
            ):
                held.update(values)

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
        lines, results = zip(*self._open.values(), strict=True) if self._open else ((), ())
        columns = ([values.get(k, "") for values in results] for k in range(len(self._kept)))
        self._done += zip(
            lines, map("\0".join, zip(self._open, *columns, strict=True)), strict=True
        )
        self._open = {}

    def _rows(self) -> Iterator[tuple[int, Row]]:
        yield 1, _HEADER + self._kept
        any_cell = any(joined.split("\0", 4)[3] for _, joined in self._done)
        self._done.reverse()
        while self._done:
            line, joined = self._done.pop()
            row = joined.split("\0")
            other_object = row.pop(4)
            if row[3] or not any_cell:  # else it is a node's total, or one of its links
                row[3] = row[3] or other_object
                yield line, row
