"""The `bandplan-agent` command."""

import os
from pathlib import Path
from typing import Annotated

import typer

from agents.reaper import fork_under_reaper
from controller.runtime.command import VersionFlag, new_app, run_app

app = new_app()


@app.command()
def agent(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The agent's YAML config.")],
    check: Annotated[
        bool,
        typer.Option(
            "--check", help="Check the config and print one report. Needs no broker; never retunes."
        ),
    ] = False,
    _version: VersionFlag = False,
) -> None:
    """Report one cell's traffic to the controller, and keep its radio on the plan."""
    import asyncio

    from agents.process import first_report, prepare, serve

    settings, radio = prepare(config)
    if check:
        print(asyncio.run(first_report(settings, radio)).to_json())
    else:
        asyncio.run(serve(settings, radio))


def main() -> None:
    if os.getpid() == 1:
        fork_under_reaper()
    run_app(app)
