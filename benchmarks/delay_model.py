"""The default scheme on per-user networks: its delay over full reuse's, and its time to solve."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from benchmarks.cases import moved
from benchmarks.table import Table
from benchmarks.venues import CARRIER, KINDS, Case, Run
from controller import Settings, Snapshot, Solver
from sim_bts.topology import city_snapshot

_SCHEDULERS = ("per-block", "worst-block")
_LOADS, _PAST = (0.15, 0.35, 0.5, 0.6, 0.7, 0.8, 0.9, 0.98), 1.1
_GAINS = ((0.0, 0.02), (0.02, 0.05), (0.05, 0.1), (0.1, 0.2), (0.2, 1.0))


@dataclass(frozen=True)
class Outcome:
    """Delays over full reuse's."""

    case: Case
    measured: float
    predicted: float | None
    """None if the model finds either plan unstable."""


@cache
def _full_reuse(case: Case, packets: int) -> Run:
    return case.run(None, packets)


def outcome(case: Case, packets: int) -> Outcome:
    masks, reports = case.masks(), case.snapshot.reports
    if not any("0" in mask for mask in masks.values()):
        return Outcome(case, 1.0, 1.0)
    ours, theirs = (Solver().score(reports, CARRIER, case.settings, m).delay_s for m in (masks, {}))
    baseline = _full_reuse(replace(case, scheduler="per-block"), packets)  # the same under either
    measured = case.run(masks, packets).delay_s / baseline.delay_s
    return Outcome(case, measured, ours / theirs if ours and theirs else None)


def delay_tables(found: Sequence[Outcome], packets: int) -> list[Table]:
    rows, errors = [], []
    for scheduler in _SCHEDULERS:
        for kind in [*dict.fromkeys(o.case.kind for o in found), "all"]:
            own = [
                o for o in found if o.case.scheduler == scheduler and kind in (o.case.kind, "all")
            ]
            within = [o.measured for o in own if o.case.load < 1]
            means = [
                float(np.exp(np.mean([np.log(o.measured) for o in own if o.case.load == load])))
                for load in (0.7, 0.9, _PAST)
            ]
            spread = float(np.percentile(within, 95)), max(within)
            rows.append([scheduler, kind, len(within), *spread, *means])
    for low, high in _GAINS:
        own = [o for o in found if o.predicted and low < 1 - o.predicted <= high]
        if short := [100 * (o.measured - o.predicted) for o in own]:
            figures = np.mean(short), np.std(short), max(short), max(o.measured for o in own)
            errors.append([f"{low:.0%} to {high:.0%}", len(own), *map(float, figures)])
    method = (
        f"Open loop on 25 blocks, {packets:,} packets, the same under both plans. A load of 1 is "
        "full reuse's limit of stability; past it the ratio depends on the length of the run."
    )
    columns = ["Scheduler", "Network", "Cases up to load 1", "95th percentile", "Worst"]
    return [
        Table(
            "Delay over full reuse's",
            method,
            [*columns, "Geometric mean at 0.7", "at 0.9", f"at {_PAST}"],
            rows,
        ),
        Table(
            "Error in the predicted gain",
            "Predicted less measured gain, in points of full reuse's delay, for both schedulers.",
            ["Predicted gain", "Cases", "Mean", "Deviation", "Worst", "Worst ratio measured"],
            errors,
        ),
    ]


def _cpu_s(snapshot: Snapshot, settings: Settings) -> np.ndarray:
    """Of a cold solve, and the mean of warm ones after traffic has moved."""
    solver, spent = Solver(), []
    for reports in (snapshot.reports, *(moved(snapshot, seed).reports for seed in range(2))):
        started = time.process_time()
        solver.solve(reports, CARRIER, settings)
        spent.append(time.process_time() - started)
    return np.array([spent[0], np.mean(spent[1:])])


def time_table(networks: dict[str, list[tuple[Snapshot, Settings]]]) -> Table:
    rows = []
    for name, cases in networks.items():
        spent = np.zeros((3, 2))
        for snapshot, settings in cases:
            reports = tuple(r.model_copy(update={"per_user": None}) for r in snapshot.reports)
            spent[0] += _cpu_s(snapshot.model_copy(update={"reports": reports}), settings)
            for row, scheduler in enumerate(_SCHEDULERS, 1):
                spent[row] += _cpu_s(snapshot, replace(settings, scheduler=scheduler))
        ratios = (spent[1:] / spent[0]).ravel().tolist()
        rows.append([name, *(1e3 * spent[0] / len(cases)).tolist(), *ratios])
    method = "CPU time of `Solver.solve` on 25 blocks, over that for the same cells as the paper's."
    columns = ["Network", "Paper's: cold, ms", "warm, ms", "Per-block: × cold", "× warm"]
    return Table("Time to solve", method, [*columns, "Worst-block: × cold", "× warm"], rows)


def run(quick: bool, first_seed: int = 200) -> list[Table]:
    kinds, packets = (["7 cells"], 20_000) if quick else (list(KINDS), 60_000)
    seeds = range(first_seed, first_seed + (1 if quick else 6))
    found = [
        outcome(Case(kind, seed, load, scheduler), packets)
        for kind in kinds
        for seed in (seeds[:1] if kind == "30 cells" else seeds)
        for load in (*_LOADS, _PAST)
        for scheduler in _SCHEDULERS
    ]
    timed = {
        kind: [(c.snapshot, c.settings) for c in (Case(kind, first_seed, x) for x in (0.5, 0.8, 1))]
        for kind in kinds
    }
    for cells in () if quick else (300,):
        timed[f"city of {cells}"] = [(city_snapshot(cells, per_user=True), Settings())]
    return [*delay_tables(found, packets), time_table(timed)]
