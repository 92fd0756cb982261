"""One network from a user's site list, drive test, or both."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from agents.grouping import NOISE_DBM
from sim_bts.files.choice import EVERYTHING, Choice
from sim_bts.files.directory import Directory
from sim_bts.files.measurements import Measurements, read_measurements
from sim_bts.files.numbers import Decimal, Floats
from sim_bts.files.sites import Sites, read_sites, read_users
from sim_bts.files.table import listed
from sim_bts.scenario import plausibility
from sim_bts.topology import Topology
from sim_bts.topology.sites import from_site_list

_SPOTS_A_CELL = 32
_MADE_UP_SPACING_M = 100.0


@dataclass(frozen=True)
class Given:
    """Files of one sort, and how to read them."""

    paths: Sequence[Path]
    columns: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None
    decimal: Decimal | None = None
    choice: Choice = EVERYTHING

    @property
    def options(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("columns", "encoding", "decimal", "choice")}


@dataclass(frozen=True, eq=False)
class OwnNetwork:
    topology: Topology
    directory: Directory
    """The names under which a trace may know its cells."""
    surveyed: frozenset[str]
    """The cells whose positions are their masts'. The others' only serve for maps."""


def own_network(
    sites: Given,
    users: Given,
    measurements: Given,
    *,
    nearest: int | None = None,
    floor_dbm: float | None = None,
    seed: int = 0,
    per_user: bool = True,
) -> OwnNetwork:
    """A drive test gives the levels if there is one, and a site list the names and positions."""
    listing = read_sites(sites.paths, **sites.options) if sites.paths else None
    if measurements.paths:
        floor_dbm = NOISE_DBM if floor_dbm is None else floor_dbm
        measured = read_measurements(
            measurements.paths,
            floor_dbm=floor_dbm,
            sites=listing,
            per_user=per_user,
            **measurements.options,
        )
        topology = _measured(measured, listing, nearest)
    else:
        assert listing is not None
        people = read_users(users.paths, listing, **users.options) if users.paths else None
        topology = from_site_list(listing, people, nearest=nearest, seed=seed)
        topology = _warned(topology, plausibility.of_guessed_levels(topology))
    if listing is not None:
        topology = replace(topology, names={**topology.names, **listing.names})
    topology = _warned(topology.with_per_user(per_user), plausibility.of_network(topology))
    if listing is None:
        return OwnNetwork(topology, Directory(topology.cells), frozenset())
    return OwnNetwork(topology, listing.directory.adding(topology.cells), frozenset(listing.ids))


def _warned(topology: Topology, warnings: Sequence[str]) -> Topology:
    return replace(topology, warnings=(*topology.warnings, *warnings))


def _measured(measured: Measurements, sites: Sites | None, nearest: int | None) -> Topology:
    """The cells that serve samples."""
    cells, warnings = list(measured.users), list(measured.warnings)
    places: dict[str, int] = {}
    if sites is not None:
        warnings[:0] = sites.warnings
        if undriven := [cell for cell in sites.ids if cell not in measured.users]:
            warnings.append(
                f"left out cells of the site list that serve no sample of the drive test "
                f"({len(undriven)}): {listed(undriven)}"
            )
        sites = sites.only([k for k, cell in enumerate(sites.ids) if cell in measured.users])
        sites = sites if nearest is None else sites.nearest(nearest)
        places = {cell: k for k, cell in enumerate(sites.ids)}
        cells = [*places, *(cell for cell in cells if cell not in places and nearest is None)]
    xy_m = np.full((len(cells), 2), np.nan)
    for k, cell in enumerate(cells):
        if sites is not None and cell in places:
            xy_m[k] = sites.xy_m[places[cell]]
        elif len(measured.xy_m[cell]):
            xy_m[k] = np.median(measured.xy_m[cell], axis=0)
    warnings += plausibility.of_samples({cell: measured.samples[cell] for cell in cells})
    spots = [at[:: len(at) // _SPOTS_A_CELL + 1] for at in map(measured.xy_m.__getitem__, cells)]
    xy_m = _all_placed(xy_m)
    spots = [at if len(at) else xy_m[k : k + 1] for k, at in enumerate(spots)]
    return Topology(
        cells=tuple(cells),
        xy_m=xy_m,
        tiers=tuple(sites.tiers[places[c]] if sites and c in places else "pico" for c in cells),
        users=tuple(measured.users[cell] for cell in cells),
        user_xy_m=np.vstack(spots),
        user_cell=np.repeat(np.arange(len(cells)), list(map(len, spots))),
        population=np.array([sum(g.weight for g in measured.users[cell]) for cell in cells]),
        lat_lon=_lat_lon(xy_m, sites) if sites else None,
        warnings=tuple(warnings),
        names=measured.names,
    )


def _lat_lon(xy_m: Floats, sites: Sites) -> Floats | None:
    """The listed cells come first and keep their own; the rest, for maps, count from the first."""
    if sites.lat_lon is None:
        return None
    east, north = ((xy_m[len(sites.ids) :] - xy_m[0]) / 111_195).T  # metres a degree
    lat, lon = sites.lat_lon[0]
    rest = np.clip(lat + north, -90, 90), (lon + east / np.cos(np.radians(lat)) + 180) % 360 - 180
    return np.vstack([sites.lat_lon, np.column_stack(rest)])


def _all_placed(xy_m: Floats) -> Floats:
    """Maps and hot spots need a position, so cells with none stand in rows beside the others."""
    unknown = np.flatnonzero(np.isnan(xy_m[:, 0]))
    corner = np.nanmax(xy_m, axis=0) if len(unknown) < len(xy_m) else np.zeros(2)
    grid = np.column_stack(divmod(np.arange(len(unknown)), int(np.sqrt(len(unknown))) + 1))
    placed = xy_m.copy()
    placed[unknown] = corner + _MADE_UP_SPACING_M * (grid + 1)
    return placed
