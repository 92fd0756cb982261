"""What every format gives: rows of text, in which a header is yet to be found."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import NamedTuple, Protocol

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

HEADER_WITHIN_ROWS = 60
MOST_NESTING = 32
Row = list[str]
Batch = tuple[Sequence[int], list[Row]]
"""The place of each row in its file, and the rows."""
Advance = Callable[[float], None]
"""Takes the part of a file that is read, from 0 to 1."""

_VALUES_A_BATCH = 100_000
_BAR_FROM_BYTES = 4 << 20


class Block(NamedTuple):
    """A batch by column, each with NUL between its values."""

    places: Sequence[int]
    packed: list[str]

    def batch(self) -> Batch:
        return self.places, list(
            map(list, zip(*(run.split("\0") for run in self.packed), strict=True))
        )


class Source(Protocol):
    name: str
    counted: str
    """What a row's place counts: line, row or feature."""
    notes: list[str]

    def heads(self) -> Iterator[tuple[str, list[Row]]]:
        """For each separator that the file may have, the rows that could be its header."""

    def batches(self, separator: str, start: int) -> Iterator[Batch | Block]:
        """The rows from that place in `heads`, which comes as a batch of its own."""


@dataclass
class Rows:
    """A source whose values are already apart."""

    name: str
    counted: str
    rows: Iterator[tuple[int, Row]]
    header_within: int = 1
    separator: str = ","
    """A comma says that a point in a number is decimal."""
    notes: list[str] = field(default_factory=list)

    def heads(self) -> Iterator[tuple[str, list[Row]]]:
        head = list(islice(self.rows, self.header_within))
        self.rows = chain(head, self.rows)
        yield self.separator, [row for _, row in head]

    def batches(self, separator: str, start: int) -> Iterator[Batch | Block]:
        rest, count, width = islice(self.rows, start, None), 1, 0
        while batch := list(islice(rest, count)):
            places, rows = [place for place, _ in batch], [row for _, row in batch]
            if width and set(map(len, rows)) == {width}:
                yield Block(places, list(map("\0".join, zip(*rows, strict=True))))
            else:
                yield places, rows
            width = width or len(rows[0])
            count = rows_a_batch(width)


def rows_a_batch(width: int) -> int:
    return max(_VALUES_A_BATCH // max(width, 4), 100)


def as_text(value: object) -> str:
    """A typed value, written so that it has one reading."""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." else text  # 1.234 could be a thousand and more
    return "" if value is None else str(value).replace("\0", "")


@contextmanager
def progress_bar(name: str, size_bytes: int) -> Iterator[Advance]:
    """Shown for a large file, if standard error is a terminal."""
    console = Console(stderr=True) if size_bytes >= _BAR_FROM_BYTES else None
    if console is None or not console.is_terminal:
        yield lambda _: None
        return
    label = TextColumn("Reading {task.description}", markup=False)
    columns = (label, BarColumn(), TaskProgressColumn())
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(name, total=1)
        yield lambda part: bar.update(task, completed=part)
