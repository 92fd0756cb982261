"""The plans that never change, each in every setting worth a trial."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from controller.allocation.solver import Solver
from controller.control.policy import Setup
from controller.model.compiled import Floats, Ints
from controller.protocol.plan import Scheme
from sim_bts.closed_loop.engines import Tunings
from sim_bts.closed_loop.offline import FixedPlan
from sim_bts.engine.ns3.lte import usable_blocks
from sim_bts.engine.ns3.reuse import Algorithm, Reuse
from sim_bts.scenario.world import World
from sim_bts.studies.compare.colouring import COLOURS, colour, colour_loads

_SAMPLES = 480
_COMMON_SHARES = (0.1, 0.28, 0.4, 0.55, 0.7, 0.85)
_NS3_COMMON_SHARES = (0.28, 0.62)
_NS3_EDGES_RSRQ_DB = (-6.0, -4.5, -3.5)  # an SINR of about 0, 4 and 9 dB
_NS3_SOFT_POWERS_DB = ((-3, 3), (0, 0))  # centre and edge; either way the mean is about nominal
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
        sizes = sorted({max(round(share * self._blocks), 1) for share in _COMMON_SHARES})
        return _distinct(plan for common in sizes for plan in self._coloured(common))

    def ns3_hard(self) -> list[FixedPlan]:
        return _distinct(self._ns3("hard", 0))

    def ns3_strict(self) -> list[FixedPlan]:
        return _distinct(
            plan
            for share in _NS3_COMMON_SHARES
            for edge_db in _NS3_EDGES_RSRQ_DB
            for plan in self._ns3("strict", max(round(share * self._blocks), 1), edge_db)
        )

    def ns3_soft(self) -> list[FixedPlan]:
        return _distinct(
            plan
            for powers_db in _NS3_SOFT_POWERS_DB
            for edge_db in _NS3_EDGES_RSRQ_DB
            for plan in self._ns3("soft", 0, edge_db, *powers_db)
        )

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
    def _blocks(self) -> int:
        on_ns3 = self.world.scenario.engine == "ns3"
        return usable_blocks(self._setup.carrier) if on_ns3 else len(self._setup.whole_band)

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
        return FixedPlan(Tunings(plan.masks or {}, plan.power_offsets_db or {}), setting)

    def _coloured(self, common: int) -> Iterator[FixedPlan]:
        for bands, setting in self._bands(common):
            masks = {c: self._within_limits(c, {*range(common), *own}) for c, own in bands.items()}
            yield FixedPlan(Tunings(masks, centre_blocks=tuple(range(common))), setting)

    def _ns3(
        self,
        algorithm: Algorithm,
        common: int,
        edge_rsrq_db: float = 0.0,
        centre_db: int = 0,
        edge_db: int = 0,
    ) -> Iterator[FixedPlan]:
        """A trial on ns-3 is slow, so users are sorted on the first colouring only."""
        masks = {cell: self._within_limits(cell, set()) for cell in self.world.topology.cells}
        for bands, setting in islice(self._bands(common), None if algorithm == "hard" else 2):
            if algorithm != "hard":
                setting += f", edge users below {edge_rsrq_db:g} dB of RSRQ"
            if centre_db or edge_db:
                setting += f", power {centre_db:+d} dB in the centre and {edge_db:+d} at the edge"
            reuse = Reuse(algorithm, bands, common, edge_rsrq_db, centre_db, edge_db)
            yield FixedPlan(Tunings(masks, reuse=reuse), setting)

    def _bands(self, common: int) -> Iterator[tuple[dict[str, range], str]]:
        """`common` blocks for all, and the rest in three: equally, or by each colour's need."""
        blocks, network = self._blocks, self.world.network
        if blocks - common < COLOURS:
            return
        for traffic, colours in self._colourings.items():
            loads = colour_loads(network, self._rates.max(axis=0), colours)
            needs = np.array([loads[colours == c].max(initial=1e-9) for c in range(COLOURS)])
            for split, weights in (("equal", np.ones(COLOURS)), ("sized by need", needs)):
                spare = np.cumsum([0, *weights / weights.sum()]) * (blocks - common - COLOURS)
                edges = (common + np.arange(COLOURS + 1) + spare.round().astype(int)).tolist()
                setting = f"coloured for {traffic} traffic, bands {split}"
                if common:
                    setting = f"{common} of {blocks} blocks in common, {setting}"
                own = (range(*edges[c : c + 2]) for c in colours.tolist())
                yield dict(zip(network.cells, own, strict=True)), setting

    def _within_limits(self, cell: str, wanted: set[int]) -> str:
        """The operator's pins and forbidden blocks bind the baselines too."""
        settings, band = self._setup.settings, range(len(self._setup.whole_band))
        allowed = set(band) - set(settings.forbidden.get(cell, ()))
        used = wanted & allowed or allowed
        return settings.pinned.get(cell) or "".join("01"[block in used] for block in band)


def _distinct(plans: Iterator[FixedPlan]) -> list[FixedPlan]:
    first: dict[str, FixedPlan] = {}
    for plan in plans:
        first.setdefault(repr(plan.tunings), plan)
    return list(first.values())
