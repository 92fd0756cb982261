"""Where there is nothing to decide, or no time to."""

from dataclasses import replace

from controller.allocation.methods.method import Answer, Warm
from controller.allocation.problem.deadline import Progress
from controller.allocation.problem.held import Held
from controller.allocation.problem.objective import rate_values
from controller.allocation.problem.problem import Problem
from controller.allocation.problem.result import Result
from controller.delay.cost import queue_lengths
from controller.delay.model import DelayModel
from controller.model.compiled import Bools


def solve(
    problem: Problem, model: DelayModel, held: Held | None, warm: Warm, progress: Progress
) -> Answer:
    """With no interference or no traffic, every cell takes all that it may."""
    on = problem.grid.widest_masks()
    rate = problem.mask_rates(on)
    least = float(problem.weight @ queue_lengths(problem.network.arrival_rate, rate))
    most = float(rate_values(problem) @ rate)
    return Result(model, on=on, least_cost=least, most_sum_rate=most), warm


def postpone(
    problem: Problem, model: DelayModel, held: Held | None, warm: Warm, progress: Progress
) -> Answer:
    return Result(model, on=standing_masks(problem, held)), replace(warm, waited=warm.waited + 1)


def standing_masks(problem: Problem, held: Held | None) -> Bools:
    """Those in force, or else the widest."""
    return problem.grid.made_legal(held.on if held else problem.grid.allowed)
