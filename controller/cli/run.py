"""`bandplan run`: the controller daemon."""

import signal
from pathlib import Path
from typing import Annotated

import typer


def run(
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The controller's YAML config. Every key has a default."),
    ] = None,
) -> None:
    """Run the controller: reports in over MQTT, plans out.

    SIGHUP reloads the config. SIGTERM or Ctrl-C stops it, and cells keep their masks.
    """
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # a reload during start-up must not end us
    from controller.service.config import load_config

    loaded = load_config(config)

    import asyncio

    from controller.service.process import serve

    asyncio.run(serve(loaded, config))
