"""One independent part of the network: which method solves it, and what is kept for next time."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from controller.allocation import worst_case_masks
from controller.allocation.blocks import legal_start, whole_band
from controller.allocation.cluster_bound import ClusterBound, least_cost_within_reach
from controller.allocation.columns import Columns
from controller.allocation.cross_check import better_masks
from controller.allocation.exact import Exact
from controller.allocation.grid import Grid
from controller.allocation.objective import mask_cost, score_cost
from controller.allocation.outcome import Assessment, Outcome, Task, independent_queues
from controller.allocation.pricing import within_reach
from controller.allocation.problem import Problem
from controller.allocation.search import Progress, Search, portion
from controller.allocation.searcher import Searcher
from controller.allocation.witness import Witness, margins
from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Floats
from controller.model.settings import Objective
from controller.protocol.plan import DelayModel
from controller.queueing.cost import queue_lengths, total
from controller.queueing.coupling import Coupling
from controller.queueing.lumped import NO_KNEE

_TIGHT = 1.01

_OVERLOAD_NOTE = "In overload the conservative model shares out the band."
_LATE_NOTE = "Time ran out; some independent groups of cells wait for the next solve."
_CROSS_CHECK_NOTE = "The lumped chain is too cautious for this traffic, so load coupling plans it."
_REACH_NOTE = "Past the lumped chain's reach, the refined scheme uses load coupling."
_COARSE_NOTE = "The load is too near the limit for the refined masks; the conservative ones stand."


class Part:
    def __init__(self, tree_room: int) -> None:
        self.exact = Exact(tree_room)
        self._searchers: dict[DelayModel, Searcher] = defaultdict(Searcher)
        self.handed_over = False
        """Whether the last cross-check put load coupling in the chain's place."""
        self.waited = 0
        """Calls in a row that had no time for this part."""
        self._witness = Witness()
        self._bound: ClusterBound | None = None

    def postpone(self, problem: Problem, task: Task) -> Outcome:
        """With no time left: the masks in force, or else the widest."""
        self.waited += 1
        on = legal_start(task.held.on if task.held else problem.grid.allowed, problem.grid)
        return Outcome(task.model, on=on, note=_LATE_NOTE)

    def solve(self, problem: Problem, task: Task) -> Outcome:
        self.waited = 0
        sum_rate = task.settings.objective == "sum-rate"
        if len(problem.network.links.link_cell) == 0 or not (problem.busy.any() or sum_rate):
            return self._undisputed(problem, task)
        if not within_reach(problem):
            return self._search(problem, task)
        if sum_rate and (best := self.exact.sum_rate(problem)):
            outcome = self._fitted(problem, task, best.columns, "sum-rate")
            return replace(outcome, most_sum_rate=best.most)
        if task.model == "load-coupling":
            outcome = self._search(problem, task)
            found = Allocation(np.asarray(outcome.on), problem.grid.width)
            if self.assess(problem, found, task.model, "delay").stable:
                return outcome
        solution = self.exact.conservative(problem, task.progress)
        stable = solution.least_cost is not None
        if task.model == "lumped-chain" and stable:
            return self._refined(problem, task, solution.columns)
        self.handed_over = False
        knee = None if stable else solution.cost.knee
        outcome = self._fitted(problem, task, solution.columns, "delay", knee)
        note = _COARSE_NOTE if stable else _OVERLOAD_NOTE
        as_asked = task.model == "worst-case" and not sum_rate
        return replace(outcome, least_cost=solution.least_cost, note=None if as_asked else note)

    def assess(
        self, problem: Problem, allocation: Allocation, model: DelayModel, objective: Objective
    ) -> Assessment:
        network, busy = problem.network, problem.busy
        cost = score_cost(problem, objective)
        if model == "worst-case" or len(network.links.link_cell) == 0 or not busy.any():
            return independent_queues(
                cost, allocation.share @ network.pattern_rates(allocation.active)
            )
        allocation = Allocation(allocation.active & (busy | problem.unheard), allocation.share)
        worst = allocation.share @ network.pattern_rates(allocation.active)
        if model == "load-coupling":
            state = Coupling(network, problem.unheard).settle(allocation)
            return independent_queues(cost, state.rate, worst)
        result, lumped = independent_queues(cost, worst), self.exact.lumped(problem)
        chain = lumped.evaluate(cost, allocation, 1e-7)
        value, stable = chain.value, np.isfinite(result.queue)
        if stable.all() and (result.load > 1 - cost.knee).any():
            chain = lumped.evaluate(cost._replace(knee=cost.knee * 0 + NO_KNEE), allocation)
        for whole, in_chain in zip((result.queue, result.load), chain.cell_means(), strict=True):
            whole[busy & stable] = in_chain[stable[busy]]
        return replace(result, cost=value)

    def headroom(
        self, problem: Problem, on: Bools | None, progress: Progress
    ) -> tuple[float, Floats]:
        """The factor, and how much each cell holds it back. Some cell must have traffic."""
        if len(problem.network.links.link_cell) == 0:
            margin = margins(problem, problem.mask_rates(problem.grid.widest_masks()))
        elif within_reach(problem):
            result = self.exact.headroom(problem, progress)
            return result.value, result.tightness
        else:
            on = problem.grid.widest_masks() if on is None else on
            margin = self._witness.margins(problem, on, progress)
        return float(margin.min()), np.maximum(_TIGHT * margin.min() + 1e-300 - margin, 0)

    def least_cost(self, problem: Problem, progress: Progress) -> float:
        """A proved bound for a part that was searched."""
        if within_reach(problem):
            return least_cost_within_reach(self.exact, problem, progress)
        self._bound = self._bound or ClusterBound(problem.network, self.exact.tree_room)
        return self._bound.least_cost(problem, progress)

    def _undisputed(self, problem: Problem, task: Task) -> Outcome:
        """With no interference or no traffic, every cell takes all that it may."""
        network, on = problem.network, problem.grid.widest_masks()
        rate = problem.mask_rates(on)
        least = float(problem.weight @ queue_lengths(network.arrival_rate, rate))
        most = float((problem.weight * network.packet_bits) @ rate)
        return Outcome(task.model, on=on, least_cost=least, most_sum_rate=most)

    def _fitted(
        self,
        problem: Problem,
        task: Task,
        columns: Columns,
        objective: Objective,
        knee: Floats | None = None,
    ) -> Outcome:
        grid = problem.grid
        if len(grid.zones.width) == 1:
            columns = columns.independent(problem.busy | (objective == "sum-rate"))
        by_zone = columns.used().by_zone(grid)
        if not task.with_masks:
            return Outcome("worst-case", by_zone)
        if grid.contiguous:
            return self._search(problem, replace(task, model="worst-case"))
        cost = mask_cost(problem, objective)
        cost = cost if knee is None else cost._replace(knee=knee)
        search = Search(problem, cost, task.held, task.settings.seed)
        ideal = total(cost, columns.rate)
        on = worst_case_masks.fit(search, by_zone, ideal, task.settings.seed, task.progress)
        return Outcome("worst-case", _if_within_limits(by_zone, grid), on)

    def _refined(self, problem: Problem, task: Task, conservative: Columns) -> Outcome:
        @cache
        def plain_masks() -> Bools:
            return np.asarray(self._fitted(problem, task, conservative, "delay").on)

        @cache
        def coupled_masks() -> Bools:
            return np.asarray(self._search(problem, replace(task, model="load-coupling")).on)

        grid, held = problem.grid, task.held
        progress = portion(task.progress, 0.6) if task.with_masks else task.progress
        ideal = self.exact.refined(problem, conservative, progress)
        by_zone = ideal[0].by_zone(grid)
        if task.settings.cross_check:
            on = better_masks(problem, whole_band(by_zone, grid), coupled_masks, self.handed_over)
            self.handed_over = on is not None
            if on is not None:
                return Outcome("load-coupling", on=on, note=_CROSS_CHECK_NOTE)
        if not task.with_masks:
            return Outcome("lumped-chain", by_zone)
        others: list[Callable[[], Bools]] = [plain_masks]
        others += [coupled_masks] if grid.contiguous else []
        on = self.exact.refined_masks(problem, ideal, held, others, task.progress)
        note = _COARSE_NOTE if on is None else None
        on = plain_masks() if on is None else worst_case_masks.with_idle_cells(problem, on, held)
        return Outcome("lumped-chain", _if_within_limits(by_zone, grid), on, note=note)

    def _search(self, problem: Problem, task: Task) -> Outcome:
        note = _REACH_NOTE if task.model == "load-coupling" else None
        return Outcome(task.model, on=self._searchers[task.model].masks(problem, task), note=note)


def _if_within_limits(by_zone: list[Allocation], grid: Grid) -> list[Allocation] | None:
    """Patterns know nothing of ranges or minimum shares. Where those bind, masks are the plan."""
    if grid.contiguous:
        return None
    if grid.min_share.any() and (whole_band(by_zone, grid).cell_share < grid.min_share).any():
        return None
    return by_zone
