"""How many events a second the simulator runs, and how its cost grows with the network."""

import time

import numpy as np

from benchmarks.table import Table
from controller.allocation.solver import Solver
from controller.model.allocation import Allocation
from controller.model.carrier import Carrier
from controller.model.network import Network
from controller.model.settings import Settings
from sim_bts.engine import Queues
from sim_bts.engine.limit import full_reuse_factor
from sim_bts.scenario.load import rates_at_load
from sim_bts.topology import campus, city_snapshot, hall, hetnet, hexagons


def _millions_a_second(queues: Queues, events: float) -> float:
    queues.advance(0.1)  # compiles
    began_s = time.process_time()
    tally = queues.advance(events / 2 / queues.network.arrival_rate.sum())
    took_s = time.process_time() - began_s
    return float(tally.arrivals.sum() + tally.departures.sum()) / took_s / 1e6


def _seven_cells(drops: int, events: float) -> Table:
    rows = []
    for scheme, adaptive in (("refined", True), ("full-reuse", True), ("conservative", False)):
        for load in (0.2, 0.6, 0.85):
            speeds = []
            for seed in range(drops):
                topology = hexagons(7, seed)
                reports = topology.reports(rates_at_load(topology, load))
                plan = Solver().solve(reports, Carrier(20e6), Settings(scheme=scheme))
                queues = Queues(Network.from_reports(reports, 20e6), adaptive=adaptive)
                queues.set_allocation(Allocation.from_patterns(topology.cells, plan))
                speeds.append(_millions_a_second(queues, events))
            rates = "adaptive" if adaptive else "worst-case"
            rows.append((scheme, rates, load, sorted(speeds)[drops // 2], min(speeds)))
    return Table(
        "Simulator, 7 cells",
        f"Millions of events a second on one core, over {drops} hexagon drops of {events:,.0f} "
        "events each. An event is an arrival or a departure; departures that are offered and "
        "refused are not counted.",
        ("Plan", "Rates", "Load", "Median", "Slowest"),
        rows,
    )


def _cities(sizes: tuple[int, ...], events: float) -> Table:
    rows = []
    for cells in sizes:
        began_s = time.perf_counter()
        snapshot = city_snapshot(cells)
        built_s = time.perf_counter() - began_s
        network = Network.from_reports(snapshot.reports, snapshot.bandwidth_hz)
        rows.append((cells, built_s, _millions_a_second(Queues(network), events)))
    return Table(
        "Simulator, cities",
        "Made-up cities under full reuse with adaptive rates; each user hears 16 neighbours.",
        ("Cells", "Seconds to build the reports", "Million events a second"),
        rows,
    )


def _per_user(events: float) -> Table:
    rows = []
    for build in (hall, campus, hetnet):
        topology, speeds = build(), []
        network = topology.network(link_model="lte").with_traffic(topology.population)
        rates = topology.population * full_reuse_factor(network, topology.population[None, :])
        active = np.random.default_rng(0).random((10, len(topology))) < 0.9
        for per_user, patterns in ((False, 0), (True, 0), (True, 10)):
            cells = topology.with_per_user(per_user).network(link_model="lte")
            queues = Queues(cells.with_traffic(0.7 * rates))
            if patterns:
                queues.set_allocation(Allocation(active, np.full(patterns, 1 / patterns)))
            speeds.append(_millions_a_second(queues, events))
        rows.append((build.__name__, *speeds))
    return Table(
        "Simulator, per-user cells",
        "Millions of events a CPU second, on LTE links at 0.7 of full reuse's limit.",
        ("Network", "As the paper's cells", "Per-user", "Per-user, 10 random patterns"),
        rows,
    )


def run(quick: bool) -> list[Table]:
    if quick:
        return [_seven_cells(1, 5e5), _cities((100,), 5e5), _per_user(2e5)]
    return [_seven_cells(5, 4e6), _cities((100, 1000, 10_000), 1e7), _per_user(1e6)]
