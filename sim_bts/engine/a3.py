"""Which cell serves each user: LTE's and NR's A3 event, on true levels."""

from collections.abc import Mapping, Sequence

import numpy as np

from controller.model.compiled import Floats, Ints
from sim_bts.engine.state import NONE
from sim_bts.engine.tally import PING_PONG_S

_TIE_DB = 1e-9


class A3:
    """Users start at `serving`, and no cell has an offset for any neighbour."""

    def __init__(self, cells: Sequence[str], serving: Ints, hysteresis_db: float) -> None:
        self.serving = serving
        self.handovers = self.ping_pongs = 0
        self._index = {cell: k for k, cell in enumerate(cells)}
        self._hysteresis_db = hysteresis_db
        self._left, self._left_s = np.full(len(serving), NONE), np.zeros(len(serving))
        self.set_offsets({})

    def set_offsets(self, offsets_db: Mapping[str, Mapping[str, float]]) -> None:
        """By serving cell and neighbour. Cells that are not simulated take no users."""
        index = self._index
        by_pair = {
            index[cell] * len(index) + index[neighbour]: offset_db
            for cell, table in offsets_db.items()
            for neighbour, offset_db in table.items()
            if cell in index and neighbour in index
        }
        by_pair[len(index) ** 2] = 0.0  # so that every search ends on an entry
        self._pairs = np.array(sorted(by_pair))
        self._offset_db = np.array([by_pair[pair] for pair in sorted(by_pair)], np.float64)

    def hand_over(self, heard: Ints, level_dbm: Floats, now_s: float) -> bool:
        """One handover for each user that is due one; whether any was.

        `heard[user, k]` holds the serving cell and its rivals, and is filled up with `NONE`.
        """
        users, own = np.arange(len(heard)), heard == self.serving[:, None]
        pair = self.serving[:, None] * len(self._index) + heard
        entry = np.searchsorted(self._pairs, pair)
        offset_db = self._offset_db[entry] * (self._pairs[entry] == pair)
        rival_dbm = np.where(own | (heard == NONE), -np.inf, level_dbm + offset_db)
        best = rival_dbm.argmax(axis=1)
        lead_db = rival_dbm[users, best] - level_dbm[users, own.argmax(axis=1)]
        goes = lead_db > self._hysteresis_db + _TIE_DB
        target = np.where(goes, heard[users, best], self.serving)
        back = (target == self._left) & (now_s - self._left_s <= PING_PONG_S)
        self.handovers += int(goes.sum())
        self.ping_pongs += int((goes & back).sum())
        self._left[goes], self._left_s[goes] = self.serving[goes], now_s
        self.serving = target
        return bool(goes.any())
