"""The one reader of users' tables: a file in, text by column out.

Separator and header are found together: they are the pair under which the most columns that the
caller needs are recognised. Values stay text; `numbers`, `names` and `times` read them. Whatever
is left out is named in `warnings`.
"""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from controller.protocol.errors import InputError, printable, shown, suggestion
from controller.runtime.text import FALLBACK_ENCODING, read_decoded

_SEPARATORS = ",;\t|"
_HEADER_WITHIN_LINES = 60
_MOST_LISTED = 5
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_UNIT = re.compile(
    r"[(\[].*[)\]]|deg(rees?)?|°|k?m|ft|dbm?|w|s|%|-|utc|[kmgt]?i?(b|bits?|bytes?)(/s|ps)?|", re.I
)
_TOTALS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "average", "mean"}
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\u200b\u200e\u200f\u2060\ufeff]")


class _Dialect(csv.excel):
    skipinitialspace = True


@dataclass(frozen=True)
class Layout:
    """What one kind of table holds."""

    roles: Mapping[str, Sequence[str]]
    """The usual names of each role's column, folded, the likeliest first."""
    needs: Sequence[Sequence[str]]
    """Sets of roles, of which a header must have one whole."""


@dataclass(frozen=True)
class Column:
    title: str
    """The header, without a unit in brackets."""
    unit: str
    texts: list[str]


@dataclass
class Table:
    name: str
    separator: str
    lines: list[int]
    """The line of the file on which each row starts."""
    columns: list[Column]
    roles: dict[str, Column]
    warnings: list[str] = field(default_factory=list)

    def error(self, row: int, column: Column, text: str) -> InputError:
        """An error that names a value and its place."""
        place = f"{self.name}:{self.lines[row]}: column {shown(column.title)}"
        return InputError(f"{place}: {shown(column.texts[row])} {text}")

    def warn(self, what: str, items: Sequence[str]) -> None:
        """If there are any items, say how many, and name the first few."""
        if items:
            self.warnings.append(f"{self.name}: {what} ({len(items)}): {listed(items)}")

    def warn_of_rows(self, what: str, rows: Sequence[int]) -> None:
        self.warn(what, [f"line {self.lines[row]}" for row in rows])

    @property
    def others(self) -> list[Column]:
        """The columns that have no role."""
        return [c for c in self.columns if not any(c is used for used in self.roles.values())]


def listed(items: Sequence[str], most: int = _MOST_LISTED) -> str:
    return ", ".join(items[:most]) + (", ..." if len(items) > most else "")


def folded(title: str) -> str:
    """A name without its case, accents, spaces and punctuation."""
    return "".join(c for c in unicodedata.normalize("NFKD", title).casefold() if c.isalnum())


def read_table(
    path: str | os.PathLike[str],
    layout: Layout,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
) -> Table:
    """`columns` gives roles by hand: a header, `#3` for the third column, or "" for none."""
    name, by_hand = printable(os.fspath(path)), dict(columns or {})
    for role in by_hand:
        if role not in layout.roles:
            usual = [known for known in layout.roles if not re.search(r"_([02-9]|\d\d)$", known)]
            raise InputError(f"{name}: no column role {shown(role)}; {suggestion(role, usual)}")
    text, guessed = read_decoded(path, encoding=encoding)
    lines = io.StringIO(text).readlines()
    separator, start = _find_header(name, lines, lambda row: _match(row, layout, by_hand), layout)
    table = Table(name, separator, [], [], {})
    if guessed:
        table.warnings.append(_western_or_refused(name, lines))
    (header_line, header), *rows = _rows(name, lines, start, separator)
    _fill(table, header, rows)
    for role, places in _match(header, layout, by_hand).items():
        if not places:
            remedy = f"the columns are {listed([shown(title) for title in header], 20)}"
            raise InputError(f"{name}:{header_line}: no column {shown(by_hand[role])}; {remedy}")
        if any(table.columns[p].texts != table.columns[places[0]].texts for p in places[1:]):
            raise InputError(
                f"{name}:{header_line}: columns {places[0] + 1} and {places[1] + 1} could both be "
                f"{role}; map one by hand, as {role}=#{places[0] + 1}"
            )
        table.roles[role] = table.columns[places[0]]
    return table


def _western_or_refused(name: str, lines: list[str]) -> str:
    """The warning for a file read in the fallback code page, unless that plainly garbles it."""
    for number, line in enumerate(lines, 1):
        holds_utf8 = not line.encode(FALLBACK_ENCODING).decode(errors="ignore").isascii()
        if holds_utf8 or re.search(r"[^\x00-\x7f]{4}", line):
            raise InputError(
                f"{name}:{number}: the file is neither UTF-8 nor {FALLBACK_ENCODING}; "
                "save it as UTF-8, or state its encoding, such as cp1251 or gbk"
            )
    return f"{name}: not UTF-8, so read as {FALLBACK_ENCODING}; if names look wrong, set encoding"


def _match(header: list[str], layout: Layout, by_hand: Mapping[str, str]) -> dict[str, list[int]]:
    """The places of the columns that fit each role best."""
    places: dict[str, list[int]] = {}
    for place, title in enumerate(header):
        for key in {folded(title), folded(_BRACKETED.sub("", title))}:
            if key or not (title or place):  # only the first column may be nameless
                places.setdefault(key, []).append(place)
    found: dict[str, list[int]] = {}
    for role, title in by_hand.items():
        if re.fullmatch("#[1-9][0-9]{0,5}", title):
            found[role] = [int(title[1:]) - 1] if int(title[1:]) <= len(header) else []
        elif title:
            exact = [place for place, given in enumerate(header) if given == title]
            found[role] = exact or places.get(folded(title) or title, [])
    taken = {place for some in found.values() for place in some}
    for role, names in layout.roles.items():
        fitting = ([p for p in places[key] if p not in taken] for key in names if key in places)
        if role not in by_hand and (best := next(filter(None, fitting), None)):
            found[role] = best
            taken.update(best)
    return found


def _find_header(
    name: str,
    lines: list[str],
    match: Callable[[list[str]], dict[str, list[int]]],
    layout: Layout,
) -> tuple[str, int]:
    """The separator, and the index of the header's line."""
    stated = re.fullmatch(r'"?sep=(.)"?\n?', lines[0], re.I) if lines else None
    candidates = []
    for separator in stated[1] if stated and stated[1] in _SEPARATORS else _SEPARATORS:
        seen: list[list[str]] = []
        for start in range(bool(stated), min(len(lines), _HEADER_WITHIN_LINES)):
            reader = csv.reader(lines[start : start + 20], _Dialect, delimiter=separator)
            try:
                row = [_clean(text) for text in next(reader)]
            except csv.Error:
                continue
            if any(row) and row not in seen:
                seen.append(row)
                roles = {role for role, places in match(row).items() if places}
                whole = len(row) > 1 and any(roles >= set(need) for need in layout.needs)
                named = sum(bool(row[match(row)[role][0]]) for role in roles)
                wordy = sum(not text[:1].isdigit() for text in row if text)
                rank = (whole, named, wordy > 1, len(row), -start)
                candidates.append((rank, separator, start, row, roles))
    if not candidates:
        raise InputError(f"{name}: is empty; give a table with a header and rows")
    (whole, *_), separator, start, row, roles = max(candidates, key=lambda found: found[0])
    if whole:
        return separator, start
    lacking = min(([r for r in need if r not in roles] for need in layout.needs), key=len)
    titles = listed([shown(title) for title in row], 20)
    if not lacking:
        raise InputError(f"{name}:{start + 1}: only one column, {titles}; separate them by commas")
    raise InputError(
        f"{name}:{start + 1}: no column for {' and '.join(lacking)} among {titles}; "
        f"add a header, or map the column by hand, as {lacking[0]}=HEADER"
    )


def _clean(text: str) -> str:
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return text.strip()


def _rows(
    name: str, lines: list[str], start: int, separator: str
) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with its line."""
    reader, line = csv.reader(lines[start:], _Dialect, delimiter=separator), start + 1
    unclosed = "a quote opens here and swallows the rows below; close it or remove it"
    width = 0
    try:
        for row in reader:
            width = width or len(row)
            spans_lines = start + reader.line_num > line
            if spans_lines and any("\n" in t and t.count(separator) >= width - 1 for t in row):
                raise InputError(f"{name}:{line}: {unclosed}")
            texts = [_clean(text) for text in row]
            if any(texts) and not texts[0].startswith("```"):
                yield line, texts
            line = start + reader.line_num + 1
    except csv.Error:
        raise InputError(f"{name}:{line}: {unclosed}") from None


def _fill(table: Table, header: list[str], rows: list[tuple[int, list[str]]]) -> None:
    width, units = len(header), [""] * len(header)
    if rows and all(_UNIT.fullmatch(text) for text in rows[0][1]):
        units = [text.strip("()[]-") for text in rows.pop(0)[1]] + units
    kept, left_out = [], []
    for index, (line, row) in enumerate(rows):
        first = next(text for text in row if text)
        totals = index >= len(rows) - 3 and folded(first) in _TOTALS
        if totals or row == header or (first.startswith("#") and not any(row[1:])):
            left_out.append(f"line {line}")
        elif any(row[width:]):
            raise InputError(
                f"{table.name}:{line}: {len(row)} values under {width} headers; "
                f"put quotes round any value that holds {shown(table.separator)}"
            )
        else:
            table.lines.append(line)
            kept.append(row + [""] * (width - len(row)))
    table.warn("left out totals, comments and repeated headers", left_out)
    if not kept:
        raise InputError(f"{table.name}: has a header but no rows; export it again")
    for place, title in enumerate(header):
        bracketed = _BRACKETED.search(title)
        bare = title[: bracketed.start()].strip() if bracketed else title
        unit = bracketed[1].strip() if bracketed and bare else units[place]
        table.columns.append(Column(bare or title, unit, [row[place] for row in kept]))
