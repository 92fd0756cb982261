"""The testbed in a terminal: a live table of the cells, and the summary at the end."""

import contextlib
import logging
import math
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from controller.protocol.errors import printable
from sim_bts.closed_loop.cells import Cells
from sim_bts.closed_loop.summary import Summary
from sim_bts.engine import Tally

_DRAW_EVERY_S, _LINE_EVERY_S = 0.15, 4.0
_REPEAT_AFTER_S = 30.0
_LINES_AROUND_ROWS = 11
_LONGEST_NAME, _BAR_WIDTH, _OFFSET_WIDTH = 20, 14, 6
_COLUMNS_BESIDE_BAND = 39
_NOTABLE_BACKLOG = 0.005


def say(text: str) -> None:
    """A line for the person watching, kept apart from the results."""
    print(printable(text), file=sys.stderr, flush=True)


@contextlib.contextmanager
def watching(
    cells: Cells, until_s: float | None, *, table: bool
) -> Iterator[Callable[[str], None]]:
    """Gives a function to call after each period with a remark. Without a terminal, rare lines."""
    console = Console()
    live = table and console.is_terminal and not console.is_dumb_terminal
    screen = Live(
        console=console,
        auto_refresh=False,
        transient=True,
        redirect_stderr=sys.stderr.isatty(),
        vertical_overflow="crop",
    )
    shown_s = -math.inf if live else time.monotonic()

    def show(remark: str) -> None:
        nonlocal shown_s
        if time.monotonic() - shown_s < (_DRAW_EVERY_S if live else _LINE_EVERY_S):
            return
        shown_s = time.monotonic()
        if live:
            screen.update(frame(cells, until_s, remark, *console.size), refresh=True)
        else:
            say(f"{_progress(cells, until_s)}. {_so_far(cells)}")

    with screen if live else contextlib.nullcontext(), _tidy_logs(live):
        yield show


@contextlib.contextmanager
def _tidy_logs(live: bool) -> Iterator[None]:
    """Keep log lines above the table, and let one cell speak for all that have the same trouble."""
    said_s: dict[str, float] = {}

    def is_news(record: logging.LogRecord) -> bool:
        if not isinstance(record.msg, dict) or "cell" not in record.msg:
            return True
        event = str(record.msg.get("event"))
        if record.created - said_s.get(event, -math.inf) < _REPEAT_AFTER_S:
            return False
        said_s[event] = record.created
        return True

    with contextlib.ExitStack() as undo:
        for handler in logging.root.handlers:
            for test in (is_news, partial(_said_above, handler)) if live else (is_news,):
                undo.callback(handler.removeFilter, test)
                handler.addFilter(test)
        yield


def _said_above(handler: logging.Handler, record: logging.LogRecord) -> bool:
    """Write the line in the handler's place, to the stream that a live table has redirected."""
    print(handler.format(record), file=sys.stderr)
    return False


def frame(
    cells: Cells, until_s: float | None, remark: str, width: int, height: int
) -> RenderableType:
    """The last period. Where not all cells fit, the busiest are shown."""
    last, names = cells.last, cells.world.topology.cells
    assert last is not None
    room = max(height - _LINES_AROUND_ROWS, 3)
    rows = np.sort(np.argsort(-last.queue_area, kind="stable")[:room])
    name_width = min(max(4, *map(len, names)), _LONGEST_NAME)
    offsets_db = [cells.radios[name].tuning.handover_offset_db or 0 for name in names]
    offset_columns = [("offset", _OFFSET_WIDTH)] * any(offsets_db)
    beside = _COLUMNS_BESIDE_BAND + (_OFFSET_WIDTH + 2) * len(offset_columns)
    band_width = max(width - name_width - beside, 10)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column("cell", width=name_width, no_wrap=True)
    for heading, size in (
        ("packets/s", 9),
        ("load", 4),
        ("queue", 6),
        ("delay", 8),
        *offset_columns,
    ):
        table.add_column(heading, justify="right", width=size, no_wrap=True)
    table.add_column(Text("blocks, low to high frequency"), no_wrap=True, max_width=band_width)
    loads, delays_s = last.utilisation, last.cell_delay_s
    for row in rows:
        load = loads[row]
        table.add_row(
            Text(names[row]),
            f"{last.arrivals[row] / last.duration_s:.1f}",
            Text(f"{load:.0%}", "bold red" if load > 0.95 else "yellow" if load > 0.8 else ""),
            str(last.backlog[row]),
            _delay(delays_s[row]),
            *[f"{offsets_db[row]:+g} dB" if offsets_db[row] else ""] * len(offset_columns),
            Text(_band(cells.radios[names[row]].tuning.mask, band_width), "cyan"),
        )
    hidden = f"The {len(rows)} busiest of {len(names)} cells. " if len(rows) < len(names) else ""
    partly = "▒ partly  " if len(cells.radios[names[0]].tuning.mask) > band_width else ""
    return Group(
        _heading(cells, until_s),
        table,
        Text(f"{hidden}█ held  {partly}· not held", "dim"),
        Text(_so_far(cells), "bold"),
        Text(printable(remark)),
    )


def print_summary(summary: Summary, as_json: bool) -> None:
    if as_json:
        print(summary.to_json())
        return
    both = (summary.bandplan, summary.full_reuse)
    table = Table("", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in ("bandplan", "full reuse"):
        table.add_column(heading, justify="right")
    table.add_row("mean delay", *(_delay(side.mean_delay_s) for side in both))
    table.add_row("95th percentile", *(_delay(side.p95_delay_s) for side in both))
    table.add_row("worst cell's mean", *(_delay(side.worst_cell_delay_s) for side in both))
    table.add_row("packets left in queues", *(f"{side.backlog_packets:,}" for side in both))
    if any(side.dropped_packets for side in both):
        table.add_row("packets dropped", *(f"{side.dropped_packets:,}" for side in both))
    table.add_row("retunes", f"{summary.retunes:,}", "0")
    if any(side.handovers for side in both):
        table.add_row("handovers", *(f"{side.handovers:,}" for side in both))
        table.add_row("ping-pongs", *(f"{side.ping_pongs:,}" for side in both))
    if any(side.lost_links for side in both):
        table.add_row("lost links", *(f"{side.lost_links:,}" for side in both))
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(summary.judge.sentence())
    console.print(
        f"{_cells(summary.cells)}, {summary.simulated_s:g} s simulated, peak load "
        f"{summary.peak_load:.2f}, the same {summary.packets:,} packets for both:\n"
    )
    console.print(table)
    for name, side in zip(("bandplan", "full reuse"), both, strict=True):
        if side.backlog_packets > max(_NOTABLE_BACKLOG * summary.packets, 20 * summary.cells):
            console.print(f"\nQueues under {name} had not drained, so its delays are understated.")


def _heading(cells: Cells, until_s: float | None) -> RenderableType:
    heading = Table.grid(padding=(0, 2))
    done_s = cells.total.duration_s if cells.total else 0.0
    bar = ProgressBar(until_s, done_s, width=_BAR_WIDTH) if until_s else ""
    heading.add_row(Text(_progress(cells, until_s), "bold", no_wrap=True), bar)
    return heading


def _progress(cells: Cells, until_s: float | None) -> str:
    now_s = cells.total.duration_s if cells.total else 0.0
    end = f" of {_clock(until_s)}" if until_s else ""
    return f"{_cells(len(cells.agents))}, simulated time {_clock(now_s)}{end}"


def _so_far(cells: Cells) -> str:
    ours, twin = (_mean(tally) for tally in (cells.total, cells.twin_total))
    text, total = f"Mean delay so far: {ours}, against {twin} under full reuse.", cells.total
    if total and total.handovers:
        text += f" Handovers: {total.handovers:,}; ping-pongs: {total.ping_pongs:,}."
    return text


def _mean(tally: Tally | None) -> str:
    return _delay(tally.delay_s if tally else None)


def _cells(count: int) -> str:
    return f"{count:,} cell" + "s" * (count != 1)


def _clock(time_s: float) -> str:
    minutes, seconds = divmod(round(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def _delay(delay_s: float | None) -> str:
    if delay_s is None or math.isnan(delay_s):
        return "-"
    if delay_s >= 0.9995:
        return f"{delay_s:.3g} s" if delay_s < 999 else f"{delay_s:,.0f} s"
    return f"{1e3 * delay_s:.3g} ms"


def _band(mask: str, width: int) -> str:
    """Up to three characters for each block, or one for each few where the terminal is narrow."""
    step = math.ceil(len(mask) / width)
    runs = (mask[first : first + step] for first in range(0, len(mask), step))
    marks = ("·" if "1" not in run else "▒" if "0" in run else "█" for run in runs)
    return "".join(mark * min(max(width // len(mask), 1), 3) for mark in marks)
