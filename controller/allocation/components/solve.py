"""Solving the components one by one, and joining their results."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from controller.allocation import select
from controller.allocation.colgen.pool import ColumnPool
from controller.allocation.components.split import Split
from controller.allocation.methods.method import Warm
from controller.allocation.methods.widest import standing_masks
from controller.allocation.problem.blocks import by_zone, whole_band
from controller.allocation.problem.deadline import Progress, portion
from controller.allocation.problem.held import Held
from controller.allocation.problem.objective import evaluate
from controller.allocation.problem.result import Failure, NetworkResult, Result, listed
from controller.delay.model import Evaluation
from controller.delay.worst_case import WORST_CASE
from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Ints


def solve(split: Split, held: Held | None, progress: Progress) -> tuple[NetworkResult, Split]:
    """A component whose method throws keeps its masks, unless that leaves nothing solved."""
    cases, members, warm = select.cases(split.problems), split.members, list(split.warm)
    left, solved = len(split.whole.weight), dict[int, Result]()
    # Those that there was no time for go first next time; then small ones, which are quick.
    for k in sorted(range(len(cases)), key=lambda k: (-warm[k].waited, len(members[k]))):
        time = portion(progress, min(2 * len(members[k]) / left, 1))
        case = replace(cases[k], late=True) if solved and progress() >= 1 else cases[k]
        own = held and held.restricted(members[k])
        try:
            result, warm[k] = select.solve(case, own, warm[k], time)
        except Exception as error:
            if sum(bool(one.failure) for one in solved.values()) == len(cases) - 1:
                raise
            failure = Failure(case.problem.network.cells, repr(error))
            result = Result(WORST_CASE, on=standing_masks(case.problem, own), failure=failure)
            warm[k] = Warm(ColumnPool(warm[k].pool.tree_room))  # the fault may lie in that
        solved[k] = replace(result, by_zone=None) if split.masks_only else result
        left -= len(members[k])
    return joined(split, [solved[k] for k in range(len(cases))]), replace(split, warm=tuple(warm))


def joined(split: Split, results: list[Result]) -> NetworkResult:
    """The components' results as one, evaluated on this split's network."""
    grid, pairs = split.whole.grid, list(zip(split.problems, results, strict=True))
    on = under_masks = None
    if split.whole.with_masks:
        on = np.empty_like(grid.free)
        for members, result in zip(split.members, results, strict=True):
            on[:, members] = result.on
        under_masks = _gathered(
            split,
            [evaluate(p, r.model, Allocation(np.asarray(r.on), grid.width)) for p, r in pairs],
        )
        if all(result.by_zone is None for result in results):
            patterns = listed(Allocation(on, grid.width).merged())
            return NetworkResult(patterns, under_masks, on, under_masks, results)
    zoned = [r.by_zone or by_zone(np.asarray(r.on), p.grid) for p, r in pairs]
    own = [whole_band(zones, p.grid) for zones, p in zip(zoned, split.problems, strict=True)]
    under = [evaluate(p, r.model, shares) for (p, r), shares in zip(pairs, own, strict=True)]
    patterns = listed(own[0] if len(own) == 1 else _overlaid(split, zoned))
    return NetworkResult(patterns, _gathered(split, under), on, under_masks, results)


def score(split: Split, on: Bools, models: Mapping[str, str]) -> Evaluation:
    """Given masks, as a solve would rank them. `models` are names by cell, and may lack any."""
    evaluations = []
    for case, members in zip(select.cases(split.problems), split.members, strict=True):
        problem, own = case.problem, on[:, members]
        masks = Allocation(own, problem.grid.width)
        try:
            model, cost = select.yardstick(case, own, models.get(problem.network.cells[0]))
            evaluations.append(evaluate(problem, model, masks, cost))
        except Exception:  # a solve meets the same fault, and names the cells
            if len(split.problems) == 1:
                raise
            evaluations.append(evaluate(problem, WORST_CASE, masks))
    return _gathered(split, evaluations)


def _gathered(split: Split, each: Sequence[Evaluation]) -> Evaluation:
    if len(each) == 1:
        return each[0]
    order = np.argsort(np.concatenate(split.members))
    queue, load, rate = np.hstack([(e.queue, e.load, e.worst_rate) for e in each]).take(order, 1)
    return Evaluation(queue, load, rate, sum(e.cost for e in each))


def _overlaid(split: Split, zoned: list[list[Allocation]]) -> Allocation:
    """The components' patterns, laid over each other into patterns of the whole network."""
    whole, triples = split.whole, list(zip(split.members, split.problems, zoned, strict=True))
    layers = [
        [(members, own[inner.grid.zones.of_block[block]]) for members, inner, own in triples]
        for block in np.unique(whole.grid.zones.of_block, return_index=True)[1]
    ]
    return whole_band([_stacked(layer, len(whole.weight)) for layer in layers], whole.grid).merged()


def _stacked(layer: list[tuple[Ints, Allocation]], cells: int) -> Allocation:
    """Each divides the same stretch of band its own way; cut it wherever any of them does."""
    edges = [np.cumsum(allocation.share)[:-1] for _, allocation in layer]
    cuts = np.sort(np.concatenate([[0.0], *edges]))
    cuts = np.r_[cuts[np.r_[True, np.diff(cuts) > 1e-14] & (cuts < 1 - 1e-14)], 1.0]
    middles = (cuts[:-1] + cuts[1:]) / 2
    active = np.empty((len(middles), cells), np.bool_)
    for (members, allocation), own in zip(layer, edges, strict=True):
        active[:, members] = allocation.active[np.searchsorted(own, middles)]
    return Allocation(active, np.diff(cuts))
