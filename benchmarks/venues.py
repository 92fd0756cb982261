"""Per-user networks at a part of full reuse's limit, and runs of them on the queues."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from controller import Carrier, Settings, Snapshot, Solver
from sim_bts import simulate
from sim_bts.scenario.load import full_reuse_limit
from sim_bts.topology import campus, hall, hetnet

CARRIER = Carrier(20e6, 25)
KINDS = {
    "hall": lambda seed: hall(12, seed),
    "campus": lambda seed: campus(12, seed),
    "hetnet": lambda seed: hetnet(12, seed),
    "7 cells": lambda seed: campus(7, seed, places=42),
    "30 cells": lambda seed: campus(30, seed, places=450),
}


@dataclass(frozen=True)
class Run:
    delay_s: float
    """By Little's law, so that packets which are still waiting count."""
    utilisation: NDArray[np.float64]


@dataclass(frozen=True)
class Case:
    """Odd seeds have the `lte` link, and even ones `attenuated`."""

    kind: str
    seed: int
    load: float
    """1 is the most at which full reuse is stable."""
    scheduler: str = "per-block"

    @property
    def settings(self) -> Settings:
        return Settings(link_model=_link(self.seed), scheduler=self.scheduler)

    @property
    def snapshot(self) -> Snapshot:
        return scaled(_at_limit(self.kind, self.seed), self.load)

    def masks(self) -> Mapping[str, str]:
        return Solver().solve(self.snapshot.reports, CARRIER, self.settings).masks

    def run(self, masks: Mapping[str, str] | None, packets: int) -> Run:
        """The same packets under any masks, from empty queues, after a tenth as many."""
        snapshot, options = self.snapshot, {"link_model": _link(self.seed), "seed": self.seed}
        duration_s = packets / sum(report.arrival_rate for report in snapshot.reports)
        run = simulate(snapshot, masks, duration_s=duration_s, scheduler=self.scheduler, **options)
        return Run(float(run.tally.queue_area.sum() / run.tally.arrivals.sum()), run.utilisation)


def scaled(snapshot: Snapshot, factor: float) -> Snapshot:
    each = (
        r.model_copy(update={"arrival_rate": r.arrival_rate * factor}) for r in snapshot.reports
    )
    return snapshot.model_copy(update={"reports": tuple(each)})


def _link(seed: int) -> str:
    return "lte" if seed % 2 else "attenuated"


@cache
def _at_limit(kind: str, seed: int) -> Snapshot:
    topology = KINDS[kind](seed)
    snapshot = topology.snapshot(topology.population / topology.population.sum())
    return scaled(snapshot, full_reuse_limit(snapshot, _link(seed)))
