"""XML as a stream of elements, with bounded nesting and no entities."""

import codecs
import io
import re
from collections.abc import Callable, Mapping
from typing import IO, NoReturn, Protocol, runtime_checkable
from xml.parsers import expat

from controller.protocol.errors import InputError, shown
from sim_bts.files.formats.source import MOST_NESTING, Advance, Rows

_DECLARED = re.compile(rb"""<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", re.I)
_BLOCK, _HEAD = 1 << 20, 1024  # the head shows the root, and so the reader
_DEEP = MOST_NESTING - 1


class Reader(Protocol):
    """Turns one kind of document into rows. Tags come without their namespace."""

    def start(self, tag: str, attributes: dict[str, str], line: int) -> None: ...

    def end(self, tag: str, text: str, parent: str) -> None: ...

    def rows(self, name: str) -> Rows: ...


@runtime_checkable
class BulkReader(Protocol):
    """One that reads runs of plain, alike elements by itself, which spares a call for each tag."""

    plain_run: re.Pattern[bytes]

    def take(self, run: str, line: int) -> None: ...


def read_xml(
    name: str, file: IO[bytes], readers: Mapping[str, Callable[[], Reader]], advance: Advance
) -> Rows:
    """`readers` are by the root's tag."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    block = file.read(_BLOCK).lstrip()
    declared = _DECLARED.match(block)
    parser = expat.ParserCreate("utf-8" if declared else None)
    parser.buffer_text = True
    path, texts = [""], list[str]()
    reader: Reader
    bulk: BulkReader | None = None
    fed, in_cdata = 0, list[None]()

    def root(tag: str, _: dict[str, str]) -> None:
        nonlocal reader, bulk
        tag = tag.rpartition(":")[2]
        if tag not in readers:
            raise InputError(
                f"{name}: XML with the root {shown(tag)} is not read; "
                "give KML, a 3GPP performance file (measCollecFile), or a table"
            )
        reader = readers[tag]()
        bulk = reader if isinstance(reader, BulkReader) else None
        path.append(tag)
        parser.StartElementHandler = start

    def start(tag: str, attributes: dict[str, str]) -> None:
        path.append(tag := tag.rpartition(":")[2] if ":" in tag else tag)
        if len(path) > MOST_NESTING + 1:
            refuse(f"is nested over {MOST_NESTING} deep; export it with fewer levels")
        texts.clear()
        reader.start(tag, attributes, parser.CurrentLineNumber)

    def end(_: str) -> None:
        reader.end(path.pop(), "".join(texts).strip(), path[-1])
        texts.clear()

    def refuse(why: str) -> NoReturn:
        raise InputError(f"{name}:{parser.CurrentLineNumber}: {why}") from None

    def entity(*_: object) -> NoReturn:
        refuse("has XML entities, which are not expanded; write their values out")

    def parse(data: bytes) -> None:
        nonlocal fed
        parser.Parse(data, False)
        fed += len(data)

    def feed(data: bytes) -> None:
        """The parser checks a run too, but with no handlers."""
        done = 0 if bulk else _HEAD
        parse(data[:done])
        for run in bulk.plain_run.finditer(data, done) if bulk else ():
            parse(data[done : (done := run.start())])
            # In a comment, the parser has yet to take up all that it was fed.
            if bulk and parser.CurrentByteIndex == fed and not in_cdata and 1 < len(path) < _DEEP:
                bulk.take(run[0].decode(), parser.CurrentLineNumber)
                parser.StartElementHandler = parser.EndElementHandler = None
                parser.CharacterDataHandler = None
                parse(data[done : (done := run.end())])
                parser.StartElementHandler, parser.EndElementHandler = start, end
                parser.CharacterDataHandler = texts.append
        parse(data[done:])

    parser.StartElementHandler, parser.EndElementHandler = root, end
    parser.CharacterDataHandler = texts.append
    parser.StartCdataSectionHandler = lambda: in_cdata.append(None)
    parser.EndCdataSectionHandler = in_cdata.clear
    parser.EntityDeclHandler = parser.SkippedEntityHandler = entity
    try:
        # By itself, expat knows no code page with several bytes to a character.
        decoder = codecs.getincrementaldecoder(declared[1].decode())() if declared else None
        while block:
            feed(decoder.decode(block).encode() if decoder else block)
            advance(file.tell() / size)
            block = file.read(_BLOCK)
        parser.Parse(b"", True)
    except InputError:
        raise
    except expat.ExpatError as error:
        refuse(f"is not well-formed XML ({expat.ErrorString(error.code)}); export it again")
    except (LookupError, ValueError, TypeError, AssertionError):  # what odd codecs raise
        refuse("is not in a known encoding, or not in the one that it declares; save it as UTF-8")
    return reader.rows(name)
