"""The figures of where things are: cells on the ground, and patterns in the band."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Rectangle, RegularPolygon

from controller.model.allocation import Allocation
from controller.model.compiled import Bools
from controller.protocol.plan import Scheme
from sim_bts.studies.pages.figures import COLOURS, new_figure, style
from sim_bts.studies.pages.tables import Rows
from sim_bts.studies.paper.curves import Drops, Plot, title
from sim_bts.studies.paper.measures import patterns
from sim_bts.studies.paper.results import CELLS, HEAVY, LIGHT, LOADS, PROPOSED, Run, Shape
from sim_bts.topology import hexagons
from sim_bts.topology.layout import BANDWIDTH_HZ

_MHZ = BANDWIDTH_HZ / 1e6
_SIDE_M, _HEXAGON_RADIUS_M = 100, 20 / 3**0.5
_PICOS = tuple(str(k + 1) for k in range(CELLS))


def topology(seed: int) -> Plot:
    figure, panels = new_figure(1, 2, height_in=5.0)
    rows: list[tuple[object, ...]] = []
    for axes, macro in zip(panels, (False, True), strict=True):
        drop = hexagons(CELLS, seed, macro=macro)
        names = ("M",) * macro + _PICOS
        colours = COLOURS[6:7] * macro + COLOURS[:6] + COLOURS[7:]
        for (x_m, y_m), cell in zip(drop.user_xy_m.tolist(), drop.user_cell.tolist(), strict=True):
            look: dict[str, Any] = {"facecolor": to_rgba(colours[cell], 0.25), "edgecolor": "white"}
            axes.add_patch(RegularPolygon((x_m, y_m), 6, radius=_HEXAGON_RADIUS_M, **look))
            axes.text(x_m, y_m, names[cell], ha="center", va="center", size=8, color="#444444")
            rows.append((int(macro), "user", drop.cells[cell], x_m, y_m))
        for cell, (x_m, y_m) in enumerate(drop.xy_m.tolist()):
            axes.plot(x_m, y_m, "^", color=colours[cell], markersize=12, markeredgecolor="black")
            axes.annotate(
                names[cell], (x_m, y_m), (7, 0), textcoords="offset points", weight="bold"
            )
            rows.append((int(macro), "cell", drop.cells[cell], x_m, y_m))
        axes.add_patch(Rectangle((0, 0), _SIDE_M, _SIDE_M, fill=False, ls=":", lw=0.8))
        name = "A macro (M) and 7 picos" if macro else "7 picos"
        axes.set(title=name, xlabel="East (m)", ylabel="North (m)", aspect="equal")
        axes.set(xlim=(-8, 110), ylim=(-8, 110))
        axes.grid(False)
    return Plot(figure, Rows(("macros", "kind", "cell", "x_m", "y_m"), rows))


def line(drops: Drops) -> Plot:
    example = drops["equal"][0].line
    x_m, arrival_rate, allocation = example
    figure, (top, middle, bottom) = new_figure(
        3, 1, height_in=5.2, sharex=True, height_ratios=(8, 1.2, 4)
    )
    for active, start_mhz, width_mhz in _segments(allocation):
        top.bar(x_m[active], width_mhz, 7, start_mhz, color=COLOURS[0], edgecolor="white", lw=0.6)
    top.set(ylabel="Frequency (MHz)", ylim=(0, _MHZ), title="Refined allocation on a line")
    middle.axhline(0, color="black", linewidth=0.8)
    middle.plot(x_m, np.zeros(len(x_m)), "k^", markersize=9)
    middle.axis("off")
    bottom.bar(x_m, arrival_rate, 7, color=COLOURS[1])
    bottom.set(xlabel="Position (m)", ylabel="Traffic (packets/s)")
    rows = [
        (k + 1, x_m[k], arrival_rate[k], start_mhz, width_mhz)
        for active, start_mhz, width_mhz in _segments(allocation)
        for k in np.flatnonzero(active)
    ]
    return Plot(figure, Rows(("cell", "x_m", "arrival_rate", "start_mhz", "width_mhz"), rows))


def pico_allocations(drops: Drops) -> Plot:
    runs = [
        (shape, scheme, group[0].at_rate[scheme, rate])
        for rate in (LIGHT, (LIGHT + HEAVY) // 2, HEAVY)
        for shape, group in drops.items()
        for scheme in PROPOSED[::-1]
    ]
    return _allocations(runs, _PICOS)


def macro_allocations(drops: Drops) -> Plot:
    runs = [
        (shape, scheme, group[0].with_macro[scheme, load])
        for load in LOADS
        for shape, group in drops.items()
        for scheme in PROPOSED[::-1]
    ]
    return _allocations(runs, ("M", *_PICOS))


def _allocations(runs: Sequence[tuple[Shape, Scheme, Run]], names: Sequence[str]) -> Plot:
    figure, panels = new_figure(3, 4, height_in=7.2, sharex=True, sharey=True)
    rows: list[tuple[object, ...]] = []
    for k, (axes, (shape, scheme, run)) in enumerate(zip(panels, runs, strict=True)):
        _draw_band(axes, run.allocation, names, style(scheme)["color"])
        count = patterns(run.allocation)
        state = "overloaded" if run.planned_s is None else f"{count} pattern{'s' * (count > 1)}"
        head = f"{title(shape)}\n{scheme}\n\n" if k < 4 else ""
        axes.set_title(f"{head}{run.rate:.3g} packets/s, {state}", size=9.5)
        axes.set(xlabel="Frequency (MHz)" * (k >= 8), ylabel="Cell" * (k % 4 == 0))
        for active, start_mhz, width_mhz in _segments(run.allocation):
            cells = " ".join(np.array(names)[active])
            rows.append((shape, scheme, run.rate, cells, start_mhz, width_mhz))
    columns = ("traffic", "scheme", "rate", "cells", "start_mhz", "width_mhz")
    return Plot(figure, Rows(columns, rows))


def _draw_band(axes: Axes, allocation: Allocation, names: Sequence[str], colour: str) -> None:
    axes.barh(range(len(names)), _MHZ, 0.8, color="#eeeeee")
    for active, start_mhz, width_mhz in _segments(allocation):
        cells = np.flatnonzero(active)
        axes.barh(cells, width_mhz, 0.8, start_mhz, color=colour, edgecolor="white", lw=0.5)
    axes.set_xlim(0, _MHZ)
    axes.set_yticks(range(len(names)), names)
    axes.grid(False)


def _segments(allocation: Allocation) -> Iterator[tuple[Bools, float, float]]:
    """Each pattern with its start and width in MHz, in an order that keeps like ones together."""
    start_mhz = 0.0
    for k in np.lexsort(~allocation.active.T[::-1]):
        width_mhz = float(_MHZ * allocation.share[k])
        yield allocation.active[k], start_mhz, width_mhz
        start_mhz += width_mhz
