"""Random numbers for the compiled loops, in streams that cost nothing to start."""

import math

import numpy as np
from numpy.typing import NDArray

from controller.model.compiled import inlined
from controller.model.logarithm import log2

Streams = NDArray[np.uint64]

# The generator is SplitMix64: a stream is a counter, so there can be one for every packet.
_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_MIX_1, _MIX_2 = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_LN_2 = math.log(2)


@inlined
def draw_bits(streams: Streams, cell: int) -> np.uint64:
    streams[cell] += _GAMMA
    z = streams[cell]
    z = (z ^ (z >> np.uint64(30))) * _MIX_1
    z = (z ^ (z >> np.uint64(27))) * _MIX_2
    return np.uint64(z ^ (z >> np.uint64(31)))


@inlined
def draw_uniform(streams: Streams, cell: int) -> float:
    """Strictly between 0 and 1."""
    return float((np.int64(draw_bits(streams, cell) >> np.uint64(12)) + 0.5) * 2.0**-52)


@inlined
def exponential(uniform: float) -> float:
    return -_LN_2 * log2(uniform)


@inlined
def pareto_scale(uniform: float, size_tail: float) -> float:
    """A factor with mean 1, which gives an exponential size a tail of that index."""
    return float((1 - 1 / size_tail) * uniform ** (-1 / size_tail))
