"""Functions of a set of cells, held as arrays `[set, cell]` with the set's bits as the index.

A rate r_i(A) = Σ_B x_B · s_i(A ∩ B) is a sum over all pairs of sets. With μ_i the Möbius
transform of s_i it is Σ_{D ⊆ A} μ_i(D) · Σ_{B ⊇ D} x_B: two transforms of n · 2^n steps each.
"""

import numpy as np

from controller.model.compiled import Floats, kernel


@kernel
def _butterflies(flat: Floats, run: int, upwards: bool, sign: float) -> None:
    while run < len(flat):
        for start in range(0, len(flat), 2 * run):
            without, with_ = flat[start : start + run], flat[start + run : start + 2 * run]
            source, target = (without, with_) if upwards else (with_, without)
            for k in range(run):
                target[k] += sign * source[k]
        run *= 2


def _transform(values: Floats, upwards: bool, sign: float) -> Floats:
    values = np.ascontiguousarray(values)
    _butterflies(values.reshape(-1), values.size // len(values), upwards, sign)
    return values


def sum_over_subsets(values: Floats) -> Floats:
    """In place."""
    return _transform(values, True, 1.0)


def sum_over_supersets(values: Floats) -> Floats:
    """In place."""
    return _transform(values, False, 1.0)


def moebius(values: Floats) -> Floats:
    """The inverse of `sum_over_subsets`, in place."""
    return _transform(values, True, -1.0)
