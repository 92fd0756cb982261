"""The headroom of a network too large to enumerate: a factor that some masks are shown to reach."""

import numpy as np

from controller.allocation.blocks import legal_start
from controller.allocation.problem import Problem
from controller.allocation.search import Progress, Search
from controller.model.compiled import Bools, Floats
from controller.queueing.cost import delay_cost

_COLD_ROUNDS = 30
_WARM_FULLNESS = (0.94, 0.96, 0.97, 0.98)


def margins(problem: Problem, rate: Floats) -> Floats:
    """The factor by which each cell's traffic could grow at these rates."""
    arrivals = problem.network.arrival_rate
    return np.asarray(np.divide(rate, arrivals, out=np.full(len(rate), np.inf), where=arrivals > 0))


class Witness:
    """Masks whose tightest cell has much room: the proof that a headroom is reached.

    Each round scales the traffic until that cell is nearly full, and lets the search relieve it.
    The masks are kept, so rounds that one period has no time for are made up in the next.
    """

    def __init__(self) -> None:
        self._on: Bools | None = None
        self._rounds = 0

    def margins(self, problem: Problem, in_force: Bools, progress: Progress) -> Floats:
        starts = [in_force]
        if self._on is not None and self._on.shape == in_force.shape:
            starts.append(legal_start(self._on, problem.grid))
        else:
            self._rounds = 0
        found = [(start, margins(problem, problem.mask_rates(start))) for start in starts]
        on, best = max(found, key=lambda one: one[1].min())
        self._on, ones = on, np.ones(len(best))
        search = Search(problem, delay_cost(ones, ones, 0.1), None, 0)
        ramp = np.linspace(0.85, 0.98, _COLD_ROUNDS)[self._rounds :]
        for done, full in enumerate(ramp if len(ramp) > len(_WARM_FULLNESS) else _WARM_FULLNESS):
            if best.min() == 0 or (done >= len(_WARM_FULLNESS) and progress() >= 1):
                break
            traffic = problem.network.arrival_rate * best.min() * full
            search.cost = delay_cost(traffic, ones, (1 - full) * 2)
            on = search.stir(on, np.array([0.1, 0.0]))
            margin = margins(problem, problem.mask_rates(on))
            self._rounds += 1
            if margin.min() > best.min():
                self._on, best = on, margin
        return best
