"""The users that ns-3 simulates: one for each user group that its cell can reach."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from controller.model.compiled import Floats, Ints
from controller.protocol.report import UserGroup

LEAST_SNR_DB = -4.0
"""ns-3 sends nothing to a user much below this, even with no interference."""
_MOST_SNR_DB = 90.0  # ns-3 adds signals and takes them away again; more would drown the noise


@dataclass(frozen=True, eq=False)
class Users:
    """Arrays are by user."""

    cells: tuple[str, ...]
    home: Ints
    """The cell that reports the user while no handover offset is set."""
    part: Floats
    """Of its home's traffic."""
    snr_db: Floats
    """`[user, cell]`: each cell's level over the user's floor; minus infinity where not heard."""

    @classmethod
    def of(cls, cells: Sequence[str], groups: Sequence[Sequence[UserGroup]]) -> Self:
        index = {cell: k for k, cell in enumerate(cells)}
        home = np.repeat(np.arange(len(cells)), [len(own) for own in groups])
        everyone = [group for own in groups for group in own]
        snr_db = np.full((len(home), len(cells)), -np.inf)
        for row, cell, group in zip(snr_db, home.tolist(), everyone, strict=True):
            for name, level_dbm in {**group.neighbours, cells[cell]: group.signal_dbm}.items():
                row[index[name]] = level_dbm - group.floor_dbm
        snr_db -= np.maximum(snr_db.max(axis=1, keepdims=True) - _MOST_SNR_DB, 0)
        weight = np.array([group.weight for group in everyone])
        part = weight / np.bincount(home, weight)[home]
        kept = (snr_db[np.arange(len(home)), home] >= LEAST_SNR_DB) & (part > 0)
        return cls(tuple(cells), home[kept], part[kept], snr_db[kept])

    def __len__(self) -> int:
        return len(self.home)
