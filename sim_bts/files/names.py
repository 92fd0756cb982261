"""From the names in a user's file to valid, distinct cell ids.

A name that is a valid id stays as it is. Any other gets the same id in every file, so that a trace
finds the cells of a site list.
"""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np

from controller.protocol.errors import shown
from sim_bts.files.headers import Words, words
from sim_bts.files.table import Coded, Column, Table

_OF_A_CELL = "cell eci name id e eutran utran lte nr l ln m fdd tdd du cu local global sector dn"
CELL_WORDS = (
    Words("cell|sector name", only=_OF_A_CELL),
    Words("cell", only=_OF_A_CELL),
    Words("eci|sector", only=_OF_A_CELL),
)
SITE_WORDS = (
    Words("site name", only="id e lte nr managed"),
    Words("site", only="id e lte nr managed"),
    Words("object", only="name id managed dn"),
)
PCI_WORDS = (Words("pci", only="cell id lte nr e eutran m serving"),)

_LONGEST_ID = 64
_NOT_IN_AN_ID = re.compile(r"[^A-Za-z0-9._:-]+")
_LETTERS = str.maketrans(
    dict(zip("ßæÆœŒøØłŁđĐıþÞðÐ", "ss ae AE oe OE o O l L d D i th Th d D".split(), strict=True))  # noqa: SIM905
)
_KEPT_AS_TEXT = re.compile(r"""="(.*)"|'(\d+)""")
_FRACTION = re.compile(r"(-?\d+)[.,](\d+)")
_EXPONENT = re.compile(r"\d(?:[.,](\d+))?[eE]\+(\d{1,2})|\d[.,](\d+)[eE](\d{1,2})")


def names_in(table: Table, column: Column, *, pcis: bool = False) -> Coded:
    """A column of names, with what spreadsheets do to whole numbers undone.

    A PCI is whole. One with a fraction is a mean over a handover, and becomes "".
    """
    texts = column.coded.distinct
    fractions = {t: f[2] for t in texts if (f := _FRACTION.fullmatch(t)) and f[2].strip("0")}
    pcis = pcis or "pci" in words(column.header) or any(len(f) > 4 for f in fractions.values())
    if pcis and fractions:
        rows = np.flatnonzero(np.array([text in fractions for text in texts])[column.coded.codes])
        table.warn_of_rows(f"left out averaged ids in column {shown(column.title)}", rows)
    # Beside 12.1 and 12.2, 12.0 is a sector's name and not the number 12.
    sectors = bool(fractions) and not pcis
    names = []
    for text in texts:
        name = unicodedata.normalize("NFKC", text)
        if kept := _KEPT_AS_TEXT.fullmatch(name):
            name = kept[1] or kept[2] or ""
        elif (whole := _FRACTION.fullmatch(name)) and not sectors:
            name = "" if text in fractions else whole[1]
        elif power := _EXPONENT.fullmatch(name):
            number = Decimal(name.replace(",", "."))
            lost_digits = int(power[2] or power[4]) > max(len(power[1] or power[3] or ""), 2)
            if lost_digits or number % 1:
                remedy = "is an id that a spreadsheet has rounded; export the column as text"
                raise table.error(column.coded.first_row(text), column, remedy)
            name = str(int(number))
        names.append(name)
    return column.coded.renamed(names)


def one_spelling(table: Table, *columns: Sequence[str]) -> dict[str, str]:
    """Each name's first spelling, where names recur and may differ in letter case."""
    first: dict[str, str] = {}
    names = dict.fromkeys(name for column in columns for name in column)
    spelling = {name: first.setdefault(name.casefold(), name) for name in names}
    merged = [f"{shown(name)} as {shown(kept)}" for name, kept in spelling.items() if name != kept]
    table.warn("took names that differ only in case as one cell", merged)
    return spelling


def cell_ids(table: Table, names: Iterable[str]) -> dict[str, str]:
    """An id for each name; different names get different ids."""
    plain = {name: plain_id(name) for name in names}
    uses = Counter(plain.values())
    ids = {
        name: cell if cell == name or uses[cell] == 1 else _with_digest(cell, name)
        for name, cell in plain.items()
    }
    changed = [f"{shown(name)} is {cell}" for name, cell in ids.items() if name != cell]
    table.warn("made ids of names that are not valid ids", changed)
    return ids


def plain_id(name: str) -> str:
    parts = unicodedata.normalize("NFKD", name.translate(_LETTERS))
    bare = "".join(c for c in parts if not unicodedata.combining(c))
    cell = "-".join(filter(None, _NOT_IN_AN_ID.split(bare)))
    if cell != name:
        cell = re.sub("--+", "-", cell)
    letters_lost = any(c.isalnum() and not c.isascii() for c in bare)
    return _with_digest(cell, name) if letters_lost or not 0 < len(cell) <= _LONGEST_ID else cell


def _with_digest(cell: str, name: str) -> str:
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:10]
    return f"{cell[: _LONGEST_ID - 11].strip('-') or 'cell'}-{digest}"
