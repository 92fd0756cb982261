"""The one reader of users' tables: files in, tables with roles out."""

import gc
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from controller.protocol.errors import InputError, printable, shown, suggestion
from sim_bts.files.choice import EVERYTHING, Choice, Wish
from sim_bts.files.formats.unpack import Part, Unpacker
from sim_bts.files.headers import BY_WORDS, Layout, assigned, candidates, folded, places_of
from sim_bts.files.numbers import same_value
from sim_bts.files.sheet import find_header, load
from sim_bts.files.table import Column, Table, listed

File = str | os.PathLike[str]
Files = File | Sequence[File]


def read_table(
    files: Files,
    layout: Layout,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    choice: Choice = EVERYTHING,
) -> Table:
    """`read_tables`, for files that must make one table."""
    first, *rest = tables = read_tables(files, layout, columns, encoding, choice)
    if not rest:
        return first
    titles: dict[str, tuple[Table, Column]] = {}
    for table in tables:
        for role, column in table.roles.items():
            other, its = titles.setdefault(role, (table, column))
            if _key(its) != _key(column):
                raise InputError(
                    f"{table.name}: has {shown(column.header)} as {role}, where {other.name} has "
                    f"{shown(its.header)}; give the files the same headers"
                )
    return _with_roles(_stacked(tables), layout, columns or {})


def read_tables(
    files: Files,
    layout: Layout,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    choice: Choice = EVERYTHING,
) -> list[Table]:
    """A table for each header that the files have.

    `columns` gives roles by hand: a header, `#3` for the third column, or "" for none.
    """
    paths = [files] if isinstance(files, str | os.PathLike) else list(dict.fromkeys(files))
    by_hand = dict(columns or {})
    for role in by_hand:
        if role not in layout.roles:
            usual = [known for known in layout.roles if not re.search(r"_([02-9]|\d\d)$", known)]
            name = printable(os.fspath(paths[0]))
            raise InputError(f"{name}: no column role {shown(role)}; {suggestion(role, usual)}")
    alike: dict[object, list[Table]] = defaultdict(list)
    with _no_collection():
        for path in paths:
            for table in _tables_in(path, layout, by_hand, encoding, choice.sheets):
                alike[table.separator, *map(_key, table.columns)].append(table)
    tables = [_with_roles(_stacked(some), layout, by_hand) for some in alike.values()]
    refusals = [_keep_where(table, choice.where) for table in tables]
    if all(refusals):
        raise InputError(refusals[0])
    kept = [table for table, refusal in zip(tables, refusals, strict=True) if not refusal]
    return [_with_roles(table, layout, by_hand) for table in kept] if choice.where else kept


@contextmanager
def _no_collection() -> Iterator[None]:
    """Rows are many lists with no cycles, and looking for cycles among them takes half the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _tables_in(
    path: File,
    layout: Layout,
    by_hand: Mapping[str, str],
    encoding: str | None,
    sheets: Sequence[Wish],
) -> list[Table]:
    """Those of a file's sheets or members that hold this kind of table."""

    def wishes(*names: str | None) -> list[Wish]:
        own = {name.strip().casefold() for name in names if name}
        return [wish for wish in sheets if wish.name.strip().casefold() in own]

    def wanted(counter: str) -> bool:
        named = any(places_of(title, [counter]) for title in by_hand.values() if title[:1] != "#")
        return named or bool(layout.fits(counter).keys() - {"point"})

    unpacker = Unpacker(encoding, lambda sheet: bool(wishes(sheet)), wanted)
    name = printable(os.fspath(path))
    good: list[tuple[Part, Table]] = []
    unfit: list[tuple[Part, InputError]] = []
    for part in unpacker.parts(path):
        asked = wishes(part.sheet, part.file, part.stem)
        try:
            source = part.open()
            header = find_header(source, layout, by_hand)
        except InputError as error:
            unfit.append((part, error))
            continue
        try:
            good.append((part, load(source, part.stem, header)))
        except InputError as error:
            # A fault within a table that may be needed is never passed over.
            if "but no rows" not in str(error) and (asked or not sheets):
                raise
            unfit.append((part, error))
    labels = [part.sheet or part.file for part, _ in good]
    for wish in sheets:
        wish.offered += labels if len(good) + len(unfit) > 1 or labels[:1] != [name] else []
    if not good:
        named = [error for part, error in unfit if wishes(part.sheet, part.file, part.stem)]
        errors = named or [error for _, error in unfit]
        raise InputError("\n".join(map(str, errors[:5])) or f"{name}: holds no table; check it")
    if len(good) + len(unfit) == 1 and not sheets:
        return [good[0][1]]
    chosen = [(p, table) for p, table in good if wishes(p.sheet, p.file, p.stem)]
    for part, _ in chosen:
        for wish in wishes(part.sheet, part.file, part.stem):
            wish.met = True
    if not chosen:
        chosen = [(p, table) for p, table in good if _has_values(table, layout, by_hand)] or good
        holders = [part.file for part, _ in chosen if part.sheet is not None or not layout.in_parts]
        if len(holders) > (len(set(holders)) if layout.in_parts else 1):
            among = listed([shown(part.sheet or part.file) for part, _ in chosen], 20)
            raise InputError(f"{name}: {among} could each be meant; choose with --sheet NAME")
    tables = [table for _, table in chosen]
    passed = [part for part, table in good if not any(table is own for own in tables)]
    if passed := passed + [part for part, _ in unfit]:
        tables[0].warn("read nothing from", [shown(part.sheet or part.file) for part in passed])
    if layout.in_parts:  # a lost part would go unnoticed
        tables[0].warnings += [str(error) for part, error in unfit if part.sheet is None][:5]
    return tables


def _has_values(table: Table, layout: Layout, by_hand: Mapping[str, str]) -> bool:
    """A cover sheet can have a fitting header, such as `Start time`, but not values to match."""
    try:
        roles = _with_roles(table, layout, by_hand).roles
    except InputError:
        return False
    return any(
        all(role in roles and layout.suits(role, roles[role].sample) for role in need)
        for need in layout.needs
    )


def _key(column: Column) -> tuple[str, str]:
    return column.title, column.unit


def _stacked(tables: list[Table]) -> Table:
    """One under the other. A column that a table lacks is empty there."""
    if len(tables) == 1:
        return tables[0]
    columns: dict[object, Column] = {}
    keyed = []
    for table in tables:
        keys = [_key(column) for column in table.columns]
        keyed.append({(key, keys[:k].count(key)): table.columns[k] for k, key in enumerate(keys)})
        columns |= {
            key: replace(c, packed=[]) for key, c in keyed[-1].items() if key not in columns
        }
    origins, start = [], 0
    for table, own in zip(tables, keyed, strict=True):
        blank = ["\0" * run.count("\0") for run in table.columns[0].packed]
        for key, column in columns.items():
            column.packed.extend(own[key].packed if key in own else blank)
        origins += [origin._replace(first_row=origin.first_row + start) for origin in table.origins]
        start += len(table)
    return replace(
        tables[0],
        name=f"{origins[0].name} and {len(origins) - 1} more",
        lines=np.concatenate([table.lines for table in tables]),
        origins=origins,
        columns=list(columns.values()),
        warnings=[warning for table in tables for warning in table.warnings],
    )


def _with_roles(table: Table, layout: Layout, by_hand: Mapping[str, str]) -> Table:
    header = [column.header for column in table.columns]
    found = candidates(header, lambda place: table.columns[place].sample, layout, by_hand)
    place, titles = f"{table.name}:{table.header_line}", listed([shown(t) for t in header], 20)
    for role, ranked in found.items():
        if not ranked:
            raise InputError(f"{place}: no column {shown(by_hand[role])}; the columns are {titles}")
    best = assigned(found)
    if not any(best.keys() >= set(need) for need in layout.needs):
        lacking = next(role for role in layout.needs[0] if role not in best)
        remedy = f"map it by hand, as {lacking}=HEADER"
        raise InputError(f"{place}: no column has the values of {lacking}, of {titles}; {remedy}")
    return replace(
        table,
        roles={role: table.columns[places[0]] for role, places in best.items()},
        rivals={role: [table.columns[k] for k in places[1:]] for role, places in best.items()},
        fitting={role: [table.columns[k] for _, k in ranked] for role, ranked in found.items()},
        inferred={r for r in best if any(k == best[r][0] and n >= BY_WORDS for n, k in found[r])},
        by_hand=set(by_hand),
    )


def _keep_where(table: Table, wishes: Sequence[Wish]) -> str:
    """Keeps rows with one of the wished values in each wished column. If none is left, says why."""
    header = [column.header for column in table.columns]
    values: dict[Column, list[str]] = defaultdict(list)
    for wish in wishes:
        places = places_of(wish.name, header)
        column = table.columns[places[0]] if places else table.roles.get(folded(wish.name))
        if column is None:
            wish.offered += header
        else:
            wish.met = True
            values[column].append(wish.value or "")
    kept = np.ones(len(table), np.bool_)
    for column, wished in values.items():
        distinct, codes = column.coded
        hits = np.array([any(same_value(text, one) for one in wished) for text in distinct])[codes]
        if not (kept & hits).any():
            left = listed([shown(distinct[code]) for code in np.unique(codes[kept])[:11]], 10)
            return (
                f"{table.name}: no row has {' or '.join(map(shown, wished))} in column "
                f"{shown(column.header)}; use one of {left}"
            )
        kept &= hits
    if values:
        titles = " and ".join(shown(column.header) for column in values)
        table.note(f"kept {kept.sum()} of {len(table)} rows, by {titles}")
        table.keep(kept)
    return ""
