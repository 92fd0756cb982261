"""The search for handover offsets: against trying every set, and on cities."""

import itertools
import time
import tracemalloc
from dataclasses import replace

import numpy as np

from benchmarks.table import Table
from benchmarks.venues import CARRIER, scaled
from controller import Settings, Snapshot, Solver
from sim_bts.scenario.load import full_reuse_limit
from sim_bts.topology import Topology, campus, hall, hetnet

FIRST_SEED = 3000  # seeds below this were used while the search was designed
_KINDS = (
    lambda seed: campus(4, seed, places=40),
    lambda seed: hall(4, seed, places=40),
    lambda seed: hetnet(3, seed, places=45),
)
_DEADLINE_S = 2.5


def _loaded(topology: Topology, load: float) -> Snapshot:
    snapshot = topology.snapshot(topology.population / topology.population.sum())
    return scaled(snapshot, load * full_reuse_limit(snapshot, "lte"))


def over_the_best(seed: int, scheme: str) -> float:
    """Our delay over the least of any offsets to 6 dB, each with masks solved for it."""
    reports = _loaded(_KINDS[seed % 3](seed), (0.7, 0.95)[seed % 2]).reports
    settings = Settings(
        scheme=scheme, link_model="lte", max_handover_offset_db=6, min_control_sinr_db=-50
    )
    cells, delays_s = [report.cell for report in reports], {}
    groups = [(r.cell, g) for r in reports for g in r.users]
    level_dbm = np.array(
        [[{c: g.signal_dbm, **g.neighbours}.get(o, -999) for o in cells] for c, g in groups]
    )
    for each in itertools.product(range(7), repeat=len(cells)):
        serving = (level_dbm + each).argmax(axis=1).tobytes()
        if min(each) == 0 and serving not in delays_s:
            given = dict(zip(cells, each, strict=True))
            plan = Solver().solve(reports, CARRIER, settings, handover_offsets_db=given)
            # Moving a user out of coverage is no gain.
            lost = sum("Out of coverage" in note for note in plan.notes)
            delays_s[serving] = (lost, plan.mask_delay_s or np.inf)
    return Solver().solve(reports, CARRIER, settings).mask_delay_s / min(delays_s.values())[1]


def _small(quick: bool) -> Table:
    rows = []
    for scheme, cases in (("full-reuse", 30), ("refined", 12)):
        ratios = np.array(
            [over_the_best(FIRST_SEED + k, scheme) for k in range(1 if quick else cases)]
        )
        rows.append([scheme, len(ratios), ratios.mean(), ratios.max(), int((ratios > 1.02).sum())])
    return Table(
        "Offsets against every set of them",
        "Campuses, halls and HetNets of 4 cells on the `lte` link, at 0.7 and 0.95 of full reuse's "
        "limit. Predicted delay over the least of all offsets to 6 dB, each with its own masks.",
        ("Scheme", "Cases", "Mean", "Worst", "Over 2%"),
        rows,
    )


def _cities(quick: bool) -> Table:
    rows, plain = [], Settings(link_model="lte")
    for cells in (50,) if quick else (100, 1000, 4000):
        topology = hetnet(cells * 4 // 5, FIRST_SEED)
        rates = topology.population / topology.population.mean()
        reports = topology.reports(
            rates * np.quantile(topology.full_reuse_rates(link_model="lte") / rates, 0.15)
        )
        links = sum(len(group.neighbours) for report in reports for group in report.users)
        settings = replace(plain, max_handover_offset_db=9, min_control_sinr_db=-20)
        deadline_s, found = _DEADLINE_S * max(cells / 1000, 1), []
        for asked in (plain, settings):
            started = time.process_time()
            plan = Solver().solve(reports, CARRIER, asked, deadline_s=deadline_s)
            found += [time.process_time() - started, len(plan.short_cells)]
        tracemalloc.start()
        Solver().solve(reports, CARRIER, settings, deadline_s=deadline_s)
        rows.append([cells, links, deadline_s, *found, tracemalloc.get_traced_memory()[1] / 1e6])
        tracemalloc.stop()
    return Table(
        "Offsets on cities",
        "HetNets in which full reuse overloads some macros, with offsets to 9 dB and a control "
        "limit of −20 dB. CPU time of a solve from cold, and the peak of what it allocates.",
        (
            "Cells",
            "Links",
            "Deadline, s",
            "Masks, s",
            "Cells short",
            "With offsets, s",
            "Cells short",
            "Peak, MB",
        ),
        rows,
    )


def run(quick: bool) -> list[Table]:
    return [_small(quick), _cities(quick)]
