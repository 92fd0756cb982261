"""A drive test's rows as samples, each of a serving cell and the cells heard beside it."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from controller.protocol.errors import InputError, shown
from sim_bts.files import carriers
from sim_bts.files.drive_columns import NO_ID, Slot, find_slots, is_serving
from sim_bts.files.headers import folded, words
from sim_bts.files.names import names_in
from sim_bts.files.numbers import Decimal, Floats, Numbers
from sim_bts.files.table import Bools, Column, Ints, Table, is_gap

_NO_LEVEL = re.compile(r"(0|255|32767|2147483647|-(200|340|999|9999|32768|2147483648))([.,]0+)?")
"""What modems and phones write when they have no reading."""
_OLDER = {"2g", "3g", "gsm", "gprs", "edge", "umts", "wcdma", "hspa", "hsdpa", "cdma", "wifi"}


@dataclass(frozen=True, eq=False)
class Samples:
    names: list[str]
    channels: list[str]
    rows: Ints
    """Each sample's row of the table. The next four are by sample too."""
    serving: Ints
    """A place among `names`."""
    channel: Ints
    """A place among `channels`."""
    signal_dbm: Floats
    weight: Floats
    heard_in: Ints
    """The sample of each reading of a neighbour. The next two are by reading too."""
    heard: Ints
    heard_dbm: Floats

    def keeping(self, kept: Bools) -> "Samples":
        readings = kept[self.heard_in]
        by_sample = ("rows", "serving", "channel", "signal_dbm", "weight")
        return replace(
            self,
            **{name: getattr(self, name)[kept] for name in by_sample},
            heard_in=(np.cumsum(kept) - 1)[self.heard_in[readings]],
            heard=self.heard[readings],
            heard_dbm=self.heard_dbm[readings],
        )


class _Reader:
    """Reads slots, giving ids and channels the same codes in all of them; 0 is none."""

    def __init__(self, table: Table, slots: list[Slot], decimal: Decimal | None) -> None:
        weights = [table.roles["weight"]] if "weight" in table.roles else []
        self.numbers = Numbers(table, [slot.rsrp for slot in slots] + weights, decimal)
        self.names, self.channels = {"": 0}, {"": 0}
        self._table, self._pcis = table, any("pci" in words(slot.cell.header) for slot in slots)

    def read(self, slot: Slot) -> tuple[Ints, Floats, Ints]:
        remedy = "give RSRP in dBm, not as a report's index"
        return (
            self._codes(slot.cell, self.names, self._pcis),
            self.numbers.read(slot.rsrp, -170, -10, suffix="dbm", special=_none, remedy=remedy),
            self._codes(slot.channel, self.channels, False),
        )

    def _codes(self, column: Column | None, known: dict[str, int], pcis: bool) -> Ints:
        if column is None:
            return np.zeros(len(self._table), np.int64)
        distinct, codes = names_in(self._table, replace(column), pcis=pcis)  # a copy keeps nothing
        names = ("" if is_gap(name) or name in NO_ID else name for name in distinct)
        return np.array([known.setdefault(name, len(known)) for name in names])[codes]


def _none(text: str) -> float | None:
    return math.nan if _NO_LEVEL.fullmatch(text) else None


def read_samples(table: Table, decimal: Decimal | None) -> Samples:
    own, slots = find_slots(table)
    reader = _Reader(table, [own, *slots], decimal)
    cell, level_dbm, channel = reader.read(own)
    weight = np.ones(len(table))
    if "weight" in table.roles:
        weight = reader.numbers.read(table.roles["weight"], 0, 1e12)
    older = _older(table)
    usable = (cell > 0) & ~np.isnan(level_dbm + weight) & ~older
    if not usable.any():
        raise InputError(f"{table.name}: no row has a serving cell and its RSRP; check the export")
    moment = _moments(table)
    if slots:
        serves, owner = _side_by_side(usable, cell, level_dbm, moment, slots)
        readings: Iterable[tuple[Ints, Floats, Ints]] = map(reader.read, slots)
        used = usable.copy()
    else:
        serves, owner = _row_for_each(table, usable, cell, level_dbm, channel, moment)
        # A phone may write one scan several times over.
        used = serves | ((owner >= 0) & (cell == cell[owner]) & (level_dbm == level_dbm[owner]))
        readings = [(np.where(used, 0, cell), np.where(used, np.nan, level_dbm), channel)]
    found, halves, elsewhere = [], [], []
    for heard, heard_dbm, theirs in readings:
        half = (heard > 0) == np.isnan(heard_dbm)
        whole = (heard > 0) & ~half & (owner >= 0) & ~older
        apart = whole & (theirs > 0) & (channel[owner] > 0) & (theirs != channel[owner])
        halves.append(np.flatnonzero(half & usable))
        elsewhere.append(np.flatnonzero(apart))
        used |= whole
        found.append((owner[whole & ~apart], heard[whole & ~apart], heard_dbm[whole & ~apart]))
    skipped = np.flatnonzero(~used & ~older)
    table.warn_of_rows("skipped samples with no serving cell, RSRP or weight", skipped)
    rows = np.flatnonzero(serves)
    carriers.warn_of_mixture(table, rows)
    for what, some in (("that lack an id or an RSRP", halves), ("on another channel", elsewhere)):
        table.warn_of_rows(f"ignored neighbours {what}", np.sort(np.concatenate(some)))
    owners, heard, heard_dbm = map(np.concatenate, zip(*found, strict=True))
    return Samples(
        list(reader.names), list(reader.channels), rows, cell[rows], channel[rows], level_dbm[rows],
        weight[rows], (np.cumsum(serves) - 1)[owners], heard, heard_dbm,
    )  # fmt: skip


def _older(table: Table) -> Bools:
    """The rows of 2G and 3G among those of LTE and NR, whose levels are no RSRP."""
    older = np.zeros(len(table), np.bool_)
    kinds = [c for c in table.columns if folded(c.title) in ("type", "celltype", "networktype")]
    for column in [*table.fitting.get("technology", [])[:1], *kinds]:
        older |= np.array([folded(t) in _OLDER for t in column.coded.distinct])[column.coded.codes]
    older &= not older.all()
    table.warn_of_rows("left out samples that are neither LTE nor NR", np.flatnonzero(older))
    return older


def _moments(table: Table) -> Ints | None:
    """A code that rows share if one device logged them at one time; -1 with no time."""
    if "time" not in table.roles:
        return None
    columns = [*table.fitting["time"][:2], *table.fitting.get("device", [])[:1]]
    if len(columns) > 1 and not {"date", "sample"} & {*words(columns[1].header)}:
        columns = [c for c in columns if c not in table.fitting["time"][1:]]
    starts = [origin.first_row for origin in table.origins]
    moment = np.searchsorted(starts, np.arange(len(table)), side="right")
    timeless = np.array([not text for batch in columns[0].batches() for text in batch])
    for column in columns:
        # Times seldom recur, so their hashes take far less memory than their texts.
        texts = np.concatenate([np.array(list(map(hash, batch))) for batch in column.batches()])
        codes = np.unique(texts, return_inverse=True)[1]
        moment = np.unique(moment * len(table) + codes, return_inverse=True)[1]
    return np.where(timeless, -1, moment)


def _side_by_side(
    usable: Bools, cell: Ints, level_dbm: Floats, moment: Ints | None, slots: list[Slot]
) -> tuple[Bools, Ints]:
    """Which rows are samples, and the sample's row for each row's neighbours, or -1.

    Some logs go on with a sample's neighbours in further rows of the same time.
    """
    rows, serves = np.arange(len(usable)), usable.copy()
    if moment is None:
        return serves, np.where(usable, rows, -1)
    if len(slots) == 1:
        alike = (np.diff(moment) == 0) & (np.diff(cell) == 0) & (np.diff(level_dbm) == 0)
        alike &= np.diff(slots[0].cell.coded.codes) != 0
        serves[1:] &= ~(alike & usable[:-1] & (moment[1:] >= 0))
    follows = (usable & ~serves) | ((cell == 0) & np.isnan(level_dbm))
    return serves, np.where(serves, rows, np.where(follows, _owners(serves, moment), -1))


def _row_for_each(
    table: Table, usable: Bools, cell: Ints, level_dbm: Floats, channel: Ints, moment: Ints | None
) -> tuple[Bools, Ints]:
    """As `_side_by_side`, where each cell that is heard has a row of its own."""
    flag = table.roles.get("serving")
    if flag is not None:
        said = np.array([bool(is_serving(text)) for text in flag.coded.distinct])[flag.coded.codes]
        # With no times, each serving row opens a sample.
        serves, moment = usable & said, np.cumsum(said) if moment is None else moment
        rows = np.flatnonzero(serves)
        again = (np.diff(moment[rows]) == 0) & (np.diff(cell[rows]) == 0) & (moment[rows[1:]] >= 0)
        serves[rows[1:]] = ~again | (np.diff(level_dbm[rows]) != 0)
    elif moment is not None:
        order = np.lexsort((-np.where(usable, level_dbm, -np.inf), moment))
        serves = np.zeros(len(table), np.bool_)
        serves[order[np.diff(moment[order], prepend=-2) != 0]] = True
        serves &= usable & (moment >= 0)
    if moment is None or not serves.any() or not _hears_others(table, usable, cell, serves, moment):
        raise InputError(
            f"{table.name}: no neighbour columns, so no interference is known; map them by hand, "
            "as neighbour_1=HEADER and neighbour_rsrp_1=HEADER, or, if each cell that is heard has "
            "a row, map time=HEADER and serving=HEADER. Beside a site list, a log with no "
            "neighbours can still give the users' positions, as --users or network.users"
        )
    how = f"by column {shown(flag.header)}" if flag else "where it is the strongest"
    table.note(f"took rows of one time as one sample, and a cell as serving {how}")
    on_channel = _owners(serves, np.where(moment < 0, -1, moment * (channel.max() + 1) + channel))
    return serves, np.where(on_channel >= 0, on_channel, _owners(serves, moment))


def _hears_others(table: Table, usable: Bools, cell: Ints, serves: Bools, moment: Ints) -> bool:
    """A log of the serving cell alone may have several rows a second too, but of the same cell."""
    owner = _owners(serves, moment)
    further = usable & ~serves & (owner >= 0)
    others = (further & (cell != cell[owner])).sum()
    flagged = "serving" in table.roles
    return bool(others) and (flagged or others >= max(0.7 * further.sum(), 0.2 * serves.sum()))


def _owners(serves: Bools, key: Ints) -> Ints:
    """For each row, the last serving row of its key above it, else the next below, else -1."""
    order = np.argsort(key, kind="stable")
    places, last = np.arange(len(key)), len(key) - 1
    above = np.maximum.accumulate(np.where(serves[order], places, 0))
    below = np.minimum.accumulate(np.where(serves[order], places, last)[::-1])[::-1]
    owner = np.full(len(key), -1)
    for near in (order[below], order[above]):
        fits = serves[near] & (key[near] == key[order]) & (key[near] >= 0)
        owner[order[fits]] = near[fits]
    return owner
