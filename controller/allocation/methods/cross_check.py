"""When the lumped chain should give way to load coupling.

The chain needs every cell to be stable while all others are busy. A heavily loaded cell among light
neighbours averages over their short bursts, so the chain clears far more of the band for it than
it needs, and can lose to full reuse. Load coupling sees that, but misjudges one strong interferer
in light traffic. So it takes over only if it rates full reuse above the chain's plan, or if the
load is high and its own plan wins clearly. The limits come from simulations of 7 and 8 cells.
"""

from dataclasses import replace

import numpy as np

from controller.allocation.anneal import coupled
from controller.allocation.methods import chain
from controller.allocation.methods.method import Answer, Warm
from controller.allocation.methods.search import search
from controller.allocation.problem.blocks import whole_band
from controller.allocation.problem.deadline import Progress
from controller.allocation.problem.held import Held
from controller.allocation.problem.objective import SOFT_KNEE, mask_cost
from controller.allocation.problem.problem import Problem
from controller.delay.cost import total
from controller.delay.coupling import LOAD_COUPLING, Coupling
from controller.delay.model import DelayModel
from controller.model.allocation import Allocation
from controller.model.compiled import Bools

_HEAVY_LOAD = 0.77
_SEARCH_WINS, _FULL_REUSE_WINS = 0.94, 0.97  # of the cost of the chain's plan
_HYSTERESIS = 0.025


def solve(
    problem: Problem, model: DelayModel, held: Held | None, warm: Warm, progress: Progress
) -> Answer:
    """Masks under load coupling. It declines unless they should replace the chain's plan."""
    value, warm = chain.optimum(problem, warm, progress)
    if value is None:
        return None, warm
    cost, grid, counted = mask_cost(problem, "delay", SOFT_KNEE), problem.grid, problem.has_traffic
    coupling, slack = Coupling(problem.network, problem.always_on), _HYSTERESIS * warm.handed_over
    planned = coupling.settle(whole_band(warm.pool.columns["refined"].by_zone(grid), grid))

    def wins(on: Bools, by: float) -> bool:
        state = coupling.settle(Allocation(on, grid.width))
        to_beat = (by + slack) * total(cost, planned.rate)
        return bool((state.load[counted] < 1).all()) and total(cost, state.rate) < to_beat

    beaten = wins(grid.widest_masks(), _FULL_REUSE_WINS)
    if beaten or planned.load[counted].max() >= _HEAVY_LOAD:
        result, warm = search(coupled, problem, LOAD_COUPLING, held, warm, progress)
        if beaten or wins(np.asarray(result.on), _SEARCH_WINS):
            return result, replace(warm, handed_over=True)
    return None, replace(warm, handed_over=False)
