"""`bandplan-sim snapshot`: from a user's files to a snapshot that `bandplan solve` reads."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from controller.protocol.errors import InputError, printable, shown

_File = Path | None


def snapshot(
    sites: Annotated[
        _File, typer.Option(metavar="FILE", help="A site list, with a row for each cell.")
    ] = None,
    users: Annotated[
        _File, typer.Option(metavar="FILE", help="User positions, for --sites. Else made up.")
    ] = None,
    nearest: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Keep the N sites nearest the middle.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Seed for made-up users.")] = 0,
    measurements: Annotated[
        _File, typer.Option(metavar="FILE", help="A drive test, with serving and neighbour RSRP.")
    ] = None,
    floor_dbm: Annotated[
        float | None,
        typer.Option(metavar="DBM", help="Noise on RSRP's scale, for --measurements; else -123."),
    ] = None,
    arrival_rate: Annotated[
        float | None, typer.Option(metavar="RATE", help="Packets a second in every cell.")
    ] = None,
    traffic: Annotated[
        _File, typer.Option(metavar="FILE", help="A traffic trace; its busiest interval is used.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option("--unit", metavar="UNIT", help="The trace's: MB, Mbit/s, ...")
    ] = None,
    interval_s: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Time between the trace's samples.")
    ] = None,
    date_order: Annotated[
        Literal["day-first", "month-first"] | None,
        typer.Option(help="How to read a date such as 03/04/2026."),
    ] = None,
    bandwidth_hz: Annotated[float, typer.Option(metavar="HZ", help="The band's width.")] = 20e6,
    packet_bits: Annotated[float, typer.Option(metavar="BITS", help="Mean packet size.")] = 1e6,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=HEADER",
            help="Map a column, as lat=Y, users.weight=Homes or traffic.time=#2. Repeatable.",
        ),
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The files' code page, such as cp1250.")
    ] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, typer.Option(help="How to read 1,234 and 1.234.")
    ] = None,
) -> None:
    """Print a snapshot built from a site list or a drive test.

    Without --arrival-rate or --traffic, each cell gets 70% of its rate under full reuse.
    """
    from sim_bts.scenario import snapshots

    if (sites is None) == (measurements is None):
        raise InputError("give one of --sites FILE and --measurements FILE")
    _only_with("--sites", sites, users=users, nearest=nearest)
    _only_with("--measurements", measurements, floor_dbm=floor_dbm)
    _only_with("--traffic", traffic, unit=unit, interval_s=interval_s, date_order=date_order)
    if traffic is not None and arrival_rate is not None:
        raise InputError("--traffic and --arrival-rate both give the traffic; keep one")
    if traffic is not None and (unit is None or interval_s is None):
        raise InputError(
            "--traffic needs --unit and --interval-s, as in: --unit MB --interval-s 900"
        )
    if floor_dbm is not None and not -300 <= floor_dbm <= 0:
        raise InputError(f"--floor-dbm: got {floor_dbm:g}; use -300 to 0")
    columns = _columns(column or [], users=users, traffic=traffic)

    builder = snapshots.Builder(bandwidth_hz, packet_bits, encoding, decimal, _warn)
    if sites is not None:
        idle = builder.from_sites(sites, users, nearest, seed, columns[""], columns["users"])
    else:
        assert measurements is not None
        idle = builder.from_measurements(measurements, floor_dbm, columns[""])
    if traffic is not None and unit is not None and interval_s is not None:
        rates = builder.busiest(idle, traffic, unit, interval_s, date_order, columns["traffic"])
    else:
        rates = (
            builder.made_up(idle) if arrival_rate is None else [arrival_rate] * len(idle.reports)
        )
    print(snapshots.to_text(snapshots.with_traffic(idle, rates)))


def _warn(text: str) -> None:
    print(f"warning: {printable(text)}", file=sys.stderr)


def _only_with(flag: str, file: _File, **options: object) -> None:
    for name, value in options.items():
        if file is None and value is not None:
            raise InputError(f"--{name.replace('_', '-')} goes with {flag}; add that, or drop this")


def _columns(mappings: list[str], **files: _File) -> dict[str, dict[str, str]]:
    """Roles by hand for each file; the main file's are under ""."""
    columns: dict[str, dict[str, str]] = {name: {} for name in ("", *files)}
    for mapping in mappings:
        key, equals, header = mapping.partition("=")
        name, _, role = key.strip().lower().rpartition(".")
        if not equals or name not in columns:
            remedy = "write ROLE=HEADER, users.ROLE=HEADER or traffic.ROLE=HEADER"
            raise InputError(f"--column: got {shown(mapping)}; {remedy}")
        if name and files[name] is None:
            raise InputError(
                f"--column {shown(mapping)} goes with --{name}; add that, or drop this"
            )
        columns[name][role] = header.strip()
    return columns
