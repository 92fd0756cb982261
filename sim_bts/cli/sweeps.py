"""The options of every command that runs a sweep."""

from typing import Annotated

import typer

Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes.  [default: one a core]")
]
Dask = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's cluster.")
]
