"""A report: `index.html`, with its pictures and their data beside it. All text stays text."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from numbers import Real
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import jinja2
from matplotlib.figure import Figure

from controller.protocol.errors import InputError, printable
from sim_bts.studies.pages.tables import Marked, Rows, readable, write_csv

_DOTS_PER_INCH = 130


class Page:
    """Make it before the long work: a folder that cannot be written is refused at once."""

    def __init__(self, folder: Path, title: str) -> None:
        self._folder = folder
        self._title = title
        self._blocks: list[dict[str, Any]] = []
        with self._writing():
            folder.mkdir(parents=True, exist_ok=True)
            TemporaryFile(dir=folder).close()

    def section(self, title: str) -> None:
        self._blocks.append({"kind": "section", "text": title})

    def text(self, text: str) -> None:
        self._blocks.append({"kind": "text", "text": text})

    def lead(self, text: str) -> None:
        """What a reader must not miss."""
        self._blocks.append({"kind": "lead", "text": text})

    def bullets(self, items: list[str]) -> None:
        self._blocks.append({"kind": "bullets", "lines": items})

    def table(self, name: str, table: Rows, caption: str = "") -> None:
        """Show a table, and write it as `name.csv`."""
        self._write_csv(name, table)
        numeric = [
            any(isinstance(row[i], Real) for row in table.rows) for i in range(len(table.columns))
        ]
        rows = [
            [(readable(value), value.tone if isinstance(value, Marked) else "") for value in row]
            for row in table.rows
        ]
        self._blocks.append(
            {"kind": "table", "name": name, "text": caption}
            | {"columns": table.columns, "numeric": numeric, "rows": rows}
        )

    def figure(self, name: str, figure: Figure, caption: str, data: Rows) -> None:
        """Show a figure as `name.png`, and write what it plots as `name.csv`."""
        self._write_csv(name, data)
        with self._writing():
            figure.savefig(self._folder / f"{name}.png", dpi=_DOTS_PER_INCH)
        width, height = (round(inches * 96) for inches in figure.get_size_inches())
        self._blocks.append(
            {"kind": "figure", "name": name, "text": caption, "width": width, "height": height}
        )

    def data(self, name: str, table: Rows, caption: str) -> None:
        """Link to a table that is too long to show, as `name.csv`."""
        self._write_csv(name, table)
        self._blocks.append({"kind": "data", "name": name, "text": caption})

    def write(self) -> Path:
        """Write `index.html`, and return its path."""
        source = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
        templates = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        html = templates.from_string(source).render(title=self._title, blocks=self._blocks)
        path = self._folder / "index.html"
        with self._writing():
            path.write_text(html, encoding="utf-8")
        return path

    def _write_csv(self, name: str, table: Rows) -> None:
        with self._writing():
            write_csv(self._folder / f"{name}.csv", table)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"{printable(str(self._folder))}: cannot write there ({error.strerror}); "
                "give a folder that you can write to"
            ) from None
