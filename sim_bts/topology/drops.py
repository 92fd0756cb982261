"""The paper's random drops, with its radio parameters. Levels are in dBm/Hz.

Users stand at the centres of a grid's tiles, cells at their corners, and the nearest cell serves.
"""

import math

import numpy as np
from scipy.spatial import cKDTree

from controller.model.compiled import Floats, Ints
from sim_bts.topology.layout import Topology, seeded
from sim_bts.topology.propagation import NEIGHBOURS_HEARD, PathLoss, Transmitters

_NOISE_DBM = 10 * math.log10(0.125e-9)  # 0.125e-6 µW/Hz
_PICO = PathLoss(-30, 3.0)  # 1 µW/Hz
_MACRO, _PICO_UNDER_MACRO = PathLoss(-20, 2.8), PathLoss(-30, 3.4)
_PAPER_CELLS, _PAPER_SIDE_M, _SPACING_M = 7, 100.0, 20.0
_ALL_HEARD_UP_TO = 32
_TIE_M = 1e-4


def hexagons(cells: int = 7, seed: int = 0, *, macro: bool = False) -> Topology:
    """Picos at random corners of hexagons 20 m apart, and if asked a macro in the middle too.

    The square is 100 m wide, and grows past seven picos so that their density stays the same.
    """
    random = seeded(cells, seed)
    side_m = _PAPER_SIDE_M * math.sqrt(max(cells / _PAPER_CELLS, 1))
    row, column = np.mgrid[-1 : side_m // 17 + 2, -1 : side_m // _SPACING_M + 2].reshape(2, -1)
    centres = _SPACING_M * np.column_stack([column + row % 2 / 2, row * math.sqrt(3) / 2])
    centres += (_SPACING_M / 4, _SPACING_M / 3)
    up = (0, _SPACING_M / math.sqrt(3))  # every corner is the top or the bottom of one hexagon
    corners = np.vstack([centres + up, centres - up])
    users, spots = (xy[((xy >= 0) & (xy <= side_m)).all(axis=1)] for xy in (centres, corners))
    macro_xy_m = np.full((int(macro), 2), side_m / 2)
    return _drop(cells, users, spots, up[1], macro_xy_m, random)


def line(cells: int = 7, seed: int = 0) -> Topology:
    """Picos at random on a line with a user every 10 m, and four users a cell on average."""
    random = seeded(cells, seed)
    spots = np.column_stack([10.0 * np.arange(4 * cells + 1), np.zeros(4 * cells + 1)])
    return _drop(cells, spots[:-1] + np.array([5.0, 0]), spots, 5.0, np.zeros((0, 2)), random)


def _drop(
    picos: int,
    users: Floats,
    spots: Floats,
    touching_m: float,
    macro_xy_m: Floats,
    random: np.random.Generator,
) -> Topology:
    """Each cell claims one user that it touches, so that ties leave no cell without users."""
    tree = cKDTree(users)
    claimed = {user for xy in macro_xy_m for user in tree.query_ball_point(xy, touching_m)}
    placed: list[tuple[float, float, int]] = []
    for x, y in random.permutation(spots).tolist():
        free = sorted(set(tree.query_ball_point((x, y), touching_m + _TIE_M)) - claimed)
        if free:
            placed.append((x, y, free[random.integers(len(free))]))
            claimed.add(placed[-1][2])
        if len(placed) == picos:
            break
    placed.sort()
    macros = len(macro_xy_m)
    xy_m = np.vstack([macro_xy_m, [(x, y) for x, y, _ in placed]])
    serving = _nearest(xy_m, users, random)
    serving[[user for *_, user in placed]] = macros + np.arange(picos)
    names = ("macro",) * macros + tuple(f"pico-{k + 1}" for k in range(picos))
    tiers = [_MACRO] * macros + [_PICO_UNDER_MACRO if macros else _PICO] * picos
    heard = len(names) if len(names) <= _ALL_HEARD_UP_TO else NEIGHBOURS_HEARD
    places = Transmitters(xy_m, tiers).places(users, serving, _NOISE_DBM, heard=heard)
    return Topology.of(names, xy_m, ("macro",) * macros + ("pico",) * picos, places, per_user=False)


def _nearest(xy_m: Floats, users: Floats, random: np.random.Generator) -> Ints:
    """Each user's nearest cell; a nudge breaks ties by chance, and not by rounding."""
    return np.asarray(cKDTree(xy_m).query(users + random.normal(0, _TIE_M, users.shape))[1])
