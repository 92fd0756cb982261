"""Derives the on-off model's constants, and tries those in use on networks of other seeds."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from benchmarks.table import Table
from benchmarks.venues import CARRIER, KINDS, Case, Run
from controller.delay.on_off.fixed_point import FITTED, Cells, Constants
from controller.model.allocation import Allocation
from controller.model.coverage import covered
from controller.model.network import Network

FIT_SEEDS, TEST_SEEDS = range(3), range(100, 102)
_LOADS = (0.55, 0.75, 0.88, 0.95)
_PLANNED_FOR = 1.0  # a plan for more traffic is further from full reuse
_MOST_UTILISATION = 0.92  # past this a short run's delay says little


@dataclass(frozen=True)
class Sample:
    kind: str
    cells: Cells
    allocation: Allocation
    run: Run

    def errors(self, constants: Constants) -> tuple[np.ndarray, float]:
        """In each cell's load, and in the logarithm of the mean delay."""
        at = replace(self.cells, constants=constants).settle(self.allocation)
        queue = at.swell * at.load / np.maximum(1 - at.load, 0.01)
        delay_s = queue.sum() / self.cells.arrival_rate.sum()
        return np.minimum(at.load, 1) - self.run.utilisation, np.log(delay_s / self.run.delay_s)


def samples(kinds: list[str], seeds: range, packets: int) -> list[Sample]:
    """Each network at several loads, under full reuse and under one plan."""
    found = []
    for kind, seed in ((kind, seed) for kind in kinds for seed in seeds):
        planned = Case(kind, seed, _PLANNED_FOR).masks()
        for load, masks in [*((x, {}) for x in _LOADS), *((x, planned) for x in (0.75, 0.95))]:
            case = Case(kind, seed, load)
            network = Network.from_reports(case.snapshot.reports, 20e6, case.settings.link_model)
            cells = Cells.of(covered(network)[0], "per-block", np.full(len(network), np.nan))
            allocation = Allocation.from_masks(network.cells, masks, CARRIER).merged()
            found.append(Sample(kind, cells, allocation, case.run(masks or None, packets)))
    return [sample for sample in found if sample.run.utilisation.max() < _MOST_UTILISATION]


def fitted(found: list[Sample]) -> Constants:
    """Three constants from the loads alone, then the fourth from the delays."""

    def in_loads(x: np.ndarray) -> np.ndarray:
        return np.concatenate([sample.errors(Constants(*x, 0.0))[0] for sample in found])

    def in_delays(x: np.ndarray) -> list[float]:
        return [sample.errors(Constants(*loads, *x))[1] for sample in found]

    options = {"loss": "soft_l1", "diff_step": 0.02, "max_nfev": 8}
    loads = least_squares(
        in_loads, [0.5, 1.2, 0.5], bounds=([0.02, 1, 0], 9), f_scale=0.02, **options
    ).x
    return Constants(
        *loads, *least_squares(in_delays, [1], bounds=(0, 9), f_scale=0.05, **options).x
    )


def run(quick: bool) -> list[Table]:
    kinds, packets = (["7 cells"], 20_000) if quick else (list(KINDS), 80_000)
    best, unseen = fitted(samples(kinds, FIT_SEEDS, packets)), samples(kinds, TEST_SEEDS, packets)
    constants = [[name, getattr(FITTED, name), float(x)] for name, x in best._asdict().items()]
    rows = []
    for kind in kinds:
        loads, delays = zip(*(s.errors(FITTED) for s in unseen if s.kind == kind), strict=True)
        largest, ratios = [abs(errors).max() for errors in loads], np.exp(delays)
        figures = (np.mean(abs(np.concatenate(loads))), np.median(largest), max(largest))
        rows.append([kind, len(loads), *map(float, (*figures, ratios.min(), ratios.max()))])
    method = (
        f"Least squares against the queues, on seeds {FIT_SEEDS[0]} to {FIT_SEEDS[-1]} of each "
        "kind, at 0.55 to 0.95 of full reuse's limit, under full reuse and under a plan."
    )
    columns = ["Network", "Runs", "Mean error in load", "Largest of a run: median", "worst"]
    return [
        Table("The on-off model's constants", method, ["Constant", "In use", "Fitted"], constants),
        Table(
            "The on-off model on other networks",
            f"The constants in use, on seeds {TEST_SEEDS[0]} to {TEST_SEEDS[-1]}.",
            [*columns, "Delay over simulated: least", "most"],
            rows,
        ),
    ]
