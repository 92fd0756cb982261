"""The testbed: networks to try, and interacting queues to try plans on.

Names load on first use, so that the command line starts without NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sim_bts.engine.simulation import Simulation, simulate
    from sim_bts.scenario.load import rates_at_load
    from sim_bts.topology import Topology, city, from_sites, hexagons, line

__all__ = [
    "Simulation",
    "Topology",
    "city",
    "from_sites",
    "hexagons",
    "line",
    "rates_at_load",
    "simulate",
]

_HOMES = {
    "Simulation": "engine.simulation",
    "simulate": "engine.simulation",
    "rates_at_load": "scenario.load",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'topology')}"), name)


def __dir__() -> list[str]:
    return list(__all__)
