"""Exact pricing: the columns worth most at given prices, and a proof that none is worth more.

A climb from the patterns in use is tried first. Only when that finds nothing better does the
branch and bound run.
"""

from dataclasses import dataclass

import numpy as np

from controller.allocation.best_pattern import Tree, best_patterns, climb, empty_tree
from controller.allocation.columns import Columns
from controller.allocation.problem import Problem
from controller.model.compiled import Bools, Floats, Ints
from controller.model.enumeration import dense, rates_of, to_bits

MOST_EXACT_CELLS = 20
MOST_PATTERN_CELLS = 62  # pinned ones included: a pattern is one integer
_MOST_PATTERNS = 1 << 23  # over all zones
TREE_ROOM = 1 << 18
"""Nodes that all search trees together may keep: about 60 MB."""


def within_reach(problem: Problem) -> bool:
    """Whether enumerating every zone's patterns is affordable."""
    if len(problem.weight) <= MOST_EXACT_CELLS and problem.grid.free.all():
        return True
    if len(problem.weight) > MOST_PATTERN_CELLS:
        return False
    choices = problem.grid.zones.free.sum(axis=1)
    return bool(choices.max() <= MOST_EXACT_CELLS and (2.0**choices).sum() <= _MOST_PATTERNS)


@dataclass(frozen=True, eq=False)
class Offer:
    columns: Columns
    """The best that were found, the very best first."""
    most_worth: float
    """No column is worth more. Infinite if the climb found better columns."""


class Pricing:
    """Valid for as long as the links, the limits and the set of candidate cells stay the same."""

    def __init__(self, problem: Problem, candidates: Bools, room: int = TREE_ROOM) -> None:
        zones, network = problem.grid.zones, problem.network
        self.network, self.width = dense(network.links), zones.width
        self._links, self._zones, self._candidates = network.links, zones, candidates
        self.required, self.free = to_bits(zones.required), to_bits(zones.free & candidates)
        self._free_cells = [np.flatnonzero(free & candidates) for free in zones.free]
        self._alone_rate, self._room = network.alone_rate, max(room // len(self.width), 1)
        self._trees: dict[int, Tree] = {}

    def fits(self, problem: Problem, candidates: Bools) -> bool:
        old, new = self._zones, problem.grid.zones
        pairs = [(self._candidates, candidates), (old.width, new.width)]
        pairs += [(old.required, new.required), (old.free, new.free)]
        return self._links is problem.network.links and all(
            a.shape == b.shape and a.tobytes() == b.tobytes() for a, b in pairs
        )

    def columns(self, patterns: Ints, share: Floats) -> Columns:
        """Columns from `patterns[column, zone]`, brought within the limits."""
        patterns = patterns & self.free | self.required
        rates = rates_of(self.network, patterns.ravel()).reshape(*patterns.shape, -1)
        return Columns(patterns, np.asarray(self.width @ rates), share)

    def full_reuse(self) -> Columns:
        return self.columns(np.full((1, len(self.width)), -1), np.ones(1))

    def alone(self, cells: Ints) -> Columns:
        """For each cell a column that it has to itself, at equal shares."""
        patterns = np.repeat(1 << cells[:, None], len(self.width), axis=1)
        return self.columns(patterns, np.full(len(cells), 1 / len(cells)))

    def offer(self, price: Floats, in_use: Columns, to_beat: float) -> Offer:
        """Columns worth more than `to_beat`, or else the proof of how much any can be worth."""
        starts = np.ascontiguousarray(in_use.patterns[in_use.share > 0].T)
        found = [
            climb(self.network, price, free, patterns)
            for free, patterns in zip(self._free_cells, starts, strict=True)
        ]
        columns, best = self._combined(found, price)
        if self.width @ best > to_beat * (1 + 1e-13):
            return Offer(columns, np.inf)
        better = [
            best_patterns(self.network, self._tree(zone, price), price, least * (1 + 1e-15))
            for zone, least in enumerate(best)
        ]
        if any(len(patterns) for patterns in better):
            found = [np.concatenate(pair) for pair in zip(found, better, strict=True)]
            columns, best = self._combined(found, price)
        return Offer(columns, float(self.width @ best))

    def _tree(self, zone: int, price: Floats) -> Tree:
        if zone not in self._trees:
            # Strong cells first: the ceiling of what is left to add then falls fastest.
            free = self._free_cells[zone]
            order = free[np.argsort(-(price * self._alone_rate)[free], kind="stable")]
            self._trees[zone] = empty_tree(int(self.required[zone]), order, len(price), self._room)
        return self._trees[zone]

    def _combined(self, found: list[Ints], price: Floats) -> tuple[Columns, Floats]:
        """Each zone's k-th best pattern makes the k-th column. Also each zone's best worth."""
        count = max(map(len, found))
        patterns, rates = np.empty((count, len(found)), np.int64), np.zeros((count, len(price)))
        best = np.empty(len(found))
        for zone, zone_patterns in enumerate(found):
            zone_rates = rates_of(self.network, zone_patterns)
            worth = zone_rates @ price
            order = np.argsort(-worth, kind="stable")[np.arange(count) % len(worth)]
            patterns[:, zone], best[zone] = zone_patterns[order], worth[order[0]]
            rates += self.width[zone] * zone_rates[order]
        return Columns(patterns, rates, np.zeros(count)), best
