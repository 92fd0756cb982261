"""Masks for offsets, and offsets for masks, in turns.

Masks are made for their users, so from any one start the turns soon stop. They start from the
offsets in force, and from those that would be best if the hottest cells left a part of the band
to the others. A large offset pays only once masks shield the users that it moves.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from controller.allocation.outer.handover.loads import Loads, queue_lengths
from controller.allocation.outer.handover.search import RENT, Search, Space, away_db
from controller.allocation.outer.masked import Masked
from controller.allocation.problem.deadline import Progress, portion
from controller.model.allocation import Allocation
from controller.model.association import Moved
from controller.model.compiled import Floats
from controller.model.network import Controls, Link
from controller.model.reading import Measurements

_MOST_TURNS = 4
_HOT = 0.8  # of the highest load
_SHIELDED_PARTS = (0.1, 0.0, 0.4)

SolveMasks = Callable[[Measurements, Masked | None, Progress], Masked]
"""Masks for these users, starting from earlier ones."""


class Joint(NamedTuple):
    offsets_db: Floats
    moved: Moved
    masked: Masked
    rank: tuple[float, bool, float]


@dataclass(frozen=True, eq=False)
class Rounds:
    space: Space
    link: Link
    solve_masks: SolveMasks
    _loads: dict[bytes, Loads] = field(default_factory=dict)

    def at(self, offsets_db: Floats, near: Joint | None, progress: Progress) -> Joint:
        space, moved = self.space, self.space.borders.moved(offsets_db)
        if near and moved.is_like(near.moved):
            moved, masked = near.moved, near.masked
        else:
            masked = self.solve_masks(moved.measurements, near.masked if near else None, progress)
        sent, weight = masked.found.as_sent, masked.problem.weight
        cost = float(weight @ (sent.queue if sent.stable else queue_lengths(sent.load)))
        rent = RENT * away_db(offsets_db, space.held_db) / max(space.span_db, 1) / len(weight)
        rank = (space.borders.excess_db(offsets_db), not sent.stable, (cost + 1e-30) * (1 + rent))
        return Joint(offsets_db, moved, masked, rank)

    def kept(self, progress: Progress) -> Joint:
        """The offsets in force, or the nearest that are allowed."""
        space = self.space
        return self.at(space.within(space.held_db, space.around(space.held_db)), None, progress)

    def best(self, kept: Joint, progress: Progress) -> Joint:
        tried = {kept.offsets_db.tobytes(): kept}

        def attempt(offsets_db: Floats, near: Joint) -> Joint:
            if offsets_db.tobytes() not in tried and progress() < 1:
                tried[offsets_db.tobytes()] = self.at(offsets_db, near, portion(progress, 0.4))
            return min(tried.values(), key=lambda one: one.rank)

        best = kept
        for start_db in self._starts(kept, portion(progress, 0.7)):
            best = attempt(start_db, best)
        for _ in range(_MOST_TURNS):
            if progress() >= 1:
                break
            search = self._search(best, best.masked.allocation, portion(progress, 0.4))
            before = best
            for offsets_db in search.proposals(before.offsets_db):
                best = attempt(offsets_db, before)
                if best is not before:
                    break
            if best is before:
                break
        return best

    def needed(self, kept: Joint, progress: Progress) -> Floats:
        """The offsets in force, less those that no longer earn their keep."""
        held_db, least_db = kept.offsets_db, self.space.least_db
        if np.array_equal(held_db, least_db):
            return held_db
        search = self._search(kept, kept.masked.allocation, progress)
        window = np.minimum(held_db, least_db), np.maximum(held_db, least_db)
        found = (search.descended(start_db, window) for start_db in (least_db, held_db))
        return min(found, key=lambda one: one.cost).offsets_db

    def _starts(self, kept: Joint, progress: Progress) -> Iterator[Floats]:
        grid, load = kept.masked.problem.grid, np.minimum(kept.masked.found.as_sent.load, 1)
        widest = Allocation(grid.widest_masks(), grid.width).merged()
        both = np.r_[widest.active, widest.active & (load < _HOT * load.max())]
        for part in _SHIELDED_PARTS if self.space.with_masks else (0.0,):
            if progress() >= 1:
                return
            allocation = Allocation(both, np.outer([1 - part, part], widest.share).ravel()).merged()
            search = self._search(kept, allocation, portion(progress, 0.3))
            found = search.afresh()
            if not part:
                polished = map(search.polished, (found, *search.lopsided()))
                found = min(polished, key=lambda one: one.cost)
            yield found.offsets_db

    def _search(self, joint: Joint, allocation: Allocation, progress: Progress) -> Search:
        """At the joint's powers. Options' rates are laid out once for each set of those."""
        space, masked, problem = self.space, joint.masked, joint.masked.problem
        cells, settings = problem.network.cells, space.settings
        power_db = np.zeros(len(cells)) if masked.power_db is None else masked.power_db
        if power_db.tobytes() not in self._loads:
            at_worst = "worst-case" in {result.model.name for result in masked.found.results}
            at_worst &= settings.scheme in ("conservative", "orthogonal")
            left_out = np.zeros(len(space.borders.options.start) - 1, np.bool_)
            left_out[joint.moved.origin[masked.left_out]] = True
            self._loads[power_db.tobytes()] = Loads.of(
                space.borders,
                self.link,
                Controls(dict(zip(cells, power_db.tolist(), strict=True))),
                settings.scheduler,
                np.where((problem.always_on & space.borders.fixed) | at_worst, 1.0, np.nan),
                problem.weight,
                left_out,
            )
        return Search(space, self._loads[power_db.tobytes()], allocation, progress)
