"""The most traffic that full reuse carries, found on the queues themselves.

Idle neighbours do not interfere, so no formula gives it. At the limit one cell is always busy and
just keeps up. So one run throttles all traffic to hold the longest queue at a fixed length, and
what it let through on average is the limit. A mean-field estimate tells it where to start, and
which moments of a changing traffic are worth a run.
"""

import math

import numpy as np

from controller.model.compiled import Bools, Floats, kernel
from controller.model.efficiency import Links, group_efficiency
from controller.model.network import IDLE_RATE, Network
from sim_bts.engine.queues import Queues

_HELD_PACKETS, _STEP_PACKETS = 60, 40  # in the fullest cell
_PROPORTIONAL, _INTEGRAL = 0.1, 0.004
_STEPS, _LEAST_STEPS, _SETTLING_STEPS, _MOST_PACKETS = 600, 100, 60, 1e6
_MOST_MOMENTS, _MOST_RUNS, _RIVAL = 128, 3, 1.15
_ROUNDS = 16
_LEAST_PART = 0.02
"""A user who is shut out at mean power is still served in the gaps, at about this of its best."""


def full_reuse_factor(network: Network, rates: Floats) -> float:
    """The largest factor on all of `rates[time, cell]` at which every queue is stable at any time.

    It is infinite with no traffic, and 0 if cells come to shut out each other's users for good.
    The same arguments always give the same figure. The scheduler plays no part, since under full
    reuse all of a user's blocks are alike.
    """
    rates = np.unique(np.where(rates < IDLE_RATE, 0.0, rates), axis=0)
    alone = _mean_field_load(network.links, network.per_user, np.ones(len(network)), 1)
    rates = rates[np.argsort(-(rates * alone).max(axis=1), kind="stable")[:_MOST_MOMENTS]]
    loads = np.array([_mean_field_load(network.links, network.per_user, r, _ROUNDS) for r in rates])
    peaks, factor = loads.max(axis=1), math.inf
    by_fullest: dict[int, int] = {}
    for time in np.argsort(-peaks, kind="stable").tolist():
        if peaks[time] * _RIVAL > peaks.max():
            by_fullest.setdefault(int(loads[time].argmax()), time)
    for cell, time in list(by_fullest.items())[:_MOST_RUNS]:
        carried = _throttled(Queues(network), rates[time] / peaks[time], cell)
        factor = min(factor, carried / peaks[time])
    return float(factor)


def _throttled(queues: Queues, rates: Floats, fullest: int) -> float:
    """The mean factor on `rates` that keeps the longest queue at its length."""
    trend, excess, slowest_rate = 0.0, 0.0, rates[fullest]
    counted, packets = list[tuple[float, float]](), 0.0
    for step in range(_SETTLING_STEPS + _STEPS):
        # A step suits the slowest cell that has been full. A faster one may hold more packets.
        span_s = min(_STEP_PACKETS / slowest_rate, _MOST_PACKETS / _LEAST_STEPS / rates.sum())
        held = _HELD_PACKETS * np.maximum(rates * span_s / _STEP_PACKETS, 1)
        factor, step_s = math.exp(trend - _PROPORTIONAL * excess), span_s / math.exp(trend)
        fill = queues.advance(step_s, factor * rates).backlog / held
        if (excess := min(fill.max() - 1, 30.0)) > 0:
            slowest_rate = min(slowest_rate, rates[fill.argmax()])
        trend -= _INTEGRAL * min(excess, 3.0) * (4 if step < _SETTLING_STEPS // 2 else 1)
        trend = max(trend, math.log(_LEAST_PART))
        if step >= _SETTLING_STEPS:
            counted.append((factor, step_s))
            if (packets := packets + factor * step_s * rates.sum()) > _MOST_PACKETS:
                break
    factors, lengths_s = np.array(counted).T
    jammed = queues.advance(lengths_s.sum(), np.zeros(len(rates))).backlog.any()
    return 0.0 if jammed else float(np.average(factors, weights=lengths_s))


@kernel
def _mean_field_load(links: Links, per_user: Bools, rates: Floats, rounds: int) -> Floats:
    """Each cell's load while the fullest is always on, and the others at their mean power."""
    busy, load = np.zeros(len(rates)), np.zeros(len(rates))
    for _ in range(rounds):
        fullest = 1e-300
        for cell in range(len(rates)):
            whole_band, airtime, mean_rate = 0.0, 0.0, 0.0
            for group in range(links.group_start[cell], links.group_start[cell + 1]):
                interference = links.floor[group]
                best = group_efficiency(links, group, interference)
                for link in range(links.link_start[group], links.link_start[group + 1]):
                    interference += links.link_gain[link] * busy[links.link_cell[link]]
                bps_hz = max(group_efficiency(links, group, interference), _LEAST_PART * best)
                whole_band += links.weight[group]
                mean_rate += links.weight[group] * bps_hz
                airtime += links.weight[group] / bps_hz if best else 0.0
            each_s = airtime / whole_band**2 if per_user[cell] else 1 / max(mean_rate, 1e-100)
            load[cell] = rates[cell] * each_s
            fullest = max(fullest, load[cell])
        for cell in range(len(rates)):
            busy[cell] += 0.7 * (load[cell] / fullest - busy[cell])
    return load
