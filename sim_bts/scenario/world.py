"""A scenario made concrete: its topology, its true traffic, and queues to run it on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from controller.model.compiled import Floats
from controller.model.network import Network
from controller.protocol.errors import InputError, printable, shown
from sim_bts.engine import Queues
from sim_bts.files.traces import read_trace
from sim_bts.scenario.config import Scenario, TrafficConfig
from sim_bts.scenario.load import peak_load, spread_weights
from sim_bts.scenario.traffic import Day, FlashCrowd, HotSpots, Recorded, Scaled, Steady, Traffic
from sim_bts.topology import Topology, city, from_sites, hexagons, line

_DEFAULT_LOAD = 0.85
_HOUR_S, _DAY_S, _TOUR_S = 3600.0, 86400.0, 900.0
_SAMPLES_A_CYCLE = 96
_MOST_PACKETS_A_SECOND = 1e7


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

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """Read the files, lay out the network and scale the traffic. Raises `InputError`."""
        config, controller = scenario.traffic, scenario.controller
        topology = replace(_topology(scenario), packet_bits=config.packet_bits)
        band = (controller.carrier.bandwidth_hz, controller.link)
        warnings = list(topology.warnings)
        traffic: Traffic
        if config.kind == "trace":
            traffic = trace = _trace(config, topology, warnings)
            times_s = np.arange(len(trace.samples)) * trace.interval_s
            duration_s = scenario.duration_s or len(trace.samples) * trace.interval_s
            times_s = times_s[times_s < duration_s]
        else:
            shape, duration_s, times_s = _made_up(scenario, topology.xy_m)
            traffic = Scaled(shape, spread_weights(topology, config.spread, *band))
        load = peak_load(topology, np.array([traffic.rates(t_s) for t_s in times_s]), *band)
        if config.load is not None or config.kind != "trace":
            wanted = config.load or _DEFAULT_LOAD
            traffic, load = Scaled(traffic, np.full(len(topology), wanted / load)), wanted
        if (busiest := max(traffic.rates(t_s).sum() for t_s in times_s)) > _MOST_PACKETS_A_SECOND:
            raise InputError(
                f"{busiest:.3g} packets a second are too many to simulate; "
                "raise traffic.packet_bits, or check the traffic's unit"
            )
        named = {*controller.cells, *(controller.allowed_cells or ())}
        if strangers := sorted(named - set(topology.cells)):
            warnings.append(f"The controller's settings name {_some(strangers)}, not simulated.")
        return cls(scenario, topology, traffic, duration_s, load, tuple(warnings))

    @cached_property
    def network(self) -> Network:
        """The model of the topology on the scenario's carrier, with no traffic."""
        controller = self.scenario.controller
        return self.topology.network(controller.carrier.bandwidth_hz, controller.link)

    def queues(self, seed: int | None = None) -> Queues:
        """Empty queues on full reuse. All that share a seed get the same packets."""
        traffic = self.scenario.traffic
        return Queues(
            self.network,
            self.scenario.seed if seed is None else seed,
            burst_packets=traffic.burst_packets,
            size_tail=traffic.size_tail,
        )


def _topology(scenario: Scenario) -> Topology:
    config, seed = scenario.network, scenario.seed
    if config.file is not None:
        return from_sites(
            config.file,
            config.users,
            nearest=config.nearest,
            columns=config.columns,
            user_columns=config.user_columns,
            encoding=config.encoding,
            decimal=config.decimal,
            seed=seed,
        )
    if config.kind == "hexagons":
        return hexagons(config.cells, seed, macro=config.macro)
    return (line if config.kind == "line" else city)(config.cells, seed)


def _made_up(scenario: Scenario, xy_m: Floats) -> tuple[Traffic, float, Floats]:
    """The traffic's shape, how long to run it, and the times at which to look for its peak."""
    config = scenario.traffic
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
    return shape, duration_s, np.linspace(0, min(cycle_s, duration_s), _SAMPLES_A_CYCLE + 1)


def _trace(config: TrafficConfig, topology: Topology, warnings: list[str]) -> Recorded:
    assert config.file and config.unit and config.interval_s
    trace = read_trace(
        config.file,
        unit=config.unit,
        interval_s=config.interval_s,
        packet_bits=config.packet_bits,
        date_order=config.date_order,
        columns=config.columns,
        encoding=config.encoding,
        decimal=config.decimal,
    )
    warnings += trace.warnings
    places = trace.places(topology.cells)
    idle = [cell for cell, place in zip(topology.cells, places, strict=True) if place is None]
    name = printable(config.file.name)
    if len(idle) == len(topology):
        raise InputError(
            f"{name}: has {_some(trace.cells)}, but the network has {_some(topology.cells)}; "
            "use the same ids in both"
        )
    if idle:
        warnings.append(f"{name} has no traffic for {_some(idle)}, taken to be idle.")
    if unused := [trace.cells[k] for k in sorted(set(range(len(trace.cells))) - set(places))]:
        warnings.append(f"{name} also has {_some(unused)}, not simulated.")
    padded = np.pad(trace.filled(), ((0, 0), (0, 1)))
    return Recorded(padded[:, [-1 if k is None else k for k in places]], trace.interval_s)


def _some(cells: list[str] | tuple[str, ...]) -> str:
    more = f" and {len(cells) - 3} more" if len(cells) > 3 else ""
    return ("cells " if len(cells) > 1 else "cell ") + ", ".join(map(shown, cells[:3])) + more
