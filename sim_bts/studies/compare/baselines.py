"""What bandplan is set against, each in every setting worth a trial."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from controller.allocation.solver import Solver
from controller.control.policy import Setup
from controller.model.compiled import Floats, Ints
from controller.model.settings import Settings
from controller.protocol.errors import InputError
from controller.protocol.offsets import on_grid
from controller.protocol.plan import Scheme
from sim_bts.closed_loop.balancer import Thresholds
from sim_bts.closed_loop.engines import Tunings
from sim_bts.closed_loop.offline import FixedPlan
from sim_bts.closed_loop.offset_limits import allowed_db, with_offsets
from sim_bts.engine.ns3.lte import usable_blocks
from sim_bts.engine.ns3.reuse import Algorithm, Reuse
from sim_bts.scenario.own_files import efficiencies
from sim_bts.scenario.world import World
from sim_bts.studies.compare.colouring import COLOURS, colour, colour_loads
from sim_bts.topology.hearing import Hearing

_SAMPLES = 480
_COMMON_SHARES = (0.1, 0.28, 0.4, 0.55, 0.7, 0.85)
_NS3_COMMON_SHARES = (0.28, 0.62)
_NS3_EDGES_RSRQ_DB = (-6.0, -4.5, -3.5)  # an SINR of about 0, 4 and 9 dB
_NS3_SOFT_POWERS_DB = ((-3, 3), (0, 0))  # centre and edge; either way the mean is about nominal
_HIGH_LOADS, _LOW_OVER_HIGH, _STEPS_DB = (0.2, 0.35, 0.5, 0.65, 0.8), (0.6, 0.9), (1.0, 2.0)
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
        return [self._full_reuse]

    def reuse_3(self) -> list[FixedPlan]:
        return _distinct(self._coloured(0))

    def fractional_reuse(self) -> list[FixedPlan]:
        sizes = sorted({max(round(share * self._blocks), 1) for share in _COMMON_SHARES})
        return _distinct(plan for common in sizes for plan in self._coloured(common))

    def static_offset(self) -> list[FixedPlan]:
        """On full reuse. With one tier there is only full reuse itself."""
        topology, settings = self.world.topology, self._with_offsets("static-offset")
        if len(set(topology.tiers)) == 1:
            return [replace(self._full_reuse, setting="on full reuse; one tier, so no offset")]
        span_db, small = (
            on_grid(settings.max_handover_offset_db),
            np.array(topology.tiers) != "macro",
        )
        low_db, high_db = allowed_db(topology.cells, settings)
        sizes_db = {on_grid(db) for db in range(-int(span_db), int(span_db) + 1)}
        if self.world.scenario.engine == "ns3":  # where a trial is slow
            sizes_db = {db for db in sizes_db if db >= 0 and (db % 2 == 0 or db == span_db)}
        plans = []
        for offset_db in sorted(sizes_db, key=lambda db: (abs(db), db)):
            # Limits may keep the picos from rising, and still let the macros sink.
            for shift_db in (0, offset_db) if settings.handover_limits_db else (0,):
                own_db = np.clip(offset_db * small - shift_db, low_db, high_db)
                if np.ptp([0, *own_db]) <= settings.max_handover_offset_db:
                    by_cell = dict(zip(topology.cells, own_db.tolist(), strict=True))
                    tunings = with_offsets(
                        self._full_reuse.tunings.masks, by_cell, self._users, settings
                    )
                    setting = f"on full reuse, picos {offset_db + 0:+g} dB against macros"
                    plans.append(FixedPlan(tunings, setting))
        return _distinct(iter(plans))

    def load_balancing(self) -> list[Thresholds]:
        self._with_offsets("load-balancing")
        on_ns3 = self.world.scenario.engine == "ns3"
        return [
            Thresholds(round(part * high, 2), high, step_db, self._full_reuse.tunings.masks)
            for high in _HIGH_LOADS
            for part in _LOW_OVER_HIGH[on_ns3:]
            for step_db in _STEPS_DB[on_ns3:]
        ]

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
        return with_true_hysteresis(self.world, self.world.scenario.controller.setup())

    @cached_property
    def _full_reuse(self) -> FixedPlan:
        return self._solved("full-reuse", self._rates.mean(axis=0), "")

    @cached_property
    def _users(self) -> Hearing:
        return Hearing.of(self.world.topology.cells, self.world.topology.users)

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

    def _with_offsets(self, scheme: str) -> Settings:
        if not self._setup.settings.max_handover_offset_db:
            raise InputError(
                f"--schemes: {scheme} needs handover offsets; "
                "set the scenario's controller.max_handover_offset_db, to 6 for example"
            )
        return self._setup.settings

    def _solved(self, scheme: Scheme, rates: Floats, setting: str) -> FixedPlan:
        settings = replace(self._setup.settings, scheme=scheme)
        if scheme == "full-reuse":
            settings = replace(settings, power_control=False, max_handover_offset_db=0)
        reports, efficiency = self.world.topology.reports(rates), efficiencies(self.world.topology)
        plan = Solver().solve(reports, self._setup.carrier, settings, efficiency=efficiency)
        tunings = Tunings(plan.masks or {})
        if plan.handover_offsets_db:
            tunings = with_offsets(tunings.masks, plan.handover_offsets_db, self._users, settings)
        return FixedPlan(replace(tunings, power_offsets_db=plan.power_offsets_db or {}), setting)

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


def with_true_hysteresis(world: World, setup: Setup) -> Setup:
    """Live control sees by how much its offsets fall short. A plan that is fixed must know."""
    true_db, settings = world.scenario.truth.handover_hysteresis_db, setup.settings
    hysteresis_db = max(true_db, settings.handover_hysteresis_db)
    return replace(setup, settings=replace(settings, handover_hysteresis_db=hysteresis_db))


def _distinct(plans: Iterator[FixedPlan]) -> list[FixedPlan]:
    first: dict[str, FixedPlan] = {}
    for plan in plans:
        first.setdefault(repr(plan.tunings), plan)
    return list(first.values())
