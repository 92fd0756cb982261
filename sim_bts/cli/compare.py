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
    verdict: Annotated[
        bool, typer.Option(help="Find what there is to gain, and write the change lists.")
    ] = True,
    engine: Engine = None,
    workers: Workers = None,
    dask: Dask = None,
) -> None:
    """Find what a network has to gain, and set schemes side by side on its traffic.

    They run in simulated time. The results are printed, and written as a page with change lists.
    """
    from sim_bts.scenario.config import load_scenario

    need_extra("compare", "matplotlib", "jinja2")
    if target_delay_s is not None and not 0 < target_delay_s < math.inf:
        raise InputError(f"--target-delay-s: got {target_delay_s:g}; give seconds, such as 0.1")
    described = load_scenario(scenario).on(engine)

    from sim_bts.studies.compare import study, terminal
    from sim_bts.studies.compare.page import fill
    from sim_bts.studies.executor import open_executor
    from sim_bts.studies.pages.page import Page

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
        comparison = study.compare(world, executor, chosen, runs, target_delay_s, verdict)

    if as_json:
        print(comparison.to_json())
    else:
        terminal.show(comparison, world.topology.names)
    if page is not None:
        fill(page, comparison, world.topology)
        print(f"Wrote {printable(str(page.write()))}", file=sys.stderr)
