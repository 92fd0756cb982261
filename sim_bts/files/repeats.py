"""Rows of a trace that have the same cell and time: repeats, or parts of one amount."""

import shlex

import numpy as np

from controller.protocol.errors import shown
from sim_bts.files.counters import Records
from sim_bts.files.numbers import Floats, is_number
from sim_bts.files.table import Coded, Column, Ints, listed


def origin_of(parts: list[Records], record: int) -> tuple[Records, int]:
    """The table and row of a record."""
    for part in parts:
        if record < part.values.size:
            return part, record // part.values.shape[1]
        record -= part.values.size
    raise IndexError(record)


def one_each(
    parts: list[Records], keys: Ints, rates: Floats, busy: Floats, add_rows: bool
) -> tuple[Ints, Floats, Floats]:
    """One record for each key, which is a cell and an interval; gaps have none."""
    known = np.flatnonzero(~np.isnan(rates))
    order = known[np.argsort(keys[known], kind="stable")]
    fresh = np.diff(keys[order], prepend=-1) != 0
    starts, table = np.flatnonzero(fresh), parts[0].table
    firsts, again = order[starts], order[~fresh]
    if not len(again):
        return keys[firsts], rates[firsts], busy[firsts]
    earlier = firsts[np.cumsum(fresh) - 1][~fresh]
    same = np.isclose(rates[again], rates[earlier], rtol=1e-9, atol=0)
    splits = _splitting(parts, again, earlier)
    if add_rows:
        files = np.concatenate([_files_of(part, k << 32) for k, part in enumerate(parts)])
        overlap = same & (files[again] != files[earlier]) & (not splits)
        rates[again[overlap]] = 0
        table.note(f"added {(~overlap).sum()} rows to others of their cell and time")
        if overlap.any():
            table.note(f"counted once what several files hold ({overlap.sum()} values)")
        least, most = (f.reduceat(busy[order], starts) for f in (np.fmin, np.fmax))
        if (least < most).any():
            table.note("took no utilisation where the added rows differ in it")
        total = np.add.reduceat(rates[order], starts)
        return keys[firsts], total, np.where(least < most, np.nan, most)
    if not same.all() or (splits and rates[again].any()):
        at = int(np.where(same, np.inf, again).argmin())
        (part, row), (other, first) = (origin_of(parts, int(k[at])) for k in (again, earlier))
        place = other.table.line(first, in_full=other is not part)
        if splits:
            flag = shlex.quote(f"{splits[0].header}={splits[0].sample[0]}")
            remedy = (
                f"where column {' and '.join(shown(c.header) for c in splits[:2])} differs; add "
                f"such rows up with --add-rows, or keep one kind, as with --where {flag}"
            )
            if len(again) < len(firsts) / 10:
                remedy += "; if the clocks went back, export times in UTC"
        else:
            remedy = (
                "with other traffic; keep one, add them up with --add-rows, map the cell column "
                "by hand, or, if the clocks went back, export times in UTC"
            )
        raise part.table.error(row, part.time, f"is on {place} too, {remedy}")
    start = 0
    for part in parts:
        own = again[(again >= start) & (again < start + part.values.size)] - start
        rows, start = np.unique(own // part.values.shape[1]), start + part.values.size
        lines = listed([part.table.line(row) for row in rows[:6]])
        table.warnings += [
            f"{part.table.name}: left out repeated rows ({len(rows)}): {lines}"
        ] * bool(lines)
    return keys[firsts], rates[firsts], busy[firsts]


def _files_of(part: Records, base: int) -> Ints:
    starts = [origin.first_row for origin in part.table.origins]
    files = np.searchsorted(starts, np.arange(len(part.table)), side="right")
    return np.repeat(base + files, part.values.shape[1])


def _splitting(parts: list[Records], again: Ints, earlier: Ints) -> list[Column]:
    """Columns of few kinds that differ between rows of one cell and time, the plainest first."""
    part, start = parts[0], 0
    while again[0] >= start + part.values.size:
        part, start = parts[parts.index(part) + 1], start + part.values.size
    within = (earlier >= start) & (again < start + part.values.size)
    one, other = ((records[within] - start) // part.values.shape[1] for records in (again, earlier))
    table, kinds = part.table, dict[Column, int]()
    # In a wide table, a column that splits the rows has been taken for a cell's.
    read = [*part.naming, *map(table.roles.get, ("time", "date", "end", "utilisation"))]
    for column in table.columns:
        amounts = any("." in text and is_number(text) for text in column.sample)
        source = column in part.sources and len(part.sources) == 1
        if len(one) and column.title and column not in read and not source:
            distinct, codes = Coded.of(column.batches())  # not kept, for its size
            few = len(distinct) <= (len(table) // 2 if amounts else max(len(table) - 1, 2))
            if few and (codes[one] != codes[other]).all():
                kinds[column] = len(distinct)
    return sorted(kinds, key=kinds.__getitem__)
