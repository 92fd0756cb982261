"""The masks in force, which a cell leaves only for a gain."""

from dataclasses import dataclass

import numpy as np

from controller.model.compiled import Bools, Ints

_BLOCK_FEE = 0.1  # of a cell's fee, for moving all of its blocks


@dataclass(frozen=True, eq=False)
class Held:
    on: Bools
    """`[block, cell]`"""
    known: Bools
    """The cells that have a mask in force."""
    fee: float
    """What a change of one cell's mask must gain."""

    def restricted(self, members: Ints) -> "Held | None":
        known = self.known[members]
        return Held(self.on[:, members], known, self.fee) if known.any() else None

    def fees(self, on: Bools) -> float:
        moved = ((on != self.on) & self.known).sum(axis=0)
        return float(self.fee * np.count_nonzero(moved) + self.block_fee * moved.sum())

    @property
    def block_fee(self) -> float:
        return self.fee * _BLOCK_FEE / len(self.on)
