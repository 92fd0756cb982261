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

from controller.model import kernel_cache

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


def kernel(function: F, **options: bool) -> F:
    """Compile a function when it is first called."""
    # Numba checks only a kernel's own file, so its cache would outlive a change to a callee.
    function.__qualname__ += "_" + _callees_digest(function.__module__)
    compiled = numba.njit(**_OPTIONS | options)(function)
    if numba.extending.is_jitted(compiled):  # not under NUMBA_DISABLE_JIT
        kernel_cache.attach(compiled)
    return cast(F, compiled)


def uncounted_kernel(function: F) -> F:
    """A kernel that makes no arrays, and so need not count references to those it hands on."""
    return kernel(function, _nrt=False)


def inlined(function: F) -> F:
    """Compile a small function into each kernel that calls it, so that loops over it vectorise."""
    return cast(F, numba.njit(forceinline=True, **_OPTIONS)(function))


def uncounted_inlined(function: F) -> F:
    """`inlined` for an `uncounted_kernel`. Python cannot call it, which makes it quick to build."""
    options = {"_nrt": False, "no_cpython_wrapper": True, **_OPTIONS}
    return cast(F, numba.njit(forceinline=True, **options)(function))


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
