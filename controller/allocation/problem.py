"""One allocation problem: the network, what counts, and what is allowed."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controller.allocation.grid import Grid
from controller.model.compiled import Bools, Floats, Ints
from controller.model.network import Network


@dataclass(frozen=True, eq=False)
class Problem:
    network: Network
    weight: Floats
    grid: Grid

    @classmethod
    def plain(cls, network: Network) -> Self:
        """Equal weights on a continuous band."""
        return cls(network, np.ones(len(network)), Grid.unlimited(len(network)))

    @property
    def busy(self) -> Bools:
        return self.network.arrival_rate > 0

    @property
    def unheard(self) -> Bools:
        """Pinned cells with no traffic of their own: taken to transmit on all of their mask."""
        return np.asarray(~self.busy & self.grid.required.any(axis=0))

    def part(self, members: Ints) -> Self:
        return type(self)(self.network.part(members), self.weight[members], self.grid.part(members))

    def with_traffic(self, arrival_rate: Floats) -> Self:
        return replace(self, network=self.network.with_traffic(arrival_rate))

    def mask_rates(self, on: Bools) -> Floats:
        """Worst-case service rates under the masks `on[block, cell]`."""
        return np.asarray(self.grid.width @ self.network.pattern_rates(on))
