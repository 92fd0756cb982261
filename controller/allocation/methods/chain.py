"""The paper's refined scheme: descent on the lumped chain from the conservative optimum."""

from dataclasses import replace

import numpy as np

from controller.allocation.anneal import coupled
from controller.allocation.colgen import refined
from controller.allocation.masks.refined import MaskFit
from controller.allocation.masks.worst_case import with_idle_cells
from controller.allocation.methods import exact
from controller.allocation.methods.method import Answer, Warm
from controller.allocation.methods.search import search
from controller.allocation.problem.blocks import if_within_limits
from controller.allocation.problem.deadline import Progress, portion
from controller.allocation.problem.held import Held
from controller.allocation.problem.problem import Problem
from controller.allocation.problem.result import Result
from controller.delay.coupling import LOAD_COUPLING
from controller.delay.lumped.model import Lumped, LumpedChain
from controller.delay.model import DelayModel
from controller.delay.worst_case import WORST_CASE

COARSE_NOTE = "The load is too near the limit for the refined masks; the conservative ones stand."


def optimum(problem: Problem, warm: Warm, progress: Progress) -> tuple[float | None, Warm]:
    """The value of a stationary point, whose columns are left in the pool; None in overload."""
    if warm.chain_optimum and warm.chain_optimum[0] is problem:
        return warm.chain_optimum[1], warm
    conservative, pool = warm.pool.conservative(problem, progress)
    if conservative.least_cost is None:
        return None, replace(warm, pool=pool)
    chain = Lumped(problem.network, problem.always_on, warm.chain)
    objective = refined.Refinement(problem, pool.moved_to(problem)[0], chain)
    last, stable = pool.columns.get("refined"), conservative.columns.used()
    time = portion(progress, 0.6) if problem.with_masks else progress
    columns, point = refined.solve(objective, refined.stable_start(objective, last, stable), time)
    pool = pool.keeping("refined", columns)
    return point.value, replace(warm, pool=pool, chain=chain, chain_optimum=(problem, point.value))


def solve(
    problem: Problem, model: DelayModel, held: Held | None, warm: Warm, progress: Progress
) -> Answer:
    """It declines in overload."""
    value, warm = optimum(problem, warm, progress)
    if value is None:
        return None, warm
    assert warm.chain is not None
    grid, columns, model = problem.grid, warm.pool.columns["refined"], LumpedChain(warm.chain)
    by_zone = columns.by_zone(grid)
    if not problem.with_masks:
        return Result(model, by_zone), warm
    fit = MaskFit(problem, warm.pool.moved_to(problem)[0], warm.chain, columns, value, held)
    plain = None
    if fit.keep_or_round(warm.mask_loss, progress):
        if fit.is_poor:
            plain, warm = exact.least_delay(problem, WORST_CASE, held, warm, progress)
            fit.start_from(np.asarray(plain.on), progress)
            if grid.contiguous:
                other, warm = search(coupled, problem, LOAD_COUPLING, held, warm, progress)
                fit.start_from(np.asarray(other.on), progress)
        warm = replace(warm, mask_loss=fit.loss or 0.0)
    patterns = if_within_limits(by_zone, grid)
    if fit.best is None:
        assert plain is not None
        return Result(model, patterns, plain.on, note=COARSE_NOTE), warm
    return Result(model, patterns, with_idle_cells(problem, fit.best, held)), warm
