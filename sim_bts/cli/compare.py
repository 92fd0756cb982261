"""`bandplan-sim compare`: schemes side by side on one scenario."""

import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from controller.protocol.errors import InputError, printable
from sim_bts.cli.extra import need_extra
from sim_bts.cli.options import Engine, open_world
from sim_bts.cli.sweeps import Dask, Workers

_LONG_ON_NS3_S = 600


def compare(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario file.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where the page goes.  [default: comparison]"),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the results as JSON; no page without --out.")
    ] = False,
    schemes: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="Only these; the rest are measured against the first."),
    ] = None,
    runs: Annotated[
        int, typer.Option(metavar="N", min=1, max=1000, help="Independent runs of each scheme.")
    ] = 3,
    target_delay_s: Annotated[
        float | None,
        typer.Option(metavar="S", help="The mean delay at which traffic carried is measured."),
    ] = None,
    engine: Engine = None,
    workers: Workers = None,
    dask: Dask = None,
) -> None:
    """Set schemes side by side on the same traffic.

    They run in simulated time. The results are printed, and written as a page.
    """
    from sim_bts.scenario.config import load_scenario

    need_extra("compare", "matplotlib", "jinja2")
    if target_delay_s is not None and not 0 < target_delay_s < math.inf:
        raise InputError(f"--target-delay-s: got {target_delay_s:g}; give seconds, such as 0.1")
    described = load_scenario(scenario).on(engine)

    from rich.console import Console
    from rich.table import Table

    from sim_bts.studies.compare import study, words
    from sim_bts.studies.compare.page import fill
    from sim_bts.studies.executor import open_executor
    from sim_bts.studies.pages.page import Page
    from sim_bts.studies.pages.tables import readable

    names = [name.strip() for name in schemes.split(",")] if schemes else None
    chosen = study.chosen_schemes(names, described.engine)
    world = open_world(described)
    if described.engine == "ns3" and world.duration_s > _LONG_ON_NS3_S:
        print(
            "warning: ns-3 plays a few simulated seconds a second, and every run of every scheme "
            f"has {world.duration_s:,.0f}; set duration_s in the scenario to shorten them.",
            file=sys.stderr,
        )
    title = f"Schemes compared on {scenario.name}"
    page = Page(out or Path("comparison"), title) if out or not as_json else None
    with open_executor(dask, workers) as executor:
        comparison = study.compare(world, executor, chosen, runs, target_delay_s)

    if as_json:
        print(comparison.to_json())
    else:
        rows, table = words.table(comparison), Table(box=None, pad_edge=False)
        for k, column in enumerate(rows.columns):
            table.add_column(column, justify="right" if k else "left", overflow="fold")
        for row in rows.rows:
            table.add_row(*map(readable, row))
        console = Console(markup=False, highlight=False, emoji=False)
        console.width = console.width if console.is_terminal else 200
        console.print(table)
        print("", words.conditions(comparison), *words.findings(comparison), sep="\n")
    if page is not None:
        fill(page, comparison, world.topology)
        print(f"Wrote {printable(str(page.write()))}", file=sys.stderr)
