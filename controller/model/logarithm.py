"""A base-2 logarithm that vectorises. The C library's does not, and it is most of our work."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from controller.model.compiled import inlined

_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_MANTISSA_BITS = 52
_TWO_OVER_LN2 = 2.8853900817779268


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


bits_of = intrinsic(lambda _, value: (types.int64(types.float64), _reinterpret))
_float_of = intrinsic(lambda _, bits: (types.float64(types.int64), _reinterpret))


@inlined
def log2(value: float) -> float:
    """log2 of a positive, finite, normal number, to about 1e-15."""
    bits = bits_of(value)
    exponent = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = _float_of(bits - (exponent << _MANTISSA_BITS))  # between 0.71 and 1.41
    z = (mantissa - 1.0) / (mantissa + 1.0)
    s = z * z
    tail = 1 / 9 + s * (1 / 11 + s * (1 / 13 + s * (1 / 15 + s * (1 / 17))))
    atanh = z * (1.0 + s * (1 / 3 + s * (1 / 5 + s * (1 / 7 + s * tail))))
    result: float = exponent + _TWO_OVER_LN2 * atanh
    return result
