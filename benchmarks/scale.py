"""Cities: the search's quality, its time and memory against size, and its plans in simulation."""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median

from benchmarks.cases import drop, moved, solving
from benchmarks.full_city import peak_mb
from benchmarks.table import Table
from controller import Snapshot
from controller.allocation.solver import compile_kernels
from sim_bts import simulate
from sim_bts.topology import city_snapshot

PLOT = Path("out/time-against-cells.png")
_SCHEMES = ("conservative", "refined")


def _cities(quick: bool) -> dict[str, Snapshot]:
    return {f"city of {n}": city_snapshot(n) for n in ([125] if quick else [125, 1000])}


def _quality(cities: dict[str, Snapshot]) -> Table:
    rows = []
    for name, snapshot in cities.items():
        others = [solving("conservative", 25, seed=seed)(snapshot) for seed in (1, 2)]
        solve = solving("conservative", 25)
        plan = solve(snapshot)
        warm = solve(moved(snapshot))
        over = [f"{100 * (other.delay_s / plan.delay_s - 1):+.2f}" for other in others]
        retuned = sum(mask != warm.masks[cell] for cell, mask in plan.masks.items())
        rows.append([
            name, plan.delay_s * 1e3, ", ".join(over), 100 * retuned / len(plan.masks),
            100 * (1 - plan.lower_bound_s / plan.delay_s),
        ])  # fmt: skip
    return Table(
        "The search on cities",
        "Conservative scheme on 25 blocks. Cells are retuned after traffic moved by up to ±5%.",
        ["Network", "Delay, ms", "Two other seeds, %", "Cells retuned, %",
         "Bound below delay, %"],
        rows,
    )  # fmt: skip


def _in_simulation(cities: dict[str, Snapshot]) -> Table:
    rows = []
    for name, snapshot in cities.items():
        for times in (0.2, 0.6, 1.0):
            scaled = moved(snapshot, by=0, times=times)
            plans = [solving(scheme, 25)(scaled) for scheme in ("full-reuse", *_SCHEMES)]
            runs = [simulate(scaled, plan, duration_s=200, warm_up_s=20) for plan in plans]
            shown = [
                "unstable" if run.verdict == "unstable" else run.tally.delay_s * 1e3 for run in runs
            ]
            *others, ours = (run.tally.delay_s for run in runs)
            rows.append([name, times, *shown, plans[2].delay_s * 1e3, ours / min(others)])
    return Table(
        "Refined by load coupling, in simulation",
        "Mean delay in ms over 200 s after a warm-up of 20 s, on the same arrivals, 25 blocks.",
        ["Network", "Traffic ×", "Full reuse", "Conservative", "Refined", "Predicted",
         "Refined / better other"],
        rows,
    )  # fmt: skip


def _sized(cells: int, scheme: str) -> list[float]:
    """Cold and warm `solve_s`, the whole cold call, and peak MB. Run in a process of its own."""
    compile_kernels()
    snapshot, solve = drop(cells) if cells <= 20 else city_snapshot(cells), solving(scheme, 25)
    started = time.perf_counter()
    cold_s = solve(snapshot).solve_s
    call_s = time.perf_counter() - started
    warm_s = median(solve(moved(snapshot, seed)).solve_s for seed in range(3))
    return [cold_s, warm_s, call_s, peak_mb(os.getpid())]


def _growth(quick: bool) -> Table:
    sizes = (7, 100) if quick else (4, 7, 12, 17, 20, 100, 300, 1000, 3000, 10_000)
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        found = {(n, s): pool.submit(_sized, n, s).result() for n in sizes for s in _SCHEMES}
    _plot(sizes, found)
    rows = [[f"{n:,}", *found[n, _SCHEMES[0]], *found[n, _SCHEMES[1]]] for n in sizes if n >= 100]
    if not quick:
        rows.append(
            ["10,000 / 1,000", *(a / b for a, b in zip(rows[-1][1:], rows[-3][1:], strict=True))]
        )
    return Table(
        "Time and memory against size",
        "Synthetic cities on 25 blocks, each in a fresh process. Cold and warm are `solve_s`; the "
        "call adds headroom and the bound; memory is the process's peak, reports included.",
        ["Cells", "Conservative: cold, s", "warm, s", "call, s", "MB", "Refined: cold, s",
         "warm, s", "call, s", "MB"],
        rows,
    )  # fmt: skip


def _plot(sizes: tuple[int, ...], found: dict[tuple[int, str], list[float]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for scheme, colour, marker in zip(_SCHEMES, ("#0072b2", "#d55e00"), "os", strict=True):
        for column, (name, line) in enumerate((("cold", "-"), ("warm", "--"))):
            times_s = [found[n, scheme][column] for n in sizes]
            axes.loglog(
                sizes, times_s, line, color=colour, marker=marker, label=f"{scheme}, {name}"
            )
    axes.axhline(5, color="grey", linewidth=1)
    axes.text(sizes[0], 5.6, "a period of 5 s", color="dimgrey")
    axes.set(xlabel="Cells", ylabel="Time to patterns and masks on 25 blocks (s)")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    PLOT.parent.mkdir(exist_ok=True)
    figure.savefig(PLOT, dpi=110)


def run(quick: bool) -> list[Table]:
    cities = _cities(quick)
    return [_quality(cities), _in_simulation(cities), _growth(quick)]
