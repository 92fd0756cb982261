"""What per-user cells cost the solver, beside the paper's cells on the same reports."""

import time

import numpy as np

from benchmarks.cases import moved, solving
from benchmarks.table import Table
from controller import Snapshot, solve
from sim_bts.topology import campus, city_snapshot, hall, hetnet

_LOAD, _BLOCKS = 0.8, 25
_LINK = {"link_model": "lte"}
_SOLVERS = {
    "refined": ("refined", {}),
    "conservative": ("conservative", {}),
    "refined, worst-block": ("refined", {"scheduler": "worst-block"}),
}


def _served(snapshot: Snapshot, per_user: bool) -> Snapshot:
    reports = [report.model_copy(update={"per_user": per_user}) for report in snapshot.reports]
    return snapshot.model_copy(update={"reports": tuple(reports)})


def _cpu_s(snapshot: Snapshot, scheme: str, options: dict[str, str], repeats: int) -> np.ndarray:
    """`[state, kind of cell]`: medians of the whole call. The two kinds take turns."""

    def timed(solvers, reports: Snapshot) -> list[float]:
        times_s = []
        for solver, per_user in zip(solvers, (False, True), strict=True):
            given, started = _served(reports, per_user), time.process_time()
            solver(given)
            times_s.append(time.process_time() - started)
        return times_s

    pairs = [
        [solving(scheme, _BLOCKS, **_LINK, **own) for own in ({}, options)] for _ in range(repeats)
    ]
    times_s = [[timed(pair, snapshot) for pair in pairs]]
    for level_db in (0, 0.5):
        later = [moved(snapshot, seed, level_db=level_db) for seed in range(3 * repeats)]
        times_s.append([timed(pairs[0], one) for one in later])
    return np.array([np.median(own, axis=0) for own in times_s])


def networks(quick: bool) -> dict[str, Snapshot]:
    makers = {hall: 12} if quick else {hall: 12, campus: 12, hetnet: 15}
    venues = {make.__name__: make(cells) for make, cells in makers.items()}
    found = {name: venue.snapshot(venue.population) for name, venue in venues.items()}
    return found | {f"city of {n}": city_snapshot(n) for n in ([7] if quick else [7, 20, 125])}


def run(quick: bool) -> list[Table]:
    rows, loaded = [], {}
    for name, snapshot in networks(quick).items():
        users = _served(snapshot, True)
        loaded[name] = moved(
            users, by=0, times=_LOAD * solve(users, "full-reuse", **_LINK).headroom
        )
    for label, (scheme, options) in _SOLVERS.items():
        for name, users in loaded.items():
            times_s = _cpu_s(users, scheme, options, 1 if quick else 3)
            pairs = [x for paper_s, users_s in times_s for x in (users_s * 1e3, users_s / paper_s)]
            rows.append([label, name, len(users.reports), *pairs])
    return [
        Table(
            "Per-user cells",
            "On 25 blocks with `lte` links, at 0.8 of full reuse's per-user headroom. CPU time in "
            "ms of the whole call, with headroom and bound, and that over the time for the same "
            "reports without `per_user`. Warm: traffic moved by up to ±5%. Levels too: every level "
            "also moved by up to ±0.5 dB.",
            ["Scheme", "Network", "Cells", "Cold", "× paper's", "Warm", "× paper's", "Levels too",
             "× paper's"],
            rows,
        )
    ]  # fmt: skip
