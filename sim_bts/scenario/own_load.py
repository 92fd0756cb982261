"""A user's network held against the PRB utilisation in its counters.

The model is run on full reuse at the recorded traffic, with neighbours as busy as they were
measured to be. A cell that used more PRBs than that gives is slower by the same factor, as in the
controller's own calibration. Only busy intervals count: near idle, signalling fills the PRBs.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from controller.delay.calibration import LEAST_FACTOR, MOST_FACTOR
from controller.delay.on_off.model import predicted_utilisation
from controller.model.allocation import Allocation
from controller.model.compiled import Floats, Ints
from controller.model.network import Network
from sim_bts.files.table import listed

_BUSY_PART, _MOST_INTERVALS = 0.25, 48
_NOTICEABLE = 0.02  # of the PRBs; a cell that uses less says nothing about its rate


@dataclass(frozen=True, eq=False)
class Fit:
    """Arrays are by cell."""

    cells: tuple[str, ...]
    found: Floats
    """The factor on its rates that its counters ask for; NaN if they say nothing."""
    common: float
    """The same for all cells together."""
    intervals: Ints

    @classmethod
    def of(cls, network: Network, rates: Floats, utilisation: Floats) -> Self | None:
        """From `[interval, cell]` of both. None if no cell was ever measurably busy."""
        intervals = _busy_intervals(rates, utilisation)
        measured = utilisation[intervals]
        modelled = np.array([loads(network, rates[k], utilisation[k]) for k in intervals])
        counts = (measured >= _NOTICEABLE) & (modelled > 0)
        if not counts.any():
            return None
        needed, used = (np.where(counts, each, 0).sum(axis=0) for each in (modelled, measured))
        found = needed / np.where(used > 0, used, np.nan)
        return cls(network.cells, found, float(np.nanmedian(found)), intervals)

    @property
    def factors(self) -> Floats:
        """A cell with no say gets the network's, and none leaves what is credible."""
        return np.nan_to_num(self.found, nan=self.common).clip(LEAST_FACTOR, MOST_FACTOR)

    def sentences(self) -> list[str]:
        least, most = self.factors.min(), self.factors.max()
        said = [
            f"calibrated by PRB utilisation: the cells' rates are {least:.2f} to {most:.2f} times "
            "the link model's"
        ]
        if unmeasured := [self.cells[k] for k in np.flatnonzero(np.isnan(self.found))]:
            what = "cells have next to no utilisation or traffic, and get the others' median"
            said.append(f"{what} ({len(unmeasured)}): {listed(unmeasured)}")
        odd = np.flatnonzero((self.found < LEAST_FACTOR) | (self.found > MOST_FACTOR))
        if len(odd):
            said.append(
                f"the utilisation makes no sense in {listed([self.cells[k] for k in odd])}: it "
                f"needs rates under {LEAST_FACTOR:g} or over {MOST_FACTOR:g} times the model's; "
                "check the trace's unit and interval, and the bandwidth"
            )
        return said


def loads(network: Network, rates: Floats, measured: Floats | None = None) -> Floats:
    """The part of the band that each cell needs on full reuse, with neighbours as `measured`."""
    whole_band = Allocation(np.ones((1, len(network)), np.bool_), np.ones(1))
    busy = np.full(len(network), np.nan) if measured is None else measured
    loaded = network.with_traffic(rates * (network.alone_rate > 0))
    return predicted_utilisation(loaded, whole_band, "per-block", busy)


def _busy_intervals(rates: Floats, utilisation: Floats) -> Ints:
    """Spread evenly over the busiest quarter of those that have any utilisation."""
    known = np.flatnonzero(~np.isnan(utilisation).all(axis=1))
    ranked = known[np.argsort(-rates[known].sum(axis=1), kind="stable")]
    busy = ranked[: int(np.ceil(_BUSY_PART * len(ranked)))]
    return busy[:: max(-(-len(busy) // _MOST_INTERVALS), 1)]
