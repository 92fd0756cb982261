"""From reports to links: the one place where the two report forms become one model."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from operator import attrgetter
from typing import Self

import numpy as np

from controller.model.compiled import Bools, Floats, Ints
from controller.model.efficiency import Links
from controller.model.link_curve import SHANNON
from controller.protocol.errors import InputError, shown
from controller.protocol.report import Report

LEAST_BPS_HZ = 1e-9
"""Less is no rate at all. Dividing by it would overflow, or lose every digit."""

_FOREIGN = -1
_NO_SIGNAL = 1e30  # interference at which every link model gives exactly 0
_LEAST_PART = 1e-15
_levels_of = attrgetter("cell", "users", "efficiency", "power_offset_db")


@dataclass(frozen=True, eq=False)
class Measurements:
    """What reports say, as arrays in their order."""

    cells: tuple[str, ...]
    arrival_rate: Floats
    packet_bits: Floats
    per_user: Bools
    levels: Links
    """At nominal power and with no link model yet. The weights of a cell's groups sum to 1."""
    reports: tuple[Report, ...]

    @classmethod
    def read(cls, reports: Sequence[Report], last: Self | None = None) -> Self:
        """Reading levels takes most of the time, so those of `last` serve if they are the same."""
        cells = tuple(report.cell for report in reports)
        if last and list(map(_levels_of, reports)) == list(map(_levels_of, last.reports)):
            levels = last.levels
        elif not cells:
            raise InputError("no reports; give one for each cell")
        elif len(set(cells)) < len(cells):
            twice = Counter(cells).most_common(1)[0][0]
            raise InputError(f"cell {shown(twice)} has two reports; keep one")
        else:
            levels = _read_levels(reports)
        return cls(
            cells,
            np.array([report.arrival_rate for report in reports], np.float64),
            np.array([report.packet_bits for report in reports], np.float64),
            np.array([bool(report.per_user) for report in reports]),
            levels,
            tuple(reports),
        )


def starts(counts: Sequence[int] | Ints) -> Ints:
    """Where each of several runs begins, and where the last ends."""
    result = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=result[1:])
    return result


def owners(start: Ints) -> Ints:
    """For each entry of a sparse array, the run that it belongs to."""
    return np.repeat(np.arange(len(start) - 1), start[1:] - start[:-1])


def runs_of(label: Ints) -> list[Ints]:
    """The indices that carry each label, by label."""
    order = np.argsort(label, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(label[order])) + 1)


def _read_levels(reports: Sequence[Report]) -> Links:
    """A neighbour without a report goes into the floor."""
    index = {report.cell: i for i, report in enumerate(reports)}
    groups: list[tuple[float, float, float]] = []  # weight, signal and floor
    heard: list[dict[str, float]] = []
    group_counts, row_counts, rows = [], [], []
    for report in reports:
        if report.users is not None:
            groups += [(user.weight, user.signal_dbm, user.floor_dbm) for user in report.users]
            heard += [user.neighbours for user in report.users]
            row_counts += [0] * len(report.users)
        else:
            bits, table = _read_table(report, index)
            groups.append((1.0, 0.0, -np.inf))
            heard.append(bits)
            row_counts.append(len(table))
            rows += table
        group_counts.append(len(report.users) if report.users else 1)

    group_start, row_start = starts(group_counts), starts(row_counts)
    weight, signal_dbm, floor_dbm = np.array(groups).T
    group_cell = owners(group_start)
    link_group = owners(starts([len(levels) for levels in heard]))
    link_cell = np.fromiter(map(index.get, chain.from_iterable(heard), repeat(_FOREIGN)), np.int64)
    levels = np.fromiter(chain.from_iterable(map(dict.values, heard)), np.float64)

    level_dbm = levels
    if any(report.power_offset_db is not None for report in reports):
        # Take out offsets that the levels include, or they would compound from plan to plan.
        included = np.array([report.power_offset_db is not None for report in reports])[group_cell]
        offset_db = np.array([report.power_offset_db or 0.0 for report in reports] + [0.0])
        signal_dbm = signal_dbm - offset_db[group_cell]
        level_dbm = levels - offset_db[link_cell] * included[link_group]
    gain = _ratio(level_dbm - signal_dbm[link_group])
    if rows:
        gain = np.where(np.array(row_counts)[link_group] > 0, levels, gain)
    floor = _ratio(floor_dbm - signal_dbm)
    floor += np.bincount(link_group, gain * (link_cell == _FOREIGN), len(floor))
    kept = (link_cell != _FOREIGN) & (link_cell != group_cell[link_group])

    weight = weight / np.bincount(group_cell, weight)[group_cell]
    return Links(
        group_start=group_start,
        weight=weight * (weight >= _LEAST_PART),
        floor=np.where(floor * LEAST_BPS_HZ > 1, _NO_SIGNAL, floor),
        link_start=starts(np.bincount(link_group[kept], minlength=len(floor))),
        link_cell=link_cell[kept],
        link_gain=gain[kept],
        row_start=row_start,
        row_set=np.array([bits for _, bits in rows], np.int64),
        row_bps_hz=np.array([value * (value >= LEAST_BPS_HZ) for value, _ in rows], np.float64),
        link_model=SHANNON,
        curve=np.zeros(0),
    )


def _ratio(db: Floats) -> Floats:
    return np.asarray(np.exp(db * (np.log(10) / 10)))


def _read_table(
    report: Report, index: dict[str, int]
) -> tuple[dict[str, float], list[tuple[float, int]]]:
    """Each neighbour's bit, and the rows that hold every foreign neighbour, best first."""
    table = report.efficiency or ()
    named = {name for row in table for name in row.with_} - {report.cell}
    foreign = {name for name in named if name not in index}
    bit = {name: 1 << k for k, name in enumerate(sorted(named - foreign))}
    rows = [
        (row.bps_hz, sum(bit.get(name, 0) for name in set(row.with_)))
        for row in table
        if foreign.issubset(row.with_)
    ]
    return {name: float(value) for name, value in bit.items()}, sorted(rows, reverse=True)
