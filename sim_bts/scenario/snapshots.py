"""Snapshots of a user's network, with traffic from a trace, given, or made up."""

from collections.abc import Sequence

import numpy as np

from controller.model.network import Network
from controller.protocol.errors import InputError
from controller.protocol.parse import MessageError, validate
from controller.protocol.report import Snapshot
from sim_bts.engine.user_service import worst_full_reuse_rates
from sim_bts.scenario import plausibility
from sim_bts.scenario.own_load import loads
from sim_bts.scenario.own_network import OwnNetwork
from sim_bts.scenario.own_traffic import OwnTraffic

_MADE_UP_PART = 0.7
_MOST_ROWS = 40


def idle(network: OwnNetwork, bandwidth_hz: float, packet_bits: float) -> Snapshot:
    topology = network.topology
    reports: list[dict[str, object]] = [
        {
            "cell": cell,
            "arrival_rate": 0.0,
            "packet_bits": packet_bits,
            "users": groups,
            **({"per_user": True} if topology.per_user else {}),
            **({"position": position} if cell in network.surveyed else {}),
        }
        for cell, groups, position in zip(
            topology.cells, topology.users, topology.positions, strict=True
        )
    ]
    return _checked(bandwidth_hz, reports)


def at_busiest(snapshot: Snapshot, traffic: OwnTraffic) -> tuple[Snapshot, list[str]]:
    """The interval in which these cells have most in all, and sentences for the user."""
    step = traffic.busiest()
    rates_bps = traffic.rates[step] * snapshot.reports[0].packet_bits
    warnings = [
        *traffic.warnings,
        f"{traffic.trace.name}: took only the busiest interval, {traffic.when(step)}",
        *traffic.guessed(slice(step, step + 1)),
        *plausibility.of_traffic(traffic.cells, rates_bps, snapshot.bandwidth_hz),
    ]
    rates, busy = traffic.rates[step].tolist(), traffic.utilisation[step].tolist()
    return with_traffic(snapshot, rates, busy), warnings


def load_lines(snapshot: Snapshot) -> list[str]:
    """A table of measured beside modelled load, the most loaded cell first; or no lines."""
    reports = snapshot.reports
    measured = np.array([report.utilisation for report in reports], np.float64)
    known = np.argsort(-measured, kind="stable")[: (~np.isnan(measured)).sum()]
    if not len(known):
        return []
    network = Network.from_reports(reports, snapshot.bandwidth_hz, "shannon")
    modelled = loads(network, network.arrival_rate, measured)
    width = max(len(report.cell) for report in reports) + 3
    more = len(known) - _MOST_ROWS
    return [
        "Load on full reuse, at Shannon's rates. `bandplan solve` calibrates each cell by it.",
        f"{'Cell':{width}}Measured  Modelled",
        *(
            f"{reports[k].cell:{width}}{measured[k]:8.1%}{modelled[k]:10.1%}"
            for k in known[:_MOST_ROWS]
        ),
        *[f"and {more:,} cells with less; `bandplan-sim compare` lists all"] * (more > 0),
    ]


def with_made_up_traffic(snapshot: Snapshot) -> tuple[Snapshot, list[str]]:
    """Traffic that any scheme but the orthogonal one can carry."""
    network = Network.from_reports(snapshot.reports, snapshot.bandwidth_hz, "shannon")
    rates = worst_full_reuse_rates(network)
    by_cell = dict(zip(network.cells, rates.tolist(), strict=True))
    warning = (
        f"the traffic is made up: {_MADE_UP_PART:.0%} of each cell's rate under full reuse; "
        "give yours with --arrival-rate or --traffic"
    )
    own = [_MADE_UP_PART * by_cell[report.cell] for report in snapshot.reports]
    return with_traffic(snapshot, own), [warning]


def with_traffic(
    snapshot: Snapshot, rates: Sequence[float], utilisation: Sequence[float] | None = None
) -> Snapshot:
    reports = [
        {
            **{key: getattr(report, key) for key in report.model_fields_set},
            "arrival_rate": float(f"{rate:.6g}"),
            **({} if np.isnan(busy) else {"utilisation": round(busy, 4)}),
        }
        for report, rate, busy in zip(
            snapshot.reports, rates, utilisation or [np.nan] * len(rates), strict=True
        )
    ]
    return _checked(snapshot.bandwidth_hz, reports)


def to_text(snapshot: Snapshot) -> str:
    """JSON with a line for each report, which a person can edit."""
    reports = ",\n".join(report.to_json() for report in snapshot.reports)
    return f'{{"v":1,"bandwidth_hz":{snapshot.bandwidth_hz:.15g},"reports":[\n{reports}\n]}}'


def _checked(bandwidth_hz: float, reports: list[dict[str, object]]) -> Snapshot:
    try:
        return validate(Snapshot, {"bandwidth_hz": bandwidth_hz, "reports": reports})
    except MessageError as error:
        raise InputError(str(error).removeprefix("reports[0].")) from None
