"""The controller's limits on handover offsets, for the baselines that must keep them too."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import sparse

from controller.model.compiled import Bools, Floats
from controller.model.settings import Settings
from controller.protocol.offsets import MAX_OFFSET_DB, on_grid
from sim_bts.closed_loop.engines import Tunings
from sim_bts.engine.a3 import A3
from sim_bts.engine.state import NONE
from sim_bts.topology.hearing import Hearing

_LEAST_SNR_DB = -10.0  # no link holds below this, whatever the limit on the control channel
_MOST_HOPS = 4

_Tables = dict[str, dict[str, float]]


def allowed_db(cells: Sequence[str], settings: Settings) -> tuple[Floats, Floats]:
    """Each cell's least and greatest offset."""
    free = (-MAX_OFFSET_DB, MAX_OFFSET_DB)
    low_db, high_db = np.array([settings.handover_limits_db.get(c, free) for c in cells], float).T
    return low_db, high_db


def with_offsets(
    masks: Mapping[str, str], own_db: Mapping[str, float], users: Hearing, settings: Settings
) -> Tunings:
    """Each cell of `own_db` gets the differences to its neighbours, on the standard's grid.

    An entry that would send one of `users` below `min_control_sinr_db` is lowered until it does
    not. None is ever above its difference, so no user can go round in a circle.
    """
    cells = users.names[: len(own_db)]
    tables: _Tables = {}
    for cell, other in ((cells[i], cells[j]) for i, j in _rivals(users, len(cells))):
        if offset_db := own_db[other] - own_db[cell]:
            tables.setdefault(cell, {})[other] = on_grid(offset_db)
    deaf = _deaf(users, settings.min_control_sinr_db)
    while _lowered(tables, users, len(cells), deaf, settings.handover_hysteresis_db):
        pass
    own_db = {cell: offset_db for cell, offset_db in own_db.items() if offset_db}
    return Tunings(masks, handover_offsets_db=own_db, neighbour_offsets_db=tables)


def _rivals(users: Hearing, cells: int) -> Iterator[tuple[int, int]]:
    """The pairs of cells that some user hears both of."""
    user, k = np.nonzero((users.heard != NONE) & (users.heard < cells))
    hears = sparse.csr_array((np.ones(len(user)), (user, users.heard[user, k])))
    one, other = (hears.T @ hears).nonzero()
    return zip(one.tolist(), other.tolist(), strict=True)


def _deaf(users: Hearing, least_sinr_db: float) -> Bools:
    """`[user, k]`: whether it could not follow that cell's control channel."""
    level, floor = 10 ** (users.level_dbm / 10), 10 ** (users.floor_dbm[:, None] / 10)
    others = floor + level.sum(axis=1, keepdims=True) - level
    least = np.maximum(others * 10 ** (least_sinr_db / 10), floor * 10 ** (_LEAST_SNR_DB / 10))
    return np.asarray(level < least)


def _lowered(
    tables: _Tables, users: Hearing, cells: int, deaf: Bools, hysteresis_db: float
) -> bool:
    """Try the tables out, and lower the entries behind the first handovers that must not be."""
    heard, names = np.where(users.heard < cells, users.heard, NONE), users.names
    a3 = A3(names[:cells], heard[:, 0], hysteresis_db)
    a3.set_offsets(tables)
    for _ in range(_MOST_HOPS):
        source = a3.serving
        if not a3.hand_over(heard, users.level_dbm, 0.0):
            break
        before, after = heard == source[:, None], heard == a3.serving[:, None]
        weaker_db = users.level_dbm[before] - users.level_dbm[after]
        barred = np.flatnonzero(deaf[after] & (weaker_db > 0)).tolist()
        for user in barred:
            table, target = tables[names[source[user]]], names[a3.serving[user]]
            table[target] = min(table[target], on_grid(math.floor(weaker_db[user] + hysteresis_db)))
        if barred:
            return True
    return False
