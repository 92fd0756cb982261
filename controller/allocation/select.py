"""Which method solves what, and why: every choice and every fallback.

A baseline scheme takes the whole network. Otherwise each component goes down `RULES`, and gets the
answer of the first rule that applies and whose method does not decline.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.allocation.colgen.pricing import within_reach
from controller.allocation.methods import (
    baselines,
    chain,
    cross_check,
    exact,
    on_off,
    search,
    widest,
)
from controller.allocation.methods.method import Method, Warm
from controller.allocation.problem.deadline import Progress, no_deadline
from controller.allocation.problem.held import Held
from controller.allocation.problem.objective import mask_cost
from controller.allocation.problem.problem import Problem
from controller.allocation.problem.result import NetworkResult, Result
from controller.delay.cost import Cost
from controller.delay.coupling import LOAD_COUPLING
from controller.delay.lumped.model import LUMPED_CHAIN
from controller.delay.model import DelayModel
from controller.delay.on_off.model import ON_OFF
from controller.delay.worst_case import WORST_CASE
from controller.model.compiled import Bools

MOST_CHAIN_CELLS = 17  # 18 would take 4 s of a 5 s period, with its descent cut short
_CHAIN_WORK = 1.05 * MOST_CHAIN_CELLS * 2**MOST_CHAIN_CELLS  # for all components together
_CHAIN_WORK_TAKES_S = 2.5
_LEAST_CHAIN_WORK = 10 * 2**10

_OVERLOAD_NOTE = "In overload the conservative model shares out the band."
_PER_BLOCK_NOTE = (
    "Only the refined scheme with the delay objective models worst-block service; "
    "this plan takes rates to add over blocks."
)


@dataclass(frozen=True, eq=False)
class Case:
    """What the rules ask about one component."""

    problem: Problem
    refined: bool
    """The refined scheme is asked for, with delay as the objective."""
    sum_rate: bool
    per_user: bool
    """Some cell has several flows."""
    undisputed: bool
    """No cell hears another, none wants anything, or masks are held at full reuse."""
    small: bool
    """Exact pricing reaches it."""
    chain_fits: bool = False
    late: bool = False

    @property
    def worst_block(self) -> bool:
        """Some cell serves each user at its worst block's rate."""
        declared = self.problem.settings.scheduler == "worst-block"
        return declared and bool(self.problem.network.per_user.any())

    @property
    def on_off(self) -> bool:
        return self.refined and (self.per_user or self.worst_block)


@dataclass(frozen=True)
class Rule:
    applies: Callable[[Case], bool]
    model: DelayModel | None
    """None: that of the next rule that applies."""
    method: Method
    note: str | None = None
    """For the plan, if the method answers."""
    falls_back: bool = False
    """Whether the plan must say so if the method declines."""


BASELINES = {"full-reuse": baselines.full_reuse, "orthogonal": baselines.orthogonal}

RULES = (
    # The components that waited go first next time.
    Rule(
        lambda case: case.late,
        None,
        widest.postpone,
        "Time ran out; some independent groups of cells wait for the next solve.",
    ),
    Rule(lambda case: case.undisputed, None, widest.solve),
    # The chain and load coupling know only cells of one flow, whose rates add over blocks.
    # These three go on in overload, since idle neighbours carry more than any worst case shows.
    Rule(lambda case: case.on_off and case.worst_block, ON_OFF["worst-block"], on_off.by_bands),
    Rule(
        lambda case: case.on_off and case.small and not case.problem.grid.contiguous,
        ON_OFF["per-block"],
        on_off.by_columns,
    ),
    Rule(lambda case: case.on_off, ON_OFF["per-block"], on_off.by_search),
    # The chain can lose to full reuse, which the daemon must not. Declines if the chain stands.
    Rule(
        lambda case: case.chain_fits and case.problem.settings.cross_check,
        LUMPED_CHAIN,
        cross_check.solve,
        "The lumped chain is too cautious for this traffic, so load coupling plans it.",
    ),
    # The paper's refined scheme. Declines in overload, where the chain has no steady state.
    Rule(lambda case: case.chain_fits, LUMPED_CHAIN, chain.solve, falls_back=True),
    # The chain's work doubles with each cell. Declines a small case that it leaves unstable.
    Rule(
        lambda case: case.refined and not case.chain_fits,
        LOAD_COUPLING,
        search.under_coupling,
        "Past the lumped chain's reach, the refined scheme uses load coupling.",
        falls_back=True,
    ),
    # Proved. Declines in overload, where no plan meets its constraints.
    Rule(
        lambda case: case.sum_rate and case.small, WORST_CASE, exact.most_sum_rate, falls_back=True
    ),
    # Proved, and fair in overload: the conservative scheme, and the others' last resort.
    Rule(lambda case: case.small, WORST_CASE, exact.least_delay),
    # Any size and either objective.
    Rule(lambda case: True, WORST_CASE, search.at_worst),
)


def baseline_of(problem: Problem) -> Callable[[Problem, Held | None], NetworkResult] | None:
    """Full reuse with offsets is a plan for real cells, and so is judged as the refined one is."""
    settings = problem.settings
    real = settings.max_handover_offset_db and problem.network.per_user.any()
    return None if real and settings.scheme == "full-reuse" else BASELINES.get(settings.scheme)


def cases(problems: Sequence[Problem]) -> list[Case]:
    """The chain gets as many components as there is time for, the smallest first.

    One evaluation of it cannot be cut off, so a short deadline shortens its reach.
    """
    found = [_case(problem) for problem in problems]
    deadline_s = problems[0].deadline_s
    part = 1.0 if deadline_s is None else min(deadline_s / _CHAIN_WORK_TAKES_S, 1.0)
    left = max(part * _CHAIN_WORK, _LEAST_CHAIN_WORK)
    for work, k in sorted((_chain_work(case), k) for k, case in enumerate(found)):
        if (left := left - work) >= 0:
            found[k] = replace(found[k], chain_fits=True)
    return found


def solve(case: Case, held: Held | None, warm: Warm, progress: Progress) -> tuple[Result, Warm]:
    fell_back, warm = False, warm if case.late or not warm.waited else replace(warm, waited=0)
    for rule in (rule for rule in RULES if rule.applies(case)):
        model = rule.model or _models(case)[0]
        result, warm = rule.method(case.problem, model, held, warm, progress)
        if result:
            blind = case.worst_block and not (case.on_off or case.undisputed)
            note = result.note or rule.note or (_PER_BLOCK_NOTE if blind else None)
            if fell_back:
                note = _OVERLOAD_NOTE if result.least_cost is None else chain.COARSE_NOTE
            return replace(result, note=note), warm
        fell_back |= rule.falls_back
    raise AssertionError("the last rule applies to all, and never declines")


def yardstick(case: Case, on: Bools, name: str | None) -> tuple[DelayModel, Cost]:
    """The model and the cost by which a solve ranks masks for this case.

    Unless the model is named, it is the one that a solve from cold ends in. `on` are any masks;
    if they are stable at worst-case rates, there is no need to look for overload.
    """
    problem, settings = case.problem, case.problem.settings
    if baseline_of(problem):
        return WORST_CASE, baselines.baseline_cost(problem)
    known = _models(case) + _models(replace(case, chain_fits=False))
    named = next((model for model in known if model.name == name), None)
    model, cost = named or known[0], mask_cost(problem)
    if case.undisputed or case.on_off or not case.small or (named and named is not WORST_CASE):
        return model, cost
    overload = None
    if problem.margins(problem.mask_rates(on)).min() <= 1:
        solution = Warm().pool.conservative(problem)[0]
        overload = solution if solution.least_cost is None else None
    if model is not WORST_CASE and (overload or (case.chain_fits and settings.cross_check)):
        ended_in = solve(case, None, Warm(), no_deadline)[0].model.name
        model = next(model for model in known if model.name == ended_in)
    # Under power control the powers decide who falls short, so its rounds go by the plain cost.
    if overload and model is WORST_CASE and not settings.power_control:
        cost = exact.fitting_cost(problem, overload)
    return model, cost


def _models(case: Case) -> list[DelayModel]:
    return [rule.model for rule in RULES if rule.model and rule.applies(case)]


def _case(problem: Problem) -> Case:
    network, sum_rate = problem.network, problem.settings.objective == "sum-rate"
    scheme, wanted = problem.settings.scheme, problem.has_traffic.any() or sum_rate
    return Case(
        problem,
        refined=scheme in ("refined", "full-reuse") and not sum_rate,
        sum_rate=sum_rate,
        per_user=not network.flows.one_a_cell,
        undisputed=len(network.links.link_cell) == 0 or not wanted or scheme == "full-reuse",
        small=within_reach(problem),
    )


def _chain_work(case: Case) -> float:
    problem = case.problem
    if not case.refined or case.on_off:
        return np.inf
    if len(problem.network.links.link_cell) == 0:
        return 0.0
    cells = int(problem.has_traffic.sum())
    if cells > MOST_CHAIN_CELLS or not case.small:
        return np.inf
    backgrounds = {row.tobytes() for row in problem.grid.zones.required & problem.always_on}
    return float(cells * 2**cells * (3 + len(backgrounds)) / 4)
