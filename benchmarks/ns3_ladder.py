"""Traffic carried at a target delay, from few runs: ns-3 is too slow for a fine search."""

import math
from collections.abc import Callable

TARGET_S = 0.1
_MOST_STEPS = 12


def carried(delay_s: Callable[[float], float], load: float, step: float) -> float:
    """Step from `load` until the delay crosses the target, and interpolate its logarithm.

    It is 0 if no load above 0 meets the target.
    """
    here_s = delay_s(load)
    step = step if here_s < TARGET_S else -step
    for _ in range(_MOST_STEPS):
        if (following := round(load + step, 6)) <= 0:
            return 0.0
        there_s = delay_s(following)
        if (here_s < TARGET_S) != (there_s < TARGET_S):
            return load + step * math.log(TARGET_S / here_s) / math.log(there_s / here_s)
        load, here_s = following, there_s
    raise RuntimeError(f"the delay is still {here_s:.3g} s at a load of {load:g}")
