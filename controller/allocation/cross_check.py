"""When the lumped chain should give way to load coupling.

The chain needs every cell to be stable while all others are busy. A heavily loaded cell among light
neighbours averages over their short bursts, so the chain clears far more of the band for it than
it needs, and can lose to full reuse. Load coupling sees that, but misjudges one strong interferer
in light traffic. So it takes over only if it rates full reuse above the chain's plan, or if the
load is high and its own plan wins clearly. The limits come from simulations of 7 and 8 cells.
"""

from collections.abc import Callable

from controller.allocation.objective import score_cost
from controller.allocation.problem import Problem
from controller.model.allocation import Allocation
from controller.model.compiled import Bools
from controller.queueing.cost import total
from controller.queueing.coupling import Coupling

_HEAVY_LOAD = 0.77
_SEARCH_WINS, _FULL_REUSE_WINS = 0.94, 0.97  # of the cost of the chain's plan
_HYSTERESIS = 0.025


def better_masks(
    problem: Problem, chain_plan: Allocation, search: Callable[[], Bools], in_charge: bool
) -> Bools | None:
    """What `search` finds under load coupling, if that should replace the chain's plan."""
    cost, grid = score_cost(problem, "delay"), problem.grid
    coupling = Coupling(problem.network, problem.unheard)
    state = coupling.settle(chain_plan)
    heavy, to_beat = state.load[problem.busy].max() >= _HEAVY_LOAD, total(cost, state.rate)

    def wins(on: Bools, by: float) -> bool:
        state = coupling.settle(Allocation(on, grid.width))
        stable = bool((state.load[problem.busy] < 1).all())
        return stable and total(cost, state.rate) < (by + _HYSTERESIS * in_charge) * to_beat

    if wins(grid.widest_masks(), _FULL_REUSE_WINS):
        return search()
    return on if heavy and wins(on := search(), _SEARCH_WINS) else None
