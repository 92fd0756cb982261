"""`bandplan-sim run`."""

import math
import sys
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from sim_bts.cli.options import Engine, Json, checked_seconds, finish, open_world

_PERIODS_TO_A_PLAN = 3


def run(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario file.")],
    config: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="The controller's config, for its broker, carrier and period. "
            "It replaces the scenario's `controller` section.",
        ),
    ] = None,
    seconds: Annotated[
        float | None,
        typer.Option(metavar="N", help="Instead of the scenario's duration; 0 runs until Ctrl-C."),
    ] = None,
    engine: Engine = None,
    as_json: Json = False,
) -> None:
    """Run simulated cells against your own controller.

    Start the broker and the controller first. Each cell has a real agent with its own connection,
    and runs in real time.
    """
    checked_seconds(seconds or 0)

    from controller.runtime import logs
    from controller.service.config import load_config
    from sim_bts.scenario.config import load_scenario

    given = load_scenario(scenario)
    if config is not None:
        given = given.model_copy(update={"controller": load_config(config, secrets=False)})
    controller = given.controller
    controller.mqtt.check_secrets()
    logs.configure("warning", controller.log.format)

    from sim_bts.closed_loop.cells import Cells
    from sim_bts.closed_loop.live import run_live
    from sim_bts.closed_loop.summary import Summary
    from sim_bts.closed_loop.tasks import run_until_interrupted
    from sim_bts.closed_loop.view import say, watching

    world = open_world(given.on(engine or given.engine))
    duration_s = world.duration_s if seconds is None else seconds
    periods = math.ceil(duration_s / controller.period_s - 1e-9) or sys.maxsize
    cells = Cells(world, controller.mqtt)
    say(f"Connecting to {controller.mqtt.address}; reports go every {controller.period_s:g} s.")
    with closing(cells), watching(cells, duration_s or None, table=not as_json) as show:

        def after_period() -> None:
            show(f"{cells.connected} connected, {cells.following} following a plan.")
            if cells.periods == _PERIODS_TO_A_PLAN and not cells.following:
                say(
                    "warning: no cell follows a plan yet; check that a controller commands on the "
                    f"prefix {controller.mqtt.prefix}"
                )

        interrupted = run_until_interrupted(run_live(cells, controller.mqtt, periods, after_period))
    summary = Summary.of(cells, cells.periods == periods)
    finish(summary, as_json, cut_short=interrupted and duration_s > 0)
