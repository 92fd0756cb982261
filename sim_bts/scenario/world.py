"""A scenario made concrete: its topology, its true traffic, and queues to run it on."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from controller.model.compiled import Floats
from controller.model.network import Network
from controller.protocol.errors import InputError, shown
from controller.protocol.report import EfficiencyRow, Report
from sim_bts.engine import Queues, Tally
from sim_bts.engine.limit import full_reuse_factor
from sim_bts.engine.user_service import out_of_coverage
from sim_bts.files.directory import Directory
from sim_bts.scenario import on_ns3
from sim_bts.scenario.config import Scenario
from sim_bts.scenario.load import peak_load, spread_weights
from sim_bts.scenario.own_files import calibrated, read_network, read_traffic
from sim_bts.scenario.traffic import Day, FlashCrowd, HotSpots, MovingCrowd, Scaled, Steady, Traffic
from sim_bts.scenario.truth import Users, shaken, true_network
from sim_bts.topology import Topology, campus, city, hall, hetnet, hexagons, line

_DEFAULT_LOAD = 0.85
_HOUR_S, _DAY_S, _TOUR_S = 3600.0, 86400.0, 900.0
_SAMPLES_A_CYCLE = 96
_MOST_PACKETS_A_SECOND = 1e7
_NO_USERS = {
    "users": None,
    "efficiency": (EfficiencyRow.model_validate({"with": (), "bps_hz": 1.0}),),
    "per_user": None,
    "arrival_rate": 0.0,
}
_MAKERS: Mapping[str, Callable[..., Topology]] = {
    maker.__name__: maker for maker in (line, city, hall, campus, hetnet)
}


@dataclass(frozen=True, eq=False)
class World:
    scenario: Scenario
    topology: Topology
    traffic: Traffic
    """Packets a second. Only the queues may see it; a controller gets counts."""
    duration_s: float
    peak_load: float
    """The most traffic during `duration_s`, over what the network can carry."""
    warnings: tuple[str, ...]
    """Sentences about the user's files, to show on standard error."""
    crowd: MovingCrowd | None = None
    """Where within its cells the traffic is, if that changes."""

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """Read the files, lay out the network and scale the traffic. Raises `InputError`."""
        config, controller = scenario.traffic, scenario.controller
        topology, directory = _topology(scenario)
        topology = replace(topology, packet_bits=config.packet_bits)
        if (per_user := scenario.engine == "ns3" or scenario.network.per_user) is not None:
            topology = topology.with_per_user(per_user)
        warnings = list(topology.warnings)
        if scenario.engine == "ns3":
            warnings += on_ns3.check(scenario, topology)
            scenario = on_ns3.adapted(scenario, topology.cells)
        warnings += _check_movement(scenario, topology)
        traffic: Traffic
        crowd = None
        if config.kind == "trace":
            trace, duration_s, said = read_traffic(scenario, topology, directory)
            topology, corrected = calibrated(scenario, topology, directory, trace)
            traffic, warnings = trace, warnings + said + corrected
            network = true_network(scenario, topology)
            times_s = np.arange(len(trace.samples)) * trace.interval_s
            times_s = times_s[times_s < duration_s]
        else:
            network = true_network(scenario, topology)
            shape, duration_s, times_s = _made_up(scenario, topology)
            crowd = shape if isinstance(shape, MovingCrowd) else None
            traffic = Scaled(shape, spread_weights(topology, scenario.spread, network))
        rates = np.array([traffic.rates(t_s) for t_s in times_s])
        load = peak_load(network, rates)
        wanted = config.load or (None if config.kind == "trace" else _DEFAULT_LOAD)
        if config.full_reuse_load is not None:
            wanted = load * config.full_reuse_load * full_reuse_factor(network, rates)
            if not wanted:
                raise InputError(
                    "traffic.full_reuse_load: under full reuse these cells shut out each other's "
                    "users for good, so it carries nothing; use traffic.load"
                )
        if wanted is not None:
            traffic, load = Scaled(traffic, np.full(len(topology), wanted / load)), wanted
        if (busiest := max(traffic.rates(t_s).sum() for t_s in times_s)) > _MOST_PACKETS_A_SECOND:
            raise InputError(
                f"{busiest:.3g} packets a second are too many to simulate; "
                "raise traffic.packet_bits, or check the traffic's unit"
            )
        named = {*controller.cells, *(controller.allowed_cells or ())}
        if strangers := sorted(named - set(topology.cells)):
            warnings.append(f"The controller's settings name {_some(strangers)}, not simulated.")
        if lost := out_of_coverage(network):
            warnings.append(
                f"User groups out of coverage ({sum(map(len, lost.values()))}, in "
                f"{_some(tuple(lost))}) are left out with their traffic."
            )
        return cls(scenario, topology, traffic, duration_s, load, tuple(warnings), crowd)

    @cached_property
    def network(self) -> Network:
        """The cells as they truly are, on the scenario's carrier and with no traffic."""
        return true_network(self.scenario, self.topology)

    def queues(self, seed: int | None = None) -> Queues:
        """Empty queues on full reuse. All that share a seed get the same packets."""
        traffic, truth = self.scenario.traffic, self.scenario.truth
        return Queues(
            self.network,
            self.scenario.seed if seed is None else seed,
            burst_packets=traffic.burst_packets,
            size_tail=traffic.size_tail,
            worst_block=(truth.scheduler or self.scenario.controller.scheduler) == "worst-block",
        )

    def reports(
        self,
        tally: Tally,
        masks: Mapping[str, str],
        period: int,
        seed: int | None = None,
        users: Users | None = None,
    ) -> tuple[Report, ...]:
        """What the cells say of a period that they spent under these masks.

        A cell with no mask had the whole band. The noise on the levels follows from the run's
        `seed`, as for `queues`, and from the `period`, which counts from 0. `users` are
        those that the cells serve, if they are not the `believed_users`.
        """
        reports, scenario = self.topology.measured(tally), self.scenario
        noise_seed = [scenario.seed if seed is None else seed, period, *b"noise"]
        users = shaken(users or self.believed_users, scenario.truth.level_noise_db, noise_seed)
        whole_band = "1" * (scenario.controller.carrier.blocks or 1)
        told = []
        for report, own in zip(reports, users, strict=True):
            mask = masks.get(report.cell, whole_band) if report.per_user else None
            levels = {"users": own} if own else _NO_USERS
            told.append(report.model_copy(update={**levels, "mask": mask}))
        return tuple(told)

    @cached_property
    def believed_users(self) -> Users:
        """Each cell's users at the start, with the lasting errors on their levels."""
        error_db = self.scenario.truth.level_error_db
        return shaken(self.topology.users, error_db, [self.scenario.seed, *b"error"])


def check_per_user(topology: Topology, what: str) -> None:
    if not topology.per_user:
        raise InputError(
            f"{what}: the paper's cells have no users to move; set network.per_user: true, "
            "or do without"
        )


def _check_movement(scenario: Scenario, topology: Topology) -> list[str]:
    """Warnings about what ns-3 leaves out. Raises `InputError` for the paper's cells."""
    crowd, warnings = scenario.traffic.kind == "moving-crowd", []
    if most_db := scenario.controller.setup().settings.max_handover_offset_db:
        check_per_user(topology, f"controller.max_handover_offset_db is {most_db:g}")
    if scenario.walking or crowd:
        check_per_user(topology, "walking" if scenario.walking else "traffic.kind is moving-crowd")
    if scenario.engine == "ns3" and scenario.walking:
        warnings.append("The scenario's walking has no effect on ns-3.")
    if scenario.engine == "ns3" and crowd:
        warnings.append("On ns-3 a moving crowd raises the traffic of whole cells.")
    return warnings


def _topology(scenario: Scenario) -> tuple[Topology, Directory | None]:
    """With the other names that a user's files have for its cells."""
    config, seed = scenario.network, scenario.seed
    if config.kind == "sites":
        own = read_network(config, seed)
        return own.topology, own.directory
    if config.kind == "hexagons":
        return hexagons(config.cells, seed, macro=config.macro), None
    options = config.model_dump(include={"macros", "places", "shadowing_db"}, exclude_none=True)
    made = _MAKERS[config.kind](config.cells, seed, **options)
    if scenario.traffic.kind == "moving-crowd" and config.kind in ("hall", "campus"):
        assert made.places is not None
        even = replace(made.places, weight=np.ones_like(made.places.weight))  # no standing crowd
        made = replace(
            Topology.of(made.cells, made.xy_m, made.tiers, even, True), radios=made.radios
        )
    return made, None


def _made_up(scenario: Scenario, topology: Topology) -> tuple[Traffic, float, Floats]:
    """The traffic's shape, how long to run it, and the times at which to look for its peak."""
    config, xy_m = scenario.traffic, topology.xy_m
    random = np.random.default_rng([scenario.seed, *b"traffic"])
    if config.kind == "steady":
        return Steady(np.ones(len(xy_m))), scenario.duration_s or _HOUR_S, np.zeros(1)
    if config.kind == "flash-crowd":
        span_s = (config.start_s, config.start_s + config.length_s)
        crowd = FlashCrowd.drawn(xy_m, random, config.radius_m, config.gain, *span_s)
        duration_s = scenario.duration_s or max(_HOUR_S, span_s[1] + config.length_s)
        return crowd, duration_s, np.array([config.start_s])
    shape: Traffic
    if config.kind == "day":
        cycle_s = config.cycle_s or _DAY_S
        shape, duration_s = Day.drawn(xy_m, random, cycle_s), scenario.duration_s or cycle_s
    else:
        cycle_s, duration_s = config.cycle_s or _TOUR_S, scenario.duration_s or _HOUR_S
        shape = HotSpots.drawn(xy_m, random, config.spots, config.radius_m, config.gain, cycle_s)
        if config.kind == "moving-crowd":
            radius_m = shape.radius_m if config.radius_m else shape.radius_m / 2
            spots = replace(shape, xy_m=topology.group_xy_m, radius_m=radius_m)
            weight = np.array([group.weight for own in topology.users for group in own])
            shape = MovingCrowd(spots, np.sort(topology.user_cell), weight)
    return shape, duration_s, np.linspace(0, min(cycle_s, duration_s), _SAMPLES_A_CYCLE + 1)


def _some(cells: list[str] | tuple[str, ...]) -> str:
    more = f" and {len(cells) - 3} more" if len(cells) > 3 else ""
    return ("cells " if len(cells) > 1 else "cell ") + ", ".join(map(shown, cells[:3])) + more
