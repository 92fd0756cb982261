"""The exact solver beside CVXPY, and how far the lumped chain reaches."""

import time
from statistics import median

import cvxpy as cp
import numpy as np

from benchmarks.cases import drop, moved, solving
from benchmarks.table import Table
from controller import Snapshot
from controller.allocation.colgen import conservative
from controller.allocation.colgen.pricing import Pricing
from controller.allocation.problem.problem import Problem
from controller.model.enumeration import all_rates
from controller.model.network import Network

_MOST_CVXPY_CELLS = 16


def _cvxpy(snapshot: Snapshot) -> tuple[float, float]:
    """Seconds, and the least delay."""
    started = time.perf_counter()
    network = Network.from_reports(snapshot.reports, snapshot.bandwidth_hz)
    table = all_rates(network.links, np.arange(len(network)), 0)[1:]
    arrivals, share = network.arrival_rate, cp.Variable(len(table), nonneg=True)
    delay_s = arrivals @ cp.inv_pos(table.T @ share - arrivals) / arrivals.sum()
    least = cp.Problem(cp.Minimize(delay_s), [cp.sum(share) == 1]).solve(cp.CLARABEL)
    return time.perf_counter() - started, least


def _osqp_s(snapshot: Snapshot) -> float:
    started = time.perf_counter()
    problem = Problem.plain(Network.from_reports(snapshot.reports, snapshot.bandwidth_hz))
    conservative.solve(problem, Pricing(problem, problem.has_traffic), direct=False)
    return time.perf_counter() - started


def _times_s(snapshot: Snapshot, scheme: str, blocks: int | None, repeats: int) -> list[float]:
    """Median `solve_s`: cold, after traffic moved, and after levels moved too."""
    times = [median(solving(scheme, blocks)(snapshot).solve_s for _ in range(repeats))]
    for level_db in (0, 0.5):
        warm = solving(scheme, blocks)
        warm(snapshot)
        later = [moved(snapshot, seed, level_db=level_db) for seed in range(3 * repeats)]
        times.append(median(warm(one).solve_s for one in later))
    return times


def run(quick: bool) -> list[Table]:
    _cvxpy(drop(3)), _osqp_s(drop(3))  # their imports are not timed
    rows = []
    for cells in (4, 7) if quick else (4, 7, 10, 12, 16, 20):
        snapshot = drop(cells)
        cold_s, warm_s, radio_s = _times_s(snapshot, "conservative", None, 7)
        row = [cells, cold_s * 1e3, warm_s * 1e3, radio_s * 1e3, _osqp_s(snapshot) * 1e3]
        if cells <= _MOST_CVXPY_CELLS:
            other_s, least = min(_cvxpy(snapshot) for _ in range(3 if cells < 16 else 1))
            differ = abs(solving("conservative")(snapshot).delay_s / least - 1)
            row += [other_s * 1e3, other_s / cold_s, other_s / warm_s, f"{differ:.0e}"]
        rows.append(row + [None] * (9 - len(row)))
    exact = Table(
        "Exact solver",
        "Conservative scheme on a hexagon drop at load 0.8, continuous band; median `solve_s` in "
        "ms. Warm: traffic moved by up to ±5%. Levels too: every level also moved by up to "
        "±0.5 dB. OSQP: cold, with OSQP taking every Newton step. CVXPY: Clarabel on all 2^n "
        "patterns in the same run, with our compiled code building its table.",
        ["Cells", "Cold", "Warm", "Levels too", "OSQP", "CVXPY", "× cold", "× warm", "Differ by"],
        rows,
    )  # fmt: skip
    rows = [
        [
            cells,
            *(
                s * 1e3
                for blocks in (None, 100)
                for s in _times_s(drop(cells), "refined", blocks, repeats)
            ),
        ]
        for cells, repeats in (
            [(7, 2)] if quick else [(7, 7), (10, 5), (12, 3), (14, 1), (16, 1), (17, 1)]
        )
    ]
    refined = Table(
        "Refined scheme on the lumped chain",
        "The same drops and moves; median `solve_s` in ms, on a continuous band and with masks "
        "on 100 blocks.",
        ["Cells", "Cold", "Warm", "Levels too", "Masks: cold", "Masks: warm", "Masks: levels too"],
        rows,
    )
    return [exact, refined]
