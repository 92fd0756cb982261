"""XML as a stream of elements, with bounded nesting and no entities."""

import codecs
import io
import re
from collections.abc import Callable, Mapping
from typing import IO, NoReturn, Protocol
from xml.parsers import expat

from controller.protocol.errors import InputError, shown
from sim_bts.files.formats.source import MOST_NESTING, Advance, Rows

_DECLARED = re.compile(rb"""<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", re.I)


class Reader(Protocol):
    """Turns one kind of document into rows. Tags come without their namespace."""

    def start(self, tag: str, attributes: dict[str, str], line: int) -> None: ...

    def end(self, tag: str, text: str, parent: str) -> None: ...

    def rows(self, name: str) -> Rows: ...


def read_xml(
    name: str, file: IO[bytes], readers: Mapping[str, Callable[[], Reader]], advance: Advance
) -> Rows:
    """`readers` are by the root's tag."""
    parser = expat.ParserCreate()
    parser.buffer_text = True
    path, texts = [""], list[str]()
    reader: Reader

    def root(tag: str, _: dict[str, str]) -> None:
        nonlocal reader
        tag = tag.rpartition(":")[2]
        if tag not in readers:
            raise InputError(
                f"{name}: XML with the root {shown(tag)} is not read; "
                "give KML, a 3GPP performance file (measCollecFile), or a table"
            )
        reader = readers[tag]()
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

    parser.StartElementHandler, parser.EndElementHandler = root, end
    parser.CharacterDataHandler = texts.append
    parser.EntityDeclHandler = parser.SkippedEntityHandler = entity
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    try:
        block = file.read(1 << 20).lstrip()
        # By itself, expat knows no code page with several bytes to a character.
        declared = _DECLARED.match(block)
        decoder = codecs.getincrementaldecoder(declared[1].decode())() if declared else None
        while block:
            parser.Parse(decoder.decode(block) if decoder else block, False)
            advance(file.tell() / size)
            block = file.read(1 << 20)
        parser.Parse(b"", True)
    except InputError:
        raise
    except expat.ExpatError as error:
        refuse(f"is not well-formed XML ({expat.ErrorString(error.code)}); export it again")
    except (LookupError, ValueError, TypeError, AssertionError):  # what odd codecs raise
        refuse("is not in a known encoding, or not in the one that it declares; save it as UTF-8")
    return reader.rows(name)
