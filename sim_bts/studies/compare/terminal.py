"""A comparison on standard output."""

from collections.abc import Mapping

from rich.console import Console
from rich.table import Table

from controller.protocol.errors import printable
from sim_bts.studies.compare import verdict_words, words
from sim_bts.studies.compare.results import Comparison
from sim_bts.studies.pages.tables import Rows, readable

_MOST_CELLS = 20


def show(comparison: Comparison, names: Mapping[str, str]) -> None:
    if verdict := comparison.verdict:
        print(*map(printable, verdict.sentences), "", sep="\n")
        if verdict.loads:
            loads = verdict_words.load_table(verdict, names)
            _table(Rows(loads.columns, loads.rows[:_MOST_CELLS]))
            more = len(loads.rows) - _MOST_CELLS
            print(f"The page has the other {more:,} cells.\n" if more > 0 else "")
    _table(words.table(comparison))
    print("", words.conditions(comparison), *words.findings(comparison), sep="\n")


def _table(rows: Rows) -> None:
    table = Table(box=None, pad_edge=False)
    for k, column in enumerate(rows.columns):
        table.add_column(column, justify="right" if k else "left", overflow="fold")
    for row in rows.rows:
        table.add_row(*(printable(readable(value)) for value in row))
    console = Console(markup=False, highlight=False, emoji=False)
    console.width = console.width if console.is_terminal else 200
    console.print(table)
