"""Where cells and their users stand, and the reports that follow from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from controller.model.compiled import Floats, Ints
from controller.model.link import LinkModel
from controller.model.network import Network
from controller.protocol.errors import InputError, shown
from controller.protocol.limits import MAX_CELLS
from controller.protocol.parse import validate
from controller.protocol.report import Position, Report, Snapshot, UserGroup
from sim_bts.engine import Tally
from sim_bts.engine.user_service import worst_full_reuse_rates
from sim_bts.topology.places import Places
from sim_bts.topology.propagation import Transmitters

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
    per_user: bool = False
    """Whether cells send each packet at its own user's rate, and not at their users' mean rate."""
    places: Places | None = None
    """All that `users` stand for, with their levels. None if `users` were measured."""
    efficiency: Floats | None = None
    """A factor on each cell's rates that its reports do not show, as measured counters give it."""
    radios: Transmitters | None = None
    """What gives the levels anywhere else. None for drive tests and the paper's drops."""
    names: Mapping[str, str] = field(default_factory=dict)
    """By id, a cell's name as its operator's files have it."""

    @classmethod
    def of(
        cls,
        cells: Sequence[str],
        xy_m: Floats,
        tiers: Sequence[str],
        places: Places,
        per_user: bool,
    ) -> Self:
        few = places.thinned(per_user)
        return cls(
            cells=tuple(cells),
            xy_m=xy_m,
            tiers=tuple(tiers),
            users=few.user_groups(cells),
            user_xy_m=few.xy_m,
            user_cell=few.serving,
            population=np.bincount(places.serving, places.weight).astype(np.float64),
            per_user=per_user,
            places=places,
        )

    def with_per_user(self, per_user: bool) -> Self:
        """The same network of per-user cells, or of the paper's."""
        changed = replace(self, per_user=per_user)
        if self.places is None or per_user == self.per_user:
            return changed
        few = self.places.thinned(per_user)
        if len(few.weight) == len(self.user_cell) == len(self.places.weight):
            return changed
        users = few.user_groups(self.cells)
        return replace(changed, users=users, user_xy_m=few.xy_m, user_cell=few.serving)

    def __len__(self) -> int:
        return len(self.cells)

    def __repr__(self) -> str:
        return f"<Topology of {len(self)} cells>"

    @cached_property
    def positions(self) -> tuple[Position, ...]:
        if self.lat_lon is not None:
            return tuple(Position(lat=lat, lon=lon) for lat, lon in self.lat_lon.tolist())
        return tuple(Position(x_m=x, y_m=y) for x, y in self.xy_m.round(2).tolist())

    @property
    def group_xy_m(self) -> Floats:
        """Where each of `users` stands. Not for a drive test, whose groups have no position."""
        return self.user_xy_m[np.argsort(self.user_cell, kind="stable")]

    def reports(self, arrival_rate: Rates) -> tuple[Report, ...]:
        """Each cell's report at these packets a second."""
        rates = np.asarray(arrival_rate, np.float64)
        if rates.shape not in ((), (len(self),)):
            raise InputError(f"arrival_rate: got {rates.size} rates; give 1 or {len(self)}")
        each = np.broadcast_to(rates, len(self)).tolist()
        keys = ("cell", "arrival_rate", "users", "position")
        common = {"packet_bits": self.packet_bits, "per_user": self.per_user or None}
        return tuple(
            validate(Report, dict(zip(keys, values, strict=True), **common))
            for values in zip(self.cells, each, self.users, self.positions, strict=True)
        )

    def snapshot(self, arrival_rate: Rates, bandwidth_hz: float = BANDWIDTH_HZ) -> Snapshot:
        """What `solve` and `simulate` take."""
        return Snapshot(bandwidth_hz=bandwidth_hz, reports=self.reports(arrival_rate))

    def measured(self, tally: Tally) -> tuple[Report, ...]:
        """The reports that cells would send after counting for the tally's time."""
        offered = tally.arrivals + (0 if tally.unreached is None else tally.unreached)
        counted = {
            "arrival_rate": offered / tally.duration_s,
            "interval_s": np.full(len(self), tally.duration_s),
            "backlog_packets": tally.backlog.astype(np.float64),
            "delay_s": tally.cell_delay_s,  # NaN if no packet left
        }
        if self.per_user and tally.served_bits is not None:
            airtime_s = tally.busy_s if tally.airtime_s is None else tally.airtime_s
            counted["utilisation"] = np.minimum(airtime_s / tally.duration_s, 1.0)
            counted["served_bps"] = tally.served_bits / tally.duration_s
        rows = np.column_stack(list(counted.values())).tolist()
        return tuple(
            report.model_copy(
                update={key: x if x >= 0 else None for key, x in zip(counted, row, strict=True)}
            )
            for report, row in zip(self._idle, rows, strict=True)
        )

    def network(
        self, bandwidth_hz: float = BANDWIDTH_HZ, link_model: LinkModel = "shannon"
    ) -> Network:
        """The model of this topology, with no traffic."""
        return Network.from_reports(self._idle, bandwidth_hz, link_model)

    def full_reuse_rates(
        self, bandwidth_hz: float = BANDWIDTH_HZ, link_model: LinkModel = "shannon"
    ) -> Floats:
        """The packets a second that fill each cell while all transmit on the whole band."""
        return worst_full_reuse_rates(self.network(bandwidth_hz, link_model))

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
