"""Which cell each user group goes to under handover offsets, and the network that results.

A group leaves its cell once a neighbour's level plus offset beats its own by the hysteresis.
Reports show where users really are, so a group that could have left under the offsets of its
report, and did not, stays until that difference grows.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from controller.model.compiled import Bools, Floats, Ints
from controller.model.efficiency import Links
from controller.model.network import IDLE_RATE
from controller.model.reading import Measurements, owners, starts
from controller.model.settings import Settings
from controller.model.subnetwork import entries_of
from controller.protocol.offsets import FINE_DB, MAX_OFFSET_DB

_LEAST_SNR = 0.1  # no link holds below -10 dB, whatever the limit on the control channel
# Levels are noisy, so a user that is only just past a limit is left where it is.
_SLACK_DB, _SINR_SLACK_DB = 2.0, 1.0
_TIE_DB = 1e-9


class Options(NamedTuple):
    """For each group its own cell, and then the neighbours that offsets could send it to."""

    start: Ints
    """The options of each group."""
    cell: Ints
    link: Ints
    """The group's link from that cell; -1 for its own."""
    level_db: Floats
    """Over that of its own cell."""
    beyond_db: Floats
    """It is open once its cell's offset is more than this above that of the group's own."""


class Ceilings(NamedTuple):
    """`target`'s offset may be at most `most_db` above `source`'s."""

    source: Ints
    target: Ints
    most_db: Floats


@dataclass(frozen=True, eq=False)
class Borders:
    """The users that offsets can move. Arrays of offsets are by cell."""

    measurements: Measurements
    measured_db: Floats
    fixed: Bools
    """Cells whose offset stays, and which no user leaves or joins."""
    options: Options
    ceilings: Ceilings
    """They keep each user from a fixed cell, and from one whose control channel it cannot hear."""

    @classmethod
    def of(
        cls, measurements: Measurements, settings: Settings, fixed: Bools, reach_db: float
    ) -> Self:
        """For offsets that differ by at most `reach_db`."""
        levels, measured_db = measurements.levels, measured_offsets_db(measurements)
        fixed = fixed | hides_users(measurements)
        group_cell, link_group = owners(levels.group_start), owners(levels.link_start)
        margin_db = settings.handover_hysteresis_db
        movable = ~fixed[group_cell] & (levels.weight > 0)
        near = levels.link_gain > 10 ** ((margin_db - reach_db) / 10)
        link = np.flatnonzero(near & movable[link_group])
        group, target, gain = link_group[link], levels.link_cell[link], levels.link_gain[link]
        source, level_db = group_cell[group], 10 * np.log10(gain)
        was_db, needs_db = measured_db[target] - measured_db[source], margin_db - level_db
        beyond_db = np.maximum(needs_db, was_db) + _TIE_DB

        heard = (levels.floor + np.bincount(link_group, levels.link_gain, len(group_cell)))[group]
        least = 10 ** (settings.min_control_sinr_db / 10)
        deaf = (gain < least * (1 + heard - gain)) | (gain < _LEAST_SNR * levels.floor[group])
        barred = (deaf & (gain < 1)) | fixed[target]
        overdue = (needs_db < was_db - _SLACK_DB) & ~fixed[target]
        most_db = np.maximum(
            np.floor(np.where(overdue, needs_db, beyond_db)), np.minimum(was_db, 0)
        )
        # One that offsets hold in a cell which it no longer hears well must be let go. A sample
        # that says it should have gone already is noise.
        held = (was_db < needs_db) & (needs_db < 0) & ~fixed[target]
        held &= heard * least > 10 ** (_SINR_SLACK_DB / 10)
        ceilings = _lowest(
            np.r_[source[barred], target[held]],
            np.r_[target[barred], source[held]],
            np.r_[most_db[barred], -np.floor(beyond_db[held]) - 1],
            len(fixed),
        )

        ours, groups = ~fixed[target], len(group_cell)
        owner = np.r_[np.arange(groups), group[ours]]
        order = np.argsort(owner, kind="stable")
        options = Options(
            starts(np.bincount(owner)),
            np.r_[group_cell, target[ours]][order],
            np.r_[np.full(groups, -1), link[ours]][order],
            np.r_[np.zeros(groups), level_db[ours]][order],
            np.r_[np.full(groups, -np.inf), beyond_db[ours]][order],
        )
        return cls(measurements, measured_db, fixed, options, ceilings)

    def under(self, more_db: Mapping[tuple[str, str], float]) -> Self:
        """With further ceilings, by source and target."""
        index = {cell: k for k, cell in enumerate(self.measurements.cells)} if more_db else {}
        more = [
            (index[s], index[t], db) for (s, t), db in more_db.items() if {s, t} <= index.keys()
        ]
        if not more:
            return self
        pairs = zip(self.ceilings, zip(*more, strict=True), strict=True)
        source, target, most_db = (np.r_[known, added] for known, added in pairs)
        return replace(self, ceilings=_lowest(source, target, most_db, len(index)))

    def breached(self, offsets_db: Floats) -> dict[tuple[str, str], float]:
        """The ceilings that these break, by source and target."""
        cells, (source, target, most_db) = self.measurements.cells, self.ceilings
        over = np.flatnonzero(offsets_db[target] - offsets_db[source] > most_db)
        return {(cells[source[k]], cells[target[k]]): float(most_db[k]) for k in over}

    def chosen(self, offsets_db: Floats) -> Ints:
        """Each group's option."""
        options, first = self.options, self.options.start[:-1]
        group = owners(options.start)
        ahead_db = on_grid(offsets_db[options.cell] - offsets_db[options.cell[first]][group])
        worth_db = np.where(ahead_db > options.beyond_db, options.level_db + ahead_db, -np.inf)
        best = np.flatnonzero(worth_db == np.maximum.reduceat(worth_db, first)[group])
        return best[np.searchsorted(best, first)]

    def excess_db(self, offsets_db: Floats) -> float:
        """By how much these break the ceilings, in all."""
        source, target, most_db = self.ceilings
        return float(np.maximum(offsets_db[target] - offsets_db[source] - most_db, 0).sum())

    def regrouped(self, taken: Ints) -> tuple[Links, Ints]:
        """Levels with a group for each of these options, in its cell; and their order there."""
        levels, options = self.measurements.levels, self.options
        taken = taken[np.argsort(options.cell[taken], kind="stable")]
        group, via = owners(options.start)[taken], options.link[taken]
        signal = np.append(levels.link_gain, 1.0)[via]
        heard, link_counts = entries_of(levels.link_start, group)
        rows, row_counts = entries_of(levels.row_start, group)
        swapped = heard == np.repeat(via, link_counts)
        home = np.repeat(owners(levels.group_start)[group], link_counts)
        cells = len(self.fixed)
        regrouped = levels._replace(
            group_start=starts(np.bincount(options.cell[taken], minlength=cells)),
            weight=levels.weight[group],
            floor=levels.floor[group] / signal,
            link_start=starts(link_counts),
            link_cell=np.where(swapped, home, levels.link_cell[heard]),
            link_gain=np.where(swapped, 1, levels.link_gain[heard]) / signal.repeat(link_counts),
            row_start=starts(row_counts),
            row_set=levels.row_set[rows],
            row_bps_hz=levels.row_bps_hz[rows],
        )
        return regrouped, taken

    def moved(self, offsets_db: Floats) -> "Moved":
        before, options = self.measurements, self.options
        home, cells = owners(before.levels.group_start), len(self.fixed)
        packets = before.arrival_rate[home] * before.levels.weight
        bits, own = packets * before.packet_bits[home], options.start[:-1]
        chosen = np.where(packets > 0, self.chosen(offsets_db), own)
        cell = options.cell[chosen]
        if not (leaves := cell != home).any():
            return Moved(before, np.arange(len(home)), {})
        touched = np.zeros(cells, np.bool_)
        touched[home[leaves]] = touched[cell[leaves]] = True
        arrival_rate, bits_per_s = np.bincount(cell, packets, cells), np.bincount(cell, bits, cells)
        busy = touched & (arrival_rate >= IDLE_RATE)
        # A cell needs some group, so one that has lost all keeps them, with no traffic.
        taken = np.r_[own[~busy[home]], chosen[busy[cell] & (packets > 0)]]
        levels, taken = self.regrouped(taken)
        group, now = owners(options.start)[taken], options.cell[taken]
        part = np.divide(bits[group], bits_per_s[now], out=levels.weight, where=busy[now])
        size = np.divide(bits_per_s, arrival_rate, out=before.packet_bits.copy(), where=busy)
        from_per_user = np.bincount(cell, leaves & before.per_user[home], cells) > 0
        after = replace(
            before,
            arrival_rate=np.where(touched, arrival_rate * busy, before.arrival_rate),
            packet_bits=size,
            per_user=before.per_user | (from_per_user & (before.arrival_rate == 0)),
            levels=levels._replace(weight=part),
        )
        pairs, pair = np.unique(home[leaves] * cells + cell[leaves], return_inverse=True)
        names = [(before.cells[p // cells], before.cells[p % cells]) for p in pairs.tolist()]
        flows = dict(zip(names, np.bincount(pair, bits[leaves]).tolist(), strict=True))
        return Moved(after, group, flows)


class Moved(NamedTuple):
    measurements: Measurements
    origin: Ints
    """For each of its groups, the one that was reported."""
    bits_per_s: dict[tuple[str, str], float]
    """What has moved, by source and target."""

    def is_like(self, other: "Moved") -> bool:
        """Whether the same groups have gone to the same cells."""
        return self.bits_per_s == other.bits_per_s and np.array_equal(self.origin, other.origin)


def measured_offsets_db(measurements: Measurements) -> Floats:
    return np.array([report.handover_offset_db or 0.0 for report in measurements.reports])


def hides_users(measurements: Measurements) -> Bools:
    """Cells that send a table. One with no traffic that names no neighbour just has no users."""
    levels, first = measurements.levels, measurements.levels.group_start[:-1]
    is_table = np.diff(levels.row_start)[first] > 0
    in_use = (np.diff(levels.link_start)[first] > 0) | (measurements.arrival_rate > 0)
    return np.asarray(is_table & in_use)


def on_grid(offsets_db: Floats) -> Floats:
    """As `protocol.offsets.on_grid`."""
    size = np.floor(np.minimum(np.abs(offsets_db), MAX_OFFSET_DB) + 1e-9)
    return np.asarray(np.sign(offsets_db) * (size - size % 2 * (size > FINE_DB)))


def _lowest(source: Ints, target: Ints, most_db: Floats, cells: int) -> Ceilings:
    pairs, pair = np.unique(source * cells + target, return_inverse=True)
    lowest_db = np.full(len(pairs), np.inf)
    np.minimum.at(lowest_db, pair, most_db)
    return Ceilings(pairs // cells, pairs % cells, lowest_db)
