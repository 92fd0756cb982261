"""A user's table: text by column, and the role of each column.

Values stay text; `numbers`, `names` and `times` read them. Whatever is left out or assumed is
named in `warnings`.
"""

import re
import unicodedata
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress, islice
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from controller.protocol.errors import InputError, shown

Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_MOST_LISTED = 5
_SAMPLE = 40
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\u200b\u200e\u200f\u2060\ufeff]")
_GAPS = {"", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "nan", "nil", "null", "none", "\\n"}
_SPREADSHEET_ERROR = re.compile(r"#(n/a|nv|[a-z/0]+[!?])|/0")


def is_gap(text: str) -> bool:
    """Whether the text is one of the usual ways to say that there is no value."""
    return text.lower() in _GAPS or _SPREADSHEET_ERROR.fullmatch(text.lower()) is not None


def clean(text: str) -> str:
    if not text.isascii() or "\x1b" in text:
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return text.strip()


def unpacked(run: str) -> list[str]:
    return list(map(str.strip, clean(run).split("\0")))


def listed(items: Sequence[str], most: int = _MOST_LISTED) -> str:
    return ", ".join(items[:most]) + (", ..." if len(items) > most else "")


class Coded(NamedTuple):
    """Texts that recur: each once, in the order of first use, and each row's place among them."""

    distinct: list[str]
    codes: Ints

    @classmethod
    def of(cls, batches: Iterable[Sequence[str]]) -> Self:
        places: dict[str, int] = {}
        codes = [np.zeros(0, np.int64)]
        for batch in batches:
            for text in dict.fromkeys(batch):
                places.setdefault(text, len(places))
            codes.append(np.fromiter(map(places.__getitem__, batch), np.int64, len(batch)))
        return cls(list(places), np.concatenate(codes))

    def renamed(self, names: Sequence[str]) -> "Coded":
        """With a name for each of `distinct`; those that get the same name become one."""
        merged = Coded.of([names])
        return Coded(merged.distinct, merged.codes[self.codes])

    def joined(self, other: "Coded", between: str) -> "Coded":
        """Each row's two texts as one."""
        size = len(other.distinct)
        pairs, codes = np.unique(self.codes * size + other.codes, return_inverse=True)
        names = [self.distinct[k // size] + between + other.distinct[k % size] for k in pairs]
        return Coded(names, codes).renamed(names)

    def first_row(self, text: str) -> int:
        return int((self.codes == self.distinct.index(text)).argmax())

    def filled(self) -> Bools:
        return np.array([bool(text) for text in self.distinct])[self.codes]

    def tolist(self) -> list[str]:
        return [self.distinct[code] for code in self.codes.tolist()]


@dataclass(frozen=True, eq=False)
class Column:
    header: str
    title: str
    """The header, without a unit in brackets."""
    unit: str
    packed: list[str]
    """Runs of values with NUL between them, which take no more memory than the file."""

    def batches(self) -> Iterator[list[str]]:
        return map(unpacked, self.packed)

    def at(self, row: int) -> str:
        for run in self.packed:
            if row <= (last := run.count("\0")):
                return clean(run.split("\0")[row])
            row -= last + 1
        raise IndexError(row)

    def keeping(self, kept: Bools) -> "Column":
        packed, start = [], 0
        for run in self.packed:
            own = kept[start : (start := start + run.count("\0") + 1)]
            if own.any():
                packed.append(run if own.all() else "\0".join(compress(run.split("\0"), own)))
        return Column(self.header, self.title, self.unit, packed)

    def same_as(self, other: "Column") -> bool:
        return all(a == b for a, b in zip(self.batches(), other.batches(), strict=True))

    @cached_property
    def coded(self) -> Coded:
        return Coded.of(self.batches())

    @cached_property
    def sample(self) -> list[str]:
        """The first few different values, without gaps."""
        for batch in self.batches():
            texts = (text for text in dict.fromkeys(batch) if not is_gap(text))
            if found := list(islice(texts, _SAMPLE)):
                return found
        return []


class Origin(NamedTuple):
    """One of the files or sheets that a table's rows come from."""

    name: str
    stem: str
    first_row: int


@dataclass
class Table:
    name: str
    separator: str
    counted: str
    """What `lines` count: lines, a sheet's rows, or features."""
    header_line: int
    lines: Ints
    """Where in its file each row starts."""
    origins: list[Origin]
    columns: list[Column]
    warnings: list[str] = field(default_factory=list)
    roles: dict[str, Column] = field(default_factory=dict)
    fitting: dict[str, list[Column]] = field(default_factory=dict)
    """Every column that could have each role, the likeliest first."""
    rivals: dict[str, list[Column]] = field(default_factory=dict)
    """Those that fit a role as well as the one in `roles`."""
    inferred: set[str] = field(default_factory=set)
    """The roles that no usual name gave."""
    by_hand: set[str] = field(default_factory=set)

    def __len__(self) -> int:
        return len(self.lines)

    def origin(self, row: int) -> Origin:
        return self.origins[bisect_right(self.origins, row, key=lambda o: o.first_row) - 1]

    def line(self, row: int, in_full: bool = False) -> str:
        """A row's place, for use within a sentence."""
        own = f"{self.counted} {self.lines[row]}"
        return f"{own} of {self.origin(row).name}" if in_full or self.origins[1:] else own

    def error(self, row: int, column: Column, text: str) -> InputError:
        """An error that names a value and its place."""
        between = ": feature " if self.counted == "feature" else ":"
        place = f"{self.origin(row).name}{between}{self.lines[row]}: column {shown(column.title)}"
        return InputError(f"{place}: {shown(column.at(row))} {text}")

    def note(self, text: str) -> None:
        self.warnings.append(f"{self.name}: {text}")

    def warn(self, what: str, items: Sequence[str]) -> None:
        """If there are any items, say how many, and name the first few."""
        if items:
            self.note(f"{what} ({len(items)}): {listed(items)}")

    def warn_of_rows(self, what: str, rows: Sequence[int] | Ints) -> None:
        if len(rows):
            first = [self.line(row) for row in rows[: _MOST_LISTED + 1]]
            self.note(f"{what} ({len(rows)}): {listed(first)}")

    def settle(self, *roles: str, optional: bool = False) -> None:
        """Refuse a role that two columns fit, and say which columns were inferred.

        An `optional` role with two inferred columns is only dropped, with a warning.
        """
        for role in roles:
            one = self.roles.get(role)
            other = next((c for c in self.rivals.get(role, ()) if one and not c.same_as(one)), None)
            if one and other:
                first, second = (self.columns.index(column) + 1 for column in (one, other))
                doubt = (
                    f"columns {first} and {second} could both be {role}, {shown(one.header)} and "
                    f"{shown(other.header)}; map one by hand, as {role}=#{first}"
                )
                if not (optional and role in self.inferred):
                    raise InputError(f"{self.name}:{self.header_line}: {doubt}")
                self.note(f"read no {role}, for {doubt}")
                del self.roles[role]
        inferred = [role for role in roles if role in self.inferred and role in self.roles]
        if inferred:
            taken = [f"{shown(self.roles[role].header)} as {role}" for role in inferred]
            self.note(f"took {listed(taken)}")

    def keep(self, kept: Bools) -> None:
        """Drop the other rows. Roles must be given again."""
        before = np.r_[0, np.cumsum(kept)]
        self.origins = [o._replace(first_row=int(before[o.first_row])) for o in self.origins]
        self.lines = self.lines[kept]
        self.columns = [column.keeping(kept) for column in self.columns]

    @property
    def others(self) -> list[Column]:
        """The columns that have no role."""
        return [column for column in self.columns if column not in self.roles.values()]
