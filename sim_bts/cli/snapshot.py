"""`bandplan-sim snapshot`: from a user's files to a snapshot that `bandplan solve` reads."""

import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Literal

import typer

from controller.protocol.errors import InputError, printable, shown
from sim_bts.files.choice import Choice, Wish, refuse_unmet

_Files = list[Path] | None
_SORTS = ("sites", "users", "measurements", "traffic")


def snapshot(
    sites: Annotated[
        _Files, typer.Option(metavar="FILE", help="A site list, with a row for each cell.")
    ] = None,
    users: Annotated[
        _Files, typer.Option(metavar="FILE", help="User positions, for --sites. Else made up.")
    ] = None,
    nearest: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Keep the N sites nearest the middle.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Seed for made-up users.")] = 0,
    measurements: Annotated[
        _Files, typer.Option(metavar="FILE", help="A drive test, with serving and neighbour RSRP.")
    ] = None,
    floor_dbm: Annotated[
        float | None,
        typer.Option(metavar="DBM", help="Noise on RSRP's scale, for --measurements; else -123."),
    ] = None,
    arrival_rate: Annotated[
        float | None, typer.Option(metavar="RATE", help="Packets a second in every cell.")
    ] = None,
    traffic: Annotated[
        _Files, typer.Option(metavar="FILE", help="A traffic trace; its busiest interval is used.")
    ] = None,
    unit: Annotated[
        str | None,
        typer.Option("--unit", metavar="UNIT", help="If the trace omits it: MB, Mbit/s, ..."),
    ] = None,
    interval_s: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The trace's interval; else its own.")
    ] = None,
    date_order: Annotated[
        Literal["day-first", "month-first"] | None,
        typer.Option(help="How to read a date such as 03/04/2026."),
    ] = None,
    add_rows: Annotated[
        bool, typer.Option("--add-rows", help="Add up the trace's rows of one cell and time.")
    ] = False,
    align: Annotated[
        Literal["time-of-day"] | None,
        typer.Option(help="Join cells that were recorded on different dates."),
    ] = None,
    per_user: Annotated[
        bool, typer.Option(help="Send each packet at its user's rate, or else at the cell's mean.")
    ] = True,
    bandwidth_hz: Annotated[float, typer.Option(metavar="HZ", help="The band's width.")] = 20e6,
    packet_bits: Annotated[float, typer.Option(metavar="BITS", help="Mean packet size.")] = 1e6,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=HEADER",
            help="Map a column, as lat=Y, users.weight=Homes or traffic.time=#2. Repeatable.",
        ),
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN=VALUE",
            help="Keep only such rows, in each file that has the column. Repeatable.",
        ),
    ] = None,
    sheet: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A workbook's sheet, or a zip's member. Repeatable."),
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The files' code page, such as cp1250.")
    ] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, typer.Option(help="How to read 1,234 and 1.234.")
    ] = None,
) -> None:
    """Print a snapshot built from a site list, a drive test, or both.

    A FILE is CSV, a workbook, GeoJSON, KML or 3GPP performance XML; packed with gzip or zip, or
    not; or a folder of these. Repeat a flag for more files. Without --arrival-rate or --traffic,
    each cell gets 70% of its rate under full reuse.
    """
    from sim_bts.files.traces import read_trace
    from sim_bts.scenario import snapshots
    from sim_bts.scenario.own_network import Given, own_network
    from sim_bts.scenario.own_traffic import OwnTraffic

    if not sites and not measurements:
        raise InputError("give one of --sites FILE and --measurements FILE, or both")
    _only_with("--sites", sites, users=users, nearest=nearest)
    _only_with("--measurements", measurements, floor_dbm=floor_dbm)
    _only_with("--traffic", traffic, unit=unit, interval_s=interval_s, date_order=date_order)
    _only_with("--traffic", traffic, add_rows=add_rows or None, align=align)
    if traffic and arrival_rate is not None:
        raise InputError("--traffic and --arrival-rate both give the traffic; keep one")
    if users and measurements:
        raise InputError("--users and --measurements both give the users; keep one")
    if floor_dbm is not None and not -300 <= floor_dbm <= 0:
        raise InputError(f"--floor-dbm: got {floor_dbm:g}; use -300 to 0")
    files = dict(zip(_SORTS, (sites, users, measurements, traffic), strict=True))
    columns, choices = _columns(column or [], files), _choices(sheet or [], where or [], files)
    *places, trace_files = (
        Given(files[sort] or (), columns[sort], encoding, decimal, choices[sort]) for sort in _SORTS
    )

    network = own_network(
        *places, nearest=nearest, floor_dbm=floor_dbm, seed=seed, per_user=per_user
    )
    _warn(network.topology.warnings)
    result = snapshots.idle(network, bandwidth_hz, packet_bits)
    if traffic:
        trace = read_trace(
            traffic,
            unit=unit,
            interval_s=interval_s,
            packet_bits=packet_bits,
            date_order=date_order,
            add_rows=add_rows,
            align=align,
            network=network.directory,
            **trace_files.options,
        )
        refuse_unmet(*choices.values())
        result, said = snapshots.at_busiest(result, OwnTraffic.of(trace, network.topology.cells))
    else:
        refuse_unmet(*choices.values())
        if arrival_rate is None:
            result, said = snapshots.with_made_up_traffic(result)
        else:
            result, said = snapshots.with_traffic(result, [arrival_rate] * len(result.reports)), []
    _warn(said)
    for line in snapshots.load_lines(result):
        print(line, file=sys.stderr)
    print(snapshots.to_text(result))


def _warn(sentences: Iterable[str]) -> None:
    for text in sentences:
        print(f"warning: {printable(text)}", file=sys.stderr)


def _only_with(flag: str, file: _Files, **options: object) -> None:
    for name, value in options.items():
        if not file and value is not None:
            raise InputError(f"--{name.replace('_', '-')} goes with {flag}; add that, or drop this")


def _addressed(flag: str, text: str, files: Mapping[str, _Files]) -> tuple[str | None, str]:
    """The sort of file that a value begins with, as in `traffic.time=Begin`, and the rest."""
    sort, dot, rest = text.strip().partition(".")
    sort = sort.lower() if flag == "--column" else sort
    if not dot or sort not in files or (flag == "--sheet" and rest in ("csv", "txt", "xml")):
        return None, text.strip()
    if not files[sort]:
        raise InputError(f"{flag} {shown(text)} goes with --{sort}; add that, or drop this")
    return sort, rest


def _columns(mappings: list[str], files: Mapping[str, _Files]) -> dict[str, dict[str, str]]:
    """Roles by hand. With no prefix they are the site list's, or else the drive test's."""
    columns: dict[str, dict[str, str]] = {sort: {} for sort in files}
    for mapping in mappings:
        sort, rest = _addressed("--column", mapping, files)
        role, equals, header = rest.partition("=")
        if not equals or "." in role:
            remedy = "write ROLE=HEADER, with users., measurements. or traffic. before it for those"
            raise InputError(f"--column: got {shown(mapping)}; {remedy}")
        main = "sites" if files["sites"] else "measurements"
        columns[sort or main][role.strip().lower()] = header.strip()
    return columns


def _choices(sheets: list[str], where: list[str], files: Mapping[str, _Files]) -> dict[str, Choice]:
    """With no prefix, a wish goes to all files."""
    wished: dict[str, list[tuple[str | None, Wish]]] = {"--sheet": [], "--where": []}
    for text in sheets:
        sort, name = _addressed("--sheet", text, files)
        wished["--sheet"].append((sort, Wish(name)))
    for text in where:
        sort, rest = _addressed("--where", text, files)
        name, equals, value = rest.partition("=")
        if not equals or not name.strip():
            raise InputError(f"--where: got {shown(text)}; write COLUMN=VALUE")
        wished["--where"].append((sort, Wish(name.strip(), value.strip())))
    return {
        sort: Choice(*([w for to, w in some if to in (None, sort)] for some in wished.values()))
        for sort in files
    }
