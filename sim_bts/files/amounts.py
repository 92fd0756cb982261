"""From a trace's amounts, in whatever unit each has, to packets a second."""

import re

import numpy as np

from controller.protocol.errors import InputError, shown
from sim_bts.files.counters import Records
from sim_bts.files.numbers import Floats, plain_run, split_unit
from sim_bts.files.table import Coded, Column, Table, listed
from sim_bts.files.units import meanings, stated_unit, unit_named


def packets_per_s(
    records: Records, unit: str | None, interval_s: float, packet_bits: float
) -> Floats:
    """`values` as rates. A value's own unit comes first, then the user's, then its header's."""
    table, sources = records.table, records.sources

    def scale(name: str) -> float:
        known = unit_named(name)
        assert known is not None
        return known.packets_per_s(interval_s, packet_bits)

    in_title = len(sources) == 1 and sources[0].title not in records.names
    stated = [stated_unit(column, in_title=in_title) for column in sources]
    own = [_own_units(table, column) for column in sources]
    elsewhere = {name for s in stated if s for name in s.meanings}
    elsewhere |= {name for units in own if units for name in units.distinct if name}
    rates, taken = np.empty_like(records.values), dict[str, list[str]]()
    for k, (column, said, units) in enumerate(zip(sources, stated, own, strict=True)):
        title = shown(column.title)
        if unit and said and scale(unit) not in map(scale, said.meanings):
            clash = f"column {title} says it is in {said.meanings[0]}"
            if said.firmly:
                raise InputError(
                    f"{table.name}: {clash}, but the unit is given as {unit}; correct one of them"
                )
            table.note(f"took the unit as given, {unit}, though {clash}, {said.where}")
        choice = [unit] if unit else said.meanings if said else sorted(elsewhere)
        bare = ~np.isnan(records.values[:, k]) & (~units.filled() if units else True)
        if len({scale(name) for name in choice}) != 1 and bare.any():
            cause = f"may be in {' or '.join(choice)}" if choice else "does not state its unit"
            raise InputError(f"{table.name}: column {title} {cause}; give it, as in --unit MB")
        if not unit and bare.any():
            why = said.where if said else "like the file's other values"
            taken.setdefault(f"in {choice[0]}, {why}", []).append(title)
        usual = scale(choice[0]) if choice else np.nan
        if units:
            taken.setdefault("in the unit that follows a value", []).append(title)
            scales = np.array([scale(name) if name else usual for name in units.distinct])
        rates[:, k] = records.values[:, k] * (scales[units.codes] if units else usual)
    for how, titles in taken.items():
        table.note(f"took {listed(titles, 3)} to be {how}")
    return rates


def _own_units(table: Table, column: Column) -> Coded | None:
    """The unit after each value, or ""; none if no value has one."""
    if all(plain_run(run) or not re.search(r"\d\s?[^\W\d]|[%°]", run) for run in column.packed):
        return None
    units = Coded.of([split_unit(text)[1] for text in batch] for batch in column.batches())
    names = []
    for text in units.distinct:
        if text and len(found := meanings(text)) != 1:
            cause = f"may be in {' or '.join(found)}" if found else "is not an amount of traffic"
            raise table.error(units.first_row(text), column, f"{cause}; write MB, Mbit or the like")
        names.append(found[0] if text else "")
    return units.renamed(names) if any(names) else None
