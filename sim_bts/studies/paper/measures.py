"""One figure from one drop, for each claim that needs more than a line."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from controller.model.allocation import Allocation
from controller.model.enumeration import to_bits
from controller.protocol.plan import Scheme
from sim_bts.studies.paper.results import BASELINES, CELLS, LOADS, PROPOSED, RATES, Drop, Run

_LEAST_SHARE = 1e-6
_SETTLED = 0.02


def patterns(allocation: Allocation) -> int:
    return int(np.count_nonzero(allocation.share > _LEAST_SHARE))


def planned(drop: Drop, scheme: Scheme) -> list[Allocation]:
    """The scheme's allocation at each rate for which it has a stable plan."""
    runs = (drop.at_rate[scheme, rate] for rate in RATES)
    return [run.allocation for run in runs if run.planned_s is not None]


def crowded_subsets(drop: Drop) -> float:
    """Sets of m cells whose own part of the band has more than m patterns."""
    subsets = np.arange(1 << CELLS)
    count = 0
    for allocation in planned(drop, "conservative"):
        inside = (to_bits(allocation.active) & ~subsets[:, None]) == 0
        count += int(np.count_nonzero(inside.sum(axis=1) > np.bitwise_count(subsets)))
    return count


def iterations(drop: Drop) -> float:
    """The most that Algorithm 1 took to come within 1e-6 of the proved optimum."""
    return max(
        next((k for k, delay_s in enumerate(delays_s) if delay_s <= best_s * (1 + 1e-6)), math.inf)
        for delays_s, best_s in drop.descents.values()
    )


def outside_bounds(drop: Drop) -> float:
    """How far the simulated delay's interval gets outside the second-degree bounds."""
    return max(
        max(
            (b.simulated_s - b.error_s) / b.upper_s - 1,
            1 - (b.simulated_s + b.error_s) / b.lower_s,
            0,
        )
        for b in drop.brackets
    )


def excess(run: Run, rivals: Iterable[Run]) -> float:
    """How much slower than the best rival a run is, or 0 if noise could explain it."""
    best = min(rivals, key=lambda rival: rival.delay_s)
    if math.isinf(best.delay_s) or (math.isinf(run.delay_s) and run.verdict != "unstable"):
        return 0.0
    beyond_noise = run.delay_s - best.delay_s > math.hypot(run.error_s, best.error_s)
    return run.delay_s / best.delay_s - 1 if beyond_noise else 0.0


def worst_excess(drop: Drop, scheme: Scheme, rivals: Sequence[Scheme]) -> float:
    return max(
        excess(drop.at_rate[scheme, rate], (drop.at_rate[rival, rate] for rival in rivals))
        for rate in RATES
    )


def macro_excess(drop: Drop) -> float:
    runs, rivals = drop.with_macro, ("conservative", *BASELINES)
    return max(excess(runs["refined", load], (runs[r, load] for r in rivals)) for load in LOADS)


def cut(delay_s: float, before_s: float) -> float:
    """The part of a delay that is saved: all of it, if the queues were unstable before."""
    return math.nan if math.isinf(delay_s) and math.isinf(before_s) else 1 - delay_s / before_s


def cut_at(drop: Drop, rate: int, rivals: Sequence[Scheme]) -> float:
    best_s = min(drop.at_rate[rival, rate].delay_s for rival in rivals)
    return cut(drop.at_rate["refined", rate].delay_s, best_s)


def macro_overlap(drop: Drop, scheme: Scheme, load: float) -> float:
    """The part of the macro's band that some pico uses too."""
    allocation = drop.with_macro[scheme, load].allocation
    macro, pico = allocation.active[:, 0], allocation.active[:, 1:].any(axis=1)
    return float(allocation.share[macro & pico].sum() / allocation.share[macro].sum())


def utilisation(drop: Drop, scheme: Scheme, rate: int) -> float:
    return float(drop.at_rate[scheme, rate].utilisation.mean())


def utilisation_saved(drop: Drop, rate: int, baseline: Scheme) -> float:
    """By the busier of the two proposed schemes."""
    ours = max(utilisation(drop, scheme, rate) for scheme in PROPOSED)
    return 1 - ours / utilisation(drop, baseline, rate)


def peak_utilisation_saved(drop: Drop, rate: int) -> float:
    """Under the worse of the proposed schemes, at the cell that full reuse keeps busiest."""
    reused = drop.at_rate["full-reuse", rate].utilisation
    ours = max(drop.at_rate[scheme, rate].utilisation[reused.argmax()] for scheme in PROPOSED)
    return float(1 - ours / reused.max())


def cdf_shortfall(
    drop: Drop, rate: int, schemes: Sequence[Scheme], rivals: Sequence[Scheme]
) -> float:
    """The most that a rival's queue-length CDF lies above a scheme's."""
    ours, theirs = ([drop.at_rate[s, rate].length_cdf for s in side] for side in (schemes, rivals))
    return float(max((np.max(theirs, axis=0) - np.min(ours, axis=0)).max(), 0.0))


def power_iterations(drop: Drop) -> float:
    """Iterations until the delay stays near its last value, for the slower scheme."""
    counts = []
    for steps in drop.power.values():
        last_s = steps[-1].after_power_s
        if math.isinf(last_s):
            return math.nan if math.isinf(steps[0].after_allocation_s) else math.inf
        away = [
            k for k, step in enumerate(steps) if abs(step.after_power_s / last_s - 1) > _SETTLED
        ]
        counts.append(away[-1] + 2 if away else 1)
    return max(counts)


def first_power_cut(drop: Drop) -> float:
    """For the scheme that gains less."""
    firsts = [steps[0] for steps in drop.power.values()]
    return float(np.min([cut(step.after_power_s, step.after_allocation_s) for step in firsts]))


def line_busier_gets_more(drop: Drop) -> float:
    """Among neighbours of which one has twice the other's traffic, how often it gets more band."""
    rate, share = drop.line.arrival_rate, drop.line.allocation.cell_share
    more_traffic = np.diff(np.log2(rate))
    unequal = np.abs(more_traffic) >= 1
    agree = np.diff(share) * np.sign(more_traffic) > _LEAST_SHARE
    return float(agree[unequal].mean()) if unequal.any() else math.nan


def line_reuse_at_a_distance(drop: Drop) -> float:
    """How much more of their band the cells that are not neighbours have in common."""
    allocation = drop.line.allocation
    first, second = np.triu_indices(CELLS, 1)
    both = allocation.share @ (allocation.active[:, first] & allocation.active[:, second])
    overlap = both / np.minimum(allocation.cell_share[first], allocation.cell_share[second])
    neighbours = second - first == 1
    return float(overlap[~neighbours].mean() - overlap[neighbours].mean())
