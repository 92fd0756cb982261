"""Each cell's efficiency, from the utilisation that it measured.

The link model is run at the traffic that was served, with neighbours as busy as they say they
were. A cell that needed more airtime than that gives is slower by the same factor. This takes in
MIMO rank, TDD, overhead and biased samples at once, and works for a saturated cell too.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from operator import add
from typing import NamedTuple

import numpy as np

from controller.delay.on_off.model import predicted_utilisation
from controller.model.allocation import Allocation
from controller.model.carrier import Carrier
from controller.model.coverage import covered
from controller.model.network import Controls, Link, build_network
from controller.model.reading import Measurements
from controller.model.settings import Settings
from controller.protocol.errors import InputError, shown
from controller.protocol.report import Report

LEAST_FACTOR, MOST_FACTOR = 0.1, 5.0
SATURATED = 0.98

_USUAL_INTERVAL_S, _LONGEST_INTERVAL_S = 5.0, 30.0
_PRIOR_S = 0.025  # of airtime, at the network's own factor
_CREDIBLE = 20.0  # a count further from the model than this is a wrong counter
_NOTICEABLE = 0.02
_LEAST_SCATTER = 0.08  # of one report, however many packets it counts


class Airtime(NamedTuple):
    """What one report or many say of a cell: the time on the air that its traffic took."""

    modelled_s: float = 0.0
    measured_s: float = 0.0
    packets: float = 0.0
    reports: float = 0.0
    bits: float = 0.0
    span_s: float = 0.0

    @property
    def error(self) -> float:
        """The relative standard error of the factor. Packets differ by about their own airtime."""
        scatter = 1 / max(self.packets, 1.0) + _LEAST_SCATTER**2 / max(self.reports, 1.0)
        return math.sqrt(scatter)

    def with_(self, later: "Airtime") -> "Airtime":
        return Airtime._make(map(add, self, later))

    def times(self, kept: float) -> "Airtime":
        return Airtime._make([kept * figure for figure in self])


def airtimes(
    measurements: Measurements,
    carrier: Carrier,
    settings: Settings,
    masks: Mapping[str, str],
    controls: Controls,
) -> dict[str, Airtime | None]:
    """For each cell that gives its utilisation; None if that cannot be right.

    `masks` were in force while it was measured. A cell without one had the whole band.
    """
    reports = measurements.reports
    link = Link(carrier.bandwidth_hz, settings.link_on(carrier))
    network = covered(build_network(measurements, link, controls))[0]
    served = np.array([np.nan if r.served_bps is None else r.served_bps for r in reports])
    served = np.where(np.isnan(served), network.arrival_rate, served / measurements.packet_bits)
    believed = np.array([r.utilisation if _is_possible(r) else None for r in reports], np.float64)
    modelled = predicted_utilisation(
        network.with_traffic(served * (network.alone_rate > 0)),
        _allocation(network.cells, masks, carrier),
        settings.scheduler,
        believed,
    )
    found: dict[str, Airtime | None] = {}
    for report, load, packets_per_s in zip(
        reports, modelled.tolist(), served.tolist(), strict=True
    ):
        if (measured := report.utilisation) is None:
            continue
        span_s = min(report.interval_s or _USUAL_INTERVAL_S, _LONGEST_INTERVAL_S)
        apart = max(load, measured) > max(_CREDIBLE * min(load, measured), _NOTICEABLE)
        packets = packets_per_s * span_s
        airtime = Airtime(
            load * span_s, measured * span_s, packets, 1.0, packets * report.packet_bits, span_s
        )
        found[report.cell] = None if apart or not _is_possible(report) else airtime
    return found


def factors(known: Mapping[str, Airtime]) -> dict[str, float]:
    """The factor on each cell's rates. One that has carried little gets the network's own."""
    modelled_s = sum(airtime.modelled_s for airtime in known.values())
    measured_s = sum(airtime.measured_s for airtime in known.values())
    common = (modelled_s + _PRIOR_S) / (measured_s + _PRIOR_S)
    found = {
        cell: (airtime.modelled_s + _PRIOR_S * common) / (airtime.measured_s + _PRIOR_S)
        for cell, airtime in known.items()
    }
    return {cell: min(max(factor, LEAST_FACTOR), MOST_FACTOR) for cell, factor in found.items()}


def from_snapshot(
    measurements: Measurements, carrier: Carrier, settings: Settings
) -> dict[str, float]:
    """The factors that these reports give by themselves."""
    reports = measurements.reports
    if not settings.calibration or all(report.utilisation is None for report in reports):
        return {}
    masks = {report.cell: report.mask for report in reports if report.mask is not None}
    controls = Controls({r.cell: r.power_offset_db for r in reports if r.power_offset_db})
    found = airtimes(measurements, carrier, settings, masks, controls)
    return factors({cell: airtime for cell, airtime in found.items() if airtime})


def _is_possible(report: Report) -> bool:
    """A cell that is always on the air has a queue, and one that has no block is never on it."""
    if report.utilisation is None or (report.mask is not None and "1" not in report.mask):
        return False
    keeps_up = (report.served_bps or 0) >= 0.9 * report.arrival_rate * report.packet_bits
    return not (report.utilisation == 1 and report.backlog_packets == 0 and keeps_up)


def _allocation(cells: tuple[str, ...], masks: Mapping[str, str], carrier: Carrier) -> Allocation:
    """A snapshot's masks may be on another grid than the one that is planned for."""
    first, mask = next(iter(masks.items()), ("", "1"))
    for cell, other in masks.items():
        if len(other) != len(mask):
            raise InputError(
                f"mask of {shown(cell)}: has {len(other)} blocks, and that of {shown(first)} "
                f"{len(mask)}; give every report's mask on one grid"
            )
    if len(mask) != carrier.blocks:
        carrier = replace(carrier, blocks=len(mask), block_prbs=None)
    return Allocation.from_masks(cells, masks, carrier)
