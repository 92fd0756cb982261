"""What masks cost against the continuous optimum: on a grid, as ranges, and found by search."""

import numpy as np

from benchmarks.cases import drop, moved, solving
from benchmarks.table import Table
from controller import Snapshot
from controller.allocation.anneal import worst_case
from controller.allocation.bounds.clusters import Clusters
from controller.allocation.problem.deadline import no_deadline
from controller.allocation.problem.grid import Grid
from controller.allocation.problem.objective import mask_cost
from controller.allocation.problem.problem import Problem
from controller.delay.cost import queue_lengths
from controller.model.network import Network
from sim_bts import city, rates_at_load


def _over(delay_s: float | None, base_s: float) -> str:
    return "unstable" if delay_s is None else f"{100 * (delay_s / base_s - 1):+.2f}%"


def _grid_losses(quick: bool) -> Table:
    sizes = [7, 10] if quick else [7, 7, 7, 7, 10, 10, 12, 12, 14, 16, 18, 20] * 2
    drops = [drop(cells, seed) for seed, cells in enumerate(sizes)]
    rows = []
    for scheme, most_cells in (("conservative", 20), ("refined", 12)):
        for blocks in (100, 25):
            cold, warm, still = [], [], []
            for snapshot in (one for one in drops if len(one.reports) <= most_cells):
                solve = solving(scheme, blocks)
                first, second = solve(snapshot), solve(moved(snapshot))
                cold.append(100 * (first.mask_delay_s / first.delay_s - 1))
                warm.append(100 * (second.mask_delay_s / second.delay_s - 1))
                old, new = (list("".join(plan.masks.values())) for plan in (first, second))
                still.append(100 * np.mean(np.array(old) != np.array(new)))
            rows.append(
                [scheme, blocks, len(cold), np.mean(cold), max(cold), np.mean(warm), np.mean(still)]
            )
    return Table(
        "From shares to blocks",
        "`mask_delay_s` over `delay_s` on hexagon drops of 7 to 20 cells (refined: to 12) at load "
        "0.8, cold and after traffic moved by up to ±5%.",
        ["Scheme", "Blocks", "Drops", "Mean loss, %", "Worst, %", "Warm, %", "Bits moved, %"],
        rows,
    )  # fmt: skip


def _searched(snapshot: Snapshot, blocks: int) -> tuple[float, float]:
    """The delay that the large networks' search finds, and their bound."""
    network = Network.from_reports(snapshot.reports, snapshot.bandwidth_hz)
    arrivals, grid = network.arrival_rate, Grid.unlimited(len(network), [1 / blocks] * blocks)
    problem = Problem(network, np.ones(len(network)), grid)
    on, _ = worst_case.from_nothing(problem, mask_cost(problem, "delay"), 0, no_deadline)
    least = Clusters.of(network, 1 << 18).least_cost(problem, no_deadline)[0]
    return queue_lengths(
        arrivals, problem.mask_rates(on)
    ).sum() / arrivals.sum(), least / arrivals.sum()


def _search_beside_optimum(quick: bool) -> Table:
    named = {f"drop of {cells}": drop(cells, 1) for cells in ((16,) if quick else (16, 18, 20))}
    rows = []
    for name, snapshot in named.items():
        optimum_s = solving("conservative")(snapshot).lower_bound_s
        (coarse_s, bound_s), (fine_s, _) = _searched(snapshot, 25), _searched(snapshot, 100)
        rows.append([name, *(_over(s, optimum_s) for s in (coarse_s, fine_s, bound_s))])
    return Table(
        "The search where the optimum is known",
        "The method for large networks, run from nothing at load 0.8, against the proved "
        "continuous optimum. Part of the distance is the grid's.",
        ["Network", "25 blocks", "100 blocks", "Cluster bound"],
        rows,
    )


def _ranges(quick: bool) -> Table:
    named = {f"drop of {n}": drop(n) for n in ((7,) if quick else (7, 10, 12, 16, 20))}
    if not quick:
        topology = city(125)
        named["city of 125"] = topology.snapshot(rates_at_load(topology, 0.8))
    rows = []
    for name, snapshot in named.items():
        row = [name]
        for scheme in ("conservative", "refined"):
            free, ranged = (solving(scheme, 25, contiguous=one)(snapshot) for one in (False, True))
            row.append(_over(ranged.mask_delay_s, free.mask_delay_s))
        rows.append(row)
    return Table(
        "One range a cell",
        "`mask_delay_s` in contiguous mode over that of free masks, at load 0.8 on 25 blocks, "
        "each in its scheme's model.",
        ["Network", "Conservative", "Refined"],
        rows,
    )


def run(quick: bool) -> list[Table]:
    return [_grid_losses(quick), _search_beside_optimum(quick), _ranges(quick)]
