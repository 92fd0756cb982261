"""`bandplan status`: what the running controller is doing, and why."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from controller.protocol.status import CellStatus, PlanSummary, Status

_PATIENCE_S = 10.0
_MOST_BYTES = 256 << 20
_DECISIONS = 5
_BOTTLENECKS = 5
_SCREEN_ROWS = 20
_COLOURS = {"ok": "green", "waiting": None, "warning": "yellow", "critical": "red"}


def status(
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The controller's config, for its address.")
    ] = None,
    url: Annotated[
        str | None, typer.Option("--url", metavar="URL", help="Or the address of its live page.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the status as JSON.")] = False,
) -> None:
    """Show what the running controller is doing, and why."""
    from controller.protocol.errors import printable
    from controller.protocol.parse import MessageError, parse
    from controller.protocol.status import Status
    from controller.runtime.command import CommandError

    address = _address(config, url)
    body = _fetch(address)
    try:
        answer = parse(Status, body, _MOST_BYTES)
    except MessageError as error:
        raise CommandError(
            f"{address} answers, but not with a status ({error}); check the address and release"
        ) from None
    if as_json:
        print(json.dumps(answer.model_dump(mode="json")))
        return
    verdict = typer.style(
        printable(f"{answer.health.upper()}: {answer.summary}"), _COLOURS[answer.health], bold=True
    )
    typer.echo(verdict)
    print("\n".join(map(printable, _lines(answer))))
    if len(answer.cells) > _SCREEN_ROWS:
        typer.echo(f"\n{verdict}")  # the first has scrolled away


def _address(config: Path | None, url: str | None) -> str:
    from urllib.parse import urlsplit

    from controller.protocol.errors import InputError, shown
    from controller.protocol.status import local_url
    from controller.service.config import load_config

    if url is None:
        http = load_config(config, secrets=False).http
        if http.port == 0:
            raise InputError("http.port is 0, so any free port; give the log's address as --url")
        return local_url(http.host, http.port)
    if config is not None:
        raise InputError("both --config and --url are given; keep one")
    try:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or "@" in parts.netloc:
        got = "a user name in the address" if "@" in url else shown(url)
        raise InputError(f"--url: got {got}; write it like http://127.0.0.1:9488/")
    return f"{parts.scheme}://{parts.netloc}{parts.path.rstrip('/')}/"


def _fetch(address: str) -> bytes:
    from http.client import HTTPException
    from urllib.request import ProxyHandler, build_opener

    from controller.protocol.status import ROUTE
    from controller.runtime.command import CommandError

    direct = build_opener(ProxyHandler({}))  # a shell's http_proxy is not meant for loopback
    try:
        with direct.open(address.rstrip("/") + ROUTE, timeout=_PATIENCE_S) as response:
            return bytes(response.read(_MOST_BYTES + 1))
    except (OSError, HTTPException, UnicodeError) as error:
        cause = getattr(error, "reason", error)
        raise CommandError(
            f"no controller answers at {address} ({getattr(cause, 'strerror', None) or cause}); "
            "check that it runs, and name it with --config or --url"
        ) from None


def _lines(answer: "Status") -> Iterator[str]:
    for alarm in answer.problems:
        if alarm.text != answer.summary:
            yield f"{alarm.severity.upper()}: {alarm.text}"
        yield f"  {alarm.remedy}"
    yield ""
    mode = f"{answer.role}, dry run" if answer.dry_run else answer.role
    yield f"Controller  {answer.version}, {mode}, up {_span(answer.uptime_s)}"
    yield f"Broker      {'connected' if answer.mqtt_connected else 'NOT CONNECTED'}"
    band = f"{answer.bandwidth_hz / 1e6:g} MHz in {len(answer.block_shares)} blocks"
    yield f"Scheme      {answer.scheme} every {answer.period_s:g} s, {band}"
    if answer.plan is not None:
        yield from _plan_lines(answer.plan)
    if answer.decisions:
        yield ""
        yield "Last decisions"
    for event in answer.decisions[:_DECISIONS]:
        run = f" ({event.periods:,} periods)" if event.periods > 1 else ""
        yield f"{_span(event.age_s):>8} ago  {event.reason}{run}"
    if answer.cells:
        yield ""
        width = max(len("Cell"), *(len(cell.cell) for cell in answer.cells))
        head = ("Cell", "Report age", "Load", "Utilised", "Share", "Predicted", "Measured", "Radio")
        rows = [head, *map(_cell_row, sorted(answer.cells, key=_by_name))]
        if all(cell.measured_load is None for cell in answer.cells):
            rows = [row[:3] + row[4:] for row in rows]
        for name, *figures, radio in rows:
            sizes = (len(title) + 3 for title in rows[0][1:-1])
            yield name.ljust(width) + "".join(map(str.rjust, figures, sizes)) + "   " + radio


def _plan_lines(plan: "PlanSummary") -> Iterator[str]:
    gap = f", at most {plan.gap:.1%} above the optimum" if plan.gap and plan.gap > 1e-6 else ""
    name = "unpublished" if plan.plan_id is None else plan.plan_id
    yield f"Plan        {name}, {plan.status}{gap}"
    measured, predicted = _delay(plan.reported_delay_s), _delay(plan.predicted_delay_s)
    yield f"Mean delay  {measured} measured, {predicted} predicted"
    if plan.headroom is not None:
        names = ", ".join(plan.bottleneck_cells[:_BOTTLENECKS])
        more = len(plan.bottleneck_cells) - _BOTTLENECKS
        limit = (f", limited by {names}" if names else "") + (f" and {more} more" * (more > 0))
        trust = "calibrated" if plan.calibrated else "uncalibrated"
        yield f"Headroom    {plan.headroom:.3g} times the present traffic{limit} ({trust})"
    for note in plan.notes:
        yield f"Note        {note}"


def _by_name(cell: "CellStatus") -> str:
    """So that cell-2 comes before cell-10."""
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(64), cell.cell)


def _cell_row(cell: "CellStatus") -> tuple[str, ...]:
    bad = cell.confirmation in ("refused", "unconfirmed")
    remarks: tuple[Any, ...] = (
        cell.confirmation.upper() if bad else cell.confirmation,
        cell.silent and "SILENT",
        cell.duplicate and "DUPLICATE ID",
        cell.unsolved and "UNSOLVED",
        cell.doubted and "LEVELS DOUBTED",
        cell.short and "OVERLOADED",
        cell.saturated and "SATURATED",
        cell.backlog_growing and "QUEUE GROWING",
        cell.model_mismatch and "MODEL OFF",
        cell.pinned and "pinned",
        abs(cell.power_offset_db) >= 0.05 and f"{cell.power_offset_db:+.1f} dB",
        cell.handover_offset_db and f"handover {cell.handover_offset_db:+g} dB",
        cell.error,
    )
    return (
        cell.cell,
        "never" if cell.report_age_s is None else _span(cell.report_age_s),
        _percent(cell.load),
        _percent(cell.measured_load),
        _percent(cell.share),
        _delay(cell.predicted_delay_s),
        _delay(cell.reported_delay_s),
        ", ".join(remark for remark in remarks if remark),
    )


def _percent(part: float | None) -> str:
    return "-" if part is None else ">999%" if part >= 10 else f"{part:.0%}"


def _delay(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    return f"{1e3 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def _span(seconds: float) -> str:
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.1f} s" if seconds < 9.95 else f"{seconds:.0f} s"
