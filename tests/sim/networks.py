"""Small networks whose answers are known, and the exact chain to check the simulator against."""

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from controller.model.network import Network
from controller.protocol.report import Snapshot


def tables(*cells):
    """Cells of (name, arrival rate, {neighbours: packets/s on the whole band})."""
    reports = [
        {
            "cell": name,
            "arrival_rate": arrivals,
            "packet_bits": 1e6,
            "efficiency": [{"with": list(others), "bps_hz": r} for others, r in rates.items()],
        }
        for name, arrivals, rates in cells
    ]
    return Snapshot.model_validate({"bandwidth_hz": 1e6, "reports": reports})


def single(arrivals, service):
    return tables(("a", arrivals, {"": service}))


def with_idle_cells(snapshot, count):
    """Past eight cells the engine judges offers another way."""
    idle = tables(*((f"idle-{k}", 0, {"": 1}) for k in range(count))).reports if count else ()
    return snapshot.model_copy(update={"reports": snapshot.reports + idle})


def network_of(snapshot):
    return Network.from_reports(snapshot.reports, snapshot.bandwidth_hz)


def exact_chain(arrivals, rates_when, most):
    """The stationary law of queues cut off at `most`; `rates_when(busy)` gives service rates."""
    shape = (most + 1,) * len(arrivals)
    rates = {busy: rates_when(busy) for busy in itertools.product((0, 1), repeat=len(arrivals))}
    number = np.arange(np.prod(shape)).reshape(shape)
    moves = []
    for state in np.ndindex(shape):
        served = rates[tuple(int(length > 0) for length in state)]
        for cell, length in enumerate(state):
            for step, rate in ((1, arrivals[cell]), (-1, served[cell])):
                if 0 <= length + step <= most:
                    after = (*state[:cell], length + step, *state[cell + 1 :])
                    moves += [(number[after], number[state], rate), (number[state],) * 2 + (-rate,)]
    to, source, rate = zip(*moves, strict=True)
    balance = sparse.csc_array((rate, (to, source)))
    law = np.r_[1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray().ravel())]
    return (law / law.sum()).reshape(shape)
