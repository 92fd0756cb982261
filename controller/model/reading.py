"""From reports to links: the one place where the two report forms become one model."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, repeat
from operator import attrgetter
from typing import Any, Self

import numpy as np

from controller.model.claims import within_reason
from controller.model.compiled import Bools, Floats, Ints
from controller.model.efficiency import Links
from controller.model.link_curve import SHANNON
from controller.model.merging import detail_for, merged
from controller.model.settings import Settings
from controller.protocol.errors import InputError, shown
from controller.protocol.groups import PackedGroups
from controller.protocol.report import Report

LEAST_BPS_HZ = 1e-9
"""Less is no rate at all. Dividing by it would overflow, or lose every digit."""

_FOREIGN = -1
_NO_SIGNAL = 1e30  # interference at which every link model gives exactly 0
_LEAST_PART = 1e-15
_levels_of = attrgetter("cell", "users", "efficiency", "power_offset_db", "per_user")
_TABLE_GROUP = np.array([1.0, 0.0, -np.inf]).tobytes()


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
    places: Mapping[str, Ints] = field(default_factory=dict)
    """For each cell whose groups were merged, the place in its report of each one's heaviest."""
    doubted: tuple[str, ...] = ()
    """Cells whose neighbours are fainter in `levels` than they claim."""
    _packed: tuple[PackedGroups | None, ...] = ()
    _reach_db: float | None = None

    @classmethod
    def read(
        cls, reports: Sequence[Report], last: Self | None = None, settings: Settings | None = None
    ) -> Self:
        """Reading levels takes most of the time, so those of `last` serve where they are the same.

        With `settings` they are for planning: a very large network's per-user groups are merged,
        and claims that are out of all reason are cut down.
        """
        cells, reports = tuple(report.cell for report in reports), tuple(reports)
        reach_db = settings.max_handover_offset_db if settings else None
        fields: dict[str, Any] = {
            "arrival_rate": np.array([report.arrival_rate for report in reports], np.float64),
            "packet_bits": np.array([report.packet_bits for report in reports], np.float64),
            "per_user": np.array([bool(report.per_user) for report in reports]),
            "reports": reports,
        }
        same = last and list(map(_levels_of, reports)) == list(map(_levels_of, last.reports))
        if last and same and reach_db == last._reach_db:
            return replace(last, **fields)
        if not cells:
            raise InputError("no reports; give one for each cell")
        if len(set(cells)) < len(cells):
            twice = Counter(cells).most_common(1)[0][0]
            raise InputError(f"cell {shown(twice)} has two reports; keep one")
        fields |= {"_packed": (packed := _packed(reports, last)), "_reach_db": reach_db}
        if reach_db is None:
            return cls(cells, levels=_read_levels(reports, packed), **fields)

        groups, places = list(packed), {}
        detail = detail_for(len(cells), sum(own.links for own in packed if own), reach_db)
        for k, (report, own) in enumerate(zip(reports, packed, strict=True)):
            if detail and own and report.per_user and (fewer := merged(own, detail)):
                groups[k], places[report.cell] = fewer
        mute = np.array([_is_mute(report) for report in reports])
        levels, doubted = within_reason(_read_levels(reports, groups), mute, reach_db / 2)
        named = tuple(cells[k] for k in doubted.tolist())
        return cls(cells, levels=levels, places=places, doubted=named, **fields)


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


def _is_mute(report: Report) -> bool:
    """A table that names nobody stands for a cell that has not reported, or has no users."""
    return report.efficiency is not None and not any(row.with_ for row in report.efficiency)


def _packed(
    reports: Sequence[Report], last: Measurements | None
) -> tuple[PackedGroups | None, ...]:
    pairs = zip(last.reports, last._packed, strict=False) if last else ()
    known = {id(report.users): packed for report, packed in pairs}
    return tuple(
        None
        if report.users is None
        else known.get(id(report.users)) or PackedGroups.of(report.users)
        for report in reports
    )


def _read_levels(reports: Sequence[Report], users: Sequence[PackedGroups | None]) -> Links:
    """A neighbour without a report goes into the floor."""
    index = {report.cell: i for i, report in enumerate(reports)}
    each, row_counts, rows = [], [], []
    for report, groups in zip(reports, users, strict=True):
        if groups is None:
            groups, table = _read_table(report, index)
            row_counts.append(len(table))
            rows += table
        else:
            row_counts += [0] * len(groups)
        each.append(groups)

    def joined(name: str, kind: type) -> Any:
        return np.frombuffer(b"".join(map(attrgetter(name), each)), kind)

    group_start, row_start = starts(list(map(len, each))), starts(row_counts)
    weight, signal_dbm, floor_dbm = joined("own", np.float64).reshape(-1, 3).T
    group_cell, link_group = owners(group_start), owners(starts(joined("link_counts", np.int32)))
    names = [groups.names for groups in each]
    named = np.fromiter(map(index.get, chain.from_iterable(names), repeat(_FOREIGN)), np.int64)
    first_name = starts(list(map(len, names)))[group_cell]
    link_cell = named[joined("link_name", np.int32) + first_name[link_group]]
    levels = joined("link_dbm", np.float64)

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
) -> tuple[PackedGroups, list[tuple[float, int]]]:
    """One group with a bit for each neighbour, and the rows with every foreign one, best first."""
    table = report.efficiency or ()
    named = {name for row in table for name in row.with_} - {report.cell}
    foreign = {name for name in named if name not in index}
    bit = {name: 1 << k for k, name in enumerate(sorted(named - foreign))}
    rows = [
        (row.bps_hz, sum(bit.get(name, 0) for name in set(row.with_)))
        for row in table
        if foreign.issubset(row.with_)
    ]
    counts, places = np.array([len(bit)], np.int32), np.arange(len(bit), dtype=np.int32)
    arrays = (counts.tobytes(), places.tobytes(), (2.0**places).tobytes())
    return PackedGroups(tuple(bit), _TABLE_GROUP, *arrays), sorted(rows, reverse=True)
