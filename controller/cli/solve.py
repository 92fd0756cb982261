"""`bandplan solve`: plans for snapshots, with no broker."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from controller.protocol.errors import InputError, printable, shown


def solve(
    snapshots: Annotated[
        list[Path], typer.Argument(metavar="SNAPSHOT", help="JSON files of reports.")
    ],
    scheme: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="refined (default), conservative, orthogonal, full-reuse."
        ),
    ] = None,
    blocks: Annotated[
        int | None, typer.Option(metavar="K", help="Also give each cell a mask on K equal blocks.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one plan a line, as JSON.")
    ] = False,
    contiguous: Annotated[
        bool, typer.Option("--contiguous", help="Give each cell one range of blocks.")
    ] = False,
    power_control: Annotated[
        bool, typer.Option("--power-control", help="Spread each cell's power over its share.")
    ] = False,
    max_handover_offset_db: Annotated[
        float | None,
        typer.Option(metavar="DB", help="Also move users, by offsets that differ by at most this."),
    ] = None,
    min_control_sinr_db: Annotated[
        float | None,
        typer.Option(metavar="DB", help="Move no user to a cell where its SINR is lower."),
    ] = None,
    objective: Annotated[
        str | None, typer.Option(metavar="NAME", help="delay (default) or sum-rate.")
    ] = None,
    link_model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="shannon, rayleigh, attenuated, lte or nr; else the config decides.",
        ),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="NAME", help="per-block (default) or worst-block.")
    ] = None,
    weight: Annotated[
        list[str] | None,
        typer.Option(metavar="CELL=W", help="Count a cell W times in the objective. Repeatable."),
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Seed of the search.")] = None,
    deadline_s: Annotated[
        float | None, typer.Option(metavar="S", help="Return the best plan found in S seconds.")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Take settings and carrier from a controller's config."),
    ] = None,
) -> None:
    """Solve snapshots in order, each warm-started from the one before."""
    from controller.model.carrier import Carrier
    from controller.model.settings import Settings
    from controller.protocol.report import likely_misspelt
    from controller.runtime.snapshot_file import load_snapshot
    from controller.service.config import load_config

    if deadline_s is not None and not deadline_s > 0:
        raise InputError(f"--deadline-s: got {shown(deadline_s)}; give seconds above 0")
    loaded = load_config(config, secrets=False)
    names = {
        "scheme": scheme,
        "objective": objective,
        "link_model": link_model,
        "scheduler": scheduler,
    }
    flags: dict[str, Any] = {key: name.lower() for key, name in names.items() if name is not None}
    flags |= {"contiguous": True} if contiguous else {}
    flags |= {"power_control": True} if power_control else {}
    numbers = {
        "seed": seed,
        "max_handover_offset_db": max_handover_offset_db,
        "min_control_sinr_db": min_control_sinr_db,
    }
    flags |= {key: number for key, number in numbers.items() if number is not None}
    weights = dict(map(_weight, weight or ()))
    settings = loaded.settings() if config else Settings()
    settings = replace(settings, weights={**settings.weights, **weights}, **flags)

    # Read everything first: a bad last file should not cost the wait for the others.
    jobs = []
    for path in snapshots:
        snapshot = load_snapshot(path)
        carrier = Carrier(snapshot.bandwidth_hz, blocks)
        if config and blocks is None:
            stated = "carrier_config" in loaded.model_fields_set
            carrier = loaded.carrier if stated else replace(carrier, blocks=loaded.carrier.blocks)
        settings.check(carrier)
        for name, cell in likely_misspelt(snapshot.reports).items():
            print(
                f"warning: {printable(str(path))}: neighbour {name} is no cell here, "
                f"so it is taken to transmit always; did you mean {cell}?",
                file=sys.stderr,
            )
        jobs.append((path, snapshot, carrier))
    cells = {report.cell for _, snapshot, _ in jobs for report in snapshot.reports}
    if unknown := weights.keys() - cells:
        raise InputError(f"--weight: no snapshot has a cell {shown(min(unknown))}; check the id")

    from controller.allocation.solver import Solver, compile_kernels
    from controller.cli.plan_view import show, waiting

    with waiting("Compiling the solver; this happens once."):
        compile_kernels()
    solver = Solver()
    for path, snapshot, carrier in jobs:
        plan = solver.solve(snapshot.reports, carrier, settings, deadline_s=deadline_s)
        if as_json:
            print(plan.to_json())
        else:
            show(path, snapshot, plan)
        sys.stdout.flush()


def _weight(text: str) -> tuple[str, float]:
    cell, _, number = text.partition("=")
    try:
        return cell, float(number)
    except ValueError:
        raise InputError(f"--weight: got {shown(text)}; write CELL=W, such as pico-1=2") from None
