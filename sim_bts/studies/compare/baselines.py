"""The plans that never change, each in every setting worth a trial."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controller.allocation.solver import Solver
from controller.control.policy import Setup
from controller.model.compiled import Floats, Ints
from controller.protocol.plan import Scheme
from sim_bts.scenario.world import World
from sim_bts.studies.compare.colouring import COLOURS, colour, colour_loads
from sim_bts.studies.compare.run import FixedPlan

_SAMPLES = 480
_COMMON_SHARES = (0.1, 0.28, 0.4, 0.55, 0.7, 0.85)
_OUR_SCHEMES: tuple[Scheme, ...] = ("refined", "conservative")


def sampled_rates(world: World) -> tuple[Floats, Floats]:
    """Times spread evenly over the scenario, and the true rates `[time, cell]`."""
    times_s = (np.arange(_SAMPLES) + 0.5) * world.duration_s / _SAMPLES
    return times_s, np.array([world.traffic.rates(t_s) for t_s in times_s])


@dataclass(frozen=True)
class Baselines:
    """They are made with hindsight, from the whole scenario's true traffic."""

    world: World

    def full_reuse(self) -> list[FixedPlan]:
        return [self._solved("full-reuse", self._rates.mean(axis=0), "")]

    def reuse_3(self) -> list[FixedPlan]:
        return _distinct(self._coloured(0))

    def fractional_reuse(self) -> list[FixedPlan]:
        blocks = len(self._setup.whole_band)
        sizes = sorted({max(round(share * blocks), 1) for share in _COMMON_SHARES})
        return _distinct(plan for common in sizes for plan in self._coloured(common))

    def fixed(self) -> list[FixedPlan]:
        """A plan for the mean has no margin for the peak, so raised means get a trial too."""
        mean = self._rates.mean(axis=0)
        busiest = self._rates.sum(axis=1).max() / max(mean.sum(), 1e-300)
        traffics = {
            "the mean traffic": mean,
            "the mean, raised to the busiest total": mean * busiest,
            "halfway from each cell's mean to its peak": (mean + self._rates.max(axis=0)) / 2,
            "each cell's peak": self._rates.max(axis=0),
        }
        return _distinct(
            self._solved(scheme, rates, f"{scheme}, for {name}")
            for name, rates in traffics.items()
            for scheme in _OUR_SCHEMES
        )

    @cached_property
    def _setup(self) -> Setup:
        return self.world.scenario.controller.setup()

    @cached_property
    def _rates(self) -> Floats:
        return sampled_rates(self.world)[1]

    @cached_property
    def _colourings(self) -> dict[str, Ints]:
        network, mean, peak = self.world.network, self._rates.mean(axis=0), self._rates.max(axis=0)
        return {"mean": colour(network, mean, 2), "peak": colour(network, peak, 6)}

    def _solved(self, scheme: Scheme, rates: Floats, setting: str) -> FixedPlan:
        settings = replace(self._setup.settings, scheme=scheme)
        if scheme == "full-reuse":
            settings = replace(settings, power_control=False)
        plan = Solver().solve(self.world.topology.reports(rates), self._setup.carrier, settings)
        return FixedPlan(plan.masks or {}, setting, power_offsets_db=plan.power_offsets_db or {})

    def _coloured(self, common: int) -> Iterator[FixedPlan]:
        """`common` blocks for all, and the rest in three: equally, or by each colour's need."""
        blocks, network = len(self._setup.whole_band), self.world.network
        if blocks - common < COLOURS:
            return
        for traffic, colours in self._colourings.items():
            loads = colour_loads(network, self._rates.max(axis=0), colours)
            needs = np.array([loads[colours == c].max(initial=1e-9) for c in range(COLOURS)])
            for split, weights in (("equal", np.ones(COLOURS)), ("sized by need", needs)):
                spare = np.cumsum([0, *weights / weights.sum()]) * (blocks - common - COLOURS)
                edges = (common + np.arange(COLOURS + 1) + spare.round().astype(int)).tolist()
                masks = {
                    cell: self._within_limits(cell, {*range(common), *range(*edges[c : c + 2])})
                    for cell, c in zip(network.cells, colours.tolist(), strict=True)
                }
                setting = f"coloured for {traffic} traffic, bands {split}"
                if common:
                    setting = f"{common} of {blocks} blocks in common, {setting}"
                yield FixedPlan(masks, setting, tuple(range(common)))

    def _within_limits(self, cell: str, wanted: set[int]) -> str:
        """The operator's pins and forbidden blocks bind the baselines too."""
        settings, band = self._setup.settings, range(len(self._setup.whole_band))
        allowed = set(band) - set(settings.forbidden.get(cell, ()))
        used = wanted & allowed or allowed
        return settings.pinned.get(cell) or "".join("01"[block in used] for block in band)


def _distinct(plans: Iterator[FixedPlan]) -> list[FixedPlan]:
    first: dict[object, FixedPlan] = {}
    for plan in plans:
        key = (*plan.masks.values(), *plan.power_offsets_db.values(), plan.centre_blocks)
        first.setdefault(key, plan)
    return list(first.values())
