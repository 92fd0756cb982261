"""What each user hears, in a form that does not depend on which cell serves it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controller.model.compiled import Floats, Ints
from controller.model.network import Network
from controller.model.reading import owners, starts
from controller.protocol.groups import PackedGroups, UserGroup
from sim_bts.engine.state import NONE

_NO_SIGNAL = 1e30


@dataclass(frozen=True, eq=False)
class Hearing:
    """Arrays are by user, in the order of the groups that the cells report at the start."""

    names: tuple[str, ...]
    """The cells, and then any others that a drive test heard."""
    heard: Ints
    """`[user, k]`: indices into `names`, filled up with `NONE`."""
    level_dbm: Floats
    floor_dbm: Floats

    @classmethod
    def of(cls, cells: Sequence[str], users: Sequence[Sequence[UserGroup]]) -> Self:
        """Each user's own cell comes first."""
        index = {cell: k for k, cell in enumerate(cells)}
        groups = [(cell, group) for cell, own in zip(cells, users, strict=True) for group in own]
        shape = len(groups), 1 + max(len(group.neighbours) for _, group in groups)
        heard, level_dbm = np.full(shape, NONE), np.full(shape, -np.inf)
        for user, (cell, group) in enumerate(groups):
            levels = {cell: 0.0} | group.neighbours | {cell: group.signal_dbm}
            heard[user, : len(levels)] = [index.setdefault(name, len(index)) for name in levels]
            level_dbm[user, : len(levels)] = list(levels.values())
        return cls(tuple(index), heard, level_dbm, np.array([g.floor_dbm for _, g in groups]))

    def with_rows(self, users: Ints, heard: Ints, level_dbm: Floats, floor_dbm: Floats) -> Self:
        new = replace(
            self,
            heard=self.heard.copy(),
            level_dbm=self.level_dbm.copy(),
            floor_dbm=self.floor_dbm.copy(),
        )
        new.heard[users], new.level_dbm[users], new.floor_dbm[users] = heard, level_dbm, floor_dbm
        return new

    def groups(self, users: Ints, cell: int, weight: Floats) -> PackedGroups:
        """As this cell reports these users."""
        heard, level_dbm = self.heard[users], self.level_dbm[users]
        linked = (heard != cell) & (heard != NONE)
        named, link_name = np.unique(heard[linked], return_inverse=True)
        return PackedGroups(
            tuple(self.names[other] for other in named.tolist()),
            np.column_stack([weight, level_dbm[heard == cell], self.floor_dbm[users]]).tobytes(),
            linked.sum(axis=1, dtype=np.int32).tobytes(),
            link_name.astype(np.int32).tobytes(),
            level_dbm[linked].tobytes(),
        )

    def network(self, first: Network, serving: Ints, weight: Floats) -> tuple[Network, Ints]:
        """The cells of `first` with these users, and each user's group in it.

        A cell with no traffic gets a group that stands for nobody, since the model needs one.
        """
        cells, own = len(first), self.heard == serving[:, None]
        signal_dbm = self.level_dbm[own]
        gain = 10 ** ((self.level_dbm - signal_dbm[:, None]) / 10)
        foreign = self.heard >= cells
        floor = 10 ** ((self.floor_dbm - signal_dbm) / 10) + (gain * foreign).sum(axis=1)
        linked = ~(own | foreign) & (self.heard != NONE)

        idle = np.flatnonzero(np.bincount(serving, weight, cells) == 0)
        cell, weight = np.r_[serving, idle], np.r_[weight, np.ones(len(idle))]
        order = np.argsort(cell, kind="stable")
        rows = order[order < len(serving)]
        whole_band = np.bincount(owners(first.links.group_start), first.links.weight)
        links = first.links._replace(
            group_start=starts(np.bincount(cell)),
            weight=(weight * (whole_band / np.bincount(cell, weight))[cell])[order],
            floor=np.r_[np.minimum(floor, _NO_SIGNAL), np.ones(len(idle))][order],
            link_start=starts(np.r_[linked.sum(axis=1), np.zeros_like(idle)][order]),
            link_cell=self.heard[rows][linked[rows]],
            link_gain=gain[rows][linked[rows]],
            row_start=np.zeros(len(cell) + 1, np.int64),
        )
        return replace(first, links=links), np.argsort(order)[: len(serving)]
