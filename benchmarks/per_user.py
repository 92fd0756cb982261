"""What per-user cells cost the solver, beside the paper's cells on the same reports."""

import time
from statistics import median

from benchmarks.cases import moved, solving
from benchmarks.table import Table
from controller import Snapshot, solve
from sim_bts.topology import campus, city_snapshot, hall, hetnet

_LOAD = 0.8
_LINK = {"link_model": "lte"}


def _served(snapshot: Snapshot, per_user: bool) -> Snapshot:
    reports = [report.model_copy(update={"per_user": per_user}) for report in snapshot.reports]
    return snapshot.model_copy(update={"reports": tuple(reports)})


def _cpu_s(snapshot: Snapshot, blocks: int, repeats: int) -> list[float]:
    """Medians of the whole call: cold, after traffic moved, and after levels moved too."""

    def timed(solver, one: Snapshot) -> float:
        started = time.process_time()
        solver(one)
        return time.process_time() - started

    solvers = [solving("conservative", blocks, **_LINK) for _ in range(repeats)]
    times = [median(timed(solver, snapshot) for solver in solvers)]
    for level_db in (0, 0.5):
        later = [moved(snapshot, seed, level_db=level_db) for seed in range(repeats + 2)]
        times.append(median(timed(solvers[0], one) for one in later))
    return times


def networks(quick: bool) -> dict[str, Snapshot]:
    makers = {hall: 12} if quick else {hall: 12, campus: 12, hetnet: 15}
    venues = {make.__name__: make(cells) for make, cells in makers.items()}
    found = {name: venue.snapshot(venue.population) for name, venue in venues.items()}
    return found | {f"city of {n}": city_snapshot(n) for n in ([7] if quick else [7, 20, 125])}


def run(quick: bool) -> list[Table]:
    rows = []
    for name, snapshot in networks(quick).items():
        users = _served(snapshot, True)
        users = moved(users, by=0, times=_LOAD * solve(users, "full-reuse", **_LINK).headroom)
        repeats = 1 if quick or len(users.reports) > 15 else 3
        paper_s, users_s = (_cpu_s(s, 25, repeats) for s in (_served(users, False), users))
        groups = sum(len(report.users) for report in users.reports)
        pairs = [x for a, b in zip(paper_s, users_s, strict=True) for x in (b * 1e3, b / a)]
        rows.append([name, len(users.reports), groups, *pairs])
    return [
        Table(
            "Per-user cells",
            "Conservative scheme on 25 blocks with `lte` links, at 0.8 of the per-user headroom. "
            "CPU time in ms of the whole call, with headroom and bound, and that over the time for "
            "the same reports without `per_user`. Warm: traffic moved by up to ±5%. Levels too: "
            "every level also moved by up to ±0.5 dB.",
            ["Network", "Cells", "Groups", "Cold", "× paper's", "Warm", "× paper's", "Levels too",
             "× paper's"],
            rows,
        )
    ]  # fmt: skip
