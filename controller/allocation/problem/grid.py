"""The blocks of the band, and which of them each cell must, may or must not use."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from controller.model.carrier import Carrier
from controller.model.compiled import Bools, Floats, Ints
from controller.model.settings import Settings

SHARE_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Zones:
    """Sets of blocks under the same limits. Within one, only the shares of patterns matter."""

    of_block: Ints
    width: Floats
    required: Bools
    """`[zone, cell]`"""
    free: Bools


@dataclass(frozen=True, eq=False)
class Grid:
    width: Floats
    """Each block's part of the band. A continuous band is one block."""
    required: Bools
    """`[block, cell]`: pinned on."""
    free: Bools
    """`[block, cell]`: the solver's to choose. What is neither required nor free is off."""
    min_share: Floats
    contiguous: bool = False

    @classmethod
    def unlimited(cls, cells: int, width: Sequence[float] | Floats = (1.0,)) -> Self:
        free = np.ones((len(width), cells), np.bool_)
        return cls(np.array(width), ~free, free, np.zeros(cells))

    @classmethod
    def build(cls, cells: Sequence[str], carrier: Carrier, settings: Settings) -> Self:
        grid = cls.unlimited(len(cells), carrier.block_shares or (1.0,))
        if settings.pinned or settings.forbidden or settings.min_share:
            for i, cell in enumerate(cells):
                if cell in settings.pinned:
                    grid.free[:, i] = False
                    grid.required[:, i] = [bit == "1" for bit in settings.pinned[cell]]
                else:
                    grid.free[list(map(int, settings.forbidden.get(cell, ()))), i] = False
                    grid.min_share[i] = settings.min_share.get(cell, 0.0)
        return replace(grid, contiguous=settings.contiguous)

    @property
    def allowed(self) -> Bools:
        return self.required | self.free

    @property
    def least_share(self) -> Floats:
        """What each mask must hold, less a little for rounding: never under one block."""
        return np.asarray(np.maximum(self.min_share, self.width.min()) - SHARE_TOLERANCE)

    @property
    def has_limits(self) -> bool:
        """Whether any cell has one of its own."""
        return bool(self.min_share.any() or not self.free.all())

    @cached_property
    def zones(self) -> Zones:
        if self.free.all():
            return Zones(
                np.zeros(len(self.width), np.int64), np.ones(1), self.required[:1], self.free[:1]
            )
        limits = np.hstack([self.required, self.free])
        seen: dict[bytes, int] = {}
        of_block = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in limits])
        first = np.unique(of_block, return_index=True)[1]
        width = np.asarray(np.bincount(of_block, self.width), np.float64)
        return Zones(of_block, width, self.required[first], self.free[first])

    def restricted(self, members: Ints) -> Self:
        return replace(
            self,
            required=self.required[:, members],
            free=self.free[:, members],
            min_share=self.min_share[members],
        )

    def frozen(self, on: Bools, cells: Bools) -> Self:
        """The grid with some cells pinned to their present masks."""
        return replace(self, required=np.where(cells, on, self.required), free=self.free & ~cells)

    def obeyed_by(self, on: Bools) -> Bools:
        """For each cell, whether its column of `on[block, cell]` is a mask that it may have."""
        within = ((on == self.required) | self.free).all(axis=0)
        enough = on.any(axis=0) & (self.width @ on >= self.min_share - SHARE_TOLERANCE)
        if self.contiguous:
            ranges = on[0] + (on[1:] & ~on[:-1]).sum(axis=0)
            enough &= (ranges == 1) | ~self.free.any(axis=0)
        return np.asarray(within & enough)

    def widest_masks(self) -> Bools:
        """Full reuse, as far as the limits allow."""
        on = self.allowed
        for cell in np.flatnonzero(~self.obeyed_by(on)):
            run = np.cumsum(~on[:, cell])
            on[:, cell] &= run == np.bincount(run, self.width * on[:, cell]).argmax()
        return on

    def made_legal(self, on: Bools) -> Bools:
        """Masks that a search may start from: a cell whose own breaks a limit gets its widest."""
        return np.where(self.obeyed_by(on), on, self.widest_masks())

    def coarsened(self, blocks: int) -> tuple[Self, Ints]:
        """About this many wider blocks, and for each present block the one that holds it."""
        zone = self.zones.of_block
        slot = np.arange(len(zone)) * blocks // len(zone)
        opens = np.r_[True, (np.diff(slot) != 0) | (np.diff(zone) != 0)]
        parent = np.cumsum(opens) - 1
        width = np.asarray(np.bincount(parent, self.width), np.float64)
        coarse = replace(self, width=width, required=self.required[opens], free=self.free[opens])
        return coarse, parent
