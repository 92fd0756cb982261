"""Finds a network's cells under the names that another file gives them."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

from controller.protocol.errors import InputError
from sim_bts.files.formats.performance import cell_in
from sim_bts.files.names import names_in, plain_id
from sim_bts.files.table import Coded, Column, Table

_MOST_COLUMNS = 6


class Naming(NamedTuple):
    """One way to name each row's cell."""

    title: str
    columns: tuple[Column, ...]
    coded: Coded

    def names(self, rows: Iterable[int]) -> list[str]:
        return [self.coded.distinct[self.coded.codes[row]] for row in rows]


def namings(table: Table) -> list[Naming]:
    """Each column of ids, the likeliest first, and then a site's name with a local cell id."""
    quiet = replace(table, warnings=[])
    cells, sites = (table.fitting.get(role, [])[:_MOST_COLUMNS] for role in ("cell", "site"))
    plain: dict[Column, Naming] = {}
    for column in dict.fromkeys([*cells, *table.fitting.get("pci", [])[:1], *sites]):
        with suppress(InputError):
            plain[column] = Naming(column.title, (column,), names_in(quiet, column))
    found = list(plain.values())
    for title, columns, coded in plain.values():
        if "=" in coded.distinct[0] or "/" in coded.distinct[0]:
            inner = coded.renamed([cell_in(name) or name for name in coded.distinct])
            found.append(Naming(f"the cell in {title}", columns, inner))
    for site in (plain[column] for column in sites[:2] if column in plain):
        for cell in [plain[c] for c in cells if c in plain and c not in sites][:2]:
            both = site.coded.joined(cell.coded, "-")
            found.append(
                Naming(f"{site.title} with {cell.title}", site.columns + cell.columns, both)
            )
    return found


class Found(NamedTuple):
    ids: dict[str, str]
    """The cell of each name that has one."""
    by: str
    """The network's column that has these names; "" for its ids."""


@dataclass(frozen=True)
class Directory:
    ids: Sequence[str] = ()
    aliases: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """By column, another name for each of `ids`."""

    def adding(self, ids: Iterable[str]) -> "Directory":
        """With those of these cells too that it lacks."""
        own = set(self.ids)
        more = [cell for cell in ids if cell not in own]
        aliases = {title: [*names, *[""] * len(more)] for title, names in self.aliases.items()}
        return Directory([*self.ids, *more], aliases)

    def find(self, names: Iterable[str]) -> Found:
        """By the ids if any name is one; else by the column that has most of these names.

        Case, punctuation and leading zeros may differ. A name that two cells share finds neither.
        """
        names = [name for name in names if name]
        own = self._own
        found = {name: name for name in names if name in own}
        loose = _matched([name for name in names if name not in own], self._keys[""])
        found |= {name: cell for name, cell in loose.items() if cell not in found}
        if found:
            return Found(found, "")
        by_column = (Found(_matched(names, self._keys[title]), title) for title in self.aliases)
        return max(by_column, key=lambda found: len(found.ids), default=Found({}, ""))

    @cached_property
    def _own(self) -> frozenset[str]:
        return frozenset(self.ids)

    @cached_property
    def _keys(self) -> dict[str, dict[str, str]]:
        return {
            title: _by_key(zip(names, self.ids, strict=True))
            for title, names in {**self.aliases, "": self.ids}.items()
        }


@lru_cache(maxsize=1 << 16)
def loosely(name: str) -> str:
    """What is left of a name without its case, its kind of punctuation and its leading zeros."""
    parts = re.findall("[a-z0-9]+", plain_id(name).lower())
    return "-".join(part.lstrip("0") or "0" for part in parts)


def _by_key(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    """From names and their owners: the owner of each loose name that only one has."""
    keyed = [(loosely(name), owner) for name, owner in pairs if name]
    uses = Counter(key for key, _ in keyed)
    return {key: owner for key, owner in keyed if uses[key] == 1}


def _matched(names: Sequence[str], cells: Mapping[str, str]) -> dict[str, str]:
    ours = _by_key((name, name) for name in names)
    return {name: cells[key] for key, name in ours.items() if key in cells}
