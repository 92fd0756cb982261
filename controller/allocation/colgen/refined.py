"""The refined scheme (P2), by column generation on the lumped chain.

Each round prices all 2^n patterns by their exact slopes, adds the best, and takes a Newton-like
step. The step's model has the exact gradient; its curvature is that of the queues within the
states, from a sample of them. The state with every cell busy is kept as it is and not made
quadratic, because its pole is the constraint r_i(N) > λ_i: so steps follow that edge and never
cross it. P2 is not known to be convex, and the result is a stationary point.
"""

from dataclasses import dataclass

import numpy as np

from controller.allocation.colgen.columns import Columns
from controller.allocation.colgen.master import Quadratic, best_shares
from controller.allocation.colgen.pricing import Pricing
from controller.allocation.problem.deadline import Progress
from controller.allocation.problem.problem import Problem
from controller.delay.cost import Cost, delay_cost, prices, total
from controller.delay.lumped.model import NO_KNEE, ChainSolution, Lumped
from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Floats, Ints
from controller.model.enumeration import from_bits, to_bits

_GAIN = 5e-5  # of the delay: a round that promises less is the last
_BARRIER = 1e-8  # keeps the edge in sight when all cells are almost never busy at once
_SAMPLED_STATES = 192
_MOST_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class Point:
    rate: Floats
    """With every cell busy."""
    chain: ChainSolution
    value: float
    """The chain's, plus the barrier."""


class Refinement:
    """The refined objective as a function of columns."""

    def __init__(
        self, problem: Problem, pricing: Pricing, lumped: Lumped, barrier: float = _BARRIER
    ) -> None:
        self.problem, self.pricing, self.lumped = problem, pricing, lumped
        self.cost = delay_cost(problem.network.arrival_rate, problem.weight, NO_KNEE)
        self._barrier = barrier
        self._cells = len(problem.weight)
        self._backgrounds = lumped.split(problem.grid.zones.required)[1]

    def stable(self, rate: Floats) -> bool:
        return bool((rate * (1 - 1e-9) > self.cost.arrival_rate)[self.problem.has_traffic].all())

    def edge(self, weight: float) -> Cost:
        """The cost of the state with every cell busy, if that has this probability."""
        return self.cost._replace(weight=self.cost.weight * (weight + self._barrier))

    def at(self, columns: Columns) -> Point:
        used = columns.share > 0
        active = from_bits(columns.patterns[used].ravel(), self._cells)
        share = np.outer(columns.share[used], self.pricing.width).ravel()
        return self._point(Allocation(active, share), columns.rate)

    def at_masks(self, on: Bools) -> Point | None:
        """None if the masks `on[block, cell]` are not stable."""
        rate = self.problem.mask_rates(on)
        return (
            self._point(Allocation(on, self.problem.grid.width), rate)
            if self.stable(rate)
            else None
        )

    def _point(self, allocation: Allocation, rate: Floats) -> Point:
        chain = self.lumped.evaluate(self.cost, allocation, 1e-6)
        return Point(rate, chain, chain.value + total(self.edge(0.0), rate))

    def zone_slopes(self, point: Point) -> list[Floats]:
        """For each zone, the objective's slope for the whole band on every set of busy cells."""
        slopes = self.lumped.slopes(point.chain, self._backgrounds)
        barrier_price = prices(self.edge(0.0), point.rate)[self.problem.has_traffic]
        for background, slope in slopes.items():
            slope -= self.lumped.table(background) @ barrier_price
        return [slopes[background] for background in self._backgrounds.tolist()]

    def steepest(self, slopes: list[Floats], count: int) -> Ints:
        """Patterns `[rank, zone]` within the limits, the steepest first."""
        zones, queues = self.problem.grid.zones, self.problem.has_traffic
        states, best = np.arange(len(slopes[0])), []
        for slope, required, free in zip(slopes, zones.required, zones.free, strict=True):
            allowed = states[states & ~to_bits(free[queues]) == to_bits(required[queues])]
            if len(allowed) > count:
                allowed = allowed[np.argpartition(slope[allowed], count)[:count]]
            best.append(np.resize(allowed[np.argsort(slope[allowed], kind="stable")], count))
        members = from_bits(np.array(best).T, int(queues.sum()))
        return np.asarray(members @ (1 << np.flatnonzero(queues)) | self.pricing.required)

    def states(self, patterns: Ints) -> Ints:
        return self.lumped.split(from_bits(patterns, self._cells))[0]

    def root_curvature(self, chain: ChainSolution, states: Ints, zone: int) -> Floats:
        """Rows R, one for each pattern in a zone, such that R Rᵀ is the model's Hessian."""
        p = chain.p[:-1]
        if len(p) <= _SAMPLED_STATES:
            sample, mass = np.arange(len(p)), p
        else:
            importance = p * chain.queued[:-1] ** 2
            ticks = (np.arange(_SAMPLED_STATES) + 0.5) * (importance.sum() / _SAMPLED_STATES)
            sample, hits = np.unique(
                np.searchsorted(importance.cumsum(), ticks), return_counts=True
            )
            mass = hits * (2 * ticks[0]) * p[sample] / importance[sample]
        spare, cost = chain.flip[sample], chain.cost
        root = np.sqrt(2 * mass[:, None] * cost.weight * (spare + cost.arrival_rate) / spare**3)
        table = self.lumped.table(int(self._backgrounds[zone]))
        return np.asarray((table[states[:, None] & sample] * root).reshape(len(states), -1))


def stable_start(objective: Refinement, last: Columns | None, conservative: Columns) -> Columns:
    """The last solution, with as much of the conservative one mixed in as stability needs."""
    if last is None:
        return conservative
    arrivals, queues = objective.cost.arrival_rate, objective.problem.has_traffic
    wanted = arrivals + (conservative.rate - arrivals) / 4
    lacking = queues & (last.rate < wanted)
    if not lacking.any():
        return last
    mix = ((wanted - last.rate)[lacking] / (conservative.rate - last.rate)[lacking]).max()
    return last.mixed(conservative, float(mix))


def solve(objective: Refinement, start: Columns, progress: Progress) -> tuple[Columns, Point]:
    """Descend from a stable start."""
    columns, point = start.used(), objective.at(start)
    pricing, stiffness = objective.pricing, 1.0
    for _ in range(_MOST_ROUNDS):
        if progress() >= 1:
            break
        slopes = objective.zone_slopes(point)
        offered = objective.steepest(slopes, 2 * len(point.rate))
        columns = columns.used().joined(pricing.columns(offered, np.zeros(0)))
        states, share = objective.states(columns.patterns).T, columns.share
        zones = range(len(slopes))
        slope = pricing.width @ np.array([slopes[z][states[z]] for z in zones])
        root = sum(
            (pricing.width[z] * objective.root_curvature(point.chain, states[z], z) for z in zones),
            np.zeros(1),
        )
        root = root - share @ root
        edge = objective.edge(float(point.chain.p[-1]))
        rest = slope + columns.rates @ prices(edge, point.rate)
        model = Quadratic(point.value, rest - rest @ share, stiffness * (root @ root.T))
        step = best_shares(edge, columns, model) - share
        promised, length = -float(slope @ step), 1.0
        while length * promised > _GAIN / 2 * point.value:
            trial = columns.with_shares(np.maximum(share + length * step, 0))
            if objective.stable(trial.rate) and (better := objective.at(trial)).value < point.value:
                break
            length /= 3
        else:
            break
        # On a parabola the full step gains half of what the slope promises; lean towards that.
        gained = point.value - better.value
        stiffness *= float(np.clip(2 * (1 - gained / (length * promised)) / length, 0.5, 4))
        columns, point = trial, better
        if max(gained, promised / 2) <= _GAIN * point.value:
            break
    return columns.used(), point
