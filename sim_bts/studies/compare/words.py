"""A comparison as a table and a few sentences, for the page and for the terminal alike."""

from sim_bts.studies.compare.capacity import TOLERANCE
from sim_bts.studies.compare.results import Comparison, Interval, SchemeResult
from sim_bts.studies.pages.tables import Rows, joined, readable

_OURS = ("refined", "conservative")
_CLEAR = 1.05
_SAME = 0.005
_NOW_AND_THEN = 0.05  # of the time; fewer stretches than that differ by chance


def table(comparison: Comparison) -> Rows:
    columns = (
        "Scheme",
        "Mean delay, ms",
        "95th percentile, ms",
        "99th percentile, ms",
        "Worst cell, ms",
        "Retunes a cell-hour",
        f"Mbit/s at {readable(comparison.target_delay_s * 1e3)} ms",
    )
    rows = [
        (
            result.scheme,
            *(
                _in_ms(interval) if result.keeps_up else f"> {readable(interval.mean * 1e3)}"
                for interval in (result.delay_s, result.p95_delay_s, result.p99_delay_s)
            ),
            f"{readable(result.worst_cell_delay_s * 1e3)} ({result.worst_cell})",
            result.retunes_per_cell_hour,
            result.carried_bps / 1e6,
        )
        for result in comparison.schemes
    ]
    return Rows(columns, rows)


def conditions(comparison: Comparison) -> str:
    runs = f"{comparison.runs} runs" if comparison.runs > 1 else "One run"
    interval = " ± is a 95% confidence interval." if comparison.runs > 1 else ""
    return (
        f"{runs} of {comparison.duration_s:,.0f} s on {comparison.cells:,} cells, at a peak load "
        f"of {comparison.peak_load:.2f}. {comparison.judge.sentence()} "
        f"Every scheme meets the same packets.{interval}"
    )


def findings(comparison: Comparison) -> list[str]:
    """How the first scheme fares against the best of the others, and everywhere that it loses."""
    first, *others = comparison.schemes
    rivals = [result for result in others if result.scheme not in _OURS]
    lines = []
    if rivals:
        lines.append(_on_delay(first, min(rivals, key=lambda result: result.delay_s.mean)))
        strongest = max(rivals, key=lambda result: result.carried_bps)
        if strongest.carried_bps > 0:
            change = first.carried_bps / strongest.carried_bps - 1
            amount = f"{abs(change):.0%} {'more' if change >= 0 else 'less'} than"
            if abs(change) < TOLERANCE:
                amount = "about as much as"
            lines.append(
                f"At the target delay {first.scheme} carries {amount} {strongest.scheme}, "
                "the baseline that carries most."
            )
    lines += [line for other in others if (line := _losses(first, other))]
    if behind := [result.scheme for result in comparison.schemes if not result.keeps_up]:
        lines.append(
            f"Queues were still long at the end under {', '.join(behind)}: "
            "their delays, marked >, leave out the wait that was still to come."
        )
    return lines


def _on_delay(first: SchemeResult, rival: SchemeResult) -> str:
    extra = rival.extra_delay_s
    change = abs(extra.mean) / max(rival.delay_s.mean, 1e-300)
    if change < _SAME:
        return f"Mean delay under {first.scheme} ties with {rival.scheme}, the best baseline."
    text = (
        f"Mean delay under {first.scheme} is {change:.0%} "
        f"{'lower' if extra.mean >= 0 else 'higher'} than under {rival.scheme}, the best baseline"
    )
    if extra.half_width is not None and abs(extra.mean) <= extra.half_width:
        return text + "; these runs are too few to tell that from chance."
    return text + "."


def _losses(first: SchemeResult, other: SchemeResult) -> str | None:
    """All that is over 5% better under the other scheme."""

    def beaten(ours: float | None, theirs: float | None) -> bool:
        return ours is not None and theirs is not None and ours > _CLEAR * theirs

    delays_s = {
        "mean delay": (first.delay_s.mean, other.delay_s.mean),
        "99th percentile": (first.p99_delay_s.mean, other.p99_delay_s.mean),
        "worst cell's delay": (first.worst_cell_delay_s, other.worst_cell_delay_s),
    }
    clauses = [
        f"its {name} is {1 - theirs / ours:.0%} lower"
        for name, (ours, theirs) in delays_s.items()
        if beaten(ours, theirs)
    ]
    if beaten(other.carried_bps, first.carried_bps):
        clauses.append(
            f"it carries {readable((other.carried_bps - first.carried_bps) / 1e6)} Mbit/s more"
        )
    stretches = list(map(beaten, first.delay_over_time_s, other.delay_over_time_s))
    if (part := sum(stretches) / len(stretches)) >= _NOW_AND_THEN:
        clauses.append(f"the network is quicker during {part:.0%} of the time")
    cells = [c for c, ours in first.cell_delay_s.items() if beaten(ours, other.cell_delay_s[c])]
    if cells:
        where = f"{len(cells)} of the {len(first.cell_delay_s)} cells"
        clauses.append(f"packets wait less in {joined(cells) if len(cells) <= 3 else where}")
    if not clauses:
        return None
    if beaten(*delays_s["mean delay"]):
        return f"The scheme {other.scheme} does better than {first.scheme}: {joined(clauses)}."
    return f"In places {other.scheme} does better than {first.scheme}: {joined(clauses)}."


def _in_ms(interval: Interval) -> str:
    mean = readable(interval.mean * 1e3)
    if interval.half_width is None:
        return mean
    return f"{mean} ± {interval.half_width * 1e3:,.{len(mean.partition('.')[2])}f}"
