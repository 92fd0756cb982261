"""Workbooks, through calamine: a source for each sheet."""

import re
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import lru_cache, reduce
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from controller.protocol.errors import InputError, printable
from sim_bts.files.formats.source import HEADER_WITHIN_ROWS, Advance, Row, Rows, as_text

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

_MOST_CELLS = 30_000_000
_FAR_COLUMN = re.compile(rb' r="([A-Z]{2,3})\d')
_ROW = re.compile(rb'row r="(\d{1,9})"')
_TEXT_OF: dict[type, Callable[[Any], str]] = {str: str, datetime: lru_cache(4096)(str)}


def is_workbook(archive: zipfile.ZipFile) -> bool:
    names = set(archive.namelist())
    return "xl/workbook.xml" in names or {"content.xml", "mimetype"} <= names


def check_parts(name: str, archive: zipfile.ZipFile) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell far away could take all memory.

    Reading each part to its end also proves the size that the archive states for it.
    """
    for member in archive.infolist():
        columns, rows = {b"Z"}, 0
        with archive.open(member) as part:
            while block := part.read(1 << 20):
                if b"<!ENTITY" in block:
                    raise InputError(f"{name}: declares XML entities; save it again, or as CSV")
                if member.filename.startswith("xl/worksheets/"):
                    columns.update(_FAR_COLUMN.findall(block))
                    last = _ROW.match(block, max(block.rfind(b'row r="'), 0))
                    rows = max(rows, int(last[1])) if last else rows
        width = max(reduce(lambda n, letter: 26 * n + letter - 64, c, 0) for c in columns)
        if width * rows > _MOST_CELLS:
            raise InputError(
                f"{name}: a sheet spans {rows:,} rows and {width:,} columns, over "
                f"{_MOST_CELLS:,} cells; delete what lies outside the table, or save it as CSV"
            )


def sheets(
    name: str, file: IO[bytes], asked_for: Callable[[str], bool], advance: Advance
) -> Iterator[tuple[str, Rows]]:
    """Each sheet's name and rows. A hidden one comes only if it is asked for."""
    try:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum
    except ImportError:
        remedy = "install bandplan with its extra `sim`, or save it as CSV"
        raise InputError(f"{name}: is a workbook, which needs python-calamine; {remedy}") from None
    file.seek(0)
    with _refusing(name):
        # From a path it reads what it needs, where it would copy an open file whole.
        path = Path("/dev/fd", str(file.fileno()))
        book = CalamineWorkbook.from_object(str(path) if path.exists() else file)
    for about in book.sheets_metadata:
        shown = about.visible == SheetVisibleEnum.Visible or asked_for(about.name)
        if shown and about.typ == SheetTypeEnum.WorkSheet:
            place = f"{name}[{printable(about.name)}]"
            rows = _rows(place, book, about.name, advance)
            yield about.name, Rows(place, "row", rows, HEADER_WITHIN_ROWS, separator="")


def _rows(
    name: str, book: "CalamineWorkbook", title: str, advance: Advance
) -> Iterator[tuple[int, Row]]:
    with _refusing(name):
        sheet = book.get_sheet_by_name(title)
    if sheet.start is None or sheet.end is None:
        return
    left, last = sheet.start[1], sheet.end[0]
    # A value merged down several rows, such as a mast's position, belongs to each of them.
    merged: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for (top, column), (bottom, _) in sheet.merged_cell_ranges or ():
        merged[top].append((column - left, bottom))
    running: list[tuple[int, int, str]] = []
    for index, values in enumerate(sheet.iter_rows()):
        row = [_TEXT_OF.get(type(value), as_text)(value) for value in values]
        if running or index in merged:
            running = [run for run in running if index <= run[1]]
            running += [(k, end, row[k]) for k, end in merged.get(index, ()) if 0 <= k < len(row)]
            for column, _, text in running:
                row[column] = text
        if not index % 4096:
            advance(index / (last + 1))
        yield index + 1, row


@contextmanager
def _refusing(name: str) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the library is no `Exception`
        cause = printable(str(error))[:80]
        remedy = "save it again with no password, or as CSV"
        raise InputError(f"{name}: cannot be read as a workbook ({cause}); {remedy}") from None
