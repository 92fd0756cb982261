"""Log-normal shadowing, as a fixed function of where a user and a mast stand."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from controller.model.compiled import Floats
from controller.protocol.errors import InputError, shown

MOST_SHADOWING_DB = 20
_Keys = NDArray[np.uint64]


@dataclass(frozen=True)
class Shadowing:
    """Nothing is stored, so any pair can be asked for in any order. Places are independent."""

    deviation_db: float
    seed: int
    common_part: float = 0.5
    """The part of the variance that all of a place's links share, as from a wall around it."""

    def __post_init__(self) -> None:
        if not 0 <= self.deviation_db <= MOST_SHADOWING_DB:
            got = shown(self.deviation_db)
            raise InputError(f"shadowing_db: got {got}; use 0 to {MOST_SHADOWING_DB}")

    def gain_db(self, user_xy_m: Floats, mast_xy_m: Floats) -> Floats:
        """`[user, k]`, for the masts `[user, k, axis]`. A mast's sectors are shadowed alike."""
        place = _keyed(_mixed(np.full(1, self.seed + 1, np.uint64)), user_xy_m)[:, None]
        common, own = _normal(place), _normal(_keyed(place, mast_xy_m))
        mix = math.sqrt(self.common_part) * common + math.sqrt(1 - self.common_part) * own
        return self.deviation_db * mix


def _keyed(key: _Keys, xy_m: Floats) -> _Keys:
    millimetres = np.rint(1e3 * xy_m).astype(np.int64).view(np.uint64)
    return _mixed(_mixed(key ^ millimetres[..., 0]) ^ millimetres[..., 1])


def _mixed(key: _Keys) -> _Keys:
    """One step of SplitMix64."""
    key = key + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        key = (key ^ (key >> np.uint64(shift))) * np.uint64(factor)
    return key ^ (key >> np.uint64(31))


def _normal(key: _Keys) -> Floats:
    return np.asarray(ndtri(((key >> np.uint64(12)) + 0.5) * 2.0**-52))
