"""Finds the tables in a file, a folder or an archive. A format is known by its content."""

import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from tempfile import SpooledTemporaryFile
from typing import IO

from controller.protocol.errors import InputError, printable
from controller.runtime.text import MAX_FILE_BYTES, opened
from sim_bts.files.formats import workbook
from sim_bts.files.formats.delimited import Delimited
from sim_bts.files.formats.maps import Placemarks, read_json
from sim_bts.files.formats.markup import Reader, read_xml
from sim_bts.files.formats.performance import ROOTS, Counters
from sim_bts.files.formats.source import Advance, Source, progress_bar

MOST_ARCHIVES_DEEP = 2
MOST_MEMBERS = 20_000
_ENDINGS = re.compile(
    r"(\.(csv|tsv|txt|dat|log|xls[xm]?|ods|(geo)?json|km[lz]|xml|gz|zip))+$", re.I
)
_OTHER_ARCHIVE = re.compile(
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar", re.S
)
_XML = re.compile(rb"\s*<[?!A-Za-z][^>]*[>\s]\s*(<|$)|\s*<\?xml")
_JSON = re.compile(rb'\s*(\{\s*["}]|\[\s*[\[\]{])')


@dataclass(frozen=True)
class Part:
    """One thing that may be a table. Open it before asking for the next."""

    file: str
    """The name of the file, or of the archive's member, that holds it."""
    sheet: str | None
    open: Callable[[], Source]

    @property
    def stem(self) -> str:
        return _ENDINGS.sub("", self.file)


@dataclass
class Unpacker:
    encoding: str | None
    asked_for: Callable[[str], bool]
    """Whether the user named this sheet."""
    wanted: Callable[[str], bool]
    """Whether a counter of this name is of use."""
    _left_bytes: int = 0

    def parts(self, path: str | os.PathLike[str]) -> Iterator[Part]:
        if not os.path.isdir(path):  # noqa: PTH112 (this one takes any text)
            yield from self._file(path, with_bar=True)
            return
        files = [f for f in sorted(Path(path).iterdir()) if _may_be_table(f.name) and f.is_file()]
        with progress_bar(printable(Path(path).name), sum(f.stat().st_size for f in files)) as bar:
            for done, file in enumerate(files, 1):
                yield from self._file(file, with_bar=False)
                bar(done / len(files))

    def _file(self, path: str | os.PathLike[str], with_bar: bool) -> Iterator[Part]:
        name, self._left_bytes = printable(os.fspath(path)), MAX_FILE_BYTES
        with opened(path) as file:
            if not Path(path).is_file():  # a pipe can be read only once
                with self._copy(name, lambda: file) as copy:
                    yield from self._parts(name, Path(path).name, copy, 0, lambda _: None)
                return
            if (size := Path(path).stat().st_size) > MAX_FILE_BYTES:
                raise InputError(f"{name}: is over {MAX_FILE_BYTES >> 20} MiB; split it")
            size *= 8 if file.read(2) in (b"PK", b"\x1f\x8b") else 1
            with progress_bar(printable(Path(path).name), size * with_bar) as advance:
                yield from self._parts(name, Path(path).name, file, 0, advance)

    def _parts(
        self, name: str, own: str, file: IO[bytes], depth: int, advance: Advance
    ) -> Iterator[Part]:
        file.seek(0)
        head = file.read(1024)
        file.seek(0)
        if head.startswith(b"\x1f\x8b"):
            _check_depth(name, depth)
            with self._copy(name, lambda: gzip.GzipFile(fileobj=file, mode="rb")) as copy:
                yield from self._parts(name, own, copy, depth + 1, advance)
        elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            yield from self._zip(name, own, file, depth, advance)
        elif head.startswith(b"\xd0\xcf\x11\xe0"):
            yield from self._sheets(name, own, file, advance)
        elif _OTHER_ARCHIVE.match(head):
            raise InputError(f"{name}: is an archive other than gzip or zip; unpack it")
        else:
            yield Part(own, None, lambda: self._source(name, file, head, advance))

    def _source(self, name: str, file: IO[bytes], head: bytes, advance: Advance) -> Source:
        head = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
        if _JSON.match(head):
            return read_json(name, file, self.encoding)
        if _XML.match(head):
            readers: dict[str, Callable[[], Reader]] = {"kml": Placemarks}
            readers |= dict.fromkeys(ROOTS, lambda: Counters(self.wanted))
            return read_xml(name, file, readers, advance)
        return Delimited(name, file, self.encoding, advance)

    def _sheets(self, name: str, own: str, file: IO[bytes], advance: Advance) -> Iterator[Part]:
        for sheet, rows in workbook.sheets(name, file, self.asked_for, advance):
            yield Part(own, sheet, lambda rows=rows: rows)  # type: ignore[misc]

    def _zip(
        self, name: str, own: str, file: IO[bytes], depth: int, advance: Advance
    ) -> Iterator[Part]:
        with _undamaged(name):
            archive = zipfile.ZipFile(file)
            members, is_book = archive.infolist(), workbook.is_workbook(archive)
            if len(members) > MOST_MEMBERS:
                raise InputError(f"{name}: holds over {MOST_MEMBERS:,} files; split it")
            if not is_book:
                _check_depth(name, depth)
                members = [member for member in members if not member.is_dir()]
                members = [m for m in members if _may_be_table(m.filename) or len(members) == 1]
            if (size := sum(member.file_size for member in members)) > self._left_bytes:
                raise _too_large(name)
            if is_book:
                self._left_bytes -= size
                workbook.check_parts(name, archive)
        if is_book:
            yield from self._sheets(name, own, file, advance)
            return
        for done, member in enumerate(sorted(members, key=lambda member: member.filename)):
            place = f"{name}[{printable(member.filename)}]"

            def within(part: float, done: int = done) -> None:
                advance((done + part) / len(members))

            with self._copy(place, lambda member=member: archive.open(member)) as copy:  # type: ignore[misc]
                inner = PurePosixPath(member.filename).name
                yield from self._parts(place, inner, copy, depth + 1, within)

    @contextmanager
    def _copy(
        self, name: str, stream: Callable[[], IO[bytes] | io.BufferedIOBase]
    ) -> Iterator[IO[bytes]]:
        """Unpacked ahead of any parsing, so that too large a file is refused at once."""
        with SpooledTemporaryFile(16 << 20) as copy:
            with _undamaged(name), stream() as packed:
                while block := packed.read(1 << 20):
                    self._left_bytes -= len(block)
                    if self._left_bytes < 0:
                        raise _too_large(name)
                    copy.write(block)
            yield copy


def _may_be_table(path: str) -> bool:
    """Leaves out pictures, documents, and what file managers and editors add."""
    name = PurePosixPath(path).name
    return not name.startswith((".", "~$")) and ("." not in name or bool(_ENDINGS.search(name)))


def _check_depth(name: str, depth: int) -> None:
    if depth >= MOST_ARCHIVES_DEEP:
        raise InputError(f"{name}: archives are nested over {MOST_ARCHIVES_DEEP} deep; unpack it")


def _too_large(name: str) -> InputError:
    return InputError(f"{name}: unpacks to over {MAX_FILE_BYTES >> 20} MiB; split it")


@contextmanager
def _undamaged(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        cause = "it has a password" if "encrypted" in str(error) else printable(str(error))[:80]
        raise InputError(f"{name}: cannot be unpacked ({cause}); pack it again") from None
