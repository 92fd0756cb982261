"""What each cell is planned for, and whether that has moved enough to think again."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from controller.control.inbox import Heard
from controller.control.policy import Policy
from controller.protocol.plan import CellForecast
from controller.protocol.report import EfficiencyRow, Report

_USUAL_QUEUE = 1.5
_LEAST_SLACK = 0.05


class Demand(NamedTuple):
    arrival_rate: float
    """With the backlog."""
    backlog_rate: float
    packet_bits: float
    radio_version: int

    @property
    def bits_per_s(self) -> float:
        return self.arrival_rate * self.packet_bits


def demand_of(heard: Heard, policy: Policy, reporting: bool) -> Demand:
    """Smoothed traffic, plus what clears an unusual queue. A silent cell's queue is old news."""
    if heard.report is None or heard.estimate is None:
        return Demand(0.0, 0.0, 1.0, -1)
    rate = heard.estimate.arrival_rate
    backlog = (heard.report.backlog_packets or 0.0) if reporting else 0.0
    backlog_rate = (
        max(backlog - _USUAL_QUEUE * math.sqrt(rate * policy.drain_s), 0) / policy.drain_s
    )
    total = min(rate + backlog_rate, 1e15)
    return Demand(total, backlog_rate, heard.estimate.packet_bits, heard.radio_version)


def as_report(cell: str, heard: Heard, demand: Demand) -> Report:
    """The solver's input for one cell."""
    if heard.report is None:
        alone = EfficiencyRow.model_validate({"with": (), "bps_hz": 1})
        return Report(cell=cell, arrival_rate=0, packet_bits=1, efficiency=(alone,))
    update = {"arrival_rate": demand.arrival_rate, "packet_bits": demand.packet_bits}
    return heard.report.model_copy(update=update)


def most_moved(
    before: Mapping[str, Demand], now: Mapping[str, Demand], forecasts: Mapping[str, CellForecast]
) -> tuple[str, float]:
    """The cell whose traffic has moved most, and the move as a part of that cell's delay.

    A queue at load ρ has delay 1 / (1 − ρ), so near its limit a small move is a large one. A cell
    with a small part of the network's traffic must move further before it matters.
    """
    mean = sum(demand.bits_per_s for demand in now.values()) / len(now)
    moves = {}
    for cell, demand in now.items():
        old, new = before[cell].bits_per_s, demand.bits_per_s
        load = forecasts[cell].load if cell in forecasts else None
        slack = _LEAST_SLACK if load is None else max(1 - load, _LEAST_SLACK)
        size = max(old, new)
        moves[cell] = abs(new - old) / max(size, slack * mean / 2) / slack if size else 0.0
    return max(moves.items(), key=lambda item: item[1])
