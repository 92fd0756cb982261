"""`bandplan-sim demo`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.protocol.errors import InputError
from sim_bts.cli.extra import need_extra
from sim_bts.cli.options import Json, checked_seconds, finish

_TOUR_S = 600.0  # the hot spots go round once in the default time
_MOST_CELLS_AT_PACE = 40


def demo(
    seconds: Annotated[
        float, typer.Option(metavar="N", help="Wall time to run for; 0 runs until Ctrl-C.")
    ] = 24,
    sites: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A CSV of site positions, instead of seven picos."),
    ] = None,
    nearest: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=20_000, help="Only the N sites nearest the middle."),
    ] = None,
    seed: Annotated[
        int, typer.Option(metavar="N", min=0, max=2**32 - 1, help="Another drop and traffic.")
    ] = 0,
    http_port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="For the live page; 0 is any.")
    ] = 0,
    as_json: Json = False,
) -> None:
    """Watch the controller steer simulated cells through a real broker.

    Everything runs in this process, on loopback. Simulated time runs 25 times faster than the
    clock, and waits for the controller, so one seed always gives the same figures.
    """
    checked_seconds(seconds)
    if nearest is not None and sites is None:
        raise InputError("--nearest picks from a site list; add --sites FILE")
    need_extra("the demo", "amqtt")

    from controller.runtime import logs
    from sim_bts.scenario import NetworkConfig, Scenario, TrafficConfig
    from sim_bts.testbed.demo import run_demo
    from sim_bts.testbed.view import say
    from sim_bts.world import World

    logs.configure("warning")
    say("Starting. The first run compiles the solver, which can take a minute.")
    network = NetworkConfig(file=sites, nearest=nearest) if sites else NetworkConfig()
    world = World.of(Scenario(seed=seed, network=network, traffic=TrafficConfig(cycle_s=_TOUR_S)))
    for warning in world.warnings:
        say(f"warning: {warning}")
    if len(world.topology) > _MOST_CELLS_AT_PACE:
        say(f"{len(world.topology):,} cells will run slowly here; --nearest N takes fewer.")
    summary, interrupted = run_demo(world, seconds, http_port, table=not as_json)
    finish(summary, as_json, cut_short=interrupted and seconds > 0)
