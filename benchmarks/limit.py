"""How well full reuse's limit is found, judged by long plain runs on other packets."""

import time
from collections.abc import Callable

import numpy as np

from benchmarks.table import Table
from controller.model.link import LinkModel
from controller.model.network import Network
from sim_bts.engine import Queues
from sim_bts.engine.limit import full_reuse_factor
from sim_bts.topology import Topology, campus, city, hall, hetnet, hexagons

_KINDS: tuple[tuple[Callable[[int, int], Topology], int, LinkModel], ...] = (
    (hall, 12, "lte"),
    (campus, 12, "lte"),
    (hetnet, 12, "attenuated"),
    (hexagons, 7, "shannon"),
    (city, 25, "attenuated"),
)
_FIRST_SEED, _MARGIN = 100, 0.02


def _longest_queue(network: Network, packets: float) -> int:
    tally = Queues(network, seed=1).advance(packets / network.arrival_rate.sum())
    return int(tally.backlog.max())


def run(quick: bool) -> list[Table]:
    drops, packets = (1, 1e5) if quick else (2, 4e5)
    rows = []
    for build, cells, link in _KINDS[:2] if quick else _KINDS:
        took_s, below, above = [], [], []
        for seed in range(_FIRST_SEED, _FIRST_SEED + drops):
            topology = build(cells, seed)
            network, shape = topology.network(link_model=link), topology.population
            began_s = time.process_time()
            limit = shape * full_reuse_factor(network, shape[None, :])
            took_s.append(time.process_time() - began_s)
            below.append(_longest_queue(network.with_traffic(limit * (1 - _MARGIN)), packets))
            above.append(_longest_queue(network.with_traffic(limit * (1 + _MARGIN)), packets))
        queues = (", ".join(map(str, lengths)) for lengths in (below, above))
        rows.append((f"{build.__name__} of {cells}", str(link), float(np.median(took_s)), *queues))
    return [
        Table(
            "Full reuse's limit",
            f"Traffic by users, on {drops} drops of each kind. The longest queue at the end of a "
            f"run of {packets:,.0f} other packets, {_MARGIN:.0%} below and above the limit found.",
            ("Network", "Link", "CPU seconds to find it", "Queue below", "Queue above"),
            rows,
        )
    ]
