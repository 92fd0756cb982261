"""Offsets for given masks: proposals from the descent, judged in the whole model.

Only differences move users, so a hot cell can lower its own offset or have all around it raise
theirs. One cell at a time finds only the first of these. So the search starts from 0 in several
*windows*, in which 0 is the top, the middle or the bottom: that moves whole tiers.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from controller.allocation.outer.handover.descent import BREACH, Ground, Range, descend
from controller.allocation.outer.handover.loads import Loads, Point
from controller.allocation.problem.deadline import Progress
from controller.model.allocation import Allocation
from controller.model.association import Borders
from controller.model.compiled import Bools, Floats
from controller.model.reading import owners, starts
from controller.model.settings import Settings
from controller.protocol.offsets import FINE_DB, MAX_OFFSET_DB, on_grid

RENT = 0.005
"""What the widest offset costs a cell, as a part of a mean cell's cost."""

_MOST_ROUNDS = 5
_MOST_POLISHED_OPTIONS = 3000
_MOST_POLISHES = 4
_FEW_CELLS, _LOPSIDED_STARTS = 8, 4
_BOLDER = ((0.8, np.inf), (0.8, 2), (0.5, 2), (0.5, 1))  # stiffness, and the most steps

Window = tuple[Floats, Floats]
"""Each cell's least and greatest offset."""


class Found(NamedTuple):
    offsets_db: Floats
    point: Point
    cost: float
    """With rent, and with any breach of a ceiling."""


@dataclass(frozen=True, eq=False)
class Space:
    """The offsets that are allowed."""

    borders: Borders
    settings: Settings
    held_db: Floats

    @property
    def span_db(self) -> float:
        return on_grid(self.settings.max_handover_offset_db)

    @property
    def with_masks(self) -> bool:
        return self.settings.scheme != "full-reuse"

    @property
    def step_db(self) -> float:
        """Beyond 6 dB the standard has only even differences."""
        return 1.0 if self.span_db <= FINE_DB else 2.0

    @cached_property
    def limits_db(self) -> Window:
        borders, free = self.borders, (-MAX_OFFSET_DB, MAX_OFFSET_DB)
        given = [self.settings.handover_limits_db.get(c, free) for c in borders.measurements.cells]
        low_db, high_db = np.array(given, np.float64).T * (self.span_db > 0)
        low_db, high_db = np.where(borders.fixed, self.held_db, [low_db, high_db])
        return low_db, high_db

    @cached_property
    def least_db(self) -> Floats:
        """As near to 0 as is allowed."""
        return np.asarray(np.clip(0.0, *self.limits_db))

    def window(self, bottom_db: float) -> Window:
        """As near to that as holds 0 and every offset that cannot be moved."""
        (low_db, high_db), step_db, span_db = self.limits_db, self.step_db, self.span_db
        lowest_db = max(self.least_db.max(), 0.0) - span_db
        bottom_db = min(max(bottom_db // step_db * step_db, lowest_db), self.least_db.min(), 0.0)
        ends_db = np.clip([[bottom_db], [bottom_db + span_db]], low_db, high_db)
        inner_db = np.ceil(ends_db[0] / step_db) * step_db, ends_db[1] // step_db * step_db
        fits = inner_db[0] <= inner_db[1]
        return np.where(fits, inner_db[0], ends_db[0]), np.where(fits, inner_db[1], ends_db[0])

    def around(self, offsets_db: Floats) -> Window:
        """The window that leaves these the same room above and below."""
        top_db, bottom_db = max(offsets_db.max(), 0.0), min(offsets_db.min(), 0.0)
        return self.window((top_db + bottom_db - self.span_db) / 2 + self.step_db / 2)

    def within(self, offsets_db: Floats, window: Window) -> Floats:
        return np.asarray(
            np.clip(np.trunc(offsets_db / self.step_db) * self.step_db, *window) + 0.0
        )

    def movers(self, offsets_db: Floats) -> list[Bools]:
        """Sets of cells to move as one: each alone, and each tier with all that are above it."""
        free = self.limits_db[0] < self.limits_db[1]
        alone = list(np.eye(len(free), dtype=np.bool_)[free])
        return alone + [free & (offsets_db >= db) for db in np.unique(offsets_db[free])]

    def shifts(self, offsets_db: Floats, cells: Bools) -> Iterator[Floats]:
        """These cells moved by whole steps, each way until a limit or a ceiling stops them."""
        (low_db, high_db), excess_db = self.limits_db, self.borders.excess_db(offsets_db)
        for step_db in (self.step_db, -self.step_db):
            moved_db = offsets_db
            for _ in range(int(2 * self.span_db)):
                moved_db = moved_db + step_db * cells
                wide = max(moved_db.max(), 0.0) - min(moved_db.min(), 0.0) > self.span_db
                outside = (moved_db < low_db).any() or (moved_db > high_db).any()
                if wide or outside or self.borders.excess_db(moved_db) > excess_db:
                    break
                yield moved_db

    @cached_property
    def ground(self) -> Ground:
        options, cells = self.borders.options, len(self.held_db)
        group = owners(options.start)
        bears = np.flatnonzero(np.diff(options.start)[group] > 1)
        bears = bears[np.argsort(options.cell[bears], kind="stable")]
        source, target, most_db = self.borders.ceilings
        own = np.r_[target, source]
        order = np.argsort(own, kind="stable")
        return Ground(
            options,
            starts(np.bincount(options.cell[bears], minlength=cells)),
            group[bears],
            starts(np.bincount(own, minlength=cells)),
            np.r_[source, target][order],
            np.repeat([1.0, -1.0], len(source))[order],
            np.r_[most_db, most_db][order],
        )


@dataclass(frozen=True, eq=False)
class Search:
    space: Space
    loads: Loads
    allocation: Allocation
    progress: Progress
    _points: dict[bytes, Point] = field(default_factory=dict)

    def afresh(self) -> Found:
        """From 0, in each window."""
        space, found = self.space, list[Found]()
        windows = (space.window(-part * space.span_db) for part in (1, 0, 0.5))
        for window in {low.tobytes(): (low, high) for low, high in windows}.values():
            if not found or self.progress() < 1:
                found.append(self.descended(space.least_db, window))
        return min(found, key=lambda one: one.cost)

    def lopsided(self) -> list[Found]:
        """Among a few cells, the best from each alone at the top or the bottom.

        A cell that loses all its users stops interfering, which no small move shows.
        """
        space, cells, found = self.space, len(self.space.held_db), dict[bytes, Found]()
        for alone in np.eye(cells) if cells <= _FEW_CELLS else ():
            for start_db in (space.span_db * alone, -space.span_db * alone):
                if self.progress() < 1:
                    one = self.descended(start_db, space.around(start_db))
                    found.setdefault(one.point.chosen.tobytes(), one)
        return sorted(found.values(), key=lambda one: one.cost)[:_LOPSIDED_STARTS]

    def descended(self, start_db: Floats, window: Window) -> Found:
        """Airtimes move with the loads, so a proposal that fails is made again in smaller steps."""
        best, reach_db = self._judged(self.space.within(start_db, window)), np.inf
        for _ in range(_MOST_ROUNDS):
            proposed_db = self._proposed(best, window, reach_db)
            if np.array_equal(proposed_db, best.offsets_db):
                break
            if (tried := self._judged(proposed_db, best.point)).cost < best.cost:
                best = tried
            elif reach_db > self.space.step_db:
                reach_db = self.space.step_db
            else:
                break
            if self.progress() >= 1:
                break
        return best

    def proposals(self, start_db: Floats) -> Iterator[Floats]:
        """The best for these masks. Then bolder ones, since new masks would spread any new load."""
        space, window = self.space, self.space.around(start_db)
        yield self.polished(self.descended(start_db, window)).offsets_db
        start = self._judged(space.within(start_db, window))
        for stiffness, steps in _BOLDER if space.with_masks else ():
            yield self._proposed(start, window, steps * space.step_db, stiffness)

    def polished(self, best: Found) -> Found:
        """In a small network one user's own load matters, so moves are tried in the whole model.

        Among more than a few cells that is in vain if masks can move: new ones gain more.
        """
        space = self.space
        pays = len(space.held_db) <= _FEW_CELLS or not space.with_masks
        pays &= len(space.borders.options.cell) <= _MOST_POLISHED_OPTIONS
        for _ in range(_MOST_POLISHES * pays):
            before = best
            for cells in space.movers(best.offsets_db):
                if self.progress() >= 1:
                    return best
                tried = (
                    self._judged(db, best.point) for db in space.shifts(best.offsets_db, cells)
                )
                best = min((best, *tried), key=lambda one: one.cost)
            if best is before:
                break
        return best

    def _proposed(self, at: Found, window: Window, reach_db: float, stiffness: float = 1) -> Floats:
        space, at_db = self.space, at.offsets_db
        low_db, high_db = np.clip(window, at_db - reach_db, at_db + reach_db)
        allowed = Range(low_db, high_db, space.step_db, space.held_db, self._rent_a_db(at.point))
        return descend(space.ground, self.loads.prices(at.point, stiffness), allowed, at_db)

    def _judged(self, offsets_db: Floats, near: Point | None = None) -> Found:
        borders = self.space.borders
        chosen = borders.chosen(offsets_db)
        if (point := self._points.get(key := chosen.tobytes())) is None:
            point = self.loads.point(chosen, self.allocation, near)
            if len(borders.options.cell) <= _MOST_POLISHED_OPTIONS:
                self._points[key] = point
        cost = point.cost + self._rent_a_db(point) * away_db(offsets_db, self.space.held_db)
        return Found(offsets_db, point, cost + BREACH * borders.excess_db(offsets_db))

    def _rent_a_db(self, point: Point) -> float:
        mean_cost = max(point.cost, 1e-30) / len(self.space.held_db)
        return RENT * mean_cost / max(self.space.span_db, 1.0)


def away_db(offsets_db: Floats, held_db: Floats) -> float:
    """What rent is paid on. An offset that does nothing goes back to 0, and else ties stay."""
    return float(np.abs(offsets_db).sum() + np.abs(offsets_db - held_db).sum() / 2)
