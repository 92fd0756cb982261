"""One call of the solver: from its arguments to masks, and to offsets if they are on."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from controller.allocation.components import solve as components
from controller.allocation.components.split import Split
from controller.allocation.outer.handover.rounds import Rounds
from controller.allocation.outer.handover.search import Space
from controller.allocation.outer.masked import Masked
from controller.allocation.outer.power import Powered, solve_with_power
from controller.allocation.plan import request
from controller.allocation.problem.deadline import Progress, portion
from controller.allocation.select import baseline_of
from controller.model.association import Borders, Moved, measured_offsets_db
from controller.model.carrier import Carrier
from controller.model.compiled import Floats
from controller.model.network import Controls, Link, by_cell
from controller.model.reading import Measurements
from controller.model.settings import Settings
from controller.protocol.plan import DelayModelName


@dataclass(frozen=True)
class Memory:
    """What one solve leaves to the next."""

    measurements: Measurements | None = None
    split: Split | None = None
    masks: Mapping[str, str] = field(default_factory=dict)
    power_db: Mapping[str, float] = field(default_factory=dict)
    models: Mapping[str, DelayModelName] = field(default_factory=dict)
    powered: Powered | None = None
    handover_db: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Job:
    measurements: Measurements
    carrier: Carrier
    settings: Settings
    memory: Memory
    efficiency: Mapping[str, float]
    fixed_power: Controls = field(default_factory=Controls)
    fixed_handover: Collection[str] = ()
    deadline_s: float | None = None
    ceilings_db: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """Known from earlier reports, besides those that these give."""

    def masks(self, users: Measurements, near: Masked | None, progress: Progress) -> Masked:
        """For the measurements as they are, or with users moved."""
        memory, settings, fixed_db = self.memory, self.settings, self.fixed_power.power_offsets_db
        problem, left_out = request.problem_of(
            users, self.carrier, settings, self.efficiency, self.fixed_power
        )
        problem = request.within(problem, self.deadline_s)
        held = request.held_masks(problem, self.carrier, memory.masks)
        split = Split.of(problem, near.split if near else memory.split)
        if baseline := baseline_of(problem):
            return Masked(problem, left_out, baseline(problem, held), split)
        if not settings.power_control or settings.scheme == "full-reuse":
            return Masked(problem, left_out, *components.solve(split, held, progress))
        is_fixed = np.array([cell in fixed_db for cell in users.cells])
        held_db = by_cell(users.cells, memory.power_db, 0.0)
        powered, split = solve_with_power(split, held, held_db, is_fixed, memory.powered, progress)
        power_db = powered.offsets_db + by_cell(users.cells, fixed_db, 0.0)
        return Masked(problem, left_out, powered.found, split, powered, power_db)

    def moved(self, offsets_db: Mapping[str, float]) -> Moved:
        """The users as they would be under these. A cell that has none keeps that of its report."""
        users = self.measurements
        if offsets_db and (to_db := self._or_measured(offsets_db)).tolist() != self._measured_db:
            return self.borders(float(np.ptp(to_db))).moved(to_db)
        return Moved(users, np.arange(len(users.levels.floor)), {})

    def borders(self, reach_db: float) -> Borders:
        fixed = np.array([cell in self.fixed_handover for cell in self.measurements.cells])
        return Borders.of(self.measurements, self.settings, fixed, reach_db).under(self.ceilings_db)

    def rounds(self) -> Rounds:
        """The search for offsets, from those in force."""
        settings, carrier = self.settings, self.carrier
        wanted_db = self._or_measured(self.memory.handover_db)
        borders = self.borders(max(settings.max_handover_offset_db, float(np.ptp(wanted_db))))
        space = Space(borders, settings, np.where(borders.fixed, borders.measured_db, wanted_db))
        link = Link(carrier.bandwidth_hz, settings.link_on(carrier), self.efficiency)
        return Rounds(space, link, self.masks)

    def solved(
        self, given_db: Mapping[str, float] | None, progress: Progress
    ) -> tuple[Masked, Moved, dict[str, float] | None]:
        """With the offsets, if there are any: those given, or else the best that are found."""
        cells = self.measurements.cells
        if given_db is None and self.settings.max_handover_offset_db:
            rounds = self.rounds()
            best = rounds.best(rounds.kept(portion(progress, 0.3)), progress)
            return best.masked, best.moved, dict(zip(cells, best.offsets_db.tolist(), strict=True))
        moved = self.moved(given_db or {})
        masked = self.masks(moved.measurements, None, progress)
        if given_db is None:
            return masked, moved, None
        return masked, moved, dict(zip(cells, self._or_measured(given_db).tolist(), strict=True))

    @cached_property
    def _measured_db(self) -> list[float]:
        return list(measured_offsets_db(self.measurements))

    def _or_measured(self, offsets_db: Mapping[str, float]) -> Floats:
        given_db = by_cell(self.measurements.cells, offsets_db, np.nan)
        return np.where(np.isnan(given_db), self._measured_db, given_db)
