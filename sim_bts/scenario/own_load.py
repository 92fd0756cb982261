"""A user's network held against the PRB utilisation in its counters.

The model is run on full reuse at the recorded traffic, with neighbours as busy as they were
measured to be. A cell that used more PRBs than that gives is slower by the same factor, as in the
controller's own calibration. Only busy intervals count: near idle, signalling fills the PRBs.

Neighbours tend to be busy at the same moments, which that model underrates. So the same fit is
made to simulated counters, and the error that it shows there is taken out.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controller.delay.calibration import LEAST_FACTOR, MOST_FACTOR, SATURATED
from controller.delay.on_off.model import predicted_utilisation
from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Floats, Ints
from controller.model.network import Network
from controller.model.reading import owners
from controller.protocol.fields import Message
from sim_bts.engine import Queues
from sim_bts.files.table import listed
from sim_bts.scenario.plausibility import NO_SENSE, UNMET

_BUSY_PART, _MOST_INTERVALS = 0.25, 48
_ROUNDS, _MOST_SIMULATED = 2, 6
_PACKETS_A_CELL, _MOST_PACKETS, _FEW_PACKETS = 20_000, 2_000_000, 200
_NOTICEABLE = 0.02  # of the PRBs; a cell that uses less says nothing about its rate


@dataclass(frozen=True, eq=False)
class Fit:
    """Arrays are by cell."""

    cells: tuple[str, ...]
    found: Floats
    """The factor on its rates that its counters ask for; NaN if they say nothing."""
    full: Bools
    """Whether it ever used all of its PRBs."""

    @classmethod
    def of(cls, network: Network, rates: Floats, utilisation: Floats) -> Self | None:
        """From `[interval, cell]` of both. None if no cell was ever measurably busy."""
        intervals = _busy_intervals(rates, utilisation)
        rates, measured = rates[intervals], utilisation[intervals]
        found = _needed_over_used(network, rates, measured)
        if np.isnan(found).all():
            return None
        fit = cls(network.cells, found, np.asarray((measured >= SATURATED).any(axis=0)))
        for _ in range(_ROUNDS):
            fit = replace(fit, found=found / _bias(_scaled(network, fit.factors), rates))
        return fit

    @property
    def factors(self) -> Floats:
        """A cell with no say gets the network's, and none leaves what is credible."""
        return np.nan_to_num(self.found, nan=np.nanmedian(self.found)).clip(
            LEAST_FACTOR, MOST_FACTOR
        )

    def sentences(self) -> list[str]:
        least, most = self.factors.min(), self.factors.max()
        said = [
            f"calibrated by PRB utilisation: the cells' rates are {least:.2f} to {most:.2f} times "
            "the link model's"
        ]
        if unmeasured := [self.cells[k] for k in np.flatnonzero(np.isnan(self.found))]:
            what = "cells have next to no utilisation or traffic, and get the others' median"
            said.append(f"{what} ({len(unmeasured)}): {listed(unmeasured)}")
        if full := [self.cells[k] for k in np.flatnonzero(self.full)]:
            said.append(f"{UNMET} ({len(full)}): {listed(full)}")
        odd = np.flatnonzero((self.found < LEAST_FACTOR) | (self.found > MOST_FACTOR))
        if len(odd):
            said.append(
                f"the utilisation {NO_SENSE} in {listed([self.cells[k] for k in odd])}: it "
                f"needs rates under {LEAST_FACTOR:g} or over {MOST_FACTOR:g} times the model's; "
                "check the trace's unit and interval, and the bandwidth"
            )
        return said


class CellLoad(Message):
    """The part of its PRBs that a cell uses on full reuse, in the trace's busiest interval."""

    measured: float | None
    modelled: float
    uncalibrated: float
    factor: float
    """On its rates, from the second model to the first."""


def cell_loads(
    uncalibrated: Network, network: Network, rates: Floats, utilisation: Floats
) -> dict[str, CellLoad]:
    """Both networks are simulated, on the traffic alone."""
    step = int(_busy_intervals(rates, utilisation)[0])
    before, after = (
        _simulated(each, rates[step : step + 1])[2][0] for each in (uncalibrated, network)
    )
    reach = uncalibrated.alone_rate
    factors = np.divide(network.alone_rate, reach, out=np.ones(len(reach)), where=reach > 0)
    return {
        cell: CellLoad(
            measured=None if np.isnan(utilisation[step, k]) else utilisation[step, k],
            modelled=after[k],
            uncalibrated=before[k],
            factor=factors[k],
        )
        for k, cell in enumerate(network.cells)
    }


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


def _needed_over_used(network: Network, rates: Floats, used: Floats) -> Floats:
    """By cell, over `[interval, cell]` of both; NaN if it was never measurably busy."""
    needed = np.array([loads(network, *interval) for interval in zip(rates, used, strict=True)])
    counts = (used >= _NOTICEABLE) & (needed > 0)
    needed, used = (np.where(counts, each, 0).sum(axis=0) for each in (needed, used))
    return np.asarray(needed / np.where(used > 0, used, np.nan))


def _bias(network: Network, rates: Floats) -> Floats:
    """What the fit finds for simulated cells, where it should find 1."""
    duration_s, served, used = _simulated(network, rates[:: -(-len(rates) // _MOST_SIMULATED)])
    packets = served.sum(axis=0) * duration_s
    bias = np.nan_to_num(_needed_over_used(network, served, used), nan=1.0)
    return np.asarray(bias ** (packets / (packets + _FEW_PACKETS)))


def _simulated(network: Network, rates: Floats) -> tuple[float, Floats, Floats]:
    """On full reuse: how long each interval was played, its served rates and its utilisation."""
    packets = min(_PACKETS_A_CELL * len(network), _MOST_PACKETS)
    duration_s, served, used = packets / max(float(rates.sum()), 1e-3), [], []
    for seed, own in enumerate(rates):
        tally = Queues(network, seed).advance(duration_s, own)
        sent = tally.departures * 1.0
        if tally.served_bits is not None:
            sent = tally.served_bits / network.packet_bits
        if tally.unreached is not None:  # the model leaves these out by itself
            sent *= 1 + tally.unreached / np.maximum(tally.arrivals, 1)
        served.append(sent / duration_s)
        used.append((tally.busy_s if tally.airtime_s is None else tally.airtime_s) / duration_s)
    return duration_s, np.array(served), np.minimum(used, 1.0)


def _scaled(network: Network, factors: Floats) -> Network:
    links = network.links
    weight = links.weight * factors[owners(links.group_start)]
    return replace(network, links=links._replace(weight=weight))
