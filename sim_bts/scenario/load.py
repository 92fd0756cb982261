"""Traffic stated as a *load*: its ratio to the most of that shape that the network can carry.

That most is the solver's `headroom`, at worst-case rates on a continuous band. It is exact up to
20 cells. Beyond, it is a figure known to be reached, so the true load may be a little lower.
Traffic may be stated against full reuse's limit instead, which is found by simulation.
"""

from typing import get_args

import numpy as np

from controller.allocation.bounds.headroom import throughput_factor
from controller.model.compiled import Floats
from controller.model.link import LinkModel, check_link_model
from controller.model.network import IDLE_RATE, Network
from controller.protocol.errors import InputError, shown, suggestion
from controller.protocol.report import Snapshot
from sim_bts.engine.limit import full_reuse_factor
from sim_bts.engine.user_service import worst_full_reuse_rates
from sim_bts.scenario.config import Spread
from sim_bts.topology.layout import BANDWIDTH_HZ, Topology

_MOST_SOLVES = {20: 200, 200: 32, 2000: 8}  # by the number of cells; 3 beyond
_NEAR_ENOUGH = 1.002


def rates_at_load(
    topology: Topology,
    load: float,
    spread: Spread = "equal",
    bandwidth_hz: float = BANDWIDTH_HZ,
    link_model: LinkModel = "shannon",
) -> Floats:
    """Each cell's packets a second, such that `headroom` is 1 / `load`.

    They are `equal`, or in proportion to each cell's full-reuse `rate`, or to its `users`.
    """
    if not 0 <= load < np.inf:
        raise InputError(f"load: got {shown(load)}; use 0 or more, where 1 fills the network")
    network = topology.network(bandwidth_hz, link_model)
    weights = spread_weights(topology, spread, network)
    return weights * load / peak_load(network, weights[None, :])


def full_reuse_limit(snapshot: Snapshot, link_model: LinkModel = "shannon") -> float:
    """The largest factor on a snapshot's traffic at which full reuse is stable, to about 2%.

    It is found on the queues, where idle cells do not interfere. With no traffic it is infinite.
    """
    check_link_model(link_model)
    network = Network.from_reports(snapshot.reports, snapshot.bandwidth_hz, link_model)
    return full_reuse_factor(network, network.arrival_rate[None, :])


def spread_weights(topology: Topology, spread: Spread, network: Network) -> Floats:
    if spread not in get_args(Spread):
        remedy = suggestion(str(spread), get_args(Spread))
        raise InputError(f"spread: {shown(spread)} is unknown; {remedy}")
    if spread == "rate":
        return worst_full_reuse_rates(network)
    return topology.population if spread == "users" else np.ones(len(topology))


def peak_load(network: Network, rates: Floats) -> float:
    """The highest load among `rates[time, cell]`.

    A solve at one time shows a set of rates that can be served, which caps the load at every
    other time. The time with the highest cap is solved next, until none could beat the peak, or a
    large network has had its few solves.
    """
    if not rates.any():
        raise InputError("there is no traffic at all; give some cell traffic, or users")
    if (dead := rates.any(axis=0) & (network.alone_rate == 0)).any():
        cell = shown(network.cells[int(dead.argmax())])
        raise InputError(f"cell {cell} reaches none of its users; remove it, or raise its power")
    rates = np.where(rates < IDLE_RATE, 0, rates)
    served = worst_full_reuse_rates(network)
    cap, peak = np.full(len(rates), np.inf), 0.0
    for _ in range(next((most for size, most in _MOST_SOLVES.items() if len(network) <= size), 3)):
        cap = np.minimum(cap, (rates / (served + 1e-100)).max(axis=1))
        time = int(cap.argmax())
        if cap[time] <= peak * _NEAR_ENOUGH:
            break
        factor = throughput_factor(network.with_traffic(rates[time]), "conservative")
        served, peak = rates[time] * factor, max(peak, 1 / factor)
    return peak
