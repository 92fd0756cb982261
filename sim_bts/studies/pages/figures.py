"""One look for every figure. Series differ by marker and dash as well as by colour."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000", "#888888")
"""Okabe and Ito's palette for colour-blind readers, with grey for its yellow."""
_MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
_DASHES = ("-", "--", "-.", ":")
_SCHEMES = ("refined", "conservative", "orthogonal", "full-reuse")

_LOOK: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "lines.markersize": 4.5,
    "text.parse_math": False,  # a `$` in a user's name is a dollar
    "axes.formatter.use_mathtext": False,
}


@contextmanager
def look() -> Iterator[None]:
    """Draw inside this; it leaves matplotlib's global settings as they were."""
    with matplotlib.rc_context(_LOOK):
        yield


def new_figure(
    rows: int = 1, columns: int = 1, *, height_in: float = 3.8, width_in: float = 10.0, **grid: Any
) -> tuple[Figure, list[Axes]]:
    """A figure and its axes, row by row. `grid` goes to `Figure.subplots`."""
    figure = Figure(figsize=(width_in, height_in), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **grid).flat)


def style(series: int | str) -> dict[str, Any]:
    """Arguments for `plot`, by a series' number or a scheme's name."""
    index = _SCHEMES.index(series) if isinstance(series, str) else series
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
    }


def log_y(axes: Axes) -> None:
    """A logarithmic y axis that reads 10, 20, 50, 100."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 2000 * low else (1,)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def legend_below(figure: Figure, axes: Axes, columns: int = 4) -> None:
    """One legend for all panels, from the series of one, where it hides no data."""
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, handlelength=3)
