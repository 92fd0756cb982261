"""Patterns of independent parts, laid over each other into patterns of the whole network."""

import numpy as np

from controller.model.allocation import Allocation
from controller.model.compiled import Ints


def stacked(parts: list[tuple[Ints, Allocation]], cells: int) -> Allocation:
    """Each part divides the same stretch of band its own way; cut it wherever any of them does."""
    edges = [np.cumsum(allocation.share)[:-1] for _, allocation in parts]
    cuts = np.sort(np.concatenate([[0.0], *edges]))
    cuts = np.r_[cuts[np.r_[True, np.diff(cuts) > 1e-14] & (cuts < 1 - 1e-14)], 1.0]
    middles = (cuts[:-1] + cuts[1:]) / 2
    active = np.empty((len(middles), cells), np.bool_)
    for (members, allocation), own in zip(parts, edges, strict=True):
        active[:, members] = allocation.active[np.searchsorted(own, middles)]
    return Allocation(active, np.diff(cuts))
