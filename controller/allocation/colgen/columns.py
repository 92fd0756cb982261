"""The patterns that a master problem chooses among, with their rates and shares.

A *column* holds one pattern for each zone of the band; without limits on blocks, just one pattern.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from controller.allocation.problem.grid import Grid
from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Floats, Ints
from controller.model.enumeration import from_bits
from controller.model.rates import Flows

_LEAST_SHARE = 1e-13
_KEPT_PER_CELL = 3


@dataclass(frozen=True, eq=False)
class Columns:
    flows: Flows
    patterns: Ints
    """`[column, zone]`"""
    rates: Floats
    """`[column, flow]`: worst-case rates if the column had the whole band."""
    share: Floats

    @property
    def cells(self) -> int:
        return len(self.flows.start) - 1

    @property
    def flow_rate(self) -> Floats:
        return np.asarray(self.share @ self.rates)

    @property
    def rate(self) -> Floats:
        """Each cell's."""
        return self.flows.service_rates(self.flow_rate)

    def flow_prices(self, cell_price: Floats) -> Floats:
        """The prices that columns are valued at. They never undervalue a mix of them."""
        return self.flows.prices(self.flow_rate, cell_price)

    def with_shares(self, share: Floats) -> Self:
        return type(self)(self.flows, self.patterns, self.rates, share)

    def used(self) -> Self:
        """The columns that have a share."""
        used = self.share > _LEAST_SHARE
        share = self.share[used]
        return type(self)(self.flows, self.patterns[used], self.rates[used], share / share.sum())

    def trimmed(self, price: Floats) -> Self:
        """Those in use and the best few others, which often come back into use."""
        most = _KEPT_PER_CELL * self.cells
        if len(self.share) <= most:
            return self
        used = self.share > 0
        order = np.argsort(np.where(used, -np.inf, -(self.rates @ price)), kind="stable")
        kept = order[: max(most, np.count_nonzero(used))]
        return type(self)(self.flows, self.patterns[kept], self.rates[kept], self.share[kept])

    def joined(self, other: Self) -> Self:
        """With the other's new columns added, at no share."""
        known = {row.tobytes() for row in self.patterns}
        rows = {row.tobytes(): k for k, row in enumerate(other.patterns)}
        new = [k for key, k in rows.items() if key not in known]
        return type(self)(
            self.flows,
            np.concatenate([self.patterns, other.patterns[new]]),
            np.concatenate([self.rates, other.rates[new]]),
            np.concatenate([self.share, np.zeros(len(new))]),
        )

    def mixed(self, other: Self, part: float) -> Self:
        """With this part of the band given over to the other's shares."""
        both = self.joined(other)
        row = {patterns.tobytes(): k for k, patterns in enumerate(both.patterns)}
        share = both.share * (1 - part)
        np.add.at(
            share, [row[patterns.tobytes()] for patterns in other.patterns], other.share * part
        )
        return both.with_shares(share)

    def independent(self, cells: Bools) -> Self:
        """Columns whose rates for these cells are linearly independent, and serve them no worse.

        Hence at most one a cell, in the network (Theorem 1) and in any part of it (Corollary 1).
        Each cell must be one flow.
        """
        columns = self.used()
        while len(columns.share) > 1:
            rates = columns.rates[:, cells]
            rates = rates / np.maximum(rates.max(axis=0), 1e-300)
            singular = np.linalg.svd(rates, compute_uv=False)
            if len(singular) == len(rates) and singular[-1] > 1e-11 * singular[0]:
                break
            trade = np.linalg.svd(rates)[0][:, -1]  # it leaves every rate as it is
            trade = trade if trade.sum() >= 0 else -trade  # and needs no more of the band
            most = (trade / columns.share).max()
            columns = columns.with_shares(columns.share - trade / most).used()
        return columns

    def by_zone(self, grid: Grid) -> list[Allocation]:
        """For each zone its patterns, with shares that sum to 1."""
        active = from_bits(self.patterns, self.cells)
        return [Allocation(active[:, z], self.share).merged() for z in range(len(grid.zones.width))]
