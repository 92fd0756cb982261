"""A comparison as a page of figures."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from sim_bts.studies.compare import change_lists, verdict_words, words
from sim_bts.studies.compare.results import Comparison, SchemeResult, Verdict
from sim_bts.studies.compare.study import SCHEMES
from sim_bts.studies.pages.figures import legend_below, log_y, look, new_figure, style
from sim_bts.studies.pages.page import Page
from sim_bts.studies.pages.tables import Rows
from sim_bts.topology import Topology

_ABOUT = {
    "refined": "bandplan's default, which counts on idle cells not interfering",
    "conservative": "bandplan, planning as if every cell always transmits",
    "orthogonal": "no block is shared; the shares follow the traffic, under the same controller",
    "full-reuse": "every cell on the whole band",
    "reuse-3": "three bands, one for each colour of cell",
    "fractional-reuse": "a common band for centre users, and three bands for edge users",
    "fixed": "one bandplan plan, made with hindsight and never changed",
    "ns3-hard": "ns-3's hard reuse: three bands, one for each colour of cell",
    "ns3-strict": "ns-3's strict reuse: a common band for centre users, and three for edge users",
    "ns3-soft": "ns-3's soft reuse: edge users keep to their colour's band, the rest use any",
    "static-offset": "full reuse, with one handover offset for all picos",
    "load-balancing": "full reuse, with offsets moved by two thresholds on utilisation",
}
_MAP_COLUMNS = 4


def fill(page: Page, comparison: Comparison, topology: Topology) -> None:
    if comparison.verdict:
        _verdict(page, comparison.verdict, comparison.target_delay_s, topology)
        page.section("Schemes side by side")
    page.text(words.conditions(comparison))
    page.bullets(words.findings(comparison))
    page.table("summary", words.table(comparison))
    with look():
        page.section("Delay and capacity")
        _summary(page, comparison)
        page.section("Delay over time")
        _over_time(page, comparison)
        page.section("Map")
        _map(page, comparison, topology)
    page.section("The schemes")
    rows = [
        (r.scheme, _ABOUT[r.scheme], r.setting or None, 100 * r.retuning_periods)
        for r in comparison.schemes
    ]
    page.table(
        "schemes",
        Rows(("Scheme", "What it is", "Best setting", "Periods that retune, %"), rows),
        "Baselines that never change were tuned on this scenario's true traffic. The others see "
        "only the counts that cells report. A retune is simulated as costing no airtime.",
    )
    if comparison.warnings:
        page.section("Notes on the input")
        page.bullets(list(comparison.warnings))


def _verdict(page: Page, verdict: Verdict, target_s: float, topology: Topology) -> None:
    first, *rest = verdict.sentences
    page.lead(first)
    page.bullets(rest)
    page.table(
        "verdict",
        verdict_words.table(verdict, target_s, topology.names),
        "Traffic carried is that of the hardest time, scaled until delay meets the target. Mean "
        "delay is over the whole scenario, at its own traffic.",
    )
    page.section("Change lists")
    page.text(
        "They are planned for this scenario's own traffic and up to 25% of growth, with hindsight "
        "that live control does not get. Set masks and offsets together. A mask has a character "
        "for each block, lowest frequency first. A leading ' is only for spreadsheets."
    )
    for changes in verdict.change_lists:
        when = "each hour" if changes.name == "hourly" else "the busy hour, to be left all day"
        cells = change_lists.cell_rows(changes, topology.names)
        page.data(f"{changes.name}-cells", cells, f"Masks and PRB ranges for {when}:")
        # Also when it is empty, or an earlier run's would be left beside these masks.
        pairs = change_lists.neighbour_rows(changes, topology.names)
        page.data(f"{changes.name}-neighbours", pairs, f"Neighbour offsets for {when}:")
    if verdict.loads:
        page.section("Measured and modelled load")
        page.table(
            "load",
            verdict_words.load_table(verdict, topology.names),
            "The part of its PRBs that each cell used in the trace's busiest interval, beside what "
            "the simulated cell needs on full reuse. The factor is fitted to the busiest quarter "
            "of the intervals.",
        )


def _summary(page: Page, comparison: Comparison) -> None:
    results = comparison.schemes
    figure, (delay, carried) = new_figure(1, 2, height_in=1.6 + 0.4 * len(results), sharey=True)
    places = np.arange(len(results))
    measures = {
        "mean": "delay_s",
        "95th percentile": "p95_delay_s",
        "99th percentile": "p99_delay_s",
    }
    for k, (label, name) in enumerate(measures.items()):
        intervals = [getattr(result, name) for result in results]
        means = np.array([max(interval.mean * 1e3, 1e-9) for interval in intervals])
        widths = np.array([(interval.half_width or 0) * 1e3 for interval in intervals])
        bars = [np.minimum(widths, 0.9 * means), widths]  # a log axis has no zero
        delay.errorbar(
            means, places + 0.2 * (k - 1), xerr=bars, label=label, color=str(0.28 * k), fmt="osD"[k]
        )
    delay.set(xscale="log", xlabel="Packet delay, ms")
    low, high = delay.get_xlim()
    delay.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
    delay.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    delay.xaxis.set_minor_formatter(NullFormatter())
    delay.set_yticks(places, [r.scheme + "\n(falls behind)" * (not r.keeps_up) for r in results])
    delay.invert_yaxis()
    colours = [style(SCHEMES.index(result.scheme))["color"] for result in results]
    drawn = carried.barh(places, [r.carried_bps / 1e6 for r in results], 0.6, color=colours)
    carried.bar_label(drawn, [f"× {result.carried_factor:.2f}" for result in results], padding=3)
    carried.margins(x=0.15)
    carried.set_xlabel(f"Most traffic at a mean of {comparison.target_delay_s * 1e3:g} ms, Mbit/s")
    legend_below(figure, delay)
    names = [name + part for name in measures.values() for part in ("", "_half_width")]
    page.figure(
        "delay",
        figure,
        "Left: delay over the whole scenario. Right: the traffic from "
        f"{comparison.busiest_from_s:,.0f} to {comparison.busiest_until_s:,.0f} s, its busiest "
        "part, scaled until mean delay meets the target; the label is that factor.",
        Rows(("scheme", *names, "carried_bps"), [_numbers(result) for result in results]),
    )


def _numbers(result: SchemeResult) -> tuple[object, ...]:
    intervals = (result.delay_s, result.p95_delay_s, result.p99_delay_s)
    values = [value for interval in intervals for value in (interval.mean, interval.half_width)]
    return (result.scheme, *values, result.carried_bps)


def _over_time(page: Page, comparison: Comparison) -> None:
    figure, (delay, traffic) = new_figure(2, 1, height_in=5.6, sharex=True, height_ratios=(3, 1))
    unit, unit_s = ("hours", 3600) if comparison.duration_s > 7200 else ("minutes", 60)
    ends_s = np.array(comparison.times_s)
    times = (ends_s - np.diff(ends_s, prepend=0) / 2) / unit_s
    for k, result in enumerate(comparison.schemes):
        delays_ms = np.array(result.delay_over_time_s, dtype=float) * 1e3
        series = style(SCHEMES.index(result.scheme))
        delay.plot(times, delays_ms, label=result.scheme, markevery=(k, 8), zorder=9 - k, **series)
    sound = [d for r in comparison.schemes if r.keeps_up for d in r.delay_over_time_s if d]
    if sound:
        delay.set_ylim(0.7e3 * min(sound), 3e3 * max(sound))
    log_y(delay)
    delay.set_ylabel("Mean delay, ms")
    traffic.plot(times, np.array(comparison.traffic_over_time_bps) / 1e6, color="0.3")
    traffic.set(xlabel=f"Time, {unit}", ylabel="Traffic, Mbit/s", ylim=(0, None))
    legend_below(figure, delay)
    columns = [result.delay_over_time_s for result in comparison.schemes]
    page.figure(
        "over-time",
        figure,
        "Time spent in the queues during each stretch, over the packets that came in it. "
        "A scheme that falls behind may be off the top.",
        Rows(
            ("until_s", "traffic_bps", *(f"{r.scheme}_delay_s" for r in comparison.schemes)),
            list(zip(comparison.times_s, comparison.traffic_over_time_bps, *columns, strict=True)),
        ),
    )


def _map(page: Page, comparison: Comparison, topology: Topology) -> None:
    results = comparison.schemes
    columns = min(len(results), _MAP_COLUMNS)
    rows = -(-len(results) // columns)
    figure, panels = new_figure(rows, columns, height_in=0.5 + 2.6 * rows, sharex=True, sharey=True)
    delays_ms = np.array([list(r.cell_delay_s.values()) for r in results], dtype=float) * 1e3
    known = delays_ms[delays_ms > 0] if (delays_ms > 0).any() else np.ones(1)
    # The scale stops short, or one scheme that falls behind would leave all others one colour.
    scale = LogNorm(known.min(), np.clip(known.max(), 2 * known.min(), 200 * known.min()))
    xy_m = _spread(topology)
    size = float(np.clip(2500 / len(topology), 5, 110))
    for k, (panel, result) in enumerate(zip(panels, results, strict=False)):
        order = np.argsort(np.nan_to_num(delays_ms[k]))
        dots = panel.scatter(
            xy_m[order, 0],
            xy_m[order, 1],
            s=size,
            c=delays_ms[k, order],
            cmap="viridis_r",
            norm=scale,
            edgecolors="0.3",
            linewidths=0.3,
            plotnonfinite=True,
        )
        _as_map(panel, result.scheme, left=k % columns == 0, low=k + columns >= len(results))
    for panel in panels[len(results) :]:
        panel.set_visible(False)
    bar = figure.colorbar(dots, ax=panels, label="Cell's mean delay, ms", extend="max", shrink=0.8)
    log_y(bar.ax)
    page.figure(
        "map",
        figure,
        "Each cell where it stands, coloured by its mean delay. Sectors of a mast are drawn apart.",
        Rows(
            ("cell", "x_m", "y_m", *(f"{result.scheme}_delay_s" for result in results)),
            [
                (cell, *xy, *(result.cell_delay_s[cell] for result in results))
                for cell, xy in zip(topology.cells, topology.xy_m.tolist(), strict=True)
            ],
        ),
    )


def _as_map(panel: Axes, title: str, *, left: bool, low: bool) -> None:
    panel.set(title=title, aspect="equal", ylabel="North, m" if left else "")
    panel.set_xlabel("East, m" if low else "")
    panel.tick_params(labelbottom=low)
    panel.margins(0.1)


def _spread(topology: Topology) -> np.ndarray:
    """Positions, with each cell that shares a mast moved a little towards its users."""
    xy_m = topology.xy_m.copy()
    _, mast, sectors = np.unique(xy_m, axis=0, return_inverse=True, return_counts=True)
    for cell in np.flatnonzero(sectors[mast.ravel()] > 1):
        users = topology.user_xy_m[topology.user_cell == cell]
        if len(users):
            xy_m[cell] += (users.mean(axis=0) - xy_m[cell]) / 2
    return xy_m
