"""The stretch of a scenario that full reuse finds hardest.

It need not be the one with most traffic in all: one crowded cell can fill while the rest are idle.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from sim_bts.engine.user_service import worst_full_reuse_rates
from sim_bts.scenario.own_load import loads
from sim_bts.scenario.world import World
from sim_bts.studies.compare.capacity import Window

_SAMPLES_A_WINDOW, _MOST_SAMPLES, _MOST_MODELLED = 4, 6000, 48
_CLEARLY = 1.03


def hardest_window(world: World, busiest: Window) -> Window:
    """Where some cell's load is highest; `busiest` itself, if that comes close."""
    length_s = busiest.duration_s
    count = min(round(_SAMPLES_A_WINDOW * world.duration_s / length_s), _MOST_SAMPLES)
    step_s = world.duration_s / count
    width = max(round(length_s / step_s), 1)
    rates = np.array([world.traffic.rates((k + 0.5) * step_s) for k in range(count)])
    means = uniform_filter1d(rates, width, axis=0)[width // 2 :][: count - width + 1]

    def peak(first: int) -> float:
        return float(loads(world.network, means[first]).max())

    # The load with every neighbour on is cheap, and says where the true one is worth working out.
    bound = (means / np.maximum(worst_full_reuse_rates(world.network), 1e-9)).max(axis=1)
    likely = np.unique(bound.round(9), return_index=True)[1][-_MOST_MODELLED:]
    first = max(likely.tolist(), key=peak)
    if peak(first) <= _CLEARLY * peak(min(round(busiest.start_s / step_s), len(means) - 1)):
        return busiest
    return Window(first * step_s, length_s, float(means[first].sum()) * world.topology.packet_bits)
