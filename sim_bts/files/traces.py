"""Traffic traces: wide, with a column a cell, or long, with a row for each cell and time."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from controller.protocol.errors import InputError, shown
from sim_bts.files.names import cell_ids, names_in, one_spelling
from sim_bts.files.numbers import Decimal, Floats, Numbers, is_number
from sim_bts.files.table import Column, Layout, Table, folded, listed, read_table
from sim_bts.files.times import EPOCH, DateOrder, read_times_s

TRACES = Layout(
    {
        "time": ("datetime", "timestamp", "starttime", "periodstarttime", "periodstart",
                 "begintime", "time", "timeutc", "times", "start", "hour", "zeit", "ts", "t", ""),
        "date": ("date", "day", "datum"),
        "cell": ("cellname", "cell", "cellid", "eutrancell", "eutrancellfdd", "nrcell", "ecgi",
                 "eci", "nci", "sector", "siteid", "name", "sitename", "site", "object", "pci"),
        "traffic": ("dltraffic", "trafficdl", "dlvolume", "downlink", "dl", "dlmb", "dlgb",
                    "dlbytes", "dlmbps", "traffic", "volume", "throughput", "packets", "bytes",
                    "arrivalrate", "value"),
    },
    (("time",), ("date",)),
)  # fmt: skip

_UNIT = re.compile(r"(?:([kKMGT])(i?))?(bits?|b(?=ps|/s)|[Bb]ytes?|B|packets)(/s|ps)?")
_JITTER = 0.1
_MOST_VALUES = 50_000_000
_LAST_DATE_S = 2e11
_Ints = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Trace:
    cells: tuple[str, ...]
    start: datetime
    """The first sample's time; in 1970 if the file has no dates."""
    interval_s: float
    arrival_rate: Floats
    """Packets a second, a row for each interval and a column for each cell. NaN is a gap."""
    warnings: tuple[str, ...]

    def places(self, cells: Sequence[str]) -> list[int | None]:
        """The column of each of these cells, if any. Where ids differ in case only, they match."""
        exact = {cell: place for place, cell in enumerate(self.cells)}
        spare = {cell.lower(): exact[cell] for cell in sorted(exact.keys() - set(cells))}
        return [exact[cell] if cell in exact else spare.pop(cell.lower(), None) for cell in cells]

    def filled(self) -> Floats:
        """`arrival_rate` with straight lines across the gaps, and level ones at the ends."""
        steps = np.arange(len(self.arrival_rate))
        known = (~np.isnan(self.arrival_rate)).T
        columns = zip(known, self.arrival_rate.T, strict=True)
        return np.column_stack([np.interp(steps, steps[at], rates[at]) for at, rates in columns])


def read_trace(
    path: str | os.PathLike[str],
    *,
    unit: str,
    interval_s: float,
    packet_bits: float = 1e6,
    date_order: DateOrder | None = None,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: Decimal | None = None,
) -> Trace:
    """A trace whose values are in `unit`: an amount in each interval (`MB`), or a rate (`Mbit/s`).

    Raises `InputError`; show the result's `warnings` to the user.
    """
    for name, value in (("interval_s", interval_s), ("packet_bits", packet_bits)):
        if not 1e-3 <= value <= 1e15:
            raise InputError(f"{name}: got {shown(value)}; give a positive number")
    scale = _packets_per_s(unit, interval_s, packet_bits)
    if scale is None:
        raise InputError(
            f"unit: {shown(unit)} is unknown; use packets, kB, MB, GB, MiB, kbit, Mbit or the like "
            "for the amount in each interval, and add /s for a rate"
        )
    table = read_table(path, TRACES, columns, encoding)
    time = _time_column(table)
    sources = _long_source(table) if "cell" in table.roles else _wide_sources(table)
    for source in sources:
        if _packets_per_s(source.unit, interval_s, packet_bits) not in (None, scale):
            raise InputError(
                f"{table.name}: column {shown(source.title)} says it is in {source.unit}, "
                f"but the unit is given as {unit}; correct one of them"
            )
    numbers = Numbers(table, sources, decimal)
    times_s = read_times_s(table, time, Numbers(table, [time], decimal), interval_s, date_order)
    if times_s.max() > _LAST_DATE_S or times_s.min() < -_LAST_DATE_S / 4:
        raise table.error(int(np.abs(times_s).argmax()), time, "is no likely time; correct it")
    steps = _steps(table, time, times_s, interval_s)
    values = np.column_stack([numbers.read(source, 0, 1e18) for source in sources])
    names, places = _cells(table, sources)
    if (steps.max() + 1) * len(names) > _MOST_VALUES:
        remedy = f"is {steps.max():,} intervals after the first time; correct it, or split the file"
        raise table.error(int(steps.argmax()), time, remedy)
    grid = _grid(table, time, steps, np.broadcast_to(places, values.shape), values)
    kept = ~np.isnan(grid).all(axis=0)
    if not kept.any():
        raise InputError(f"{table.name}: has no traffic values; check the export")
    table.warn("left out cells with no values", [shown(names[k]) for k in np.flatnonzero(~kept)])
    cells = tuple(cell_ids(table, [names[k] for k in np.flatnonzero(kept)]).values())
    gaps = zip(cells, np.isnan(grid[:, kept]).sum(axis=0), strict=True)
    table.warn("cells have gaps", [f"{cell} lacks {n} of {len(grid)}" for cell, n in gaps if n])
    start = EPOCH + timedelta(seconds=float(times_s.min()))
    return Trace(cells, start, interval_s, grid[:, kept] * scale, tuple(table.warnings))


def _packets_per_s(unit: str, interval_s: float, packet_bits: float) -> float | None:
    """What one of `unit` comes to. Letter case matters: MB is eight times Mbit."""
    found = _UNIT.fullmatch(unit.strip())
    if found is None:
        return None
    prefix, binary, what, per_second = found.groups()
    size = (1024 if binary else 1000) ** ("KMGT".index(prefix.upper()) + 1) if prefix else 1
    bits = packet_bits if what == "packets" else 1 if what in ("b", "bit", "bits") else 8
    return float(size * bits / packet_bits / (1 if per_second else interval_s))


def _time_column(table: Table) -> Column:
    """The time, joined with the date if that has a column of its own."""
    time, date = table.roles.get("time"), table.roles.get("date")
    if time is None or date is None or not time.title:
        return date or table.roles["time"]
    if not re.match(r"\d{1,2}(:|$| ?[AaPp])", time.texts[0]):
        return time
    clocks = [f"{text}:00" if text.isdigit() else text for text in time.texts]
    return Column(time.title, "", [f"{d} {t}" for d, t in zip(date.texts, clocks, strict=True)])


def _numeric(columns: list[Column]) -> list[Column]:
    return [c for c in columns if c.title and any(map(is_number, c.texts))]


def _long_source(table: Table) -> list[Column]:
    fitting = [table.roles["traffic"]] if "traffic" in table.roles else _numeric(table.others)
    if len(fitting) != 1:
        among = f" among {listed([shown(c.title) for c in fitting], 20)}" if fitting else ""
        raise InputError(
            f"{table.name}: cannot tell which column is the traffic{among}; "
            "map it by hand, as traffic=HEADER"
        )
    unread = [shown(c.title) for c in _numeric(table.others) if c is not fitting[0]]
    table.warn(f"took {shown(fitting[0].title)} as the traffic, and no other column", unread)
    return fitting


def _wide_sources(table: Table) -> list[Column]:
    times = [table.roles.get("time"), table.roles.get("date")]
    rest = [c for c in table.columns if not any(c is time for time in times)]
    sources = [c for c in _numeric(rest) if folded(c.title) not in ("total", "sum")]
    unread = [c for c in rest if not any(c is s for s in sources) and (c.title or any(c.texts))]
    table.warn("left out columns that are no cell's traffic", [shown(c.title) for c in unread])
    if not sources:
        raise InputError(f"{table.name}: no column of numbers; add one for each cell")
    return sources


def _cells(table: Table, sources: list[Column]) -> tuple[list[str], _Ints]:
    """The cells' names, and which of them each value belongs to."""
    column = table.roles.get("cell")
    if column is None:
        # What stands in brackets is part of the name, unless it is a unit.
        names = [
            f"{s.title} ({s.unit})" if s.unit and not _UNIT.fullmatch(s.unit) else s.title
            for s in sources
        ]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"{table.name}: two columns are called {shown(twice)}; keep one")
        return names, np.arange(len(names))
    given = names_in(table, column)
    if "" in given:
        raise table.error(given.index(""), column, "names no cell; fill it in, or remove the row")
    spelling = one_spelling(table, given)
    places = {name: place for place, name in enumerate(dict.fromkeys(spelling.values()))}
    return list(places), np.array([[places[spelling[name]]] for name in given])


def _steps(table: Table, time: Column, times_s: Floats, interval_s: float) -> _Ints:
    """Each row's place among the intervals."""
    exact = (times_s - times_s.min()) / interval_s
    steps: _Ints = np.round(exact).astype(np.int64)
    off_grid = np.abs(exact - steps) > _JITTER
    if not steps.any():  # different times within one interval are no jitter
        off_grid = exact > 0
    if off_grid.any() or np.gcd.reduce(steps) > 1:
        apart_s = np.diff(np.unique(times_s)).min()
        raise table.error(
            int(off_grid.argmax() if off_grid.any() else np.argmax(steps > 0)),
            time,
            f"does not fit an interval of {interval_s:g} s; the nearest times are {apart_s:g} s "
            "apart, so correct the interval or the time",
        )
    return steps


def _grid(table: Table, time: Column, steps: _Ints, places: _Ints, values: Floats) -> Floats:
    grid = np.full((steps.max() + 1, places.max() + 1), math.nan)
    first_rows: dict[tuple[int, int], int] = {}
    repeats = []
    for row, key in enumerate(zip(steps.tolist(), places[:, 0].tolist(), strict=True)):
        first = first_rows.setdefault(key, row)
        if first != row:
            if not np.array_equal(values[row], values[first], equal_nan=True):
                raise table.error(
                    row,
                    time,
                    f"is on line {table.lines[first]} too, with other traffic; keep one, map the "
                    "cell column by hand, or, if the clocks went back, export times in UTC",
                )
            repeats.append(row)
    table.warn_of_rows("left out repeated rows", repeats)
    grid[steps[:, None], places] = values
    return grid
