"""Traffic traces: the records of one or more tables, on one grid of intervals and cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

import numpy as np

from controller.protocol.errors import InputError, shown
from sim_bts.files.amounts import packets_per_s
from sim_bts.files.choice import EVERYTHING, Choice
from sim_bts.files.counters import read_records
from sim_bts.files.directory import Directory
from sim_bts.files.intervals import DAY_S, interval_of, steps_of
from sim_bts.files.names import cell_ids, one_spelling
from sim_bts.files.numbers import Decimal, Floats
from sim_bts.files.reader import Files, read_tables
from sim_bts.files.repeats import one_each, origin_of
from sim_bts.files.table import Ints, Table
from sim_bts.files.times import EPOCH, DateOrder
from sim_bts.files.trace_columns import TRACES
from sim_bts.files.units import unit_named

Align = Literal["time-of-day"]
_MOST_VALUES = 50_000_000
_RISING_SAMPLES = 24


@dataclass(frozen=True, eq=False)
class Trace:
    name: str
    cells: tuple[str, ...]
    """Under the network's ids, where it has the cell."""
    start: datetime
    """The first sample's time; in 1970 if the file has no dates."""
    interval_s: float
    arrival_rate: Floats
    """Packets a second, a row for each interval and a column for each cell. NaN is a gap."""
    utilisation: Floats | None
    """Likewise, 0 to 1."""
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
    path: Files,
    *,
    unit: str | None = None,
    interval_s: float | None = None,
    packet_bits: float = 1e6,
    date_order: DateOrder | None = None,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: Decimal | None = None,
    choice: Choice = EVERYTHING,
    add_rows: bool = False,
    align: Align | None = None,
    network: Directory | None = None,
) -> Trace:
    """A trace whose values are in `unit`: an amount in each interval (`MB`), or a rate (`Mbit/s`).

    With no unit or interval, the files' own are taken. Raises `InputError`; show the result's
    `warnings` to the user.
    """
    for name, value in (("interval_s", interval_s), ("packet_bits", packet_bits)):
        if value is not None and not 1e-3 <= value <= 1e15:
            raise InputError(f"{name}: got {shown(value)}; give a positive number")
    if unit is not None and unit_named(unit) is None:
        raise InputError(
            f"unit: {shown(unit)} is unknown; use packets, kB, MB, GB, MiB, kbit, Mbit or the like "
            "for the amount in each interval, and add /s for a rate"
        )
    network = network or Directory()
    tables = read_tables(path, TRACES, columns, encoding, choice)
    parts = [read_records(table, network, interval_s, date_order, decimal) for table in tables]
    table = tables[0]
    interval_s = interval_of(parts, interval_s, unit)
    rates = np.concatenate([packets_per_s(p, unit, interval_s, packet_bits).ravel() for p in parts])
    start_s, steps = steps_of(parts, interval_s)
    for other in tables[1:]:
        table.warnings += other.warnings
    if len(tables) > 1:
        table.name = f"{table.origins[0].name} and {sum(len(t.origins) for t in tables) - 1} more"
    spelling = one_spelling(table, *(p.names for p in parts)) if parts[1:] else {}
    own = [[spelling.get(name, name) for name in part.names] for part in parts]
    places = {name: k for k, name in enumerate(dict.fromkeys(n for some in own for n in some))}
    pairs = zip(own, parts, strict=True)
    cells = np.concatenate([np.array([places[n] for n in ns])[p.cells].ravel() for ns, p in pairs])
    busy = np.concatenate(
        [np.full(p.values.size, np.nan) if p.utilisation is None else p.utilisation for p in parts]
    )
    keys, rates, busy = one_each(parts, steps * len(places) + cells, rates, busy, add_rows)
    length = int(steps.max()) + 1
    if align is not None:
        start_s, length, keys = _one_day(table, start_s, interval_s, keys, len(places))
    if length * len(places) > _MOST_VALUES:
        part, row = origin_of(parts, int(steps.argmax()))
        remedy = f"is {steps.max():,} intervals after the first time; correct it, or split the file"
        raise part.table.error(row, part.time, remedy)
    grid = _means(keys, rates, (length, len(places)))
    kept = np.count_nonzero(~np.isnan(grid), axis=0) > 0
    if not kept.any():
        raise InputError(f"{table.name}: has no traffic values; check the export")
    table.warn(
        "left out cells with no values", [shown(n) for n, k in places.items() if not kept[k]]
    )
    ids, grid = _ids(table, [name for name, k in places.items() if kept[k]], network), grid[:, kept]
    _warn_of_values(table, ids, grid)
    measured = None if np.isnan(busy).all() else _means(keys, busy, (length, len(places)))[:, kept]
    start = EPOCH + timedelta(seconds=start_s)
    return Trace(table.name, ids, start, interval_s, grid, measured, tuple(table.warnings))


def _one_day(
    table: Table, start_s: float, interval_s: float, keys: Ints, cells: int
) -> tuple[float, int, Ints]:
    """The start, the length and the keys when dates are forgotten."""
    count = round(DAY_S / interval_s)
    if abs(count * interval_s - DAY_S) > 1e-3:
        remedy = "so times of day do not recur; leave out align"
        raise InputError(f"{table.name}: a day is no whole number of {interval_s:g} s, {remedy}")
    first, phase_s = divmod(start_s % DAY_S, interval_s)
    steps = (keys // cells + int(first)) % count
    least = int(steps.min(initial=count - 1))
    table.note("joined the cells by time of day, each with its mean over its days")
    length = int(steps.max(initial=least)) - least + 1
    return phase_s + least * interval_s, length, (steps - least) * cells + keys % cells


def _means(keys: Ints, values: Floats, shape: tuple[int, int]) -> Floats:
    known = ~np.isnan(values)
    distinct, places = np.unique(keys[known], return_inverse=True)
    grid = np.full(shape, np.nan)
    grid.flat[distinct] = np.bincount(places, values[known]) / np.bincount(places)
    return grid


def _ids(table: Table, names: list[str], network: Directory) -> tuple[str, ...]:
    ids = cell_ids(table, names)
    found = network.find(ids.values())
    if found.by and found.ids:
        table.note(f"found {len(found.ids)} cells by the network's {shown(found.by)}")
    taken = set(network.ids)
    # An unknown cell must not pass for one of the network's.
    return tuple(
        found.ids.get(cell, f"{cell}.x" if cell in taken else cell) for cell in ids.values()
    )


def _warn_of_values(table: Table, cells: Sequence[str], grid: Floats) -> None:
    rises = np.diff(grid[:, :200], axis=0)
    if (rises > 0).sum(axis=0).min() >= _RISING_SAMPLES and not (rises < 0).any():
        table.note("the values only ever rise; if they are running totals, give their differences")
    gaps = zip(cells, np.isnan(grid).sum(axis=0), strict=True)
    table.warn("cells have gaps", [f"{cell} lacks {n} of {len(grid)}" for cell, n in gaps if n])
