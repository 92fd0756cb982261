"""Numba's cache on disk, made harmless: whatever is wrong with it costs time, and nothing else."""

import contextlib
import logging
from typing import Any

from numba.core.caching import FunctionCache

_log = logging.getLogger("bandplan.cache")
_warned = False


def attach(dispatcher: Any) -> None:
    """In place of `cache=True`, which lets a damaged file or a full disk raise."""
    try:
        dispatcher._cache = _Cache(dispatcher.py_func)
    except (RuntimeError, OSError):
        _warn_once("no directory takes the cache of compiled code, so every start compiles it")


class _Cache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception as error:  # unpickling a cut file may raise anything
            _warn_once(f"compiling afresh, since {self.cache_path} is damaged ({error!r})", "")
            with contextlib.suppress(OSError):
                self.flush()  # saving reads the index first
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:
            _warn_once(f"cannot keep compiled code in {self.cache_path} ({error})")


def _warn_once(text: str, remedy: str = "; make room, or set NUMBA_CACHE_DIR") -> None:
    global _warned
    if not _warned:
        _warned = True
        _log.warning("%s%s", text, remedy)
