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
from sim_bts.files.sites import read_sites, read_users
from sim_bts.topology.layout import Topology, seeded
from sim_bts.topology.propagation import PathLoss, Transmitters

_NOISE_DBM = -92.0
_POWER_DBM = {"macro": 46.0, "pico": 30.0}
_PATH_LOSS = {
    "macro": PathLoss(_POWER_DBM["macro"] - 128.1 + 3 * 37.6, 3.76, 35.0),
    "pico": PathLoss(_POWER_DBM["pico"] - 140.7 + 3 * 36.7, 3.67, 10.0),
}
_REACH_M = {"macro": 800.0, "pico": 150.0}
_USERS_A_CELL, _TRIES_A_CELL, _MOST_GROUPS = 4, 24, 32
_RIVALS = 12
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
    if nearest is not None and nearest < 1:
        raise InputError(f"nearest: got {shown(nearest)}; use 1 or more")
    everywhere = read_sites(path, columns=columns, encoding=encoding, decimal=decimal)
    sites = everywhere if nearest is None else everywhere.nearest(nearest)
    gain_db = np.nan_to_num(sites.power_dbm - [_POWER_DBM[tier] for tier in sites.tiers])
    radios = Transmitters(
        sites.xy_m, [_PATH_LOSS[tier] for tier in sites.tiers], sites.azimuth_deg, gain_db
    )
    random = seeded(len(sites.ids), seed)
    warnings, given = list(sites.warnings), None
    if users is not None:
        people = read_users(
            users, everywhere, columns=user_columns, encoding=encoding, decimal=decimal
        )
        serving, signal_dbm = _strongest(radios, people.xy_m, random)
        to_kept_m, to_any_m = (
            cKDTree(cells).query(people.xy_m)[0] for cells in (sites.xy_m, everywhere.xy_m)
        )
        inside = (to_kept_m <= to_any_m) & (signal_dbm >= _NOISE_DBM + _LEAST_SNR_DB)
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


def city(cells: int = 1000, seed: int = 0) -> Topology:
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
    radios = Transmitters(xy_m, [_PATH_LOSS["pico"]] * cells)
    return _served(names, ("pico",) * cells, radios, random, None)


def city_snapshot(cells: int = 1000, seed: int = 0) -> Snapshot:
    """A `city` whose traffic is too much for about a tenth of its cells under full reuse.

    It needs no solver, so benchmarks of the solver can use it at any size.
    """
    topology = city(cells, seed)
    part = np.random.default_rng([seed, *b"traffic"]).uniform(0.25, 1.15, cells)
    full_reuse = topology.full_reuse_rates()
    return topology.snapshot(np.minimum(full_reuse, np.median(full_reuse)) * part)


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
        real_xy_m, real_serving, real_weight = _condensed(radios, *given)
        xy_m = np.vstack([real_xy_m, xy_m[needed]])
        serving, weight = np.r_[real_serving, serving[needed]], np.r_[real_weight, weight[needed]]
    return Topology(
        cells=tuple(names),
        xy_m=radios.xy_m,
        tiers=tuple(tiers),
        users=radios.user_groups(names, xy_m, serving, _NOISE_DBM, weight),
        user_xy_m=xy_m,
        user_cell=serving,
        population=population,
    )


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
    short_db = _strongest(radios, xy_m, random)[1] - radios.levels_dbm(xy_m, own[:, None])[:, 0]
    best = np.argsort(short_db.reshape(shape).clip(1e-6), axis=1, kind="stable")[:, :_USERS_A_CELL]
    chosen = (best + _TRIES_A_CELL * np.arange(cells)[:, None]).ravel()
    return xy_m[chosen], own[chosen]


def _strongest(
    radios: Transmitters, xy_m: Floats, random: np.random.Generator
) -> tuple[Ints, Floats]:
    """The strongest cell at each position, and its level. Cells on one spot share by chance."""
    cell, level_dbm = np.zeros(len(xy_m), np.int64), np.zeros(len(xy_m))
    for first in range(0, len(xy_m), 8192):
        some = slice(first, first + 8192)
        rivals = radios.nearest(xy_m[some], _RIVALS)
        levels = radios.levels_dbm(xy_m[some], rivals)
        winner = np.argmax(levels + 1e-7 * random.random(levels.shape), axis=1)
        cell[some], level_dbm[some] = rivals[np.arange(len(rivals)), winner], levels.max(axis=1)
    return cell, level_dbm


def _condensed(
    radios: Transmitters, xy_m: Floats, serving: Ints, weight: Floats
) -> tuple[Floats, Ints, Floats]:
    """Keep reports small: in a crowded cell one user stands for each run of like signal levels."""
    order = np.lexsort((radios.levels_dbm(xy_m, serving[:, None])[:, 0], serving))
    runs = [
        run
        for users in np.split(order, np.flatnonzero(np.diff(serving[order])) + 1)
        if len(users)
        for run in np.array_split(users, min(len(users), _MOST_GROUPS))
    ]
    middle = np.array([run[len(run) // 2] for run in runs], np.int64)
    return xy_m[middle], serving[middle], np.array([weight[run].sum() for run in runs])
