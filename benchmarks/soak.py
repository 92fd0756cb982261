"""Whether memory stays flat over many periods, with cells coming and going."""

import gc
import os
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.table import Table
from controller.control.offline import OfflineLoop
from controller.control.policy import Policy, Setup
from controller.model.carrier import Carrier
from controller.protocol.report import Report
from controller.recording.segments import Recorder
from controller.service.web.monitor import Monitor
from sim_bts.topology import Topology, hexagons

_SITES = 6
_REPLACED_EVERY = 20
_RECORDING_BYTES = 2_000_000


def _resident_mb() -> float | None:
    statm = Path("/proc/self/statm")
    pages = int(statm.read_text().split()[1]) if statm.exists() else None
    return pages and pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def _renamed(topology: Topology, generations: list[int]) -> list[Report]:
    """Each site's report, under the id of the cell that stands there now."""
    names = {c: f"{c}.{number}" for c, number in zip(topology.cells, generations, strict=True)}
    reports = []
    for report in topology.reports(0.0):
        data = report.model_dump(exclude_none=True) | {"cell": names[report.cell], "interval_s": 5}
        for group in data["users"]:
            group["neighbours"] = {names[cell]: dbm for cell, dbm in group["neighbours"].items()}
        reports.append(Report.model_validate(data))
    return reports


def run(quick: bool) -> list[Table]:
    periods = 500 if quick else 10_000
    setup = Setup(carrier=Carrier(20e6, 25), policy=Policy(forget_after_s=30))
    topology, random = hexagons(_SITES, seed=1), np.random.default_rng(0)
    loop, monitor = OfflineLoop(setup), Monitor()
    monitor.configured(
        period_s=5, scheme="refined", carrier=setup.carrier, dry_run=False, stall_s=60
    )
    generations, counts, rows = [0] * _SITES, Counter[str](), []
    reports = _renamed(topology, generations)
    with tempfile.TemporaryDirectory() as folder:
        recorder = Recorder(Path(folder), _RECORDING_BYTES)
        for period in range(1, periods + 1):
            now_s = period * setup.period_s
            if period % _REPLACED_EVERY == 0:
                generations[random.integers(_SITES)] += 1
                reports = _renamed(topology, generations)
            means = 12 + 8 * np.sin(period / 30 + np.arange(_SITES))
            sent = [
                report.model_copy(update={"arrival_rate": random.poisson(5 * mean) / 5})
                for report, mean in zip(reports, means, strict=True)
            ]
            for report in sent:
                recorder.add(report, now_s)
            recorder.write(recorder.end_period(setup, now_s))
            decision = loop.period(now_s, sent)
            monitor.decided(decision)
            counts.update(gone=len(decision.removed), solves=decision.solved is not None)
            if period % (periods // 5) == 0:
                gc.collect()
                on_disk_mb = sum(path.stat().st_size for path in Path(folder).iterdir()) / 1e6
                objects = f"{sys.getallocatedblocks():,}"
                rows.append(
                    [period, counts["gone"], counts["solves"], _resident_mb(), objects, on_disk_mb]
                )
    return [
        Table(
            "Soak",
            f"The inbox, planner, solver, metrics and recorder, with no broker. Every "
            f"{_REPLACED_EVERY} periods one of {_SITES} cells goes silent for good and a cell with "
            f"a new id joins. The recording is limited to {_RECORDING_BYTES / 1e6:g} MB.",
            ("Periods", "Cells gone", "Solves", "Resident, MB", "Python objects", "Recording, MB"),
            rows,
        )
    ]
