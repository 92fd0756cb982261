"""`bandplan-sim paper`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.protocol.errors import printable
from sim_bts.cli.extra import need_extra
from sim_bts.cli.sweeps import Dask, Workers

_FULL_DROPS, _FULL_PACKETS = 40, 150_000
_QUICK_DROPS, _QUICK_PACKETS = 5, 30_000


def paper(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the page and its data go.")],
    quick: Annotated[
        bool, typer.Option("--quick", help="Few drops and short simulations, for a first look.")
    ] = False,
    drops: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            max=10_000,
            help=f"Random networks.  [default: {_FULL_DROPS}, or {_QUICK_DROPS} with --quick]",
        ),
    ] = None,
    workers: Workers = None,
    dask: Dask = None,
) -> None:
    """Reproduce the paper's figures and claims, as a page."""
    need_extra("paper", "matplotlib", "jinja2")

    from sim_bts.studies.executor import open_executor, sweep
    from sim_bts.studies.pages.page import Page
    from sim_bts.studies.paper.page import TITLE, fill
    from sim_bts.studies.paper.results import SHAPES, Job
    from sim_bts.studies.paper.study import study

    usual_drops, packets = (_QUICK_DROPS, _QUICK_PACKETS) if quick else (_FULL_DROPS, _FULL_PACKETS)
    jobs = [Job(seed, shape, packets) for seed in range(drops or usual_drops) for shape in SHAPES]
    with open_executor(dask, workers) as executor:
        page = Page(out, TITLE)
        typer.echo("The first run compiles the solver, so its bar is slow to start.", err=True)
        results = sweep(executor, study, jobs, "Drops, under two traffic shapes")
    print(*fill(page, results), sep="\n")
    print(f"Wrote {printable(str(page.write()))}")
