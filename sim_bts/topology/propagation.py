"""From positions to the levels that users hear, in time and memory that grow linearly."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.spatial import cKDTree

from controller.model.compiled import Floats, Ints
from sim_bts.topology.places import Places

NEIGHBOURS_HEARD = 16
_NEAR_CELLS, _STAND_INS = 96, 160
USERS_AT_ONCE = 2048
_RIVALS, _RIVALS_IN_SHADOW = 12, 48
_BEAM_DEG, _BACK_LOSS_DB = 65.0, 20.0


class Shadow(Protocol):
    def gain_db(self, user_xy_m: Floats, mast_xy_m: Floats) -> Floats:
        """`[user, k]`, for the masts `[user, k, axis]`."""


@dataclass(frozen=True)
class PathLoss:
    """A tier's level at distance d is `at_1_m_dbm - 10 * exponent * log10(max(d, least_m))`."""

    at_1_m_dbm: float
    exponent: float
    least_m: float = 1.0


# The usual figures outdoors, in dBm over 20 MHz.
NOISE_DBM = -92.0
POWER_DBM = {"macro": 46.0, "pico": 30.0}
PATH_LOSS = {
    "macro": PathLoss(POWER_DBM["macro"] - 128.1 + 3 * 37.6, 3.76, 35.0),
    "pico": PathLoss(POWER_DBM["pico"] - 140.7 + 3 * 36.7, 3.67, 10.0),
}


@dataclass(frozen=True, eq=False)
class Transmitters:
    """Arrays are by cell."""

    xy_m: Floats
    tiers: Sequence[PathLoss]
    azimuth_deg: Floats | None = None
    """Clockwise from north; NaN for a cell that radiates all round."""
    gain_db: Floats | None = None
    """Power above the tier's own."""
    shadowing: Shadow | None = None

    def levels_dbm(self, user_xy_m: Floats, cells: Ints) -> Floats:
        """What each user hears of each cell in its row of `cells[user, k]`."""
        east, north = (user_xy_m[:, axis, None] - self.xy_m[cells, axis] for axis in (0, 1))
        at_1_m_dbm, exponent, least_m = (column[cells] for column in self._path_loss)
        levels = at_1_m_dbm - 5 * exponent * np.log10(np.maximum(east**2 + north**2, least_m**2))
        if self.azimuth_deg is not None and not np.isnan(self.azimuth_deg).all():
            off_deg = (np.degrees(np.arctan2(east, north)) - self.azimuth_deg[cells] + 180) % 360
            loss_db = np.minimum(12 * ((off_deg - 180) / _BEAM_DEG) ** 2, _BACK_LOSS_DB)
            levels -= np.nan_to_num(loss_db)
        if self.shadowing is not None:
            levels += self.shadowing.gain_db(user_xy_m, self.xy_m[cells])
        return np.asarray(levels if self.gain_db is None else levels + self.gain_db[cells])

    def nearest(self, user_xy_m: Floats, count: int) -> Ints:
        """`[user, k]`: the nearest cells of each tier, for a far macro can outshine a near pico."""
        return np.hstack(
            [
                members[tree.query(user_xy_m, range(1, min(count, len(members)) + 1))[1]]
                for members, tree in self._trees
            ]
        )

    def strongest(self, user_xy_m: Floats, random: np.random.Generator) -> tuple[Ints, Floats]:
        """The strongest cell at each position, and its level. Cells on one spot share by chance."""
        cell, level_dbm = np.zeros(len(user_xy_m), np.int64), np.zeros(len(user_xy_m))
        for first in range(0, len(user_xy_m), 8192):
            some = slice(first, first + 8192)
            rivals = self.nearest(user_xy_m[some], _RIVALS_IN_SHADOW if self.shadowing else _RIVALS)
            levels = self.levels_dbm(user_xy_m[some], rivals)
            winner = np.argmax(levels + 1e-7 * random.random(levels.shape), axis=1)
            cell[some], level_dbm[some] = rivals[np.arange(len(rivals)), winner], levels.max(axis=1)
        return cell, level_dbm

    def places(
        self,
        user_xy_m: Floats,
        serving: Ints,
        noise_dbm: float,
        weight: Floats | None = None,
        heard: int = NEIGHBOURS_HEARD,
    ) -> Places:
        """Each lists its strongest neighbours; the rest go in its floor."""
        count, listed = len(serving), min(heard, len(self.xy_m) - 1)
        cells, level_dbm = np.zeros((count, 1 + listed), np.int64), np.zeros((count, 1 + listed))
        floor_mw = np.zeros(count)
        for first in range(0, count, USERS_AT_ONCE):
            some = slice(first, first + USERS_AT_ONCE)
            xy_m, own = user_xy_m[some], serving[some, None]
            near, far_mw = self._near_and_far(xy_m)
            levels = np.where(near == own, -np.inf, self.levels_dbm(xy_m, near))
            order = np.argsort(-levels, axis=1, kind="stable")
            near, levels = (np.take_along_axis(a, order, axis=1) for a in (near, levels))
            floor_mw[some] = _mw(noise_dbm) + far_mw + _mw(levels[:, listed:]).sum(axis=1)
            cells[some] = np.hstack([own, near[:, :listed]])
            level_dbm[some] = np.hstack([self.levels_dbm(xy_m, own), levels[:, :listed]])
        rounded = (np.clip(dbm, -300, 300).round(2) for dbm in (level_dbm, 10 * np.log10(floor_mw)))
        return Places(user_xy_m, np.ones(count) if weight is None else weight, cells, *rounded)

    def _near_and_far(self, user_xy_m: Floats) -> tuple[Ints, Floats]:
        """The cells to work out one by one, and the power of the rest, from an even sample."""
        near, far_mw = [], np.zeros(len(user_xy_m))
        for members, tree in self._trees:
            if len(members) <= _NEAR_CELLS + _STAND_INS:
                near.append(np.tile(members, (len(user_xy_m), 1)))
                continue
            distance_m, found = tree.query(user_xy_m, _NEAR_CELLS)
            near.append(members[found])
            picks = ((np.arange(_STAND_INS) + 0.5) * len(members) / _STAND_INS).astype(int)
            sample = members[tree.indices[picks]]  # the tree's own order spreads them evenly
            away_m = np.linalg.norm(user_xy_m[:, None] - self.xy_m[sample], axis=2)
            power_mw = _mw(self.levels_dbm(user_xy_m, sample[None, :]))
            beyond = away_m > distance_m[:, -1:] * (1 + 1e-9)
            far_mw += (power_mw * beyond).sum(axis=1) * len(members) / _STAND_INS
        return np.hstack(near), far_mw

    @cached_property
    def _path_loss(self) -> Floats:
        return np.array([(t.at_1_m_dbm, t.exponent, t.least_m) for t in self.tiers]).T.copy()

    @cached_property
    def _trees(self) -> list[tuple[Ints, cKDTree]]:
        tiers = [
            np.flatnonzero([tier == kind for tier in self.tiers])
            for kind in dict.fromkeys(self.tiers)
        ]
        return [(members, cKDTree(self.xy_m[members])) for members in tiers]


def _mw(dbm: Floats | float) -> Floats:
    return np.asarray(np.exp(dbm * np.log(10) / 10))
