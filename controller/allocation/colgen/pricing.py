"""Exact pricing: the columns worth most at given prices, and a proof that none is worth more.

A climb from the patterns in use is tried first. Only when that finds nothing better does the
branch and bound run.
"""

from dataclasses import dataclass

import numpy as np

from controller.allocation.colgen.best_pattern import Tree, best_patterns, climb, empty_tree
from controller.allocation.colgen.columns import Columns
from controller.allocation.problem.problem import Problem
from controller.model.compiled import Bools, Floats, Ints
from controller.model.enumeration import Dense, dense, rates_of, to_bits
from controller.model.network import rate_ratio, same_array

MOST_EXACT_CELLS = 20
MOST_PATTERN_CELLS = 62  # pinned ones included: a pattern is one integer
_MOST_PATTERNS = 1 << 23  # over all zones
_LOOSEST_CAP = 1.05  # past this, a new tree is quicker than checking what an old one lets pass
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
    """The columns of one problem, in which only `candidates` are free to transmit.

    Its search trees remember rates, to save time. It takes those of `last` if the levels and limits
    are the same, whatever has become of packet sizes and efficiencies. Trees only ever gain nodes,
    which changes no answer, so `last` may still be used.
    """

    def __init__(
        self,
        problem: Problem,
        candidates: Bools,
        room: int = TREE_ROOM,
        last: "Pricing | None" = None,
    ) -> None:
        zones, network = problem.grid.zones, problem.network
        self.problem, self.flows, self.width = problem, network.flows, zones.width
        self.required, self.free = to_bits(zones.required), to_bits(zones.free & candidates)
        self._free_cells = [(free & candidates).nonzero()[0] for free in zones.free]
        self._room = max(room // len(self.width), 1)
        self._limits: object = [a.tobytes() for a in (self.width, self.required, self.free)]
        self._trees: dict[tuple[int, str], tuple[Tree, Floats]] = {}
        """By zone and purpose: the tree, and each cell's factor on the rates in it."""
        self.same_columns = False
        """Whether the columns of `last` hold as they are."""
        old = last.problem.network if last and last._limits == self._limits else None
        alike = old and old.cells == network.cells and same_array(old.per_user, network.per_user)
        ratio = rate_ratio(network.links, old.links) if old and alike else None
        self.network: Dense = last.network if last and ratio is not None else dense(network.links)
        if last and ratio is not None:
            self._trees = {z: (tree, factor * ratio) for z, (tree, factor) in last._trees.items()}
            self.same_columns = bool((ratio == 1).all())

    def columns(self, patterns: Ints, share: Floats) -> Columns:
        """Columns from `patterns[column, zone]`, brought within the limits."""
        patterns = patterns & self.free | self.required
        rates = rates_of(self.network, self.flows, patterns.ravel()).reshape(*patterns.shape, -1)
        return Columns(self.flows, patterns, np.asarray(self.width @ rates), share)

    def full_reuse(self) -> Columns:
        return self.columns(np.full((1, len(self.width)), -1), np.ones(1))

    def alone(self, cells: Ints) -> Columns:
        """For each cell a column that it has to itself, at equal shares."""
        patterns = np.repeat(1 << cells[:, None], len(self.width), axis=1)
        return self.columns(patterns, np.full(len(cells), 1 / len(cells)))

    def serving_everyone(self, start: Columns | None) -> Columns:
        """The start, or full reuse, with a little of the band for each cell that lacks a rate."""
        columns = start or self.full_reuse()
        unserved = np.flatnonzero(self.problem.has_traffic & self.flows.starved(columns.flow_rate))
        if len(unserved) == 0:
            return columns
        return columns.mixed(self.alone(unserved), len(unserved) / (columns.cells + 1))

    def offer(self, price: Floats, in_use: Columns, to_beat: float, purpose: str = "") -> Offer:
        """Columns worth more than `to_beat` at the flows' prices, or a proof of the most worth.

        Each `purpose` has trees of its own, for prices that differ within cells from the others'.
        """
        group_price = self.flows.group_prices(price)
        starts = np.ascontiguousarray(in_use.patterns[in_use.share > 0].T)
        found = [
            climb(self.network, group_price, free, patterns)
            for free, patterns in zip(self._free_cells, starts, strict=True)
        ]
        columns, best = self._combined(found, price)
        if self.width @ best > to_beat * (1 + 1e-13):
            return Offer(columns, np.inf)
        better = [
            best_patterns(
                self.network, *self._tree(zone, purpose, price, group_price), least * (1 + 1e-15)
            )
            for zone, least in enumerate(best)
        ]
        if any(len(patterns) for patterns in better):
            found = [np.concatenate(pair) for pair in zip(found, better, strict=True)]
            columns, best = self._combined(found, price)
        return Offer(columns, float(self.width @ best))

    def _tree(
        self, zone: int, purpose: str, price: Floats, group_price: Floats
    ) -> tuple[Tree, Floats, Floats]:
        """A zone's tree, and the prices to search it at.

        Where cells are one flow, its sums are their rates. Otherwise they are the cells' worths at
        the prices of its first search, and it serves until those have moved too far within cells.
        """
        network, free, exact = self.problem.network, self._free_cells[zone], self.flows.one_a_cell
        firsts, ones = network.links.group_start[:-1], np.ones(len(network))
        tree, factor = self._trees.get((zone, purpose), (None, ones))
        if tree and exact:
            return tree, price * factor, np.zeros(0)
        worth = np.add.reduceat(group_price * network.alone_bps_hz, firsts)
        if tree and not group_price[tree.weight == 0].any():
            cap = np.maximum.reduceat(group_price / np.maximum(tree.weight, 1e-200), firsts)
            capped = cap @ np.add.reduceat(tree.weight * network.alone_bps_hz, firsts)
            if capped <= _LOOSEST_CAP * worth.sum():
                return tree, cap * (1 + 1e-14), group_price
        # Strong cells first: the ceiling of what is left to add then falls fastest.
        order = free[np.argsort(-worth[free], kind="stable")]
        weight = self.flows.weight if exact else group_price
        tree = empty_tree(int(self.required[zone]), order, weight, len(network), self._room)
        self._trees[zone, purpose] = tree, ones
        return tree, price if exact else ones, np.zeros(0)

    def _combined(self, found: list[Ints], price: Floats) -> tuple[Columns, Floats]:
        """Each zone's k-th best pattern makes the k-th column. Also each zone's best worth."""
        count = max(map(len, found))
        patterns, rates = np.empty((count, len(found)), np.int64), np.zeros((count, len(price)))
        best = np.empty(len(found))
        for zone, zone_patterns in enumerate(found):
            zone_rates = rates_of(self.network, self.flows, zone_patterns)
            worth = zone_rates @ price
            order = np.argsort(-worth, kind="stable")[np.arange(count) % len(worth)]
            patterns[:, zone], best[zone] = zone_patterns[order], worth[order[0]]
            rates += self.width[zone] * zone_rates[order]
        return Columns(self.flows, patterns, rates, np.zeros(count)), best
