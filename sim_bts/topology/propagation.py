"""From positions to the levels that users hear, in time and memory that grow linearly."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from controller.model.compiled import Floats, Ints
from controller.protocol.report import UserGroup

NEIGHBOURS_HEARD = 16
_NEAR_CELLS, _STAND_INS = 96, 160
_USERS_AT_ONCE = 2048
_BEAM_DEG, _BACK_LOSS_DB = 65.0, 20.0


@dataclass(frozen=True)
class PathLoss:
    """A tier's level at distance d is `at_1_m_dbm - 10 * exponent * log10(max(d, least_m))`."""

    at_1_m_dbm: float
    exponent: float
    least_m: float = 1.0


@dataclass(frozen=True, eq=False)
class Transmitters:
    """Arrays are by cell."""

    xy_m: Floats
    tiers: Sequence[PathLoss]
    azimuth_deg: Floats | None = None
    """Clockwise from north; NaN for a cell that radiates all round."""
    gain_db: Floats | None = None
    """Power above the tier's own."""

    def levels_dbm(self, user_xy_m: Floats, cells: Ints) -> Floats:
        """What each user hears of each cell in its row of `cells[user, k]`."""
        east, north = (user_xy_m[:, axis, None] - self.xy_m[cells, axis] for axis in (0, 1))
        at_1_m_dbm, exponent, least_m = (column[cells] for column in self._path_loss)
        levels = at_1_m_dbm - 5 * exponent * np.log10(np.maximum(east**2 + north**2, least_m**2))
        if self.azimuth_deg is not None and not np.isnan(self.azimuth_deg).all():
            off_deg = (np.degrees(np.arctan2(east, north)) - self.azimuth_deg[cells] + 180) % 360
            loss_db = np.minimum(12 * ((off_deg - 180) / _BEAM_DEG) ** 2, _BACK_LOSS_DB)
            levels -= np.nan_to_num(loss_db)
        return np.asarray(levels if self.gain_db is None else levels + self.gain_db[cells])

    def nearest(self, user_xy_m: Floats, count: int) -> Ints:
        """`[user, k]`: the nearest cells of each tier, for a far macro can outshine a near pico."""
        return np.hstack(
            [
                members[tree.query(user_xy_m, range(1, min(count, len(members)) + 1))[1]]
                for members, tree in self._trees
            ]
        )

    def user_groups(
        self,
        names: Sequence[str],
        user_xy_m: Floats,
        serving: Ints,
        noise_dbm: float,
        weight: Floats | None = None,
        heard: int = NEIGHBOURS_HEARD,
    ) -> tuple[tuple[UserGroup, ...], ...]:
        """Each cell's users. They list their strongest neighbours; the rest go in the floor."""
        groups: list[list[UserGroup]] = [[] for _ in names]
        weight = np.ones(len(serving)) if weight is None else weight
        for first in range(0, len(serving), _USERS_AT_ONCE):
            some = slice(first, first + _USERS_AT_ONCE)
            xy_m, own = user_xy_m[some], serving[some, None]
            near, far_mw = self._near_and_far(xy_m)
            levels = np.where(near == own, -np.inf, self.levels_dbm(xy_m, near))
            order = np.argsort(-levels, axis=1, kind="stable")
            near, levels = (np.take_along_axis(a, order, axis=1) for a in (near, levels))
            listed = min(heard, len(names) - 1)
            floor_mw = _mw(noise_dbm) + far_mw + _mw(levels[:, listed:]).sum(axis=1)
            columns = (
                self.levels_dbm(xy_m, own)[:, 0],
                10 * np.log10(floor_mw),
                levels[:, :listed],
            )
            for cell, users, others, signal_dbm, floor_dbm, others_dbm in zip(
                serving[some].tolist(),
                weight[some].tolist(),
                near[:, :listed].tolist(),
                *(np.clip(column, -300, 300).round(2).tolist() for column in columns),
                strict=True,
            ):
                neighbours = {names[i]: dbm for i, dbm in zip(others, others_dbm, strict=True)}
                groups[cell].append(
                    UserGroup(
                        weight=users,
                        signal_dbm=signal_dbm,
                        floor_dbm=floor_dbm,
                        neighbours=neighbours,
                    )
                )
        return tuple(map(tuple, groups))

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
