"""The spectrum controller. The names in `__all__` are its Python API; submodules are private.

Names load on first use, so that agents and the command line start without NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from controller.allocation.solver import Solver, solve
    from controller.model.carrier import Carrier
    from controller.model.link import RadioLink
    from controller.model.settings import Settings
    from controller.protocol.errors import InputError
    from controller.protocol.plan import Plan
    from controller.protocol.report import Report, Snapshot
    from controller.runtime.snapshot_file import load_snapshot

__all__ = [
    "Carrier",
    "InputError",
    "Plan",
    "RadioLink",
    "Report",
    "Settings",
    "Snapshot",
    "Solver",
    "load_snapshot",
    "solve",
]

_HOMES = {
    "Carrier": "model.carrier",
    "InputError": "protocol.errors",
    "Plan": "protocol.plan",
    "RadioLink": "model.link",
    "Report": "protocol.report",
    "Settings": "model.settings",
    "Snapshot": "protocol.report",
    "Solver": "allocation.solver",
    "load_snapshot": "runtime.snapshot_file",
    "solve": "allocation.solver",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
