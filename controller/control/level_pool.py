"""Several reports' levels as one weighted set of groups."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from controller.model.compiled import Floats
from controller.model.group_arrays import links_in, own_of, packed
from controller.protocol.groups import PackedGroups
from controller.protocol.report import Report

_FLOOR, _SIGNAL, _NEIGHBOURS = 0, 1, 2
_MOST_COLUMNS = 256
_NEAR_DB = 2.5  # root mean square, over the levels that matter
_MATTERS_DB = 25.0  # below the signal
_LEAST_ROOM = 64
_FADED = 1e-4
_LEAST_SINR = 0.1
_LOG_AIRTIME_A_DB = 0.05  # roughly; it puts both kinds of summary on one scale
_MOST_DBM = 300.0
_DB = 10 / np.log(10)


@dataclass(frozen=True, eq=False)
class Pool:
    """Columns are the floor, the signal and then each neighbour. A table is one group, with a
    column for each of its rows, and its efficiencies in dB.
    """

    columns: dict[Any, int]
    """By neighbour, or by a table row's set of them."""
    is_table: bool
    weight: Floats
    """By group; they add up to 1."""
    level_db: Floats
    """`[group, column]`: the mean while it was heard."""
    heard: Floats
    """`[group, column]`: the part of the group's weight that heard it."""

    @classmethod
    def of(cls, report: Report, like: "Pool | None" = None) -> Self | None:
        """One report, with the columns of `like` first. None if the two cannot be pooled."""
        columns: dict[Any, int]
        if report.users is None:
            rows = {frozenset(row.with_): row.bps_hz for row in report.efficiency or ()}
            columns = like.columns if like else {key: k for k, key in enumerate(rows)}
            if columns.keys() != rows.keys() or len(rows) != len(report.efficiency or ()):
                return None
            level_db = 10 * np.log10([[max(rows[key], 1e-9) for key in columns]])
            return cls(columns, True, np.ones(1), level_db, np.ones_like(level_db))
        groups, columns = PackedGroups.of(report.users), dict(like.columns) if like else {}
        places = [columns.setdefault(name, len(columns) + _NEIGHBOURS) for name in groups.names]
        if len(columns) > _MOST_COLUMNS or (like and like.is_table):
            return None
        (weight, signal_dbm, floor_dbm), (own, name, dbm) = own_of(groups), links_in(groups)
        level_db, heard = np.zeros((2, len(groups), len(columns) + _NEIGHBOURS))
        column = np.array(places, np.int64)[name]
        level_db[own, column], level_db[:, _FLOOR], level_db[:, _SIGNAL] = (
            dbm,
            floor_dbm,
            signal_dbm,
        )
        heard[own, column] = heard[:, :_NEIGHBOURS] = 1
        used = weight > 0
        return cls(columns, False, weight[used] / weight.sum(), level_db[used], heard[used])

    @cached_property
    def _mattering_db(self) -> Floats:
        return _mattering(self.level_db, self.heard)

    def summary(self) -> Floats:
        """`[kind, column]`: a few figures that move when the levels do, whatever the groups' order.

        One kind is the log of a bit's airtime, by Shannon: with no neighbour on, with all on, and
        beside each alone. The other is each mean level. Column 0 fits a neighbour that none hears.
        """
        if self.is_table:
            return np.asarray(-self.level_db / _DB)
        relative = self.heard * np.exp((self.level_db - self.level_db[:, _SIGNAL, None]) / _DB)
        relative[:, _SIGNAL] = relative[:, _NEIGHBOURS:].sum(axis=1)
        relative[:, _SIGNAL:] += relative[:, _FLOOR, None]
        airtime = self.weight @ (1 / np.log1p(np.maximum(1 / relative, _LEAST_SINR)))
        mean_db = self.weight @ self._mattering_db
        mean_db[_FLOOR] = mean_db[_SIGNAL] - _MATTERS_DB
        return np.array([np.log(airtime), _LOG_AIRTIME_A_DB * mean_db])

    def blended(self, sample: "Pool", part: float, seed: int) -> "Pool":
        """With `sample` as this part of it.

        Where there is no room for a far group, it or the nearest stands for both, by lot. Their
        mean would be neither, and the pool would lose the edge users who take most of the time.
        """
        known, count = len(self.weight), len(sample.weight)
        unheard = np.zeros((known, sample.heard.shape[1] - self.heard.shape[1]))
        level_db, heard = np.hstack([self.level_db, unheard]), np.hstack([self.heard, unheard])
        target, far = np.zeros(count, np.int64), np.zeros(0, np.int64)
        if not self.is_table:
            old, new = _mattering(level_db, heard), sample._mattering_db
            squares = (old**2).sum(axis=1) - 2 * new @ old.T + (new**2).sum(axis=1)[:, None]
            target = squares.argmin(axis=1)
            far = np.flatnonzero(squares.min(axis=1) > _NEAR_DB**2 * sample.heard.sum(axis=1))
            fitting, far = np.split(far, [max(max(count, _LEAST_ROOM) - known, 0)])
            target[fitting] = known + np.arange(len(fitting))
        mix = np.zeros((max(known, target.max() + 1), known + count))
        mix[np.arange(known), np.arange(known)] = (1 - part) * self.weight
        mix[target, known + np.arange(count)] = part * sample.weight
        weight = mix.sum(axis=1)
        if len(far):
            lots = np.random.default_rng(seed).random(len(far)) * weight[target[far]]
            drawn = far[lots < part * sample.weight[far]]
            mix[:, known + far] = mix[target[drawn]] = 0
            mix[target[drawn], known + drawn] = 1
        kept = (weight > _FADED / len(mix)) & mix.any(axis=1)
        mix, weight = mix[kept] / mix[kept].sum(axis=1, keepdims=True), weight[kept]
        heard, level_db = np.vstack([heard, sample.heard]), np.vstack([level_db, sample.level_db])
        level_db, heard = mix @ (heard * level_db), mix @ heard
        level_db /= np.maximum(heard, 1e-300)
        return Pool(sample.columns, self.is_table, weight / weight.sum(), level_db, heard)

    def as_levels_of(self, report: Report) -> Report:
        """The report with these levels. A neighbour that is heard at times has its mean power."""
        if self.is_table:
            bps_hz = (10 ** (self.level_db[0] / 10)).round(6).tolist()
            rows = tuple(
                row.model_copy(update={"bps_hz": bps_hz[self.columns[frozenset(row.with_)]]})
                for row in report.efficiency or ()
            )
            return report.model_copy(update={"efficiency": rows})
        mean_dbm = _mean_power_db(self.level_db, self.heard).clip(-_MOST_DBM, _MOST_DBM).round(2)
        own = self.weight, mean_dbm[:, _SIGNAL], mean_dbm[:, _FLOOR]
        heard = self.heard[:, _NEIGHBOURS:] > 0.01
        groups = packed(tuple(self.columns), own, mean_dbm[:, _NEIGHBOURS:], heard)
        return report.model_copy(update={"users": groups})


def _mean_power_db(level_db: Floats, heard: Floats) -> Floats:
    return np.where(heard > 0, level_db + _DB * np.log(np.maximum(heard, 1e-30)), -_MOST_DBM)


def _mattering(level_db: Floats, heard: Floats) -> Floats:
    """The levels, with none further below the group's signal than can matter."""
    return np.maximum(_mean_power_db(level_db, heard), level_db[:, _SIGNAL, None] - _MATTERS_DB)
