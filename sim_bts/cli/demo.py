"""`bandplan-sim demo`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.protocol.errors import InputError
from sim_bts.cli.extra import need_extra
from sim_bts.cli.options import Engine, Json, checked_seconds, finish, open_world

_HALL = {"kind": "hall", "cells": 7, "places": 42}
# The hot spots go round once in the default time, and at their peak full reuse still keeps up.
_TRAFFIC = {"cycle_s": 600, "full_reuse_load": 0.9, "packet_bits": 3e5}
_SETTINGS: dict[str, dict[str, object]] = {
    "queues": {
        "truth": {"link_model": "attenuated", "efficiency": (0.6, 1.4), "level_error_db": 1},
        "controller": {"carrier": {"standard": "lte"}},
    },
    # ns-3 has a minute, so its traffic stands still and its periods are short.
    "ns3": {
        "traffic": {"kind": "steady", "full_reuse_load": 0.9, "packet_bits": 3e5},
        "controller": {"period_s": 3},
    },
}
_MOST_CELLS_AT_PACE = 40


def demo(
    seconds: Annotated[
        float, typer.Option(metavar="N", help="Wall time to run for; 0 runs until Ctrl-C.")
    ] = 24,
    sites: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A CSV of site positions, instead of a hall."),
    ] = None,
    nearest: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=20_000, help="Only the N sites nearest the middle."),
    ] = None,
    scenario: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A scenario: any network, traffic and settings."),
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=2**32 - 1, help="Another drop and traffic."),
    ] = None,
    http_port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="For the live page; 0 is any.")
    ] = 0,
    engine: Engine = None,
    as_json: Json = False,
) -> None:
    """Watch the controller steer simulated cells.

    The broker, the controller and the agents run in this process, on loopback.
    Simulated time runs 25 times faster than the clock, or 2.5 times on ns-3,
    and waits for the controller, so one seed always gives the same figures.
    """
    checked_seconds(seconds)
    if nearest is not None and sites is None:
        raise InputError("--nearest picks from a site list; add --sites FILE")
    if scenario is not None and sites is not None:
        raise InputError("--scenario names its own network; leave out --sites")
    need_extra("the demo", "amqtt")

    from controller.runtime import logs
    from sim_bts.closed_loop.demo import run_demo
    from sim_bts.closed_loop.view import say
    from sim_bts.scenario.config import NetworkConfig, Scenario, load_scenario

    logs.configure("warning")
    if scenario is not None:
        given = load_scenario(scenario).on(engine)
    else:
        network = NetworkConfig(file=sites, nearest=nearest) if sites else _HALL
        usual = {"network": network, "traffic": _TRAFFIC, **_SETTINGS[engine or "queues"]}
        given = Scenario.model_validate(usual).on(engine)
    say("Starting. The first run compiles the solver, which takes a minute or two.")
    try:
        world = open_world(given if seed is None else given.model_copy(update={"seed": seed}))
    except InputError as error:
        if sites is None or not sites.is_file():
            raise
        hint = "To state columns, an encoding or a decimal mark, name the file in a --scenario."
        raise InputError(f"{error}\n{hint}") from None
    if len(world.topology) > _MOST_CELLS_AT_PACE:
        say(f"{len(world.topology):,} cells will run slowly here; --nearest N takes fewer.")
    summary, interrupted = run_demo(world, seconds, http_port, table=not as_json)
    finish(summary, as_json, cut_short=interrupted and seconds > 0)
