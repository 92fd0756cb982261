"""Snapshots from users' files: cells from one file, and traffic from another or made up."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import numpy as np

from agents.grouping import NOISE_DBM
from controller.model.network import Network
from controller.protocol.errors import InputError, printable
from controller.protocol.parse import MessageError, validate
from controller.protocol.report import Snapshot
from sim_bts.files.measurements import read_measurements
from sim_bts.files.numbers import Decimal
from sim_bts.files.table import listed
from sim_bts.files.times import DateOrder
from sim_bts.files.traces import read_trace
from sim_bts.topology import from_sites

_MADE_UP_PART = 0.7
_Columns = Mapping[str, str]


@dataclass(frozen=True)
class Builder:
    """What all files of one snapshot share. Each sentence for the user goes to `warn`."""

    bandwidth_hz: float
    packet_bits: float
    encoding: str | None
    decimal: Decimal | None
    warn: Callable[[str], None]

    def from_sites(
        self,
        path: Path,
        users: Path | None,
        nearest: int | None,
        seed: int,
        columns: _Columns,
        user_columns: _Columns,
    ) -> Snapshot:
        """A site list's cells, with no traffic."""
        topology = from_sites(
            path,
            users,
            nearest=nearest,
            columns=columns,
            user_columns=user_columns,
            encoding=self.encoding,
            decimal=self.decimal,
            seed=seed,
        )
        cells = zip(topology.cells, topology.users, topology.positions, strict=True)
        reports = [{"cell": cell, "users": groups, "position": at} for cell, groups, at in cells]
        return self._idle(reports, topology.warnings)

    def from_measurements(self, path: Path, floor_dbm: float | None, columns: _Columns) -> Snapshot:
        """A drive test's serving cells, with no traffic."""
        measured = read_measurements(
            path,
            floor_dbm=NOISE_DBM if floor_dbm is None else floor_dbm,
            columns=columns,
            encoding=self.encoding,
            decimal=self.decimal,
        )
        reports = [{"cell": cell, "users": groups} for cell, groups in measured.users.items()]
        return self._idle(reports, measured.warnings)

    def busiest(
        self,
        idle: Snapshot,
        path: Path,
        unit: str,
        interval_s: float,
        date_order: DateOrder | None,
        columns: _Columns,
    ) -> list[float]:
        """Each cell's packets a second in the interval in which these cells have most in all."""
        trace = read_trace(
            path,
            unit=unit,
            interval_s=interval_s,
            packet_bits=self.packet_bits,
            date_order=date_order,
            columns=columns,
            encoding=self.encoding,
            decimal=self.decimal,
        )
        name, cells = printable(str(path)), [report.cell for report in idle.reports]
        places = trace.places(cells)
        lacking = [cell for cell, place in zip(cells, places, strict=True) if place is None]
        if len(lacking) == len(cells):
            raise InputError(
                f"{name}: has {listed(trace.cells)}, but the network has {listed(cells)}; "
                "use the same ids in both"
            )
        rates = np.pad(trace.filled(), ((0, 0), (0, 1)))[
            :, [-1 if p is None else p for p in places]
        ]
        step = int(rates.sum(axis=1).argmax())
        used = set(places)
        unused = [cell for place, cell in enumerate(trace.cells) if place not in used]
        for warning in trace.warnings:
            self.warn(warning)
        for what, some in (("taken to be idle", lacking), ("not in the network", unused)):
            if some:
                self.warn(f"{name}: cells {what} ({len(some)}): {listed(some)}")
        start = trace.start + timedelta(seconds=step * interval_s)
        when = f"from {start:%Y-%m-%d %H:%M}" if start.year > 1970 else f"number {step + 1}"
        self.warn(f"{name}: took only the busiest interval, {when}")
        return list(rates[step].tolist())

    def made_up(self, idle: Snapshot) -> list[float]:
        """Traffic that any scheme but the orthogonal one can carry."""
        self.warn(
            f"the traffic is made up: {_MADE_UP_PART:.0%} of each cell's rate under full reuse; "
            "give yours with --arrival-rate or --traffic"
        )
        network = Network.from_reports(idle.reports, idle.bandwidth_hz, "shannon")
        rates = network.pattern_rates(np.ones((1, len(idle.reports)), np.bool_))[0]
        by_cell = dict(zip(network.cells, rates.tolist(), strict=True))
        return [_MADE_UP_PART * by_cell[report.cell] for report in idle.reports]

    def _idle(self, reports: Iterable[Mapping[str, object]], warnings: Sequence[str]) -> Snapshot:
        for warning in warnings:
            self.warn(warning)
        idle = {"arrival_rate": 0.0, "packet_bits": self.packet_bits}
        return _checked(self.bandwidth_hz, [{**report, **idle} for report in reports])


def with_traffic(idle: Snapshot, rates: Sequence[float]) -> Snapshot:
    reports = [
        {
            **report.model_dump(by_alias=True, exclude_none=True),
            "arrival_rate": float(f"{rate:.6g}"),
        }
        for report, rate in zip(idle.reports, rates, strict=True)
    ]
    return _checked(idle.bandwidth_hz, reports)


def to_text(snapshot: Snapshot) -> str:
    """JSON with a line for each report, which a person can edit."""
    reports = ",\n".join(report.to_json() for report in snapshot.reports)
    return f'{{"v":1,"bandwidth_hz":{snapshot.bandwidth_hz:.15g},"reports":[\n{reports}\n]}}'


def _checked(bandwidth_hz: float, reports: list[dict[str, object]]) -> Snapshot:
    try:
        return validate(Snapshot, {"bandwidth_hz": bandwidth_hz, "reports": reports})
    except MessageError as error:
        raise InputError(str(error).removeprefix("reports[0].")) from None
