"""A division of the band among reuse patterns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from controller.model.carrier import Carrier
from controller.model.compiled import Bools, Floats
from controller.protocol.plan import Plan


@dataclass(frozen=True, eq=False)
class Allocation:
    active: Bools
    """`[pattern, cell]`: whether the cell may transmit."""
    share: Floats
    """Each pattern's part of the band."""

    @classmethod
    def from_patterns(cls, cells: Sequence[str], plan: Plan) -> Self:
        index = {cell: i for i, cell in enumerate(cells)}
        active = np.zeros((len(plan.patterns), len(cells)), np.bool_)
        for row, pattern in zip(active, plan.patterns, strict=True):
            row[[index[cell] for cell in pattern.cells if cell in index]] = True
        return cls(active, np.array([pattern.share for pattern in plan.patterns]))

    @classmethod
    def from_masks(cls, cells: Sequence[str], masks: Mapping[str, str], carrier: Carrier) -> Self:
        """A pattern for each block, in the band's order. A cell with no mask uses every block."""
        shares = np.array(carrier.block_shares or (1.0,))
        everything = "1" * len(shares)
        text = "".join([masks.get(cell, everything) for cell in cells])
        bits = np.frombuffer(text.encode(), np.uint8).reshape(len(cells), len(shares))
        return cls(np.ascontiguousarray(ord("1") == bits.T), shares)

    def masks(self) -> list[str]:
        """Each cell's mask, if the patterns are blocks."""
        blocks = len(self.share)
        text = (self.active.T.astype(np.uint8) + ord("0")).tobytes().decode()
        return [text[start : start + blocks] for start in range(0, len(text), blocks)]

    @property
    def cell_share(self) -> Floats:
        return np.asarray(self.share @ self.active)

    def merged(self) -> Self:
        """The same division with each pattern once and none without a share, the widest first."""
        first_row: dict[bytes, int] = {}
        rows = [first_row.setdefault(row.tobytes(), k) for k, row in enumerate(self.active)]
        share = np.asarray(np.bincount(rows, self.share), np.float64)
        order = np.argsort(-share, kind="stable")[: np.count_nonzero(share > 0)]
        return type(self)(self.active[order], share[order])
