"""The testbed: networks to try, and interacting queues to try plans on.

Names load on first use, so that the command line starts without NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sim_bts.engine.simulation import Simulation, simulate
    from sim_bts.scenario.load import full_reuse_limit, rates_at_load
    from sim_bts.topology import Topology, campus, city, from_sites, hall, hetnet, hexagons, line

__all__ = [
    "Simulation",
    "Topology",
    "campus",
    "city",
    "from_sites",
    "full_reuse_limit",
    "hall",
    "hetnet",
    "hexagons",
    "line",
    "rates_at_load",
    "simulate",
]

_HOMES = {
    "Simulation": "engine.simulation",
    "simulate": "engine.simulation",
    "full_reuse_limit": "scenario.load",
    "rates_at_load": "scenario.load",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'topology')}"), name)


def __dir__() -> list[str]:
    return list(__all__)
