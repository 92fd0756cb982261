"""Networks and helpers that the solver's benchmarks share."""

import json
from collections.abc import Callable

import numpy as np

from controller import Carrier, Plan, Settings, Snapshot, Solver
from sim_bts import hexagons, rates_at_load


def drop(cells: int, seed: int = 0, load: float = 0.8) -> Snapshot:
    topology = hexagons(cells, seed)
    return topology.snapshot(rates_at_load(topology, load))


def moved(
    snapshot: Snapshot, seed: int = 0, *, by: float = 0.05, times: float = 1, level_db: float = 0
) -> Snapshot:
    """Fresh reports, as from the wire, with traffic and levels moved at random by up to so much."""
    random, data = np.random.default_rng(seed), json.loads(snapshot.to_json())
    for report in data["reports"]:
        report["arrival_rate"] *= times * random.uniform(1 - by, 1 + by)
        for user in report["users"] if level_db else ():
            user["signal_dbm"] += random.uniform(-level_db, level_db)
            for cell in user["neighbours"]:
                user["neighbours"][cell] += random.uniform(-level_db, level_db)
    return Snapshot.model_validate(data)


def solving(
    scheme: str, blocks: int | None = None, **settings: object
) -> Callable[[Snapshot], Plan]:
    """A function that solves one snapshot after another, warm."""
    solver, chosen = Solver(), Settings(scheme=scheme, **settings)
    return lambda s: solver.solve(s.reports, Carrier(s.bandwidth_hz, blocks), chosen)
