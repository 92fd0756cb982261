"""A link's curve as straight pieces in the interference, which give a value and a slope at once."""

from functools import lru_cache

import numpy as np

from controller.model.compiled import Floats, inlined, kernel
from controller.model.link_curve import link_bps_hz
from controller.model.logarithm import bits_of

_STEP_BITS, _LEAST_OCTAVE, _OCTAVES = 5, -50, 74
_PIECES = _OCTAVES << _STEP_BITS
_FIRST_KEY = (1023 + _LEAST_OCTAVE) << _STEP_BITS
_FADE = 4
LEAST_INTERFERENCE = 2.0**_LEAST_OCTAVE
MOST_INTERFERENCE = 2.0 ** (_LEAST_OCTAVE + _OCTAVES)
"""More changes no rate, and would leave a sum no digits for the rest."""


@lru_cache(maxsize=64)
def pieces_of(link_model: int, curve: bytes) -> Floats:
    """For each piece its b/s/Hz at no interference, then its slope.

    Past a link's cut-off the curve fades steeply instead of dropping to 0. Weak interferers are
    not always at their mean, so such a user is sometimes served, and a search needs the slope.
    """
    octave, step = np.divmod(np.arange(_PIECES), 1 << _STEP_BITS)
    heard = np.ldexp(1 + step / (1 << _STEP_BITS), octave + _LEAST_OCTAVE)
    bps_hz = _efficiencies(link_model, np.frombuffer(curve).copy(), heard)
    last = int(np.flatnonzero(bps_hz).max(initial=0))
    bps_hz[last:] = bps_hz[last] * (heard[last] / heard[last:]) ** _FADE
    slope = np.r_[np.diff(bps_hz) / np.diff(heard), 0.0]
    return np.column_stack([bps_hz - slope * heard, slope]).ravel()


@kernel
def _efficiencies(link_model: int, curve: Floats, interference: Floats) -> Floats:
    bps_hz = np.empty(len(interference))
    for k in range(len(interference)):
        bps_hz[k] = link_bps_hz(link_model, curve, interference[k])
    return bps_hz


@inlined
def on_curve(lines: Floats, curve: int, heard: float) -> tuple[float, float]:
    """b/s/Hz and its slope, on the pieces from `curve` on, for at least `LEAST_INTERFERENCE`."""
    piece = min((bits_of(heard) >> 52 - _STEP_BITS) - _FIRST_KEY, _PIECES - 1)
    slope = lines[np.uint64(curve + 2 * piece + 1)]  # unsigned: no test for a negative index
    return lines[np.uint64(curve + 2 * piece)] + slope * heard, slope
