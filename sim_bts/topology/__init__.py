"""Networks to try: the paper's drops, real site lists, made-up cities, and venues."""

from sim_bts.topology.drops import hexagons, line
from sim_bts.topology.layout import Topology
from sim_bts.topology.sites import city, city_snapshot, from_sites
from sim_bts.topology.venues import campus, hall, hetnet

__all__ = [
    "Topology",
    "campus",
    "city",
    "city_snapshot",
    "from_sites",
    "hall",
    "hetnet",
    "hexagons",
    "line",
]
