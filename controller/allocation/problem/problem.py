"""One allocation problem: the network, what counts, and what is allowed."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from controller.allocation.problem.grid import Grid
from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Floats
from controller.model.network import Network, same_levels
from controller.model.settings import Settings
from controller.model.subnetwork import Subnetwork


@dataclass(frozen=True, eq=False)
class Problem:
    network: Network
    weight: Floats
    grid: Grid
    settings: Settings = field(default_factory=Settings)
    """Those that go by cell are already in `weight` and `grid`."""
    with_masks: bool = True
    """False on a continuous band, where the grid serves only to search on."""
    deadline_s: float | None = None
    """The time for the whole solve."""

    @classmethod
    def plain(cls, network: Network) -> Self:
        """Equal weights on a continuous band."""
        return cls(network, np.ones(len(network)), Grid.unlimited(len(network)), with_masks=False)

    @cached_property
    def has_traffic(self) -> Bools:
        return self.network.arrival_rate > 0

    @cached_property
    def always_on(self) -> Bools:
        """Pinned cells with no traffic of their own: taken to transmit on all of their mask."""
        return np.asarray(~self.has_traffic & self.grid.required.any(axis=0))

    def same_as(self, other: Self) -> bool:
        def arrays(problem: Problem) -> list[Floats]:
            network = problem.network
            return [network.arrival_rate, network.links.weight, problem.grid.width]

        ours, theirs = self.network, other.network
        asked = (self.settings, self.with_masks, ours.cells, ours.per_user.tobytes())
        return (
            asked == (other.settings, other.with_masks, theirs.cells, theirs.per_user.tobytes())
            and all(map(np.array_equal, arrays(self), arrays(other)))
            and same_levels(ours.links, theirs.links)
        )

    def restricted(self, to: Subnetwork) -> Self:
        network, grid = to.cut_from(self.network), self.grid.restricted(to.members)
        return replace(self, network=network, weight=self.weight[to.members], grid=grid)

    def mask_rates(self, on: Bools) -> Floats:
        """Worst-case service rates under the masks `on[block, cell]`."""
        return self.network.service_rates(Allocation(on, self.grid.width))

    def margins(self, rate: Floats) -> Floats:
        """The factor by which each cell's traffic could grow at these rates."""
        margins = np.full(len(rate), np.inf)
        np.divide(rate, self.network.arrival_rate, out=margins, where=self.has_traffic)
        return margins
