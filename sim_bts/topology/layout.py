"""Where cells and their users stand, and the reports that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.model.compiled import Floats, Ints
from controller.model.link import LinkModel
from controller.model.network import Network
from controller.protocol.errors import InputError, shown
from controller.protocol.limits import MAX_CELLS
from controller.protocol.parse import validate
from controller.protocol.report import Position, Report, Snapshot, UserGroup
from sim_bts.engine import Tally

BANDWIDTH_HZ = 20e6
Rates = float | Sequence[float] | Floats
"""Packets a second: one figure for every cell, or one for each."""


@dataclass(frozen=True, eq=False, repr=False)
class Topology:
    """A network without its traffic. Arrays and tuples are in the order of `cells`."""

    cells: tuple[str, ...]
    xy_m: Floats
    tiers: tuple[str, ...]
    users: tuple[tuple[UserGroup, ...], ...]
    """What each cell's users hear, at nominal power."""
    user_xy_m: Floats
    user_cell: Ints
    """The index of the cell that serves each user position."""
    population: Floats
    """How many users each cell serves."""
    lat_lon: Floats | None = None
    packet_bits: float = 1e6
    warnings: tuple[str, ...] = ()
    """What a person should know about the files that this came from."""

    def __len__(self) -> int:
        return len(self.cells)

    def __repr__(self) -> str:
        return f"<Topology of {len(self)} cells>"

    @cached_property
    def positions(self) -> tuple[Position, ...]:
        if self.lat_lon is not None:
            return tuple(Position(lat=lat, lon=lon) for lat, lon in self.lat_lon.tolist())
        return tuple(Position(x_m=x, y_m=y) for x, y in self.xy_m.round(2).tolist())

    def reports(self, arrival_rate: Rates) -> tuple[Report, ...]:
        """Each cell's report at these packets a second."""
        rates = np.asarray(arrival_rate, np.float64)
        if rates.shape not in ((), (len(self),)):
            raise InputError(f"arrival_rate: got {rates.size} rates; give 1 or {len(self)}")
        each = np.broadcast_to(rates, len(self)).tolist()
        keys = ("cell", "arrival_rate", "users", "position")
        return tuple(
            validate(Report, dict(zip(keys, values, strict=True), packet_bits=self.packet_bits))
            for values in zip(self.cells, each, self.users, self.positions, strict=True)
        )

    def snapshot(self, arrival_rate: Rates, bandwidth_hz: float = BANDWIDTH_HZ) -> Snapshot:
        """What `solve` and `simulate` take."""
        return Snapshot(bandwidth_hz=bandwidth_hz, reports=self.reports(arrival_rate))

    def measured(self, tally: Tally) -> tuple[Report, ...]:
        """The reports that cells would send after counting for the tally's time."""
        counts = (tally.arrivals.tolist(), tally.backlog.tolist(), tally.cell_delay_s.tolist())
        return tuple(
            report.model_copy(
                update={
                    "arrival_rate": arrivals / tally.duration_s,
                    "interval_s": tally.duration_s,
                    "backlog_packets": float(backlog),
                    "delay_s": delay_s if delay_s >= 0 else None,  # NaN if no packet left
                }
            )
            for report, arrivals, backlog, delay_s in zip(self._idle, *counts, strict=True)
        )

    def network(
        self, bandwidth_hz: float = BANDWIDTH_HZ, link_model: LinkModel = "shannon"
    ) -> Network:
        """The model of this topology, with no traffic."""
        return Network.from_reports(self._idle, bandwidth_hz, link_model)

    def full_reuse_rates(
        self, bandwidth_hz: float = BANDWIDTH_HZ, link_model: LinkModel = "shannon"
    ) -> Floats:
        """Each cell's packets a second while all transmit on the whole band."""
        everyone = np.ones((1, len(self)), np.bool_)
        return np.asarray(self.network(bandwidth_hz, link_model).pattern_rates(everyone)[0])

    @cached_property
    def _idle(self) -> tuple[Report, ...]:
        return self.reports(0.0)


def seeded(cells: int, seed: int) -> np.random.Generator:
    """The random numbers for laying out a network, once its size and seed are checked."""
    if not 1 <= cells <= MAX_CELLS:
        raise InputError(f"cells: got {shown(cells)}; use 1 to {MAX_CELLS}")
    if seed < 0:
        raise InputError(f"seed: got {shown(seed)}; use 0 or more")
    return np.random.default_rng([seed, *b"layout"])
