"""Masks by annealing, at any size. Nothing is proved of them here."""

from dataclasses import replace

import numpy as np

from controller.allocation.anneal import coupled, worst_case
from controller.allocation.anneal.restarts import Schedule, best_masks
from controller.allocation.colgen.pricing import within_reach
from controller.allocation.methods.method import Answer, Warm
from controller.allocation.problem.deadline import Progress
from controller.allocation.problem.held import Held
from controller.allocation.problem.objective import evaluate
from controller.allocation.problem.problem import Problem
from controller.allocation.problem.result import Result
from controller.delay.model import DelayModel
from controller.model.allocation import Allocation


def search(
    schedule: Schedule,
    problem: Problem,
    model: DelayModel,
    held: Held | None,
    warm: Warm,
    progress: Progress,
) -> tuple[Result, Warm]:
    on, state = best_masks(schedule, problem, held, warm.searches.get(model.name), progress)
    return Result(model, on=on), replace(warm, searches={**warm.searches, model.name: state})


def at_worst(
    problem: Problem, model: DelayModel, held: Held | None, warm: Warm, progress: Progress
) -> tuple[Result, Warm]:
    return search(worst_case, problem, model, held, warm, progress)


def under_coupling(
    problem: Problem, model: DelayModel, held: Held | None, warm: Warm, progress: Progress
) -> Answer:
    """It declines if its masks are not stable, and an exact method could do better."""
    result, warm = search(coupled, problem, model, held, warm, progress)
    masks = Allocation(np.asarray(result.on), problem.grid.width)
    declines = within_reach(problem) and not evaluate(problem, model, masks).stable
    return None if declines else result, warm
