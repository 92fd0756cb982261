"""How well the agent's groups keep the airtime of its samples, and how steady they are."""

import random
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from agents.grouping import NOISE_DBM, Levels, group_samples
from benchmarks.table import Table
from controller.protocol.report import UserGroup

Floats = NDArray[np.float64]

_CQI_BPS_HZ = (0.1523, 0.2344, 0.377, 0.6016, 0.877, 1.1758, 1.4766, 1.9141, 2.4063, 2.7305,
               3.3223, 3.9023, 4.5234, 5.1152, 5.5547)  # fmt: skip
_CQI_DB = (-6.7, -4.7, -2.3, 0.2, 2.4, 4.3, 5.9, 8.1, 10.3, 11.7, 14.1, 16.3, 18.7, 21.0, 22.7)
LINKS: dict[str, Callable[[Floats], Floats]] = {
    "Shannon": lambda sinr: np.log2(1 + sinr),
    "Attenuated": lambda sinr: np.minimum(0.6 * np.log2(1 + np.maximum(sinr, 0.1)), 4.4),
    "CQI": lambda sinr: np.interp(10 * np.log10(sinr), _CQI_DB, _CQI_BPS_HZ),
}
"""A user below a link's range counts at its lowest rate, since no rate has no airtime."""


def users(seed: int, count: int, cells: int, bias_db: float = 3) -> list[Levels]:
    """A cell's users, with shadowing and unequal traffic. Each hears its eight best neighbours."""
    rng = np.random.default_rng(seed)
    side_m = rng.uniform(40, 120) * cells**0.5
    sites = np.r_[0, rng.uniform(-side_m, side_m, (cells, 2)) @ [1, 1j]]
    found: list[Levels] = []
    while len(found) < count:
        spots = rng.uniform(-side_m, side_m, (2000, 2)) @ [1, 1j]
        dbm = -30 - 36.7 * np.log10(10 + abs(spots[:, None] - sites))
        dbm += rng.normal(0, 6, dbm.shape)
        for own, *others in dbm[(dbm[:, 0] + bias_db >= dbm.max(1)) & (dbm[:, 0] > -125)].tolist():
            best = sorted(enumerate(others), key=lambda pair: -pair[1])[:8]
            found.append((rng.lognormal(), own, {f"n{k}": level for k, level in best}))
    return found[:count]


def periods(seed: int, count: int, cells: int) -> Iterator[list[Levels]]:
    """Users who stay put, sampled each period in whole dB with 1 dB of noise, weighted by bytes."""
    rng, crowd = random.Random(seed), users(seed, count, cells)
    while True:
        yield [
            (
                round(1e5 * weight * rng.expovariate(1)),
                round(rng.gauss(own, 1)),
                {name: round(rng.gauss(level, 1)) for name, level in heard.items()},
            )
            for weight, own, heard in crowd
        ]


def airtime_errors(samples: Sequence[Levels], groups: Sequence[UserGroup]) -> dict[str, float]:
    """By link, the worst relative error over every pattern of up to 10 neighbours, else 1,024."""
    names = sorted({name for _, _, heard in samples for name in heard})
    count = len(names)
    if count <= 10:
        on = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
    else:
        rng = np.random.default_rng(1)
        mixes = rng.random((1022 - count, count)) < rng.random((1022 - count, 1))
        on = np.vstack([np.zeros(count), np.ones(count), np.eye(count), mixes])

    def airtimes(rows: Sequence[Levels], floors_dbm: Sequence[float]) -> Floats:
        weights, signals = np.array([row[:2] for row in rows]).T
        heard = np.array([[row[2].get(name, -np.inf) for name in names] for row in rows])
        noise = on @ 10 ** (heard.T / 10) + 10 ** (np.array(floors_dbm) / 10)
        sinr = 10 ** (signals / 10) / noise
        return np.array([1 / link(sinr) @ weights / weights.sum() for link in LINKS.values()])

    few = [(g.weight, g.signal_dbm, g.neighbours) for g in groups]
    ratios = airtimes(few, [g.floor_dbm for g in groups]) / airtimes(samples, [NOISE_DBM])
    return dict(zip(LINKS, abs(ratios - 1).max(1).tolist(), strict=True))


def levels_kept(before: Sequence[UserGroup], after: Sequence[UserGroup]) -> float:
    """The part of the groups whose levels were in the report before."""
    known = [(g.signal_dbm, g.neighbours) for g in before]
    return sum((g.signal_dbm, g.neighbours) in known for g in after) / len(after)


def run(quick: bool) -> list[Table]:
    seeds = range(4000, 4001 if quick else 4010)  # lower ones were seen while it was tuned
    rows = []
    for count, cells, bias_db in ((300, 6, 3), (1000, 16, 3), (1000, 16, 9), (10_000, 30, 3)):
        errors, sizes, spent_s = [], [], 0.0
        for seed in seeds:
            samples = users(seed, count, cells, bias_db)
            spent_s -= time.process_time()
            groups = group_samples(samples)
            spent_s += time.process_time()
            errors.append(airtime_errors(samples, groups))
            sizes.append(len(groups))
        case = f"{count:,} samples, {cells} neighbours, served up to {bias_db} dB below the best"
        rows.append([case, *_figures(errors, sizes, spent_s), None])
    for count in (10, 40):
        errors, sizes, kept, spent_s = [], [], [], 0.0
        for seed in seeds[:5]:
            source, reports = periods(seed, count, 6), [group_samples([])]
            batches = [next(source) for _ in range(24)]
            for end in range(12, 24):
                pool = [sample for batch in batches[end - 12 : end] for sample in batch]
                spent_s -= time.process_time()
                reports.append(group_samples(pool, last=reports[-1]))
                spent_s += time.process_time()
                errors.append(airtime_errors(pool, reports[-1]))
            sizes += map(len, reports[1:])
            kept += [levels_kept(*pair) for pair in pairwise(reports[1:])]
        case = f"{count} users who stay put, 6 neighbours, a pool of 12 periods"
        rows.append([case, *_figures(errors, sizes, spent_s), f"{np.mean(kept):.0%}"])
    method = "The worst error in airtime over all networks and patterns, by link."
    columns = ["Samples", *LINKS, "Groups", "CPU ms", "Groups that keep their levels"]
    return [Table("Thinning of samples", method, columns, rows)]


def _figures(errors: list[dict[str, float]], sizes: list[int], spent_s: float) -> list[object]:
    worst = [f"{max(error[link] for error in errors):.2%}" for link in LINKS]
    return [*worst, round(sum(sizes) / len(sizes)), 1000 * spent_s / len(sizes)]
