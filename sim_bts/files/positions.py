"""Positions in a table, as degrees or metres, and the plane on which distances are measured."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from controller.protocol.errors import InputError
from sim_bts.files.numbers import Floats, Numbers
from sim_bts.files.table import Table

ROLES = {
    "lat": ("lat", "latitude", "latdeg", "latitudedeg", "sitelat", "sitelatitude", "celllat",
            "celllatitude", "gpslat", "gpslatitude", "breite", "breitengrad", "latitud"),
    "lon": ("lon", "longitude", "lng", "long", "londeg", "longitudedeg", "sitelon", "sitelong",
            "sitelongitude", "celllon", "celllongitude", "gpslon", "gpslongitude", "lange",
            "langengrad", "longitud"),
    "x": ("xm", "x", "easting", "posx", "xpos"),
    "y": ("ym", "y", "northing", "posy", "ypos"),
}  # fmt: skip
NEEDS = (("lat", "lon"), ("x", "y"))

_EARTH_RADIUS_M = 6_371_008.8
_METRES = {"km": 1000.0, "ft": 0.3048, "feet": 0.3048, "mi": 1609.344}
_PART = r"(\d{1,3}(?:[.,]\d+)?)"
_SEXAGESIMAL = re.compile(
    rf"([-NSEW]?) ?{_PART} ?"
    rf"(?:[°º:] ?(?:{_PART} ?['′’:]? ?)?(?:{_PART} ?(?:[\"″”]|'')?)?)? ?([NSEW]?)"
)


class Positions(NamedTuple):
    points: Floats
    """A row for each of the table's: latitude and longitude, or x and y in metres. NaN if none."""
    in_degrees: bool


def read_positions(table: Table, numbers: Numbers, *, in_degrees: bool | None = None) -> Positions:
    """Degrees if the table has both kinds, unless `in_degrees` says otherwise."""
    roles = table.roles
    has_degrees, has_metres = ({*need} <= roles.keys() for need in NEEDS)
    if has_degrees and not (in_degrees is False and has_metres):
        swapped = "check that latitude and longitude are in degrees, and not swapped"
        lat = numbers.read(roles["lat"], -90, 90, special=_angle("NS"), remedy=swapped)
        lon = numbers.read(roles["lon"], -180, 360, special=_angle("EW"), remedy=swapped)
        points = np.column_stack([lat, np.where(lon > 180, lon - 360, lon)])
        points[(points == 0).all(axis=1)] = np.nan  # what databases hold for "not surveyed"
        return Positions(points, True)
    x, y = (
        numbers.read(column, -1e8, 1e8) * _METRES.get(column.unit.lower(), 1.0)
        for column in (roles["x"], roles["y"])
    )
    points = np.column_stack([x, y])
    known = points[~np.isnan(points).any(axis=1)]
    if len(known) and (np.abs(known) <= (180, 90)).all() and 0 < np.ptp(known, axis=0).max() < 1:
        raise InputError(
            f"{table.name}: x and y span less than a metre; if they are degrees, "
            f"map them by hand, as lon={roles['x'].title} and lat={roles['y'].title}"
        )
    return Positions(points, False)


def _angle(sides: str) -> Callable[[str], float | None]:
    """Reads forms such as 53°32'35"N and 9.98 E; `sides` are the positive and the negative."""

    def degrees(text: str) -> float | None:
        found = _SEXAGESIMAL.fullmatch(text.upper())
        if found is None or not re.search("[NSEW°º:]", found[0]):
            return None
        side = found[1] + found[5]
        whole, minutes, seconds = (float((p or "0").replace(",", ".")) for p in found.groups()[1:4])
        if side not in ("", "-", *sides) or max(minutes, seconds) >= 60:
            return None
        return (whole + minutes / 60 + seconds / 3600) * (-1 if side in ("-", sides[1]) else 1)

    return degrees


def middle(lat_lon: Floats) -> tuple[float, float]:
    """The median position, also across the 180th meridian."""
    first = lat_lon[0, 1]
    east = (lat_lon[:, 1] - first + 180) % 360 - 180
    return float(np.median(lat_lon[:, 0])), float(first + np.median(east))


def to_plane_m(lat_lon: Floats, origin: tuple[float, float]) -> Floats:
    """Metres east and north of `origin`, in the azimuthal equidistant projection of a sphere."""
    lat, east = np.radians(lat_lon[:, 0]), np.radians(lat_lon[:, 1] - origin[1])
    sin0, cos0 = np.sin(np.radians(origin[0])), np.cos(np.radians(origin[0]))
    x = np.cos(lat) * np.sin(east)
    y = cos0 * np.sin(lat) - sin0 * np.cos(lat) * np.cos(east)
    sine = np.hypot(x, y)
    arc = np.arctan2(sine, sin0 * np.sin(lat) + cos0 * np.cos(lat) * np.cos(east))
    stretch = np.divide(arc, sine, out=np.ones_like(arc), where=sine > 0)
    return np.asarray(_EARTH_RADIUS_M * stretch[:, None] * np.column_stack([x, y]))
