"""The files that a scenario names, read."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.model.link import link_model_on
from controller.model.network import Network
from sim_bts.files.choice import Choice, Wish, refuse_unmet
from sim_bts.files.directory import Directory
from sim_bts.files.intervals import DAY_S
from sim_bts.files.traces import read_trace
from sim_bts.scenario import plausibility
from sim_bts.scenario.config import NetworkConfig, Scenario, TrafficConfig
from sim_bts.scenario.own_load import Fit
from sim_bts.scenario.own_network import Given, OwnNetwork, own_network
from sim_bts.scenario.own_traffic import OwnTraffic
from sim_bts.scenario.traffic import Recorded, Scaled, Traffic
from sim_bts.topology import Topology


def read_network(config: NetworkConfig, seed: int) -> OwnNetwork:
    choice = _choice(config)
    of_drive = {**({} if config.file else config.columns), **config.measurement_columns}
    sorts = (
        (config.file, config.columns),
        (config.users, config.user_columns),
        (config.measurements, of_drive),
    )
    given = (
        Given(_paths(files), columns, config.encoding, config.decimal, choice)
        for files, columns in sorts
    )
    network = own_network(
        *given,
        nearest=config.nearest,
        floor_dbm=config.floor_dbm,
        seed=seed,
        per_user=config.per_user is not False,
    )
    refuse_unmet(choice)
    return network


def read_traffic(
    scenario: Scenario, topology: Topology, directory: Directory | None
) -> tuple[Recorded, float, list[str]]:
    """The trace from its `start` on, how long to play it, and sentences for the user."""
    config = scenario.traffic
    choice = _choice(config)
    trace = read_trace(
        _paths(config.file),
        unit=config.unit,
        interval_s=config.interval_s,
        packet_bits=config.packet_bits,
        date_order=config.date_order,
        columns=config.columns,
        encoding=config.encoding,
        decimal=config.decimal,
        choice=choice,
        add_rows=config.add_rows,
        align=config.align,
        network=directory or Directory(topology.cells),
    )
    refuse_unmet(choice)
    own = OwnTraffic.of(trace, topology.cells)
    first, duration_s, said = own.stretch(config.start, scenario.duration_s, config.date_order)
    if config.load is None and config.full_reuse_load is None:
        peak_bps = own.rates.max(axis=0) * config.packet_bits
        said += plausibility.of_traffic(
            own.cells, peak_bps, scenario.controller.carrier.bandwidth_hz
        )
    busy = None if np.isnan(own.utilisation).all() else np.roll(own.utilisation, -first, axis=0)
    clock_s = (trace.start.timestamp() + first * trace.interval_s) % DAY_S
    played = Recorded(np.roll(own.rates, -first, axis=0), trace.interval_s, busy, clock_s)
    return played, duration_s, [*own.warnings, *said]


def recorded(traffic: Traffic) -> Recorded | None:
    """The user's trace behind this traffic, as it was before any scaling."""
    while isinstance(traffic, Scaled):
        traffic = traffic.shape
    return traffic if isinstance(traffic, Recorded) else None


def calibrated(
    scenario: Scenario,
    topology: Topology,
    directory: Directory | None,
    trace: Recorded | None = None,
) -> tuple[Topology, list[str]]:
    """With each cell's `efficiency`, if the counters have PRB utilisation; and sentences.

    `trace` is what `read_traffic` gave, and saves reading the files again.
    """
    if scenario.traffic.kind != "trace":
        return topology, []
    trace = trace or read_traffic(scenario, topology, directory)[0]
    if trace.utilisation is None:
        return topology, []
    if scenario.engine == "ns3" or not topology.per_user:
        return topology, ["the PRB utilisation calibrates only per-user cells on the queue engine"]
    fit = Fit.of(uncalibrated(scenario, topology), trace.samples, trace.utilisation)
    if fit is None:
        return topology, ["the PRB utilisation is too low to calibrate the network by"]
    return replace(topology, efficiency=fit.factors), fit.sentences()


def efficiencies(topology: Topology) -> dict[str, float] | None:
    """What `calibrated` found, as the solver takes it."""
    factors = topology.efficiency
    return None if factors is None else dict(zip(topology.cells, factors.tolist(), strict=True))


def uncalibrated(scenario: Scenario, topology: Topology) -> Network:
    """The cells on the scenario's link model alone."""
    controller = scenario.controller
    model = scenario.truth.link_model or controller.link_model
    link = link_model_on(controller.carrier.standard, model)
    return replace(topology, efficiency=None).network(controller.carrier.bandwidth_hz, link)


def _paths(files: Path | tuple[Path, ...] | None) -> tuple[Path, ...]:
    return (files,) if isinstance(files, Path) else files or ()


def _choice(config: NetworkConfig | TrafficConfig) -> Choice:
    def each(texts: str | tuple[str, ...] | None) -> tuple[str, ...]:
        return (texts,) if isinstance(texts, str) else texts or ()

    where = [Wish(column, value) for column, some in config.where.items() for value in each(some)]
    return Choice([Wish(sheet) for sheet in each(config.sheet)], where)
