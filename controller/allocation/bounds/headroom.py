"""The factor by which a network's traffic can grow, and what each scheme makes of it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from controller.allocation.anneal.annealer import Annealer
from controller.allocation.colgen.pool import ColumnPool
from controller.allocation.colgen.pricing import within_reach
from controller.allocation.problem.deadline import Progress, no_deadline
from controller.allocation.problem.grid import Grid
from controller.allocation.problem.problem import Problem
from controller.delay.cost import delay_cost
from controller.model.compiled import Bools, Floats, Ints
from controller.model.coverage import covered
from controller.model.network import Network
from controller.protocol.plan import Scheme

_COLD_ROUNDS = 30
_WARM_FULLNESS = (0.94, 0.96, 0.97, 0.98)
_MOST_BRIEF_LINKS = 40_000  # for the warm rounds to be made whatever the deadline
_AROUND_CELLS, _OVERLOADED_CELLS = 80, 4
_TIGHT = 1.01


@dataclass(frozen=True, eq=False)
class RoomiestMasks:
    """The masks whose tightest cell has the most room so far: the proof that a factor is reached.

    Each round scales the traffic until that cell is nearly full, and lets the annealer relieve it.
    Rounds that one solve has no time for are made up in the next.
    """

    on: Bools | None = None
    rounds: int = 0

    def improved(
        self, problem: Problem, start: Bools, progress: Progress
    ) -> tuple[Floats, "RoomiestMasks"]:
        """Each cell's margin under the new masks, and those."""
        network, starts, rounds, ones = problem.network, [start], 0, np.ones(len(problem.weight))
        if self.on is not None and self.on.shape == start.shape:
            starts, rounds = [start, problem.grid.made_legal(self.on)], self.rounds
        annealer = Annealer(problem, delay_cost(ones * 1e15, ones, 0.1), None, 0)
        found = [(on, problem.margins(problem.mask_rates(on))) for on in starts]
        large = len(network.links.link_cell) > _MOST_BRIEF_LINKS
        local = large and network.per_user.any() and problem.has_traffic.sum() > _AROUND_CELLS
        # In a local round the few tightest cells are overloaded, so that all of them bid high.
        coupling, rank = (network.coupling, _OVERLOADED_CELLS) if local else (None, 0)
        on, best = max(found, key=lambda one: np.sort(one[1])[rank])
        if np.sort(best)[rank] == 0 and network.per_user.any():
            on = annealer.descend(on, progress=progress)  # all bid alike, until each has a rate
            best = problem.margins(problem.mask_rates(on))
        kept, margin, ramp = on, best, np.linspace(0.85, 0.98, _COLD_ROUNDS)[rounds:]
        for done, full in enumerate(ramp if len(ramp) > len(_WARM_FULLNESS) else _WARM_FULLNESS):
            level = np.sort(best)[rank]
            if level == 0 or ((large or done >= len(_WARM_FULLNESS)) and progress() >= 1):
                break
            annealer.cost = delay_cost(network.arrival_rate * level * full, ones, (1 - full) * 2)
            cells = None if coupling is None else _around_tightest(coupling, margin / level)
            on, rounds = annealer.stir(on, np.array([0.1, 0.0]), cells=cells), rounds + 1
            margin = problem.margins(problem.mask_rates(on))
            if margin.min() > best.min():
                kept, best = on, margin
        return best, RoomiestMasks(kept, rounds)


def _around_tightest(coupling: sparse.csr_array, margin: Floats) -> Ints:
    """The cells whose masks matter most. To sweep all of a per-user city would take its period."""
    need = 1 / np.maximum(margin - 0.9, 0.05) ** 2
    return np.sort(np.argsort(-need - need @ coupling, kind="stable")[:_AROUND_CELLS])


def headroom(
    problem: Problem,
    on: Bools | None,
    pool: ColumnPool,
    masks: RoomiestMasks,
    progress: Progress,
) -> tuple[float, Floats, ColumnPool, RoomiestMasks]:
    """The factor, and how much each cell holds it back. Some cell must have traffic."""
    if len(problem.network.links.link_cell) == 0:
        margin = problem.margins(problem.mask_rates(problem.grid.widest_masks()))
    elif within_reach(problem):
        result, pool = pool.headroom(problem, progress)
        return result.value, result.tightness, pool, masks
    else:
        start = problem.grid.widest_masks() if on is None else on
        margin, masks = masks.improved(problem, start, progress)
    return float(margin.min()), np.maximum(_TIGHT * margin.min() + 1e-300 - margin, 0), pool, masks


def throughput_factor(network: Network, scheme: Scheme) -> float:
    """The largest factor on all arrival rates that a scheme carries at worst-case rates.

    Conservative and refined both reach the whole region (Theorem 3): exact up to 20 cells, and
    beyond that a factor that is reached. Full reuse really carries more than this says, because
    idle cells do not interfere. With no traffic the factor is infinite.
    """
    problem = Problem.plain(covered(network)[0])
    if not problem.has_traffic.any():
        return np.inf
    if scheme == "full-reuse":
        return float(problem.margins(problem.mask_rates(problem.grid.allowed)).min())
    if scheme == "orthogonal":
        with np.errstate(divide="ignore"):
            return float(1 / (1 / problem.margins(problem.network.alone_rate)).sum())
    problem = replace(problem, grid=Grid.unlimited(len(network), (0.04,) * 25))
    return headroom(problem, None, ColumnPool(), RoomiestMasks(), no_deadline)[0]
