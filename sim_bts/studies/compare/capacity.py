"""The most traffic that a scheme carries at a given mean delay, in the scenario's busiest part."""

import math
from dataclasses import dataclass, replace

import numpy as np

from controller.control.policy import Setup
from controller.protocol.offsets import on_grid
from sim_bts.closed_loop.offline import Run, play
from sim_bts.scenario.world import World
from sim_bts.studies.compare.baselines import sampled_rates

_WINDOW_S, _CITY_WINDOW_S, _CITY_CELLS = 900.0, 300.0, 30
_LEAST_PERIODS, _WARM_UP_PERIODS, _SPARE_DWELLS = 12, 4, 4
_LONE_PACKETS = 10
_LEAST_LOAD = 0.02
TOLERANCE = 0.03
_MOST_TRIALS = 12
_NEAR, _NEAR_TRIALS = 1.08, 2


@dataclass(frozen=True)
class Window:
    start_s: float
    duration_s: float
    bits_per_s: float
    """The whole network's mean traffic in it."""


def busiest_window(world: World) -> Window:
    longest_s = _WINDOW_S if len(world.topology) < _CITY_CELLS else _CITY_WINDOW_S
    longest_s = max(longest_s, _LEAST_PERIODS * world.scenario.controller.period_s)
    duration_s = min(longest_s, world.duration_s)
    times_s, rates = sampled_rates(world)
    width = max(round(len(times_s) * duration_s / world.duration_s), 1)
    means = np.convolve(rates.sum(axis=1), np.ones(width) / width, "valid")
    first = int(np.argmax(means >= means.max() * (1 - 1e-9)))
    start_s = min(first * world.duration_s / len(times_s), world.duration_s - duration_s)
    return Window(start_s, duration_s, float(means[first]) * world.topology.packet_bits)


def default_target_s(world: World) -> float:
    """Ten times the delay of a packet that has the network to itself, to two digits."""
    mean = sampled_rates(world)[1].mean(axis=0)
    lone_s = float(np.average(1 / np.maximum(world.network.alone_rate, 1e-9), weights=mean))
    return float(f"{_LONE_PACKETS * lone_s:.2g}")


def in_window(run: Run, window: Window) -> Run:
    """After a warm-up. With handover offsets it lets them walk all the way, and queues drain."""
    setups = [run.world.scenario.controller.setup()]
    setups += [run.contender] if isinstance(run.contender, Setup) else []
    warm_up_s = _WARM_UP_PERIODS * setups[0].period_s
    for setup in setups:
        if span_db := on_grid(setup.settings.max_handover_offset_db):
            warm_up_s = max(warm_up_s, (span_db + _SPARE_DWELLS) * setup.handover_dwell_s)
    return replace(run, start_s=window.start_s, duration_s=window.duration_s, warm_up_s=warm_up_s)


def most_traffic(
    job: tuple[Run, Window, float], guess: float | None = None, tolerance: float = TOLERANCE
) -> float:
    """The factor on the traffic at which mean delay meets the target; 0 if it never does.

    A queue's 1 / delay falls in a line as traffic grows, so interpolating it needs few runs.
    A `guess` that is within a tenth saves some of those.
    """
    run, window, target_s = job
    run = in_window(run, window)

    def margin(scale: float) -> float:
        return target_s / max(play(replace(run, scale=scale)).delay_s, 1e-300) - 1

    per_load = 1 / run.world.peak_load
    low = high = None
    scale = guess or 0.85 * per_load
    for trial in range(_MOST_TRIALS):
        near = guess and trial < _NEAR_TRIALS
        found = margin(scale)
        if abs(found) < tolerance / 3:
            return scale
        if found > 0:
            low = (scale, found)
        else:
            high = (scale, found)
        if high is None:
            scale *= _NEAR if near else 1.3
        elif low is None and near:
            scale /= _NEAR
        elif low is None:
            if scale <= _LEAST_LOAD * per_load:
                return 0.0
            scale = max(scale * (0.7 if scale > 0.4 * per_load else 0.2), _LEAST_LOAD * per_load)
        else:
            part = low[1] / (low[1] - high[1])
            if math.log(high[0] / low[0]) < tolerance:
                return low[0] + part * (high[0] - low[0])
            scale = low[0] + min(max(part, 0.2), 0.8) * (high[0] - low[0])
    return low[0] if low else 0.0
