"""`bandplan check`: validate a config with the loader that start and reload use."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def check(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The controller's YAML config.")],
    secrets: Annotated[
        bool, typer.Option(help="Also read the password and TLS files that it names.")
    ] = True,
) -> None:
    """Check a config file as a start or a reload would."""
    from controller.protocol.errors import printable
    from controller.service.config import load_config

    loaded = load_config(config, secrets=secrets)
    for warning in loaded.warnings():
        print(f"{printable(str(config))}: warning: {warning}", file=sys.stderr)
    carrier = loaded.carrier
    facts = [
        f"{loaded.scheme} scheme every {loaded.period_s:g} s",
        f"{carrier.bandwidth_hz / 1e6:g} MHz in {carrier.blocks} blocks",
        f"broker {loaded.mqtt.address}" + (" over TLS" if loaded.mqtt.tls else ""),
        f"{len(loaded.allowed_cells)} allowed cells"
        if loaded.allowed_cells
        else "any cell may join",
        *(["dry run"] if loaded.dry_run else []),
    ]
    print(f"{printable(str(config))}: ok: {', '.join(facts)}")
