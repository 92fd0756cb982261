"""Drops that are like real networks: shadowed, per-user, and with crowds.

Levels are in dBm over 20 MHz. Each place goes to the cell that it hears best.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from controller.model.compiled import Floats
from controller.protocol.errors import InputError, shown
from sim_bts.topology.layout import Topology, seeded
from sim_bts.topology.propagation import NOISE_DBM, PATH_LOSS, PathLoss, Transmitters
from sim_bts.topology.shadowing import Shadowing

_INDOOR = PathLoss(24 - 32.4 - 20 * math.log10(3.6), 1.73)  # 24 dBm at 3.6 GHz
_PICO, _MACRO = (
    replace(PATH_LOSS[tier], at_1_m_dbm=PATH_LOSS[tier].at_1_m_dbm + antenna_db)
    for tier, antenna_db in (("pico", 5), ("macro", 14))
)
_PLACES_A_CELL, _MOST_PLACES, _HEARD, _CELLS_A_CROWD = 30, 1_000_000, 11, 12
_JITTER = 0.15  # of the spacing
_PICOS_A_MACRO, _MACRO_SPACING_M = 4, 500.0
_PICO_FROM_MACRO_M, _PICOS_APART_M, _CLUSTER_M, _CLUSTERED_PART = (75.0, 250.0), 40.0, 40.0, 2 / 3
_TRIES = 256


def hall(
    cells: int = 12, seed: int = 0, *, places: int | None = None, shadowing_db: float = 3.0
) -> Topology:
    """An indoor hall, 120 by 50 m for 12 cells, with a crowd that has ten times the traffic."""
    random = seeded(cells, seed)
    xy_m, size_m = _grid(cells, round(math.sqrt(cells / 3)), (20.0, 25.0), random)
    radios = Transmitters(xy_m, [_INDOOR] * cells, shadowing=Shadowing(shadowing_db, seed, 0.0))
    users = _peopled(radios, random.random((_count(places, cells), 2)) * size_m, 10.0, random)
    weight = _crowds(users, cells, size_m, 15.0, 10.0, random)
    return _served(_numbered("cell", cells), ("pico",) * cells, radios, users, weight, random)


def campus(
    cells: int = 12, seed: int = 0, *, places: int | None = None, shadowing_db: float = 8.0
) -> Topology:
    """Outdoor picos about 90 m apart, with a crowd that has five times the traffic."""
    random = seeded(cells, seed)
    xy_m, size_m = _grid(cells, round(math.sqrt(0.75 * cells)), (90.0, 90.0), random)
    radios = Transmitters(xy_m, [_PICO] * cells, shadowing=Shadowing(shadowing_db, seed))
    users = _peopled(radios, random.random((_count(places, cells), 2)) * size_m, 45.0, random)
    weight = _crowds(users, cells, size_m, 70.0, 5.0, random)
    return _served(_numbered("pico", cells), ("pico",) * cells, radios, users, weight, random)


def hetnet(
    cells: int = 12,
    seed: int = 0,
    *,
    macros: int | None = None,
    places: int | None = None,
    shadowing_db: float = 8.0,
) -> Topology:
    """`cells` picos under macros 500 m apart, by default one for every four picos.

    Two thirds of the places are within 40 m of a pico.
    """
    random = seeded(cells, seed)
    macros = math.ceil(cells / _PICOS_A_MACRO) if macros is None else macros
    if not 1 <= macros <= cells:
        raise InputError(f"macros: got {shown(macros)}; use 1 to {cells}, the number of picos")
    seeded(cells + macros, seed)  # checks the size of the whole
    macro_xy_m = _MACRO_SPACING_M * _honeycomb(macros)
    pico_xy_m = _picos(macro_xy_m[np.arange(cells) * macros // cells], random)
    radios = Transmitters(
        np.vstack([macro_xy_m, pico_xy_m]),
        [_MACRO] * macros + [_PICO] * cells,
        shadowing=Shadowing(shadowing_db, seed),
    )
    count = _count(_PLACES_A_CELL * cells if places is None else places, cells + macros)
    clustered = round(_CLUSTERED_PART * count)
    near = _around(np.resize(pico_xy_m, (clustered, 2)), 0, _CLUSTER_M, random)
    anywhere = np.resize(macro_xy_m, (count - clustered, 2))
    users = np.vstack([near, _around(anywhere, 0, _MACRO_SPACING_M / math.sqrt(3), random)])
    users = _peopled(radios, users, _CLUSTER_M, random)
    names = _numbered("macro", macros) + _numbered("pico", cells)
    tiers = ("macro",) * macros + ("pico",) * cells
    return _served(names, tiers, radios, users, np.ones(count), random)


def _numbered(name: str, count: int) -> tuple[str, ...]:
    return tuple(f"{name}-{k + 1}" for k in range(count))


def _count(places: int | None, cells: int) -> int:
    if places is not None and not cells <= places <= _MOST_PLACES:
        remedy = f"use {cells} to {_MOST_PLACES}, so that every cell has one"
        raise InputError(f"places: got {shown(places)}; {remedy}")
    return places or _PLACES_A_CELL * cells


def _grid(
    cells: int, rows: int, spacing_m: tuple[float, float], random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Cells near the points of a grid, each row as wide as the area; and the area's size."""
    size_m = np.array([cells / rows, rows]) * spacing_m
    parts = [
        ((column + 0.5) / len(members), (row + 0.5) / rows)
        for row, members in enumerate(np.array_split(np.arange(cells), rows))
        for column in range(len(members))
    ]
    return parts * size_m + random.uniform(-_JITTER, _JITTER, (cells, 2)) * spacing_m, size_m


def _honeycomb(count: int) -> Floats:
    """The points of a hexagonal grid with spacing 1 that lie closest together."""
    reach = math.isqrt(count) + 1
    row, column = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    xy = np.column_stack([column + row / 2, row * math.sqrt(3) / 2])
    return np.asarray(xy[np.argsort(np.hypot(*(xy - (0.1, 0.05)).T))[:count]])


def _around(xy_m: Floats, least_m: float, most_m: float, random: np.random.Generator) -> Floats:
    """A point for each of these, drawn evenly from a ring around it."""
    away_m = np.sqrt(random.uniform(least_m**2, most_m**2, len(xy_m)))
    bearing = random.uniform(0, 2 * math.pi, len(xy_m))
    return np.asarray(xy_m + away_m[:, None] * np.column_stack([np.sin(bearing), np.cos(bearing)]))


def _picos(macro_xy_m: Floats, random: np.random.Generator) -> Floats:
    """One around each of these masts, and apart from the others if there is room."""
    xy_m = _around(macro_xy_m, *_PICO_FROM_MACRO_M, random)
    for _ in range(_TRIES):
        again = np.unique(cKDTree(xy_m).query_pairs(_PICOS_APART_M, output_type="ndarray")[:, 1])
        if not len(again):
            break
        xy_m[again] = _around(macro_xy_m[again], *_PICO_FROM_MACRO_M, random)
    return xy_m


def _peopled(
    radios: Transmitters, users: Floats, reach_m: float, random: np.random.Generator
) -> Floats:
    """A cell must report a user, so one that has none gets a place from the cell with most."""
    serving = radios.strongest(users, random)[0]
    for cell in np.flatnonzero(np.bincount(serving, minlength=len(radios.xy_m)) == 0):
        tries = _around(np.tile(radios.xy_m[cell], (_TRIES, 1)), 0, reach_m, random)
        own_dbm = radios.levels_dbm(tries, np.full((_TRIES, 1), cell))[:, 0]
        short_db = radios.strongest(tries, random)[1] - own_dbm
        if short_db.min() > 0:
            raise InputError("a cell of this drop is outshone everywhere; use another seed")
        moved = np.flatnonzero(serving == np.bincount(serving).argmax())[-1]
        users[moved], serving[moved] = tries[short_db.argmin()], cell
    return users


def _crowds(
    users: Floats,
    cells: int,
    size_m: Floats,
    radius_m: float,
    gain: float,
    random: np.random.Generator,
) -> Floats:
    """Each place's traffic: `gain` in the middle of a crowd, whose excess is 1/e at its radius."""
    centres = random.uniform(0.15, 0.85, (max(round(cells / _CELLS_A_CROWD), 1), 2)) * size_m
    away_m = cKDTree(centres).query(users)[0]
    return np.asarray((1 + (gain - 1) * np.exp(-((away_m / radius_m) ** 2))).round(4))


def _served(
    names: Sequence[str],
    tiers: Sequence[str],
    radios: Transmitters,
    users: Floats,
    weight: Floats,
    random: np.random.Generator,
) -> Topology:
    places = radios.places(users, radios.strongest(users, random)[0], NOISE_DBM, weight, _HEARD)
    return replace(Topology.of(names, radios.xy_m, tiers, places, per_user=True), radios=radios)
