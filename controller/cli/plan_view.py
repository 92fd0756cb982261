"""A plan for a person to read: a verdict, a row for each cell, and a strip of the band."""

import re
import sys
import threading
from bisect import bisect
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path

from rich.console import Console
from rich.table import Table
from rich.text import Text

from controller.protocol.errors import printable
from controller.protocol.plan import Handover, Plan
from controller.protocol.report import Snapshot

_MOST_ROWS = 40
_MOST_NAMES = 12
_MOST_FLOWS = 5
_STRIP_WIDTHS = (20, 100)
_PATIENCE_S = 4.0


@contextmanager
def waiting(reason: str) -> Iterator[None]:
    """Say why on standard error, if what is inside takes long."""
    timer = threading.Timer(_PATIENCE_S, print, [reason], {"file": sys.stderr})
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def show(path: Path, snapshot: Snapshot, plan: Plan) -> None:
    console = Console(markup=False, emoji=False, highlight=False)
    cells = sorted(plan.cells, key=_natural)
    colour = "red" if plan.sent_status == "overloaded" else "green"
    title = f"{printable(str(path))}: {len(cells)} cell{'s' * (len(cells) > 1)}, {plan.scheme}, "
    console.print(Text.assemble(title, (plan.sent_status, colour), style="bold"), soft_wrap=True)
    for line in _summary(plan):
        console.print(line, soft_wrap=True)
    if len(cells) > _MOST_ROWS:
        console.print(f"The {_MOST_ROWS} most loaded cells; --json has all of them.")
        loads = {cell: 1e9 if row.load is None else row.load for cell, row in plan.cells.items()}
        cells = sorted(cells, key=loads.__getitem__, reverse=True)[:_MOST_ROWS]
    console.print()
    console.print(_cell_table(snapshot, plan, cells, console), crop=False)
    if len(plan.cells) <= _MOST_ROWS:
        console.print()
        console.print(_pattern_table(plan))
    console.print()


def _summary(plan: Plan) -> Iterator[str]:
    if plan.short_cells:
        more = len(plan.short_cells) - _MOST_NAMES
        names = ", ".join(plan.short_cells[:_MOST_NAMES]) + (f" and {more} more" * (more > 0))
        yield f"Falling short: {names}."
    if plan.mask_delay_s:
        yield f"Mean delay {_ms(plan.mask_delay_s)} ms with the masks."
    if plan.delay_s is not None and plan.headroom is not None:
        bound, optimal = plan.lower_bound_s, plan.status == "optimal"
        yield (
            ("The patterns below would give" if plan.masks else "Mean delay")
            + f" {_ms(plan.delay_s)} ms"
            + (f", {_ms(plan.weighted_delay_s)} ms weighted" if plan.weighted_delay_s else "")
            + (f"; no plan beats {_ms(bound)} ms" if bound and not optimal else "")
            + ("; no plan beats that" if bound and optimal and plan.masks else "")
            + "."
        )
    if plan.sum_rate_bps is not None:
        yield f"Weighted sum rate {plan.sum_rate_bps / 1e6:,.1f} Mbit/s."
    if plan.headroom is None:
        yield "There is no traffic."
    else:
        yield f"Headroom: the network can carry {plan.headroom:.4g} times this traffic."
        yield _calibration(plan)
    if plan.handovers is not None:
        yield _handovers(plan.handovers)
    yield from plan.notes
    yield f"Solved in {_ms(plan.solve_s)} ms."


def _handovers(flows: Sequence[Handover]) -> str:
    if not flows:
        return "Handover offsets move nobody."
    named = (f"{f.bits_per_s / 1e6:.3g} from {f.source} to {f.target}" for f in flows[:_MOST_FLOWS])
    more = ", and less elsewhere" * (len(flows) > _MOST_FLOWS)
    return f"Handover offsets move, in Mbit/s: {', '.join(named)}{more}."


def _calibration(plan: Plan) -> str:
    if not (factors := plan.calibration):
        return "That is uncalibrated: it rests on the link model, and on no measured utilisation."
    low, high = min(factors.values()), max(factors.values())
    without = sum(cell not in factors for cell, row in plan.cells.items() if row.load)
    rest = f"; {without} with traffic {'is' if without == 1 else 'are'} uncalibrated" * bool(
        without
    )
    return f"Measured utilisation scales the cells' rates by {low:.3g} to {high:.3g}{rest}."


def _cell_table(snapshot: Snapshot, plan: Plan, cells: list[str], console: Console) -> Table:
    rates = {report.cell: report.arrival_rate for report in snapshot.reports}
    heads = ["packets/s", "load", "share", "delay ms"] + ["power dB"] * bool(plan.power_offsets_db)
    handover_db = plan.handover_offsets_db
    heads += ["handover dB"] * bool(handover_db)
    taken = max(4, *map(len, cells)) + sum(len(head) + 2 for head in heads) + 4
    width = min(max(console.width - taken, _STRIP_WIDTHS[0]), _STRIP_WIDTHS[1])
    table = Table("cell", box=None, pad_edge=False)
    for head in heads:
        table.add_column(head, justify="right", no_wrap=True)
    table.add_column("band, low to high", no_wrap=True)
    # Full, partly used and empty.
    marks = "█▒·" if console.encoding.startswith("utf") else "#+."
    for cell in cells:
        row = plan.cells[cell]
        short = cell in plan.short_cells
        table.add_row(
            cell,
            f"{rates[cell] if row.arrival_rate is None else row.arrival_rate:.4g}",
            "-" if row.load is None else f"{row.load:.0%}",
            f"{row.share:.0%}",
            "short" if short else "-" if row.delay_s is None else _ms(row.delay_s),
            *([f"{plan.power_offsets_db[cell]:+.1f}"] if plan.power_offsets_db else []),
            *([f"{handover_db[cell]:+g}".replace("+0", "0")] if handover_db else []),
            _strip(plan, cell, width, marks),
            style="red" if short else None,
        )
    return table


def _strip(plan: Plan, cell: str, width: int, marks: str) -> str:
    if plan.masks:
        mask = plan.masks[cell]
        step = -(-len(mask) // width)
        runs = (mask[start : start + step] for start in range(0, len(mask), step))
        strip = (
            marks[0] if "0" not in run else marks[1] if "1" in run else marks[2] for run in runs
        )
        return "".join(mark * max(width // len(mask), 1) for mark in strip)
    edges = list(accumulate(pattern.share for pattern in plan.patterns))[:-1]
    patterns = (plan.patterns[bisect(edges, (k + 0.5) / width)] for k in range(width))
    return "".join(marks[0] if cell in pattern.cells else marks[2] for pattern in patterns)


def _pattern_table(plan: Plan) -> Table:
    table = Table(box=None, pad_edge=False)
    table.add_column("share", justify="right")
    table.add_column("MHz", justify="right")
    table.add_column("cells that transmit together")
    for pattern in plan.patterns:
        names = " ".join(sorted(pattern.cells, key=_natural)) or "none"
        table.add_row(f"{pattern.share:.1%}", f"{pattern.bandwidth_hz / 1e6:.2f}", names)
    return table


def _ms(seconds: float) -> str:
    return f"{seconds * 1e3:,.0f}" if seconds >= 1 else f"{seconds * 1e3:.4g}"


def _natural(cell: str) -> list[str]:
    """`pico-2` before `pico-10`."""
    return [part.zfill(64) if part.isdigit() else part for part in re.split(r"(\d+)", cell)]
