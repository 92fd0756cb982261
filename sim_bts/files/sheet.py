"""From one source's rows to a table: finds the header, and leaves out what is no data.

Separator and header are found together: they are the pair under which the most columns that the
caller needs are recognised.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from controller.protocol.errors import InputError, shown
from sim_bts.files.formats.source import Batch, Block, Row, Source
from sim_bts.files.headers import BRACKETED, BY_WORDS, Layout, assigned, candidates, folded
from sim_bts.files.numbers import is_number
from sim_bts.files.table import Column, Origin, Table, clean, is_gap, listed

MOST_ROWS = 10_000_000
_UNIT = re.compile(
    r"[(\[].*[)\]]|deg(rees?)?|°|k?m|ft|dbm?|w|s|%|-|utc|[kmgt]?i?(b|bits?|bytes?)(/s|ps)?|", re.I
)
_TOTALS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "average", "mean"}
_COUNT_OF_ROWS = re.compile(r"total:? \d+ records?\.?|\(\d+ rows?( affected)?\)", re.I)


class Header(NamedTuple):
    rank: tuple[int, ...]
    separator: str
    start: int
    row: Row
    roles: set[str]
    whole: bool
    is_data: bool
    """Whether the file has no header, so that this is its first row."""


def find_header(source: Source, layout: Layout, by_hand: Mapping[str, str]) -> Header:
    found = []
    for separator, head in source.heads():
        rows = [[clean(text) for text in row] for row in head]
        found += [
            _as_header(separator, start, rows, layout, by_hand)
            for start, row in enumerate(rows)
            if any(row) and rows.index(row) == start
        ]
    if not found:
        raise InputError(f"{source.name}: is empty; give a table with a header and rows")
    best = max(found, key=lambda header: header.rank)
    if best.whole:
        if best.roles <= by_hand.keys() or best.is_data:
            # Nothing shows that this is a header, so no row of data above it may be lost.
            alike = (
                h for h in found if (h.separator, len(h.row)) == (best.separator, len(best.row))
            )
            return next((h for h in alike if h.is_data and h.start < best.start), best)
        return best
    lacking = min(([r for r in need if r not in best.roles] for need in layout.needs[:2]), key=len)
    place, titles = f"{source.name}:{best.start + 1}", listed([shown(t) for t in best.row], 20)
    if not lacking:
        raise InputError(f"{place}: only one column, {titles}; separate them by commas")
    raise InputError(
        f"{place}: no column for {' and '.join(lacking)} among {titles}; map it by hand, as "
        f"{lacking[0]}=HEADER, or with no header by its place, as {lacking[0]}=#2"
    )


def _as_header(
    separator: str, start: int, rows: list[Row], layout: Layout, by_hand: Mapping[str, str]
) -> Header:
    row = rows[start]

    def sample(place: int) -> list[str]:
        below = (other[place] for other in rows[start + 1 : start + 12] if place < len(other))
        return [text for text in below if not is_gap(text)]

    found = candidates(row, sample, layout, by_hand)
    places = {role: some[0] for role, some in assigned(found).items()}
    whole = len(row) > 1 and any(places.keys() >= set(need) for need in layout.needs)
    is_data = row != [str(k) for k in range(len(row))] and any(
        by_hand.get(role, "").startswith("#")
        and (is_number(text := row[places[role]]) or layout.values[role](text))
        for role in places.keys() & layout.values.keys() & set(chain(*layout.needs))
    )
    named = [role for role, place in places.items() if row[place]]
    usual = sum(found[role][0][0] < BY_WORDS for role in named)
    wordy = sum(not text[:1].isdigit() for text in row if text)
    rank = (whole, len(named), usual, not is_data, wordy > 1, len(row), -start)
    return Header(rank, separator, start, row, set(places), whole, is_data)


def load(source: Source, stem: str, found: Header) -> Table:
    """The table under this header, with no roles yet."""
    batches = source.batches(found.separator, found.start)
    first = next(batches)
    assert not isinstance(first, Block)
    header = [clean(text) for text in first[1][0]]
    if found.is_data:
        header, batches = [f"#{k + 1}" for k in range(len(header))], chain([first], batches)
    packed: list[list[str]] = [[] for _ in header]
    places, left_out, count = [], list[int](), 0
    units: Row | None = None
    for batch in batches:
        if (count := count + len(batch[0])) > MOST_ROWS:
            raise InputError(f"{source.name}: has over {MOST_ROWS:,} rows; split it")
        if isinstance(batch, Block):
            if units is not None and _all_data(batch.packed[0], header[0]):
                places.append(np.array(batch.places, np.int64))
                for runs, run in zip(packed, batch.packed, strict=True):
                    runs.append(run)
                continue
            batch = batch.batch()
        lines, rows = _tidied(source, found.separator, header, batch, left_out)
        if rows and units is None:
            units = [""] * len(header)
            if all(_UNIT.fullmatch(clean(text)) for text in rows[0]):
                units = [clean(text).strip("()[]-") for text in rows[0]]
                lines, rows = lines[1:], rows[1:]
        if rows:
            places.append(np.array(lines, np.int64))
            for runs, texts in zip(packed, zip(*rows, strict=True), strict=True):
                runs.append("\0".join(texts))
    no_rows = InputError(f"{source.name}: has a header but no rows; export it again")
    if not places or units is None:
        raise no_rows
    columns = list(map(_column, header, units, packed))
    origins = [Origin(source.name, stem, 0)]
    table = Table(
        source.name, found.separator, source.counted, first[0][0], np.concatenate(places),
        origins, columns, list(source.notes),
    )  # fmt: skip
    if found.is_data:
        table.note(f"has no header, so {table.line(0)} is the first row")
    left_out += _drop_totals(table)
    lines_left_out = [f"{source.counted} {line}" for line in sorted(left_out)]
    table.warn("left out totals, comments and repeated headers", lines_left_out)
    if not len(table):
        raise no_rows
    return table


def _all_data(first_column: str, title: str) -> bool:
    """Whether no row can be blank, a comment or a repeated header."""
    return not ((title and title in first_column) or re.search(r"\0(?![\w-])", "\0" + first_column))


def _tidied(
    source: Source, separator: str, header: Row, batch: Batch, left_out: list[int]
) -> Batch:
    """The batch's rows of data, all as wide as the header."""
    lines, rows = batch
    width, title, dropped = len(header), header[0], set()
    for index, row in enumerate(rows):
        if len(row) == width and row[0][:1].isalnum() and not (title and title in row[0]):
            continue
        first = next(filter(None, map(clean, row)), "")
        if not first or first.startswith("```"):
            dropped.add(index)
        elif (clean(row[0]) == title and list(map(clean, row)) == header) or (
            first.startswith("#") and not any(map(clean, row[1:]))
        ):
            dropped.add(index)
            left_out.append(lines[index])
        elif any(map(clean, row[width:])) and folded(first) not in _TOTALS:
            raise InputError(
                f"{source.name}:{lines[index]}: {len(row)} values under {width} headers; "
                f"put quotes round any value that holds {shown(separator)}"
            )
        else:
            rows[index] = row[:width] + [""] * (width - len(row))
    if not dropped:
        return batch
    kept = [index for index in range(len(rows)) if index not in dropped]
    return [lines[index] for index in kept], [rows[index] for index in kept]


def _column(header: str, unit: str, packed: list[str]) -> Column:
    bracketed = BRACKETED.search(header)
    bare = header[: bracketed.start()].strip() if bracketed else header
    return Column(
        header, bare or header, bracketed[1].strip() if bracketed and bare else unit, packed
    )


def _drop_totals(table: Table) -> Sequence[int]:
    kept = np.ones(len(table), np.bool_)
    for row in islice(reversed(range(len(table))), 3):
        first = next(filter(None, (column.at(row) for column in table.columns)), "")
        kept[row] = folded(first) not in _TOTALS and not _COUNT_OF_ROWS.fullmatch(first)
    totals: list[int] = table.lines[~kept].tolist()
    if totals:
        table.keep(kept)
    return totals
