"""What one period has to plan for, and how tunings would do under it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

from controller.control.demand import Demand
from controller.control.orders import Tuning
from controller.control.policy import Setup
from controller.model.settings import Settings
from controller.protocol.plan import DelayModelName
from controller.protocol.report import Report

if TYPE_CHECKING:
    from controller.allocation.solver import Score, Solver

Tunings = Mapping[str, Tuning]


@dataclass(frozen=True)
class Situation:
    """The cells, their demands, and what is in force."""

    setup: Setup
    demands: Mapping[str, Demand]
    held: Tunings
    """What is in force. A cell that has just joined has nothing."""
    fixed: Tunings
    """Cells that are not ours to move."""
    stuck: frozenset[str]
    """Those of `fixed` that report, but whose radios do not obey."""
    handover_db: Mapping[str, float] = field(default_factory=dict)
    """The handover offsets to plan for. Empty while they are off."""
    no_handover: frozenset[str] = frozenset()
    """Cells whose offset is not ours to move."""

    @property
    def silent(self) -> set[str]:
        return self.fixed.keys() - self.stuck

    def has_limits_of(self, setup: Setup) -> bool:
        return (self.setup.carrier, self.setup.settings) == (setup.carrier, setup.settings)

    def has_users_of(self, other: "Situation") -> bool:
        """Whether both plan for the same offsets, from reports under the same offsets."""
        return self.handover_db == other.handover_db and all(
            demand.handover_offset_db == other.demands[cell].handover_offset_db
            for cell, demand in self.demands.items()
        )

    @cached_property
    def reports(self) -> list[Report]:
        return [demand.as_report(cell) for cell, demand in self.demands.items()]

    @cached_property
    def settings(self) -> Settings:
        """With the fixed cells pinned."""
        settings = self.setup.settings
        return replace(settings, pinned={**settings.pinned, **masks_of(self.fixed)})

    @cached_property
    def efficiency(self) -> dict[str, float]:
        return {c: d.efficiency for c, d in self.demands.items() if d.efficiency is not None}

    @cached_property
    def full_reuse(self) -> Tunings:
        """Every cell on all that it may use, at nominal power: doing nothing."""
        carrier = self.setup.carrier
        widest = {cell: Tuning(self.settings.widest_mask(cell, carrier)) for cell in self.demands}
        return widest | {**self.fixed}

    def score(self, solver: "Solver", tunings: Tunings) -> "Score":
        """In the models of the last solve."""
        return self._scored(solver, tunings, self.settings, solver.models, None)

    def forecast(
        self, solver: "Solver", tunings: Tunings, efficiency: Mapping[str, float] | None = None
    ) -> "Score":
        """What is likely, and so never the worst case. As calibrated, unless factors are given."""
        settings, models = self.settings, solver.models
        if settings.scheme == "conservative":
            settings = replace(settings, scheme="refined")
            models = {r.cell: "on-off" if r.per_user else "load-coupling" for r in self.reports}
        return self._scored(solver, tunings, settings, models, efficiency)

    def _scored(
        self,
        solver: "Solver",
        tunings: Tunings,
        settings: Settings,
        models: Mapping[str, DelayModelName],
        efficiency: Mapping[str, float] | None,
    ) -> "Score":
        efficiency = self.efficiency if efficiency is None else efficiency
        asked = (settings.scheme, *(tuple(one.items()) for one in (tunings, models, efficiency)))
        if asked not in self._scores:
            self._scores[asked] = solver.score(
                self.reports,
                self.setup.carrier,
                settings,
                masks_of(tunings),
                power_db_of(tunings),
                efficiency=efficiency,
                models=models,
                handover_offsets_db=self.handover_db,
                fixed_handover=self.no_handover,
            )
        return self._scores[asked]

    @cached_property
    def _scores(self) -> dict[object, "Score"]:
        return {}


def differing(tunings: Tunings, others: Tunings) -> tuple[str, ...]:
    """The cells of `tunings` that have no match in `others`."""
    return tuple(c for c, t in tunings.items() if c not in others or not t.matches(others[c]))


def masks_of(tunings: Tunings) -> dict[str, str]:
    return {cell: tuning.mask for cell, tuning in tunings.items()}


def power_db_of(tunings: Tunings) -> dict[str, float]:
    return {cell: tuning.power_offset_db for cell, tuning in tunings.items()}
