"""The proved optimum at worst-case rates, for either objective, and masks that are fitted to it."""

from dataclasses import replace

import numpy as np

from controller.allocation.anneal.annealer import Annealer
from controller.allocation.colgen import concave, linear
from controller.allocation.colgen.columns import Columns
from controller.allocation.colgen.conservative import Solution
from controller.allocation.colgen.pricing import Pricing
from controller.allocation.masks.worst_case import fit
from controller.allocation.methods import search
from controller.allocation.methods.method import Answer, Warm
from controller.allocation.problem.blocks import if_within_limits
from controller.allocation.problem.deadline import Progress
from controller.allocation.problem.held import Held
from controller.allocation.problem.objective import SUM_RATE_MOST_LOAD, mask_cost, rate_values
from controller.allocation.problem.problem import Problem
from controller.allocation.problem.result import Result
from controller.delay.cost import Cost, total
from controller.delay.model import DelayModel
from controller.delay.worst_case import WORST_CASE


def least_delay(
    problem: Problem, model: DelayModel, held: Held | None, warm: Warm, progress: Progress
) -> tuple[Result, Warm]:
    """In overload, a fair best effort with no `least_cost`."""
    solution, pool = warm.pool.conservative(problem, progress)
    warm = replace(warm, pool=pool, handed_over=False)
    result, warm = _fitted(problem, solution.columns, solution, held, warm, progress)
    return replace(result, least_cost=solution.least_cost), warm


def most_sum_rate(
    problem: Problem, model: DelayModel, held: Held | None, warm: Warm, progress: Progress
) -> Answer:
    """It declines if no plan is stable."""
    pricing = Pricing(problem, np.ones_like(problem.has_traffic), warm.pool.tree_room)
    factor, start = 1 / SUM_RATE_MOST_LOAD, pricing.full_reuse()
    is_linear = problem.network.flows.one_a_cell
    if problem.has_traffic.any():
        room, pool = warm.pool.headroom(problem)
        warm = replace(warm, pool=pool)
        if room.value <= 1 + 1e-7:
            return None, warm
        factor = min(factor, (1 + room.value) / 2)
        start = start.joined(room.columns) if is_linear else room.columns.joined(start)
    method, least_rate = linear if is_linear else concave, problem.network.arrival_rate * factor
    best = method.sum_rate(problem, pricing, start, rate_values(problem), least_rate)
    result, warm = _fitted(problem, best.columns, None, held, warm, progress)
    return replace(result, most_sum_rate=best.most), warm


def fitting_cost(problem: Problem, solution: Solution) -> Cost:
    """What masks are ranked by. In overload the solution has decided which cells bid low."""
    if problem.grid.contiguous:
        return mask_cost(problem)
    if solution.least_cost is None:
        return mask_cost(problem, "delay")._replace(knee=solution.cost.knee)
    return mask_cost(problem, "delay")


def _fitted(
    problem: Problem,
    columns: Columns,
    solution: Solution | None,
    held: Held | None,
    warm: Warm,
    progress: Progress,
) -> tuple[Result, Warm]:
    """Without a conservative `solution`, the columns are for the sum rate."""
    grid, seed = problem.grid, problem.settings.seed
    if grid.contiguous:
        return search.at_worst(problem, WORST_CASE, held, warm, progress)
    if len(grid.zones.width) == 1 and columns.flows.one_a_cell:
        columns = columns.independent(problem.has_traffic | (solution is None))
    by_zone = columns.used().by_zone(grid)
    if not problem.with_masks:
        return Result(WORST_CASE, by_zone), warm
    cost = fitting_cost(problem, solution) if solution else mask_cost(problem)
    ideal = total(cost, columns.rate)
    on = fit(Annealer(problem, cost, held, seed), by_zone, ideal, seed, progress)
    return Result(WORST_CASE, if_within_limits(by_zone, grid), on), warm
