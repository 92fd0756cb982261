"""Networks to try: the paper's drops, real site lists, and made-up cities."""

from sim_bts.topology.drops import hexagons, line
from sim_bts.topology.layout import Topology
from sim_bts.topology.sites import city, city_snapshot, from_sites

__all__ = ["Topology", "city", "city_snapshot", "from_sites", "hexagons", "line"]
