"""`bandplan-sim demo`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.protocol.errors import InputError
from sim_bts.cli.extra import need_extra
from sim_bts.cli.options import Engine, Json, checked_seconds, finish, open_world

_SETTINGS: dict[str, dict[str, object]] = {
    # The hot spots go round once in the default time, and the blocks can be shown one by one.
    "queues": {"traffic": {"cycle_s": 600}, "controller": {"carrier": {"blocks": 25}}},
    # ns-3 has a minute, which short periods and small packets make the most of.
    "ns3": {
        "engine": "ns3",
        "traffic": {"cycle_s": 600, "packet_bits": 3e5},
        "controller": {"period_s": 2},
    },
}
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
        network = NetworkConfig(file=sites, nearest=nearest) if sites else NetworkConfig()
        given = Scenario.model_validate({"network": network, **_SETTINGS[engine or "queues"]})
    say("Starting. The first run compiles the solver, which can take a minute.")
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
