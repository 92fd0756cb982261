"""Positions in a table, as degrees or metres, and the plane on which distances are measured."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from controller.protocol.errors import InputError
from sim_bts.files.headers import Words, words
from sim_bts.files.numbers import Floats, Numbers, is_number
from sim_bts.files.table import Table, is_gap

ROLES = {
    "lat": ("lat", "latitude", "latdeg", "latitudedeg", "sitelat", "sitelatitude", "celllat",
            "celllatitude", "gpslat", "gpslatitude", "breite", "breitengrad", "latitud"),
    "lon": ("lon", "longitude", "lng", "long", "londeg", "longitudedeg", "sitelon", "sitelong",
            "sitelongitude", "celllon", "celllongitude", "gpslon", "gpslongitude", "lange",
            "langengrad", "longitud"),
    "x": ("xm", "x", "easting", "posx", "xpos"),
    "y": ("ym", "y", "northing", "posy", "ypos"),
    "lat_lon": ("latlon", "latlng", "latlong", "latitudelongitude", "geopoint2d"),
    "lon_lat": ("lonlat", "lnglat", "longlat", "longitudelatitude"),
    "point": (),
}  # fmt: skip
_ANOTHER = "rx nbr min sec end max"
RULES = {
    "lat": (Words("lat", but=f"lon {_ANOTHER}"),),
    "lon": (Words("lon", but=f"lat {_ANOTHER}"),),
    "point": (Words("point"), Words("lat lon"), Words("geo|gps")),
}
NEEDS = (("lat", "lon"), ("x", "y"), ("lat_lon",), ("lon_lat",), ("point",))

_SWAPPED = "check that latitude and longitude are in degrees, and not swapped"
_EARTH_RADIUS_M = 6_371_008.8
_METRES = {"km": 1000.0, "ft": 0.3048, "feet": 0.3048, "mi": 1609.344}
_PART = r"(\d{1,3}(?:[.,]\d+)?)"
_SEXAGESIMAL = re.compile(
    rf"([-NSEW]?) ?{_PART} ?"
    rf"(?:[°º:] ?(?:{_PART} ?['′’:]? ?)?(?:{_PART} ?(?:[\"″”]|'')?)?)? ?([NSEW]?)"
)
_MARKED = re.compile("[NSEWnsew°º:]")
_NUMBER = r"([-+]?\d+(?:\.\d+)?(?:e-\d+)?)"
_PAIR = re.compile(rf"[(\[]? ?{_NUMBER} ?[,; ] ?{_NUMBER}(?:[,; ]+{_NUMBER})? ?[)\]]?")
_LON_FIRST = re.compile(rf"(?:point ?z? ?\(|coordinates\W+?\[) ?{_NUMBER}[, ]+{_NUMBER}", re.I)
_LABELLED = [re.compile(rf"\b(?:{a})[a-z]*['\" :=]+{_NUMBER}", re.I) for a in ("lat", "lon|lng")]


def _is_angle(text: str) -> bool:
    return is_number(text) or _SEXAGESIMAL.fullmatch(text.upper()) is not None


def _is_point(text: str) -> bool:
    return bool(_stated_point(text) or ("." in text and _PAIR.fullmatch(text)))


VALUES = {
    **dict.fromkeys(("lat", "lon"), _is_angle),
    **dict.fromkeys(("x", "y"), is_number),
    **dict.fromkeys(("lat_lon", "lon_lat", "point"), _is_point),
}


class Positions(NamedTuple):
    points: Floats
    """A row for each of the table's: latitude and longitude, or x and y in metres. NaN if none."""
    in_degrees: bool


def read_positions(table: Table, numbers: Numbers, *, in_degrees: bool | None = None) -> Positions:
    """Degrees if the table has both kinds, unless `in_degrees` says otherwise."""
    roles = table.roles
    given = [need for need in NEEDS if {*need} <= roles.keys()]
    need = min(
        given,
        key=lambda need: (
            in_degrees is False and need != ("x", "y"),
            len(need) == 1 and not table.by_hand & {*need},
            bool(table.inferred & {*need}) and not table.by_hand & {*need},
            not (len(need) == 1 and table.by_hand & {*need}),
        ),
    )
    table.settle(*need)
    if need != ("x", "y"):
        if len(need) == 1:
            lat, lon = _pairs(table, need[0]).T
        else:
            lat = numbers.read(roles["lat"], -90, 90, special=_angle("NS"), remedy=_SWAPPED)
            lon = numbers.read(roles["lon"], -180, 360, special=_angle("EW"), remedy=_SWAPPED)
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


def has_positions(table: Table) -> bool:
    return any({*need} <= table.roles.keys() for need in NEEDS)


def _stated_point(text: str) -> tuple[float, float] | None:
    """Latitude and longitude, from a text that says which is which."""
    if found := _LON_FIRST.search(text):
        return float(found[2]), float(found[1])
    lat, lon = (label.search(text) for label in _LABELLED)
    return (float(lat[1]), float(lon[1])) if lat and lon else None


def _pairs(table: Table, role: str) -> Floats:
    """Latitude and longitude from one column."""
    column = table.roles[role]
    texts, codes = column.coded
    points, bare = np.full((len(texts), 2), np.nan), np.zeros(len(texts), np.bool_)
    for k, text in enumerate(texts):
        if pair := _PAIR.fullmatch(text):
            points[k], bare[k] = (float(pair[1]), float(pair[2])), True
        elif stated := _stated_point(text):
            points[k] = stated
        elif not is_gap(text):
            remedy = "is no position; write it as POINT (8.22 47.11), or leave it empty"
            raise table.error(column.coded.first_row(text), column, remedy)
    if role == "point" and bare.any():
        named = [word for word in words(column.header) if word in ("lat", "lon")]
        beyond = (np.abs(points[bare]) > 90).any(axis=0)
        if not named and not beyond.any():
            title = column.title
            remedy = f"map the column by hand, as lat_lon={title} or lon_lat={title}"
            cause = "may have the latitude or the longitude first"
            raise table.error(int(bare[codes].argmax()), column, f"{cause}; {remedy}")
        role = "lon_lat" if (named[0] == "lon" if named else beyond[0]) else "lat_lon"
    if role == "lon_lat":
        points[bare] = points[bare, ::-1]
    if (wrong := (np.abs(points) > (90, 360)).any(axis=1)).any():
        raise table.error(int(wrong[codes].argmax()), column, f"is not on the globe; {_SWAPPED}")
    return points[codes]


def _angle(sides: str) -> Callable[[str], float | None]:
    """Reads forms such as 53°32'35"N and 9.98 E; `sides` are the positive and the negative."""

    def degrees(text: str) -> float | None:
        found = _MARKED.search(text) and _SEXAGESIMAL.fullmatch(text.upper())
        if not found:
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
