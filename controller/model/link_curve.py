"""Link models as the kernels take them: a code, and a curve to look values up in."""

import math
from functools import lru_cache

import numpy as np

from controller.model.compiled import Floats, inlined
from controller.model.link import LinkModel, RadioLink
from controller.model.logarithm import bits_of, log2

SHANNON, RAYLEIGH, ATTENUATED, SAMPLED = 0, 1, 2, 3

_ATTENUATION, _MOST_BPS_HZ, _CUTOFF_BPS_HZ = 0.6, 4.4, math.log2(1.1)  # cut off below -10 dB
_CURVE_STEPS_PER_BIT, _CURVE_BITS = 128, 48

# A sampled curve is indexed by the leading bits of the interference, which takes no logarithm.
_STEP_BITS, _LEAST_OCTAVE, _OCTAVES = 5, -50, 74
_SHIFT = 52 - _STEP_BITS
_FIRST_KEY = (1023 + _LEAST_OCTAVE) << _STEP_BITS
_LEAST_INTERFERENCE, _MOST_INTERFERENCE = 2.0**_LEAST_OCTAVE, 2.0 ** (_LEAST_OCTAVE + _OCTAVES - 1)
_EDGE = 1 + 1e-9  # a user exactly at the least SINR is served, whatever the rounding


@lru_cache(maxsize=64)
def link_curve(link_model: LinkModel) -> tuple[int, Floats]:
    """The code and the curve for `link_bps_hz`."""
    if link_model == "rayleigh":
        return RAYLEIGH, _rayleigh_curve()
    if link_model in ("shannon", "attenuated"):
        return SHANNON if link_model == "shannon" else ATTENUATED, np.zeros(0)
    return SAMPLED, sampled_curve(link_model)


def _rayleigh_curve() -> Floats:
    """Ergodic efficiency at equal steps of Shannon's: values and slopes, interleaved."""
    from scipy.special import exp1

    shannon = np.arange(1, _CURVE_BITS * _CURVE_STEPS_PER_BIT + 1) / _CURVE_STEPS_PER_BIT
    x = 1 / np.expm1(shannon * math.log(2))
    nats = np.exp(x) * exp1(x)
    slope = (1 - x * nats) * (1 + x)
    points = np.column_stack([np.r_[0, nats / math.log(2)], np.r_[1, slope] / _CURVE_STEPS_PER_BIT])
    return points.ravel()


@lru_cache(maxsize=64)
def sampled_curve(link_model: LinkModel) -> Floats:
    """The most interference that a user can bear, then b/s/Hz at 32 levels of it an octave."""
    link = link_model if isinstance(link_model, RadioLink) else RadioLink(base=link_model)
    octave, step = np.divmod(np.arange(_OCTAVES << _STEP_BITS), 1 << _STEP_BITS)
    sinr = 1 / np.ldexp(1 + step / (1 << _STEP_BITS), octave + _LEAST_OCTAVE)
    bps_hz, least_sinr = _one_layer(link, sinr)
    for layers in range(2, link.layers + 1):  # they share the power, so the best rank is chosen
        each = _one_layer(link, sinr / layers)[0] * (sinr / layers >= least_sinr)
        bps_hz = np.maximum(bps_hz, layers * each)
    return np.asarray(np.r_[_EDGE / least_sinr, link.scale() * bps_hz])


def _one_layer(link: RadioLink, sinr: Floats) -> tuple[Floats, float]:
    """Efficiencies with no cut-off, and the SINR below which there is no service."""
    if (points := link.points()) is not None:
        sinr_db, bps_hz = np.array(points).T
        return np.interp(10 * np.log10(sinr), sinr_db, bps_hz), 10 ** (sinr_db[0] / 10)
    if link.base == "attenuated":
        return np.minimum(_ATTENUATION * np.log2(1 + sinr), _MOST_BPS_HZ), 0.1
    if link.base == "rayleigh":
        from scipy.special import exp1

        x = np.minimum(1 / sinr, 500)  # beyond, exp overflows and the series is as good
        nats = np.where(x < 500, np.exp(x) * exp1(x), sinr - sinr**2)
        return nats / math.log(2), 1 / _MOST_INTERFERENCE
    return np.log2(1 + sinr), 1 / _MOST_INTERFERENCE


@inlined
def shannon_bps_hz(interference: float) -> float:
    return log2(1.0 + 1.0 / interference)


@inlined
def sampled_bps_hz(curve: Floats, interference: float) -> float:
    """Efficiency on a `sampled_curve`."""
    bits = bits_of(min(max(interference, _LEAST_INTERFERENCE), _MOST_INTERFERENCE))
    at = np.uint64((bits >> _SHIFT) - _FIRST_KEY + 1)  # unsigned: no test for a negative index
    low, high = curve[at], curve[at + np.uint64(1)]
    value = low + (high - low) * (bits & (1 << _SHIFT) - 1) * (1 / (1 << _SHIFT))
    return float(value) if interference <= curve[0] else 0.0


@inlined
def link_bps_hz(link_model: int, curve: Floats, interference: float) -> float:
    """A user's efficiency at a SINR of 1 / interference."""
    if link_model == SAMPLED:
        return sampled_bps_hz(curve, interference)
    shannon = shannon_bps_hz(interference)
    if link_model == SHANNON:
        return shannon
    if link_model == ATTENUATED:
        usable = shannon >= _CUTOFF_BPS_HZ - 1e-12
        return min(_ATTENUATION * shannon, _MOST_BPS_HZ) if usable else 0.0
    if shannon >= _CURVE_BITS:
        return float(curve[-2] + shannon - _CURVE_BITS)
    step = int(shannon * _CURVE_STEPS_PER_BIT)
    t = shannon * _CURVE_STEPS_PER_BIT - step
    low, low_slope = curve[2 * step], curve[2 * step + 1]
    rise, high_slope = curve[2 * step + 2] - low, curve[2 * step + 3]
    cubic = low_slope + high_slope - 2 * rise
    return float(low + t * (low_slope + t * (rise - low_slope - cubic + t * cubic)))
