"""One table of traffic as records: a time, a cell, an amount, and perhaps a PRB utilisation.

A table is *long*, with a row for each cell and time; *wide*, with a column a cell; or holds one
cell, whose name is the file's.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from controller.protocol.errors import InputError, shown
from sim_bts.files import carriers, utilisation
from sim_bts.files.directory import Directory, Naming, namings
from sim_bts.files.headers import folded
from sim_bts.files.names import names_in, one_spelling, plain_id
from sim_bts.files.numbers import Decimal, Floats, Numbers, is_number
from sim_bts.files.table import Coded, Column, Ints, Table, listed
from sim_bts.files.times import DateOrder, is_time, read_times_s
from sim_bts.files.units import duration_s, meanings, unit_of_time_s

_LAST_DATE_S = 2e11


@dataclass(frozen=True, eq=False)
class Records:
    table: Table
    time: Column
    times_s: Floats
    """By row."""
    at_end: bool
    """Whether the times are those at which intervals end."""
    interval_s: float | None
    """If the table states it."""
    names: list[str]
    cells: Ints
    """`[row, source]`: places among `names`."""
    sources: list[Column]
    naming: tuple[Column, ...]
    """The columns that name the cells, or that are surely a cell's."""
    values: Floats
    """`[row, source]`, in the file's own units."""
    utilisation: Floats | None


def read_records(
    table: Table,
    network: Directory,
    interval_s: float | None,
    date_order: DateOrder | None,
    decimal: Decimal | None,
) -> Records:
    time, at_end = _time_column(table)
    stated_s = _stated_interval_s(table)
    clock = Numbers(table, [time], decimal)
    times_s = read_times_s(table, time, clock, interval_s or stated_s, date_order)
    if times_s.max() > _LAST_DATE_S or times_s.min() < -_LAST_DATE_S / 4:
        raise table.error(int(np.abs(times_s).argmax()), time, "is no likely time; correct it")
    if stated_s is None and not at_end and (end := table.roles.get("end")):
        stated_s = _length_s(table, end, times_s, date_order, decimal)
    timing = [table.roles.get(role) for role in ("time", "date", "end", "interval")]
    rest = [column for column in table.columns if column not in timing]
    if "cell" not in table.by_hand:
        _add_cells_by_values(table, rest, network)
    wide = "cell" not in table.roles or (
        "cell" in table.inferred and bool(network.find(c.title for c in _numeric(rest)).ids)
    )
    own_file = wide and _is_one_cell(table, rest, network)
    naming: tuple[Column, ...] = ()
    if wide and not own_file:
        sources = _wide_sources(table, rest, network)
        names = _wide_names(table, sources)
        known = network.find(names).ids
        naming = tuple(
            c for c, name in zip(sources, names, strict=True) if name in known or not known
        )
        cells = np.broadcast_to(np.arange(len(names)), (len(table), len(names)))
    else:
        sources = [_long_source(table)]
        _, naming, coded = _file_names(table) if own_file else _row_names(table, times_s, network)
        spelling = one_spelling(table, coded.distinct)
        names, codes = coded.renamed([spelling[name] for name in coded.distinct])
        cells = codes[:, None]
        carriers.warn_of_mixture(table, np.arange(len(table)))
    numbers = Numbers(table, sources, decimal)
    values = np.column_stack([numbers.read(c, 0, 1e18, any_unit=True) for c in sources])
    busy = None if wide and not own_file else utilisation.read(table, decimal)
    return Records(
        table, time, times_s, at_end, stated_s, names, cells, sources, naming, values, busy
    )


def _time_column(table: Table) -> tuple[Column, bool]:
    """The time, joined with the date if that has a column of its own; and whether it is an end."""
    roles = table.roles
    if "time" in roles and not roles["time"].title and "time" not in table.by_hand:
        named = [column for column in table.fitting["time"] if column.title]
        roles["time"] = named[0] if named else roles["time"]  # over a data frame's row numbers
    table.settle("time", "date", optional="time" in roles and "date" in roles)
    time, date = roles.get("time"), roles.get("date")
    at_end = "end" in roles and (time is None or not (time.title or is_time(time.at(0))))
    at_end = at_end and not (date and ":" in date.at(0))
    if at_end:
        table.settle("end", optional=date is not None)
        time = roles.get("end")
    if time is None or date is None or not time.title:
        return (time if at_end and time else date or roles["time"]), at_end
    if not re.match(r"\d{1,2}(:|$| ?[AaPp])", time.at(0)):
        return time, at_end
    clocks = time.coded.renamed([f"{t}:00" if t.isdigit() else t for t in time.coded.distinct])
    days = date.coded.renamed([re.sub("[ T]0?0:00(:00)?$", "", d) for d in date.coded.distinct])
    return replace(time, unit="", packed=["\0".join(days.joined(clocks, " ").tolist())]), at_end


def _stated_interval_s(table: Table) -> float | None:
    if (column := table.roles.get("interval")) is None:
        return None
    unit_s = unit_of_time_s(column)
    lengths = {duration_s(text, unit_s): text for text in column.coded.distinct if text}
    if len(lengths) > 1 and None not in lengths and min(filter(None, lengths)) >= 300:
        both = " and ".join(map(shown, list(lengths.values())[:2]))
        remedy = f"keep one, as with --where {shown(f'{column.header}={column.sample[0]}')}"
        raise InputError(f"{table.name}: mixes intervals of {both}; {remedy}")
    return next(iter(lengths)) if len(lengths) == 1 else None


def _length_s(
    table: Table, end: Column, starts_s: Floats, order: DateOrder | None, decimal: Decimal | None
) -> float | None:
    try:
        ends_s = read_times_s(table, end, Numbers(table, [end], decimal), None, order)
    except InputError:
        return None
    length_s = float(np.median(ends_s - starts_s))
    length_s += length_s % 60 == 59  # from 08:00:00 to 08:59:59
    steps_s = np.diff(np.unique(starts_s))
    fits = not len(steps_s) or abs((ratio := steps_s.min() / (length_s or 1)) - round(ratio)) < 0.01
    return length_s if fits and 0 < length_s <= steps_s.min(initial=32 * 86400) else None


def _numeric(columns: list[Column]) -> list[Column]:
    return [column for column in columns if column.title and any(map(is_number, column.sample))]


def _add_cells_by_values(table: Table, rest: list[Column], network: Directory) -> None:
    """Whatever its header, a column that holds the network's names is one of cells."""
    for column in rest:
        names = [plain_id(text) for text in column.sample if not is_number(text)]
        if column not in table.fitting.get("cell", ()) and network.find(names).ids:
            table.fitting.setdefault("cell", []).append(column)
            if table.roles.setdefault("cell", column) is column:
                table.inferred.add("cell")


def _is_one_cell(table: Table, rest: list[Column], network: Directory) -> bool:
    if network.find(column.title for column in rest).ids:
        return False
    return "traffic" in table.roles or bool(network.find(o.stem for o in table.origins).ids)


def _long_source(table: Table) -> Column:
    table.settle("traffic")
    others = _numeric(table.others)
    fitting = [table.roles["traffic"]] if "traffic" in table.roles else others
    if len(fitting) != 1:
        among = f" among {listed([shown(c.header) for c in fitting], 20)}" if fitting else ""
        raise InputError(
            f"{table.name}: cannot tell which column is the traffic{among}; "
            "map it by hand, as traffic=HEADER"
        )
    unread = [shown(column.title) for column in others if column is not fitting[0]]
    if "traffic" not in table.inferred | table.by_hand:
        table.warn(f"took {shown(fitting[0].title)} as the traffic, and no other column", unread)
    return fitting[0]


def _wide_sources(table: Table, rest: list[Column], network: Directory) -> list[Column]:
    # A cell's column is read whatever it holds, so that a fault in it is not taken for idleness.
    cells, numeric = network.find(column.title for column in rest).ids, _numeric(rest)
    sources = [
        column
        for column in rest
        if (column.title in cells and column.sample)
        or (column in numeric and folded(column.title) not in ("total", "sum"))
    ]
    unread = [shown(c.title) for c in rest if c not in sources and (c.title or c.sample)]
    table.warn("left out columns that are no cell's traffic", unread)
    if not sources:
        raise InputError(f"{table.name}: no column of numbers; add one for each cell")
    return sources


def _wide_names(table: Table, sources: list[Column]) -> list[str]:
    # What stands in brackets is part of the name, unless it is a unit.
    names = [
        f"{s.title} ({s.unit})" if s.unit and not meanings(s.unit) else s.title for s in sources
    ]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{table.name}: two columns are called {shown(twice)}; keep one")
    return names


def _file_names(table: Table) -> Naming:
    counts = np.diff([*(origin.first_row for origin in table.origins), len(table)])
    stems = [origin.stem for origin in table.origins]
    table.note("has no column of cells, so a file's name is its cell's")
    return Naming("", (), Coded(stems, np.repeat(np.arange(len(stems)), counts)).renamed(stems))


def _row_names(table: Table, times_s: Floats, network: Directory) -> Naming:
    """The usual column if the network knows it; else the naming that finds most cells, and among
    those the one under which fewest rows share a cell and a time."""
    column = table.roles["cell"]
    if "cell" not in table.inferred:
        table.settle("cell")
    best = usual = Naming(column.title, (column,), names_in(table, column))
    found = network.find(usual.coded.distinct)
    if "cell" not in table.by_hand and (found.by or not found.ids):
        times = np.unique(times_s, return_inverse=True)[1]

        def merit(naming: Naming) -> tuple[int, int]:
            distinct, codes = naming.coded
            keys = np.sort(times * len(distinct) + codes)
            return len(network.find(distinct).ids), int(np.count_nonzero(np.diff(keys)))

        whole = [naming for naming in namings(table) if "" not in naming.coded.distinct]
        best = max([usual, *(n for n in whole if n.title != usual.title)], key=merit)
    if best is not usual or "cell" in table.inferred:
        table.note(f"took {shown(best.title)} as cell")
    if "" in best.coded.distinct:
        remedy = "names no cell; fill it in, or remove the row"
        raise table.error(best.coded.first_row(""), column, remedy)
    return best
