"""A person's file as text, whichever editor or spreadsheet saved it."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

from controller.protocol.errors import InputError, printable, shown

MAX_FILE_BYTES = 512 << 20
FALLBACK_ENCODING = "windows-1252"

_MARKS = (  # UTF-32 first: its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = (
    (b"PK\x03\x04", "is a workbook or a zip archive; save it as CSV, or unpack it"),
    (b"\xd0\xcf\x11\xe0", "is a workbook; save it as CSV"),
    (b"\x1f\x8b", "is compressed; unpack it with gunzip"),
    (b"{\\rtf", "is rich text; save it as plain text"),
)


class Decoded(NamedTuple):
    text: str
    guessed: bool
    """Whether the file was not Unicode, so that the code page is an assumption."""


def read_text(
    path: str | os.PathLike[str], *, encoding: str | None = None, max_bytes: int = MAX_FILE_BYTES
) -> str:
    """The file's text, with no byte-order mark and `\\n` between lines. Raises `InputError`."""
    return read_decoded(path, encoding=encoding, max_bytes=max_bytes).text


def read_decoded(
    path: str | os.PathLike[str], *, encoding: str | None = None, max_bytes: int = MAX_FILE_BYTES
) -> Decoded:
    """`read_text`, for a caller that tells the user when a code page was assumed."""
    name = printable(os.fspath(path))
    data = bytearray()
    with opened(path) as file:
        while len(data) <= max_bytes and (chunk := file.read(1 << 20)):
            data += chunk
    if len(data) > max_bytes:
        raise InputError(f"{name}: is over {max_bytes / 2**20:g} MiB; give a smaller file")
    return decode(bytes(data), name, encoding)


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """The file, open for reading. Raises `InputError`."""
    name = printable(os.fspath(path))
    try:
        with Path(path).open("rb") as file:
            yield file
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{name}: no such file; check the path") from None
    except IsADirectoryError:
        raise InputError(f"{name}: is a directory; name a file in it") from None
    except PermissionError:
        raise InputError(f"{name}: permission denied; let this user read it") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{name}: cannot be read: {cause}") from None


def stated_codec(head: bytes, name: str, encoding: str | None) -> str | None:
    """What a file's first bytes say of its encoding, or else the user. Refuses what is no text."""
    for start, remedy in _NOT_TEXT:
        if head.startswith(start):
            raise InputError(f"{name}: {remedy}")
    marked = next((codec for mark, codec in _MARKS if head.startswith(mark)), None)
    return marked or encoding or _unmarked_utf16(head)


def decode(data: bytes, name: str, encoding: str | None = None) -> Decoded:
    """Bytes as text. A byte-order mark wins over `encoding`; `name` is for errors."""
    stated = stated_codec(data, name, encoding)
    guessed = stated is None and not _is_utf8(data)
    codec = stated or (FALLBACK_ENCODING if guessed else "utf-8")
    try:
        text = data.decode(codec)
    except LookupError:
        raise InputError(f"encoding {shown(codec)} is unknown; try utf-8 or cp1250") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{name}:{line}: is not {codec} text; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{name}: is not a text file; save it as UTF-8 text")
    # DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    return Decoded(text.replace("\r\n", "\n").replace("\r", "\n"), guessed)


def _unmarked_utf16(data: bytes) -> str | None:
    """Mostly-ASCII UTF-16 has a zero in every other byte."""
    head = data[:1024]
    for codec, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) / 4:
            return codec
    return None


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True
