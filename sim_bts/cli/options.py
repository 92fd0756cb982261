"""What the commands that play a scenario do alike."""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from controller.protocol.errors import InputError

if TYPE_CHECKING:
    from sim_bts.closed_loop.summary import Summary
    from sim_bts.scenario.config import Scenario
    from sim_bts.scenario.world import World

Engine = Annotated[
    Literal["queues", "ns3"] | None,
    typer.Option(help="The simulator: our queues, or ns-3's LTE stack.  [default: the scenario's]"),
]
Json = Annotated[bool, typer.Option("--json", help="Print the summary alone, as JSON.")]


def checked_seconds(seconds: float) -> None:
    if not 0 <= seconds <= 1e9:
        raise InputError(f"--seconds: got {seconds:g}; give a time, or 0 to run until Ctrl-C")


def open_world(scenario: "Scenario") -> "World":
    """The scenario's world, with its warnings said and its engine ready to run."""
    from sim_bts.closed_loop.view import say
    from sim_bts.engine.ns3 import build
    from sim_bts.scenario.world import World

    world = World.of(scenario)
    for warning in world.warnings:
        say(f"warning: {warning}")
    if scenario.engine == "ns3":
        build.program(say)
    return world


def finish(summary: "Summary | None", as_json: bool, *, cut_short: bool) -> None:
    """Print whatever was measured. A run that was cut short exits as an interrupted one does."""
    from sim_bts.closed_loop.view import print_summary

    if summary is not None:
        print_summary(summary, as_json)
    if cut_short or summary is None:
        raise KeyboardInterrupt
