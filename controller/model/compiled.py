"""How our loops are compiled: cached on disk, and without the GIL so that MQTT stays alive."""

import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
F = TypeVar("F", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. Infinities and NaN keep their meaning.
_OPTIONS = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
}


def kernel(function: F) -> F:
    """Compile a function when it is first called."""
    # Numba checks only a kernel's own file, so its cache would outlive a change to a callee.
    function.__qualname__ += "_" + _callees_digest(function.__module__)
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # nowhere to write a cache: compile in every process
        return cast(F, numba.njit(**_OPTIONS)(function))


def inlined(function: F) -> F:
    """Compile a small function into each kernel that calls it, so that loops over it vectorise."""
    return cast(F, numba.njit(forceinline=True, **_OPTIONS)(function))


@cache
def _callees_digest(module: str) -> str:
    """A digest of the other modules whose compiled functions this one imports."""
    names = vars(sys.modules[module]).values() if module in sys.modules else ()
    others = {item.py_func.__module__ for item in names if numba.extending.is_jitted(item)} - {
        module
    }
    digest = hashlib.sha256()
    for other in sorted(others):
        digest.update((inspect.getsource(sys.modules[other]) + _callees_digest(other)).encode())
    return digest.hexdigest()[:8]
