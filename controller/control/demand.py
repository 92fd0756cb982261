"""What each cell is planned for, and whether that has moved enough to think again."""

import math
from collections.abc import Mapping
from heapq import nlargest
from typing import NamedTuple

from controller.control.inbox import Heard
from controller.control.knowledge import Known
from controller.control.levels import Levels
from controller.control.policy import Policy
from controller.protocol.plan import CellForecast
from controller.protocol.report import EfficiencyRow, Report

_USUAL_QUEUE = 1.5
_DRAINING_LOAD = 0.9
_MOST_LOAD = 0.95
_NEWLY_BUSY_LOAD = 0.5
_CLUSTER = 7


class Demand(NamedTuple):
    arrival_rate: float
    """With the backlog."""
    backlog_rate: float
    packet_bits: float
    levels: Levels | None = None
    """None for a cell that has never reported."""
    noise_rate: float = 0.0
    """A move of the rate by no more than this is noise."""
    efficiency: float | None = None
    """The factor on its rates, if it is calibrated."""
    load_error: float | None = None
    """How far its predicted load may be off, as a part of it; None if it measures none."""
    reports_counted: int = 0
    """How many of its reports have given utilisation."""
    handover_offset_db: float = 0.0
    """The one under which it has these users."""

    @property
    def bits_per_s(self) -> float:
        return self.arrival_rate * self.packet_bits

    @property
    def work_bps(self) -> float:
        """The traffic that would take the same airtime at the model's own rates."""
        return self.bits_per_s / (self.efficiency or 1.0)

    @property
    def levels_version(self) -> int:
        return self.levels.version if self.levels else -1

    @property
    def is_real(self) -> bool:
        """Whether it says more than the paper's cell does."""
        return self.load_error is not None or bool(self.levels and self.levels.planned.per_user)

    def packets_per_s(self, forecast: CellForecast) -> float:
        """Once the handovers that the forecast allows for are done."""
        return self.arrival_rate if forecast.arrival_rate is None else forecast.arrival_rate

    def as_report(self, cell: str) -> Report:
        """The solver's input."""
        update = {
            "arrival_rate": self.arrival_rate,
            "packet_bits": self.packet_bits,
            "handover_offset_db": self.handover_offset_db,
        }
        if self.levels is None:
            alone = EfficiencyRow.model_validate({"with": (), "bps_hz": 1})
            return Report.model_validate({"cell": cell, "efficiency": (alone,), **update})
        return self.levels.planned.model_copy(update=update)


def demand_of(
    heard: Heard, known: Known | None, policy: Policy, reporting: bool, served_bps: float
) -> Demand:
    """Smoothed traffic, plus what clears an unusual queue. A silent cell's queue is old news.

    A long queue may ask for more than any plan can give, and the solver bids low for a cell that
    cannot be served. So it asks for no more than nearly all of `served_bps`, which the cell has
    now. The solver adds a margin to that, and so the cell's part grows from period to period.
    """
    if heard.report is None or heard.estimate is None or known is None:
        return Demand(0.0, 0.0, 1.0)
    rate, packet_bits = heard.estimate.arrival_rate, heard.estimate.packet_bits
    backlog = (heard.report.backlog_packets or 0.0) if reporting else 0.0
    usual = usual_backlog(rate, policy)
    room = max(_DRAINING_LOAD * served_bps / packet_bits - rate, 1 / policy.drain_s)
    backlog_rate = min(max(backlog - usual, 0) / policy.drain_s, room)
    noise_rate = heard.estimate.noise_rate if policy.smoothing else 0.0
    total = min(rate + backlog_rate, 1e15)
    return Demand(
        total,
        backlog_rate,
        packet_bits,
        known.levels,
        noise_rate,
        None,
        known.relative_error,
        known.counted,
    )


def usual_backlog(arrival_rate: float, policy: Policy) -> float:
    """The packets that chance alone piles up."""
    return _USUAL_QUEUE * math.sqrt(arrival_rate * policy.drain_s)


def rescaled(forecast: CellForecast, before: Demand, now: Demand) -> CellForecast:
    """The forecast for other traffic at the same service rate, as for an M/M/1 queue."""
    load, delay_s = forecast.load, forecast.delay_s
    if not load or before.work_bps in (0, now.work_bps):
        return forecast
    new_load = load * now.work_bps / before.work_bps
    if delay_s is None or not (load < 1 and 0 < new_load < 1):
        return forecast.model_copy(update={"load": new_load, "delay_s": None})
    delay_s *= (1 - load) / (1 - new_load) * now.packet_bits / before.packet_bits
    delay_s *= (before.efficiency or 1.0) / (now.efficiency or 1.0)
    return forecast.model_copy(update={"load": new_load, "delay_s": delay_s})


def _queue(load: float | None) -> float:
    """The mean length of an M/M/1 queue, taken to be at most nearly full."""
    load = _MOST_LOAD if load is None else min(load, _MOST_LOAD)
    return load / (1 - load)


def gain_in_sight(
    before: Mapping[str, Demand], now: Mapping[str, Demand], forecasts: Mapping[str, CellForecast]
) -> tuple[float, str]:
    """A cheap guess at what solving again could gain, and the cell that most of it comes from.

    The worth of spectrum to an M/M/1 queue is λ / (r − λ)², so a relative change δ in its traffic
    moves the spare rate that it ought to have by δ (1 + ρ) / 2 (1 − ρ). Leaving it where it was
    costs the square of that, times its queue. A cluster's worth of the largest such costs is set
    against as many mean queues, so that one cell's surge counts the same in a city as in a street.
    """
    queues, costs = 0.0, []
    for cell, demand in now.items():
        old, new = before[cell].work_bps, demand.work_bps
        load = forecasts[cell].load
        load = _MOST_LOAD if load is None else min(load, _MOST_LOAD)
        queues += _queue(load)
        move = abs(new - old) - demand.noise_rate * demand.packet_bits / (demand.efficiency or 1.0)
        if move > 0:
            if new > old:
                load = min(load * new / old, _MOST_LOAD) if old else _NEWLY_BUSY_LOAD
            shift = move / max(new, old) * (1 + load) / (2 * (1 - load))
            costs.append((shift**2 * _queue(load), cell))
    largest = nlargest(_CLUSTER, costs) or [(0.0, next(iter(now)))]
    usual = queues * min(_CLUSTER / len(now), 1.0)
    return sum(cost for cost, _ in largest) / max(usual, 1e-300), largest[0][1]
