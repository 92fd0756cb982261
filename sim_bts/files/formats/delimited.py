"""CSV and its relatives, read as a stream."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import accumulate, chain, islice
from typing import IO

import numpy as np

from controller.protocol.errors import InputError, shown
from controller.runtime.text import FALLBACK_ENCODING, stated_codec
from sim_bts.files.formats.source import (
    HEADER_WITHIN_ROWS,
    Advance,
    Batch,
    Block,
    Row,
    rows_a_batch,
)

_SEPARATORS = ",;\t|"
_BLOCK = 1 << 20
_LONGEST_LINE = 4 << 20
_UNCLOSED = "a quote opens here and swallows the rows below; close it or remove it"


class _Dialect(csv.excel):
    skipinitialspace = True


class Delimited:
    counted = "line"

    def __init__(self, name: str, file: IO[bytes], encoding: str | None, advance: Advance) -> None:
        self.name, self._file, self._advance = name, file, advance
        self._size = file.seek(0, io.SEEK_END)
        file.seek(0)
        stated = stated_codec(file.read(1024), name, encoding)
        self._guessed = stated is None and not self._is_utf8()
        self._codec = stated or (FALLBACK_ENCODING if self._guessed else "utf-8")
        guess = f"not UTF-8, so read as {FALLBACK_ENCODING}; if names look wrong, set encoding"
        self.notes = [f"{name}: {guess}"] if self._guessed else []

    def heads(self) -> Iterator[tuple[str, list[Row]]]:
        lines = list(islice(self._lines(), HEADER_WITHIN_ROWS + 20))
        stated = re.fullmatch(r'"?sep=(.)"?\n?', lines[0], re.I) if lines else None
        for separator in stated[1] if stated and stated[1] in _SEPARATORS else _SEPARATORS:
            # Each line is tried afresh, for a title may open a quote that it never closes.
            starts = range(bool(stated), min(len(lines), HEADER_WITHIN_ROWS))
            rows = [_first_row(lines[start : start + 20], separator) for start in starts]
            yield separator, [[]] * bool(stated) + rows

    def batches(self, separator: str, start: int) -> Iterator[Batch | Block]:
        rest, count, width, first = islice(self._lines(), start, None), 1, 0, start + 1
        while some := list(islice(rest, count)):
            if width and (packed := _by_column("".join(some), separator, width)):
                yield Block(range(first, first := first + len(some)), packed)
                continue
            reader, rows = csv.reader(chain(some, rest), _Dialect, delimiter=separator), list[Row]()
            try:
                rows.extend(islice(reader, len(some)))
            except csv.Error:
                line = first + sum(map(_lines_of, rows))
                raise InputError(f"{self.name}:{line}: {_UNCLOSED}") from None
            width = width or len(rows[0])
            count = rows_a_batch(width)
            if reader.line_num == len(rows):
                yield range(first, first := first + len(rows)), rows
                continue
            lines = list(accumulate(map(_lines_of, rows[:-1]), initial=first))
            for line, row in zip(lines, rows, strict=True):
                if any("\n" in text and text.count(separator) >= width - 1 for text in row):
                    raise InputError(f"{self.name}:{line}: {_UNCLOSED}")
            first += reader.line_num
            yield lines, rows

    def _is_utf8(self) -> bool:
        self._file.seek(0)
        try:
            for _ in codecs.iterdecode(iter(lambda: self._file.read(_BLOCK), b""), "utf-8"):
                pass
        except UnicodeDecodeError:
            return False
        return True

    def _lines(self) -> Iterator[str]:
        return chain.from_iterable(self._blocks_of_lines())

    def _blocks_of_lines(self) -> Iterator[list[str]]:
        try:
            b"\0\0\0\0".decode(self._codec, "ignore")  # refuses codecs that are not for text
        except (LookupError, ValueError):
            remedy = "try utf-8 or cp1250"
            raise InputError(f"encoding {shown(self._codec)} is unknown; {remedy}") from None
        decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(self._codec)(), True)
        self._file.seek(0)
        rest, done, ended = "", 0, False
        while not ended:
            data = self._file.read(_BLOCK)
            ended = not data
            try:
                text = rest + decoder.decode(data, ended)
            except UnicodeError as error:
                line = done + data.count(b"\n", 0, getattr(error, "start", 0)) + 1
                remedy = "save the file as UTF-8, or state its encoding, such as cp1251 or gbk"
                raise InputError(f"{self.name}:{line}: is not {self._codec}; {remedy}") from None
            if "\0" in text:
                raise InputError(f"{self.name}: is not a text file; save it as UTF-8 text")
            text = text if done else text.lstrip("\ufeff")
            # DOS programs end a file with Ctrl-Z.
            lines = _split(text.removesuffix("\x1a") if ended else text)
            rest = lines.pop() if lines and not ended and not lines[-1].endswith("\n") else ""
            if len(rest) > _LONGEST_LINE:
                remedy = "give a table with a row a line"
                raise InputError(f"{self.name}: has a line of over 4 MiB; {remedy}")
            if self._guessed:
                self._refuse_garbled(lines, done)
            done += len(lines)
            self._advance(self._file.tell() / max(self._size, 1))
            yield lines

    def _refuse_garbled(self, lines: list[str], done: int) -> None:
        for number, line in enumerate(lines, done + 1):
            if line.isascii():
                continue
            holds_utf8 = not line.encode(FALLBACK_ENCODING).decode(errors="ignore").isascii()
            if holds_utf8 or re.search(r"[^\x00-\x7f]{4}", line):
                raise InputError(
                    f"{self.name}:{number}: the file is neither UTF-8 nor {FALLBACK_ENCODING}; "
                    "save it as UTF-8, or state its encoding, such as cp1251 or gbk"
                )


def _by_column(text: str, separator: str, width: int) -> list[str] | None:
    """Whole rows with no quotes, as packed columns. Sorting the bytes spares an object a value."""
    if '"' in text or not text.endswith("\n") or width > 0xFFFF:
        return None
    data = np.frombuffer(text.encode(errors="replace"), np.uint8).copy()
    ends = np.flatnonzero((data == ord(separator)) | (data == ord("\n")))
    if len(ends) != width * text.count("\n") or (data[ends[width - 1 :: width]] != ord("\n")).any():
        return None
    data[ends] = 0
    sizes = np.diff(ends, prepend=-1)
    columns = np.arange(width, dtype=np.min_scalar_type(width))
    order = np.argsort(np.repeat(np.tile(columns, len(ends) // width), sizes), kind="stable")
    parts = np.split(data[order], np.cumsum(sizes.reshape(-1, width).sum(axis=0))[:-1])
    return [part[:-1].tobytes().decode() for part in parts]


def _split(text: str) -> list[str]:
    lines = text.splitlines(keepends=True)  # quick, but it also breaks at form feeds and the like
    fits = len(lines) == text.count("\n") + (not text.endswith("\n"))
    return lines if fits else io.StringIO(text).readlines()


def _first_row(lines: list[str], separator: str) -> Row:
    try:
        return next(csv.reader(lines, _Dialect, delimiter=separator))
    except csv.Error:
        return []


def _lines_of(row: Row) -> int:
    return 1 + sum(text.count("\n") for text in row)
