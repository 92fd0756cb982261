"""A network as its independent parts, each solved apart and with its own warm start."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from controller.allocation.blocks import by_zone, whole_band
from controller.allocation.grid import Grid
from controller.allocation.outcome import Assessment, Division, Outcome, Task, listed
from controller.allocation.part import Part
from controller.allocation.pricing import MOST_PATTERN_CELLS, TREE_ROOM, within_reach
from controller.allocation.problem import Problem
from controller.allocation.search import Held, Progress, portion
from controller.allocation.stacking import stacked
from controller.allocation.witness import margins
from controller.model.allocation import Allocation
from controller.model.compiled import Floats, Ints
from controller.model.efficiency import Links
from controller.model.network import Network
from controller.model.settings import Settings
from controller.protocol.plan import DelayModel

MOST_CHAIN_CELLS = 17  # 18 would take 4 s of a 5 s period, with its descent cut short
_CHAIN_WORK = 1.05 * MOST_CHAIN_CELLS * 2**MOST_CHAIN_CELLS  # for all parts together
_CHAIN_WORK_TAKES_S = 2.5
_LEAST_CHAIN_WORK = 10 * 2**10
_MOST_PATTERN_ENTRIES = 4_000_000
_FINE_SEARCH_CELLS = 200


@dataclass(eq=False)
class _Piece:
    members: Ints
    part: Part
    network: Network


class Partition:
    def __init__(self) -> None:
        self._pieces: list[_Piece] = []
        self._links: Links | None = None
        self._chain_work = _CHAIN_WORK

    def allow(self, deadline_s: float | None) -> None:
        """Shorten the chain's reach for a short deadline: one evaluation cannot be cut off."""
        part = 1.0 if deadline_s is None else min(deadline_s / _CHAIN_WORK_TAKES_S, 1.0)
        self._chain_work = max(part * _CHAIN_WORK, _LEAST_CHAIN_WORK)

    def solve(
        self,
        problem: Problem,
        settings: Settings,
        with_masks: bool,
        held: Held | None,
        progress: Progress,
    ) -> Division:
        problems = self._split(problem, with_masks)
        sizes = [len(piece.members) for piece in self._pieces]
        # Exact shares of many parts make about a pattern a cell, each listing half of the cells.
        as_masks = (
            sum(size - 1 for size in sizes if size <= MOST_PATTERN_CELLS) * sum(sizes)
            > _MOST_PATTERN_ENTRIES
        )
        as_masks |= with_masks and settings.power_control
        models, left = _models(problems, settings, self._chain_work), sum(sizes)
        solved: dict[int, Outcome] = {}
        # Parts that there was no time for go first next time; then small ones, which are quick.
        for k in sorted(range(len(sizes)), key=lambda k: (-self._pieces[k].part.waited, sizes[k])):
            part, members = self._pieces[k].part, self._pieces[k].members
            share = portion(progress, min(2 * sizes[k] / left, 1))
            task = Task(
                settings, models[k], with_masks or as_masks, held and held.part(members), share
            )
            late = bool(solved) and progress() >= 1
            solved[k] = (part.postpone if late else part.solve)(problems[k], task)
            left -= sizes[k]
        outcomes = [solved[k] for k in range(len(sizes))]
        if as_masks:
            outcomes = [replace(outcome, by_zone=None) for outcome in outcomes]
        return self.division(problem, settings, with_masks, outcomes)

    def division(
        self, problem: Problem, settings: Settings, with_masks: bool, outcomes: list[Outcome]
    ) -> Division:
        """Join the parts' outcomes, and assess them on this problem's network."""
        problems, grid = self._split(problem, with_masks), problem.grid
        models = [outcome.model for outcome in outcomes]
        on, under_masks = None, None
        if with_masks:
            on = np.empty_like(grid.free)
            for piece, outcome in zip(self._pieces, outcomes, strict=True):
                on[:, piece.members] = outcome.on
            under_masks = self._assess(
                problems, settings, self._cut(Allocation(on, grid.width)), models
            )
        if on is not None and under_masks and all(o.by_zone is None for o in outcomes):
            patterns, under_patterns = Allocation(on, grid.width).merged(), under_masks
        else:
            zoned = [
                outcome.by_zone or by_zone(np.asarray(outcome.on), inner.grid)
                for outcome, inner in zip(outcomes, problems, strict=True)
            ]
            patterns = self._stack(problem, problems, zoned)
            own = [
                whole_band(zones, inner.grid) for zones, inner in zip(zoned, problems, strict=True)
            ]
            under_patterns = self._assess(problems, settings, own, models)
        notes = [outcome.note for outcome in outcomes if outcome.note]
        return Division(
            listed(patterns),
            under_patterns,
            on,
            under_masks,
            outcomes,
            None,
            tuple(dict.fromkeys(notes)),
        )

    def assess(self, problem: Problem, settings: Settings, masks: Allocation) -> Assessment:
        """Given masks, in the models that the last solve left in charge."""
        problems = self._split(problem, True)
        checked = settings.cross_check
        models: list[DelayModel] = [
            "load-coupling"
            if checked and piece.part.handed_over and model == "lumped-chain"
            else model
            for piece, model in zip(
                self._pieces, _models(problems, settings, self._chain_work), strict=True
            )
        ]
        return self._assess(problems, settings, self._cut(masks), models)

    def headroom(
        self, problem: Problem, settings: Settings, division: Division, progress: Progress
    ) -> tuple[float, Ints]:
        """The factor, and the cells that hold it back, the tightest first."""
        reached = margins(problem, division.under_patterns.rate)
        if settings.power_control:  # other shares would have other powers
            reached = np.zeros(len(reached))
        problems = self._split(problem, division.on is not None)
        own = [reached[piece.members].min() for piece in self._pieces]
        least, tight = np.inf, np.zeros(0, np.int64)
        for k in np.argsort(own, kind="stable").tolist():
            piece = self._pieces[k]
            if own[k] >= least:
                break
            if not problems[k].busy.any():
                continue
            on = division.outcomes[k].on if len(division.outcomes) == len(own) else None
            factor, tightness = piece.part.headroom(problems[k], on, portion(progress, 0.5))
            if max(factor, own[k]) < least:
                order = np.argsort(-tightness, kind="stable")
                least = max(factor, own[k])
                tight = piece.members[order[tightness[order] > 1e-6 * tightness.max()]]
        return float(least), tight

    def least_cost(self, problem: Problem, division: Division, progress: Progress) -> float:
        """Proved: no plan has a smaller Σ weight · queue at worst-case rates."""
        problems = self._split(problem, division.on is not None)
        return sum(
            piece.part.least_cost(inner, progress)
            if outcome.least_cost is None
            else outcome.least_cost
            for piece, inner, outcome in zip(self._pieces, problems, division.outcomes, strict=True)
        )

    def _cut(self, masks: Allocation) -> list[Allocation]:
        return [Allocation(masks.active[:, piece.members], masks.share) for piece in self._pieces]

    def _stack(
        self, problem: Problem, problems: list[Problem], zoned: list[list[Allocation]]
    ) -> Allocation:
        if len(zoned) == 1:
            return whole_band(zoned[0], problems[0].grid)
        first_blocks = np.unique(problem.grid.zones.of_block, return_index=True)[1]
        triples = list(zip(self._pieces, problems, zoned, strict=True))
        layers = [
            [
                (piece.members, own[inner.grid.zones.of_block[block]])
                for piece, inner, own in triples
            ]
            for block in first_blocks
        ]
        return whole_band(
            [stacked(layer, len(problem.weight)) for layer in layers], problem.grid
        ).merged()

    def _assess(
        self,
        problems: list[Problem],
        settings: Settings,
        own: list[Allocation],
        models: list[DelayModel],
    ) -> Assessment:
        results = [
            piece.part.assess(inner, allocation, model, settings.objective)
            for piece, inner, allocation, model in zip(
                self._pieces, problems, own, models, strict=True
            )
        ]
        if len(results) == 1:
            return results[0]
        order = np.argsort(np.concatenate([piece.members for piece in self._pieces]))

        def whole(arrays: list[Floats]) -> Floats:
            return np.concatenate(arrays)[order]

        return Assessment(
            whole([result.queue for result in results]),
            whole([result.load for result in results]),
            whole([result.rate for result in results]),
            sum(result.cost for result in results),
        )

    def _split(self, problem: Problem, with_masks: bool) -> list[Problem]:
        """Each part's problem. On a continuous band it has a grid of its own, to search on."""
        network = problem.network
        if network.links is not self._links:
            self._regroup(network)
        problems = []
        for piece in self._pieces:
            members = piece.members
            grid = problem.grid if len(self._pieces) == 1 else problem.grid.part(members)
            if not with_masks:
                blocks = 100 if len(members) <= _FINE_SEARCH_CELLS else 25
                grid = Grid.unlimited(len(members), (1 / blocks,) * blocks)
            inner = piece.network.with_traffic(network.arrival_rate[members])
            problems.append(Problem(inner, problem.weight[members], grid))
        return problems

    def _regroup(self, network: Network) -> None:
        """Find the parts anew. One with other cells than before starts from the most similar."""
        components = network.components()
        alone = [members for members in components if len(members) == 1]
        groups = [members for members in components if len(members) > 1]
        groups += [np.concatenate(alone)] if alone else []
        before = {cell: piece for piece in self._pieces for cell in piece.network.cells}
        room = TREE_ROOM // len(groups)
        self._links, self._pieces = network.links, []
        for members in groups:
            inner = network if len(groups) == 1 else network.part(members)
            votes = Counter(before[cell] for cell in inner.cells if cell in before)
            old = votes.most_common(1)[0][0] if votes else None
            part = old.part if old and old.network.cells == inner.cells else Part(room)
            if old and part is not old.part:
                part.exact.inherit(old.part.exact)
            self._pieces.append(_Piece(members, part, inner))


def _models(problems: list[Problem], settings: Settings, most_work: float) -> list[DelayModel]:
    """The refined scheme uses the chain on as many parts as it can afford, the smallest first."""
    if settings.scheme != "refined" or settings.objective != "delay":
        return ["worst-case"] * len(problems)
    models: list[DelayModel] = ["load-coupling"] * len(problems)
    work = [_chain_work(problem) for problem in problems]
    order = np.argsort(work, kind="stable")
    for k in order[np.cumsum(np.array(work)[order]) <= most_work]:
        models[k] = "lumped-chain"
    return models


def _chain_work(problem: Problem) -> float:
    if len(problem.network.links.link_cell) == 0:
        return 0.0
    cells = int(problem.busy.sum())
    if cells > MOST_CHAIN_CELLS or not within_reach(problem):
        return np.inf
    backgrounds = {row.tobytes() for row in problem.grid.zones.required & problem.unheard}
    return float(cells * 2**cells * (3 + len(backgrounds)) / 4)
