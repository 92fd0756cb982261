"""The whole network's headroom and bound, from those of its components."""

from dataclasses import replace

import numpy as np

from controller.allocation.bounds.clusters import Clusters, least_cost_within_reach
from controller.allocation.bounds.headroom import headroom as component_headroom
from controller.allocation.colgen.pricing import within_reach
from controller.allocation.components.split import Split
from controller.allocation.problem.deadline import Progress, portion
from controller.allocation.problem.result import NetworkResult
from controller.model.compiled import Ints


def headroom(split: Split, found: NetworkResult, progress: Progress) -> tuple[float, Ints, Split]:
    """The factor, and the cells that hold it back, the tightest first."""
    reached = split.whole.margins(found.under_patterns.worst_rate)
    if split.whole.settings.power_control:  # other shares would have other powers
        reached = np.zeros(len(reached))
    members, warm = split.members, list(split.warm)
    own = [reached[cells].min() for cells in members]
    least, tight = np.inf, np.zeros(0, np.int64)
    for k in np.argsort(own, kind="stable").tolist():
        if own[k] >= least:
            break
        if not split.problems[k].has_traffic.any():
            continue
        on = found.results[k].on if len(found.results) == len(own) else None
        factor, tightness, pool, roomiest = component_headroom(
            split.problems[k], on, warm[k].pool, warm[k].roomiest, portion(progress, 0.5)
        )
        warm[k] = replace(warm[k], pool=pool, roomiest=roomiest)
        if max(factor, own[k]) < least:
            order = np.argsort(-tightness, kind="stable")
            least = max(factor, own[k])
            tight = members[k][order[tightness[order] > 1e-6 * tightness.max()]]
    return float(least), tight, replace(split, warm=tuple(warm))


def least_cost(split: Split, found: NetworkResult, progress: Progress) -> tuple[float, Split]:
    """Proved: no plan has a smaller Σ weight · queue at worst-case rates."""
    whole, states = 0.0, []
    for problem, warm, result in zip(split.problems, split.warm, found.results, strict=True):
        if result.least_cost is not None:
            least = result.least_cost
        elif within_reach(problem):
            least, pool = least_cost_within_reach(problem, warm.pool, progress)
            warm = replace(warm, pool=pool)
        else:
            clusters = warm.clusters or Clusters.of(problem.network, warm.pool.tree_room)
            least, clusters = clusters.least_cost(problem, progress)
            warm = replace(warm, clusters=clusters)
        whole += least
        states.append(warm)
    return whole, replace(split, warm=tuple(states))
