"""Users who stroll around their places.

All walk in straight legs of one length. The drop's shadowing holds at the end of each leg, and in
between it passes from one end's to the other's with its variance unchanged.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from controller.model.compiled import Floats, Ints
from sim_bts.topology.places import Places
from sim_bts.topology.propagation import NOISE_DBM, USERS_AT_ONCE, Shadow, Transmitters

_LEG_M = 20.0
_TRIES = 8


@dataclass(frozen=True, eq=False)
class _ShadowOnLeg:
    shadowing: Shadow
    from_xy_m: Floats
    to_xy_m: Floats
    along: float

    def gain_db(self, user_xy_m: Floats, mast_xy_m: Floats) -> Floats:
        angle, gain_db = self.along * math.pi / 2, self.shadowing.gain_db
        before, after = gain_db(self.from_xy_m, mast_xy_m), gain_db(self.to_xy_m, mast_xy_m)
        return math.cos(angle) * before + math.sin(angle) * after


class Walk:
    """Each stays within `range_m` of its place, and inside `area_m[corner, axis]`.

    Ask for times in their order. The paths depend on `random` alone.
    """

    def __init__(
        self,
        radios: Transmitters,
        xy_m: Floats,
        area_m: Floats,
        speed_m_s: float,
        range_m: float,
        random: np.random.Generator,
    ) -> None:
        self._radios, self._home_xy_m, self._area_m = radios, xy_m, area_m
        self._range_m, self._leg_m, self._random = range_m, min(_LEG_M, range_m), random
        self._leg_s, self._legs = self._leg_m / speed_m_s, 0
        self._from_xy_m = self._to_xy_m = xy_m
        self._turn()

    def places(self, t_s: float, serving: Ints, neighbours: int) -> Places:
        """Where they are, and what they hear of these cells and of the strongest others."""
        leg, along = divmod(t_s / self._leg_s, 1)
        while self._legs <= leg:
            self._turn()
        xy_m, parts = self._from_xy_m + along * (self._to_xy_m - self._from_xy_m), []
        for first in range(0, len(xy_m), USERS_AT_ONCE):
            some, radios = slice(first, first + USERS_AT_ONCE), self._radios
            if radios.shadowing is not None:
                ends = self._from_xy_m[some], self._to_xy_m[some]
                radios = replace(radios, shadowing=_ShadowOnLeg(radios.shadowing, *ends, along))
            parts.append(radios.places(xy_m[some], serving[some], NOISE_DBM, heard=neighbours))
        columns = ("weight", "heard", "level_dbm", "floor_dbm")
        return Places(xy_m, *(np.concatenate([getattr(p, key) for p in parts]) for key in columns))

    def _turn(self) -> None:
        """Each takes a direction by chance, or goes back if it finds none that is allowed."""
        here, (low, high) = self._to_xy_m, self._area_m
        bearing = self._random.uniform(0, 2 * math.pi, (_TRIES, len(here)))
        tries = here + self._leg_m * np.stack([np.sin(bearing), np.cos(bearing)], axis=2)
        near = np.linalg.norm(tries - self._home_xy_m, axis=2) <= self._range_m * (1 + 1e-9)
        allowed = near & ((low <= tries) & (tries <= high)).all(axis=2)
        ahead = tries[allowed.argmax(axis=0), np.arange(len(here))]
        ahead = np.where(allowed.any(axis=0)[:, None], ahead, self._from_xy_m)
        self._from_xy_m, self._to_xy_m, self._legs = here, ahead, self._legs + 1
