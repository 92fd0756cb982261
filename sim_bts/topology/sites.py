"""Cells at given positions, real or made up, under the usual macro and pico path losses.

Levels are in dBm over 20 MHz. Being densities in effect, they hold for any other bandwidth too.
"""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.spatial import cKDTree

from controller.model.compiled import Floats, Ints
from controller.protocol.errors import InputError, shown
from controller.protocol.report import Snapshot
from sim_bts.files.sites import Sites, Users, read_sites, read_users
from sim_bts.topology.layout import Topology, seeded
from sim_bts.topology.propagation import NOISE_DBM, PATH_LOSS, POWER_DBM, Transmitters
from sim_bts.topology.shadowing import Shadowing

_REACH_M = {"macro": 800.0, "pico": 150.0}
_USERS_A_CELL, _TRIES_A_CELL = 4, 24
_SECTOR_DEG = 120.0
_LEAST_SNR_DB = -10.0
_CITY_SPACING_M = 110.0


def from_sites(
    path: str | os.PathLike[str],
    users: str | os.PathLike[str] | None = None,
    *,
    nearest: int | None = None,
    columns: Mapping[str, str] | None = None,
    user_columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    seed: int = 0,
) -> Topology:
    """The cells of a site list, or only the `nearest` to its middle.

    Each position in the `users` file goes to the strongest cell. A cell that gets none has four
    users placed at random where it is the strongest. Read `warnings` on the result.
    """
    everywhere = read_sites(path, columns=columns, encoding=encoding, decimal=decimal)
    people = None
    if users is not None:
        people = read_users(
            users, everywhere, columns=user_columns, encoding=encoding, decimal=decimal
        )
    return from_site_list(everywhere, people, nearest=nearest, seed=seed)


def from_site_list(
    everywhere: Sites, people: Users | None, *, nearest: int | None, seed: int
) -> Topology:
    """`from_sites`, for files that are already read."""
    if nearest is not None and nearest < 1:
        raise InputError(f"nearest: got {shown(nearest)}; use 1 or more")
    sites = everywhere if nearest is None else everywhere.nearest(nearest)
    gain_db = np.nan_to_num(sites.power_dbm - [POWER_DBM[tier] for tier in sites.tiers])
    radios = Transmitters(
        sites.xy_m, [PATH_LOSS[tier] for tier in sites.tiers], sites.azimuth_deg, gain_db
    )
    random = seeded(len(sites.ids), seed)
    warnings, given = list(sites.warnings), None
    if people is not None:
        serving, signal_dbm = radios.strongest(people.xy_m, random)
        to_kept_m, to_any_m = (
            cKDTree(cells).query(people.xy_m)[0] for cells in (sites.xy_m, everywhere.xy_m)
        )
        inside = (to_kept_m <= to_any_m) & (signal_dbm >= NOISE_DBM + _LEAST_SNR_DB)
        warnings += people.warnings
        if not inside.all():
            warnings.append(
                f"{(~inside).sum()} of {len(inside)} user positions are left out: they are out of "
                "range, or nearer to a site that is not simulated."
            )
        inside &= people.weight > 0
        given = (people.xy_m[inside], serving[inside], people.weight[inside])
    topology = _served(sites.ids, sites.tiers, radios, random, given)
    if unpeopled := int((topology.population == 0).sum()):
        warnings.append(
            f"{unpeopled} of {len(topology)} cells serve none of the user positions; "
            "their users are placed at random."
        )
    return replace(topology, lat_lon=sites.lat_lon, warnings=tuple(warnings))


def city(cells: int = 1000, seed: int = 0, *, shadowing_db: float = 0.0) -> Topology:
    """A made-up city of picos about 110 m apart, half of them gathered in districts."""
    random = seeded(cells, seed)
    side_m = _CITY_SPACING_M * math.sqrt(cells)
    xy_m = random.uniform(0, side_m, (cells, 2))
    districts = random.uniform(0, side_m, (math.ceil(cells / 40), 2))
    gathered = districts[random.integers(len(districts), size=cells // 2)]
    xy_m[: cells // 2] = (gathered + random.normal(0, 2 * _CITY_SPACING_M, gathered.shape)) % side_m
    # Neighbours get near numbers, as in a real list, and so lie near each other in memory.
    xy_m = xy_m[cKDTree(xy_m).indices]
    names = tuple(f"cell-{k + 1}" for k in range(cells))
    radios = Transmitters(xy_m, [PATH_LOSS["pico"]] * cells, shadowing=_shadow(shadowing_db, seed))
    return _served(names, ("pico",) * cells, radios, random, None)


def city_snapshot(cells: int = 1000, seed: int = 0, *, per_user: bool = False) -> Snapshot:
    """A `city` whose traffic is too much for about a tenth of its cells under full reuse.

    It needs no solver, so benchmarks of the solver can use it at any size.
    """
    topology = city(cells, seed).with_per_user(per_user)
    part = np.random.default_rng([seed, *b"traffic"]).uniform(0.25, 1.15, cells)
    full_reuse = topology.full_reuse_rates()
    return topology.snapshot(np.minimum(full_reuse, np.median(full_reuse)) * part)


def _shadow(shadowing_db: float, seed: int) -> Shadowing | None:
    return Shadowing(shadowing_db, seed) if shadowing_db else None


def _served(
    names: Sequence[str],
    tiers: Sequence[str],
    radios: Transmitters,
    random: np.random.Generator,
    given: tuple[Floats, Ints, Floats] | None,
) -> Topology:
    xy_m, serving = _scatter_users(radios, np.array([_REACH_M[tier] for tier in tiers]), random)
    weight = np.ones(len(serving))
    population = np.bincount(serving, weight).astype(np.float64)
    if given is not None:
        population = np.bincount(given[1], given[2], len(names)).astype(np.float64)
        needed = population[serving] == 0
        order = np.lexsort((radios.levels_dbm(given[0], given[1][:, None])[:, 0], given[1]))
        xy_m = np.vstack([given[0][order], xy_m[needed]])
        serving = np.r_[given[1][order], serving[needed]]
        weight = np.r_[given[2][order], weight[needed]]
    places = radios.places(xy_m, serving, NOISE_DBM, weight)
    topology = Topology.of(names, radios.xy_m, tiers, places, per_user=True)
    return replace(topology, population=population, radios=radios)


def _scatter_users(
    radios: Transmitters, reach_m: Floats, random: np.random.Generator
) -> tuple[Floats, Ints]:
    """Try spots around each cell, and keep those where it is strongest, or nearest to being so."""
    cells = len(reach_m)
    masts = np.unique(radios.xy_m, axis=0)
    to_third_mast_m = cKDTree(masts).query(radios.xy_m, [4])[0][:, 0]  # infinite if there is none
    least_m = np.array([tier.least_m for tier in radios.tiers])
    radius_m = np.clip(to_third_mast_m, 2 * least_m, reach_m)
    shape = (cells, _TRIES_A_CELL)
    away_m = radius_m[:, None] * np.sqrt(random.random(shape))
    facing = np.full(cells, np.nan) if radios.azimuth_deg is None else radios.azimuth_deg
    width_deg = np.where(np.isnan(facing), 360, _SECTOR_DEG)[:, None]
    bearing = np.radians(np.nan_to_num(facing)[:, None] + width_deg * (random.random(shape) - 0.5))
    offset_m = np.stack([np.sin(bearing), np.cos(bearing)], axis=2) * away_m[..., None]
    xy_m = (radios.xy_m[:, None] + offset_m).reshape(-1, 2)
    own = np.repeat(np.arange(cells), _TRIES_A_CELL)
    short_db = radios.strongest(xy_m, random)[1] - radios.levels_dbm(xy_m, own[:, None])[:, 0]
    best = np.argsort(short_db.reshape(shape).clip(1e-6), axis=1, kind="stable")[:, :_USERS_A_CELL]
    chosen = (best + _TRIES_A_CELL * np.arange(cells)[:, None]).ravel()
    return xy_m[chosen], own[chosen]
