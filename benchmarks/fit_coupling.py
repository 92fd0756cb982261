"""Derives the constants for the paper's cells: load coupling's exponent, the cross-check's limits.

Those in use are then tried on networks of other seeds.
"""

from dataclasses import dataclass
from itertools import product
from unittest.mock import patch

import numpy as np

from benchmarks.table import Table
from benchmarks.venues import CARRIER, scaled
from controller import Settings, Snapshot, Solver, solve
from controller.allocation.methods import cross_check
from controller.delay import coupling
from sim_bts import hexagons, rates_at_load, simulate
from sim_bts.topology import city_snapshot

_EXPONENTS = np.arange(1, 1.61, 0.05).round(2).tolist()
_LIMITS = tuple(product((0.6, 0.7, 0.77, 0.85), (0.88, 0.94, 1.0), (0.9, 0.97, 1.0)))
_BY_COUPLING = Settings(scheme="refined")


def _duration_s(snapshot: Snapshot, packets: int) -> float:
    return packets / sum(report.arrival_rate for report in snapshot.reports)


def load_errors(seeds: range, cells: int, packets: int) -> dict[float, float]:
    """By exponent, the mean error in a cell's load, under full reuse and under a plan."""
    errors = {exponent: [] for exponent in _EXPONENTS}
    for seed, factor in product(seeds, (0.8, 1.1)):
        snapshot = scaled(city_snapshot(cells, seed), factor)
        for masks in ({}, solve(snapshot, blocks=CARRIER.blocks).masks):
            run = simulate(snapshot, masks or None, duration_s=_duration_s(snapshot, packets))
            for exponent, found in errors.items():
                with patch.object(coupling, "_ACTIVITY_EXPONENT", exponent):
                    loads = _coupled(snapshot, masks).cells
                predicted = np.minimum([loads[cell].load for cell in run.cells], 1)
                found.append(abs(predicted - run.utilisation).mean())
    return {exponent: float(np.mean(found)) for exponent, found in errors.items()}


def _coupled(snapshot: Snapshot, masks: dict[str, str]):
    models = dict.fromkeys((report.cell for report in snapshot.reports), "load-coupling")
    return Solver().score(snapshot.reports, CARRIER, _BY_COUPLING, masks, models=models)


@dataclass(frozen=True)
class Choice:
    """What the cross-check sees of one network, and what its two answers do on the queues."""

    peak_load: float
    search_cost: float
    """Over that of the chain's plan, as is the next."""
    full_reuse_cost: float
    chain_delay_s: float
    search_delay_s: float

    def regret(self, heavy_load: float, search_wins: float, full_reuse_wins: float) -> float:
        """The delay of the plan that these limits choose, over the better one's."""
        heavy = self.peak_load >= heavy_load and self.search_cost < search_wins
        hands_over = heavy or self.full_reuse_cost < full_reuse_wins
        chosen_s = self.search_delay_s if hands_over else self.chain_delay_s
        return chosen_s / min(self.chain_delay_s, self.search_delay_s)


def choices(seeds: range, packets: int) -> list[Choice]:
    found = []
    for seed, load in product(seeds, (0.4, 0.7, 0.85, 0.95)):
        topology = hexagons(7, seed, macro=seed % 2 == 1)
        snapshot = topology.snapshot(
            rates_at_load(topology, load, ("equal", "users")[seed // 2 % 2])
        )
        chain = solve(snapshot, blocks=CARRIER.blocks).masks
        with (
            patch.object(cross_check, "_HEAVY_LOAD", 0),
            patch.object(cross_check, "_SEARCH_WINS", 1e9),
        ):
            search = solve(snapshot, blocks=CARRIER.blocks, cross_check=True).masks
        scores = [_coupled(snapshot, masks) for masks in (chain, search, {})]
        costs = [s.cost / scores[0].cost if s.delay_s else np.inf for s in scores[1:]]
        duration_s = _duration_s(snapshot, packets)
        tallies = [simulate(snapshot, m, duration_s=duration_s).tally for m in (chain, search)]
        delays_s = [float(t.queue_area.sum() / t.arrivals.sum()) for t in tallies]
        found.append(Choice(max(c.load for c in scores[0].cells.values()), *costs, *delays_s))
    return found


def regrets(found: list[Choice], limits: tuple[float, float, float]) -> tuple[float, float]:
    """The geometric mean, and the worst."""
    each = [choice.regret(*limits) for choice in found]
    return float(np.exp(np.mean(np.log(each)))), max(each)


def run(quick: bool) -> list[Table]:
    cities, drops, packets = (1, 2, 20_000) if quick else (2, 12, 150_000)
    cells = 30 if quick else 100
    seen, unseen = (load_errors(range(k, k + cities), cells, packets) for k in (0, 100))
    tried = {
        "In use": coupling._ACTIVITY_EXPONENT,
        "Fitted": min(seen, key=seen.get),
        "Linear": 1.0,
    }
    exponents = [[name, x, seen[x], unseen[x]] for name, x in tried.items()]
    fit, test = (choices(range(k, k + drops), packets) for k in (0, 100))
    limits = {
        "In use": (cross_check._HEAVY_LOAD, cross_check._SEARCH_WINS, cross_check._FULL_REUSE_WINS),
        "Fitted": min(_LIMITS, key=lambda one: regrets(fit, one)),
        "Always the chain": (np.inf, 0.0, 0.0),
        "Always load coupling": (0.0, np.inf, np.inf),
    }
    rows = [
        [name, *(x if k < 2 else [None] * 3), regrets(fit, x)[0], *regrets(test, x)]
        for k, (name, x) in enumerate(limits.items())
    ]
    return [
        Table(
            "Load coupling's exponent",
            f"Mean error in a cell's load on cities of {cells} cells, at two loads and two plans.",
            ["", "Exponent", "On the seeds fitted on", "On other seeds"],
            exponents,
        ),
        Table(
            "The cross-check's limits",
            f"Simulated delay of the plan chosen over that of the better one, on {len(fit)} drops "
            "of 7 and 8 cells at loads of 0.4 to 0.95, and as many others.",
            ["", "Heavy load", "Search", "Full reuse", "Mean, fitted on", "Mean, others", "Worst"],
            rows,
        ),
    ]
