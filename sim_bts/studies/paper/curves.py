"""The figures that plot one quantity against another. Each has a column for each traffic shape."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from controller.model.compiled import Floats
from sim_bts.studies.pages.figures import COLOURS, legend_below, log_y, new_figure, style
from sim_bts.studies.pages.tables import Rows
from sim_bts.studies.paper.results import CELLS, PAPER_RATES, RATES, SCHEMES, Drop, Shape, quantiles

Drops = Mapping[Shape, Sequence[Drop]]
"""A figure of a single drop shows the first."""

_RATE = "Mean arrival rate of a cell (packets/s)"
_DELAY = "Mean packet delay (ms)"
_HATCHES = ("", "///", "...", "xxx")


@dataclass(frozen=True)
class Plot:
    figure: Figure
    data: Rows


def title(shape: Shape) -> str:
    return f"{shape.capitalize()} traffic"


def convergence(drops: Drops) -> Plot:
    figure, panels = new_figure(1, 2)
    rows: list[tuple[object, ...]] = []
    for axes, (shape, (drop, *_)) in zip(panels, drops.items(), strict=True):
        for series, (rate, (delays_s, optimum_s)) in enumerate(drop.descents.items()):
            axes.plot(_ms(delays_s), label=f"{rate} packets/s", **style(series))
            axes.axhline(1e3 * optimum_s, color=COLOURS[series], linewidth=0.5)
            rows += [(shape, rate, k, delay_s, optimum_s) for k, delay_s in enumerate(delays_s)]
        axes.set(title=title(shape), xlabel="Iteration", ylabel="Conservative delay (ms)")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        log_y(axes)
    legend_below(figure, panels[0])
    return Plot(figure, Rows(("traffic", "rate", "iteration", "delay_s", "optimum_s"), rows))


def bounds(drops: Drops) -> Plot:
    figure, panels = new_figure(1, 2, height_in=4.2, sharey=True)
    lines = {
        "conservative_s": ("Conservative approximation", 1),
        "upper_s": ("Second-degree upper bound", 3),
        "refined_s": ("Refined approximation", 0),
        "lower_s": ("Second-degree lower bound", 2),
    }
    rows: list[tuple[object, ...]] = []
    for axes, (shape, (drop, *_)) in zip(panels, drops.items(), strict=True):
        column = dict(zip(drop.brackets[0]._fields, zip(*drop.brackets, strict=True), strict=True))
        for name, (label, series) in lines.items():
            axes.plot(column["rate"], _ms(column[name]), label=label, **style(series))
        simulated = _ms(column["simulated_s"]), _ms(column["error_s"])
        axes.errorbar(column["rate"], *simulated, fmt="kx", label="Simulated, with 95% interval")
        axes.set(title=title(shape), xlabel=_RATE)
        rows += [(shape, *bracket) for bracket in drop.brackets]
    panels[0].set_ylabel(_DELAY)
    log_y(panels[0])
    legend_below(figure, panels[0], columns=3)
    return Plot(figure, Rows(("traffic", *column), rows))


def delay(drops: Drops) -> Plot:
    figure, panels = new_figure(
        2, 2, height_in=6.4, sharex=True, sharey="row", height_ratios=(5, 2)
    )
    rows: list[tuple[object, ...]] = []
    for top, bottom, (shape, group) in zip(panels[:2], panels[2:], drops.items(), strict=True):
        for scheme in SCHEMES:
            delays_s = np.array(
                [[d.at_rate[scheme, rate].delay_s for d in group] for rate in RATES]
            )
            spread_s = np.array([quantiles(at_rate) for at_rate in delays_s])
            stable = np.isfinite(delays_s).mean(axis=1)
            low, middle, high = spread_s.T
            beside = np.add(RATES, 0.25 * (SCHEMES.index(scheme) - 1.5))
            top.plot(beside, _ms(middle), label=scheme, **style(scheme))
            # A whisker whose 90th percentile is unstable runs off the top.
            drawn, colour = np.isfinite(middle), style(scheme)["color"]
            ends = 1e3 * low[drawn], np.minimum(1e3 * high[drawn], 1e9)
            top.vlines(beside[drawn], *ends, color=colour, alpha=0.45, linewidth=1.5)
            bottom.plot(beside, 100 * stable, **style(scheme))
            rows += [(shape, scheme, *row) for row in zip(RATES, *spread_s.T, stable, strict=True)]
        top.set(title=title(shape), ylim=(4, 1500))
        bottom.set(xlabel=_RATE, xticks=RATES)
    log_y(panels[0])
    panels[0].set_ylabel("Simulated mean delay (ms)")
    panels[2].set_ylabel("Stable drops (%)")
    legend_below(figure, panels[0])
    columns = ("traffic", "scheme", "rate", "p10_s", "median_s", "p90_s", "stable_part")
    return Plot(figure, Rows(columns, rows))


def limits(drops: Drops) -> Plot:
    figure, panels = new_figure(1, 2, height_in=3.0, sharex=True, sharey=True)
    names = ("Orthogonal", "Full reuse, worst case", "Full reuse, simulated", "Proposed schemes")
    rows: list[tuple[object, ...]] = []
    for axes, (shape, group) in zip(panels, drops.items(), strict=True):
        spread = np.linspace(-0.2, 0.2, len(group))
        for k, series in enumerate((2, 7, 3, 0)):
            rates = [drop.limits[k] for drop in group]
            axes.plot(rates, k + spread, alpha=0.6, **_marks(series))
            axes.vlines(quantiles(rates)[1], k - 0.35, k + 0.35, color="black", zorder=3)
        axes.set(title=title(shape), xlabel="Highest stable mean rate (packets/s a cell)")
        rows += [(shape, drop.job.seed, *drop.limits) for drop in group]
    panels[0].set_yticks(range(len(names)), names)
    panels[0].invert_yaxis()
    return Plot(figure, Rows(("traffic", "seed", *group[0].limits._fields), rows))


def utilisation(drops: Drops) -> Plot:
    figure, panels = new_figure(3, 2, height_in=7.0, sharex=True, sharey="row")
    cells = np.arange(1, CELLS + 1)
    rows: list[tuple[object, ...]] = []
    for axes, rate, shape, drop in _grid(panels, drops):
        for k, scheme in enumerate(SCHEMES):
            busy = drop.at_rate[scheme, rate].utilisation
            look: dict[str, Any] = {
                "color": COLOURS[k],
                "hatch": _HATCHES[k],
                "edgecolor": "white",
                "lw": 0,
            }
            axes.bar(cells + 0.2 * (k - 1.5), 100 * busy, 0.2, label=scheme, **look)
            rows += [(shape, rate, scheme, *row) for row in zip(cells, busy, strict=True)]
        axes.grid(False, axis="x")
    _label_edges(panels, "Cell", "Time transmitting (%)")
    legend_below(figure, panels[0])
    return Plot(figure, Rows(("traffic", "rate", "scheme", "cell", "utilisation"), rows))


def queue_lengths(drops: Drops) -> Plot:
    figure, panels = new_figure(3, 2, height_in=7.4, sharex="row", sharey="row")
    rows: list[tuple[object, ...]] = []
    for axes, rate, shape, drop in _grid(panels, drops):
        longest = 4 if rate == PAPER_RATES[0] else 20
        for scheme in SCHEMES:
            run = drop.at_rate[scheme, rate]
            axes.plot(run.length_cdf[: longest + 1], label=scheme, **style(scheme))
            rows += [(shape, rate, scheme, run.verdict, *row) for row in enumerate(run.length_cdf)]
        doubts = [
            f"{scheme} is {drop.at_rate[scheme, rate].verdict}"
            for scheme in SCHEMES
            if drop.at_rate[scheme, rate].verdict != "stable"
        ]
        axes.text(0.98, 0.05, "\n".join(doubts), ha="right", transform=axes.transAxes)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    _label_edges(panels, "Queue length (packets)", "P(length or less)")
    legend_below(figure, panels[0])
    return Plot(figure, Rows(("traffic", "rate", "scheme", "verdict", "length", "cdf"), rows))


def power(drops: Drops) -> Plot:
    figure, panels = new_figure(1, 2)
    rows: list[tuple[object, ...]] = []
    for axes, (shape, (drop, *_)) in zip(panels, drops.items(), strict=True):
        for scheme, steps in drop.power.items():
            halves = np.arange(1, 2 * len(steps) + 1) / 2
            delays_ms = _ms([delay_s for step in steps for delay_s in step])
            axes.plot(halves, delays_ms, color=style(scheme)["color"], linewidth=1)
            solved_s = drop.power_solved_s[scheme]
            axes.axhline(*_ms([solved_s]), color=style(scheme)["color"], linestyle=":")
            dots = _marks(scheme)
            label = f"{scheme}, after the "
            axes.plot(halves[::2], delays_ms[::2], label=label + "allocation", mfc="white", **dots)
            axes.plot(halves[1::2], delays_ms[1::2], label=label + "power update", **dots)
            rows += [(shape, scheme, k + 1, *step, solved_s) for k, step in enumerate(steps)]
        axes.set(title=title(shape), xlabel="Iteration", ylabel="Simulated mean delay (ms)")
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend_below(figure, panels[0], columns=2)
    columns = ("traffic", "scheme", "iteration", "after_allocation_s", "after_power_s", "solver_s")
    return Plot(figure, Rows(columns, rows))


def _grid(panels: Sequence[Axes], drops: Drops) -> list[tuple[Axes, int, Shape, Drop]]:
    """A row for each of the paper's three rates, with its titles."""
    cases = [(rate, shape, group[0]) for rate in PAPER_RATES for shape, group in drops.items()]
    for axes, (rate, shape, _) in zip(panels, cases, strict=True):
        axes.set_title(f"{title(shape)}, {rate} packets/s")
    return [(axes, *case) for axes, case in zip(panels, cases, strict=True)]


def _label_edges(panels: Sequence[Axes], x: str, y: str) -> None:
    for axes in panels[-2:]:
        axes.set_xlabel(x)
    for axes in panels[::2]:
        axes.set_ylabel(y)


def _marks(series: int | str) -> dict[str, Any]:
    return {**style(series), "linestyle": "", "markersize": 5.5}


def _ms(seconds: Sequence[float] | Floats) -> Floats:
    """An unstable system has no delay to draw."""
    return np.array([1e3 * value if math.isfinite(value) else math.nan for value in seconds])
