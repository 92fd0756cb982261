"""The places where users stand, and the user groups that a cell reports for them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agents.grouping import MOST_GROUPS, group_samples
from controller.model.compiled import Floats, Ints
from controller.protocol.report import UserGroup

_MOST_PAPER_GROUPS = 32
_UNLISTED = "unlisted"


@dataclass(frozen=True, eq=False)
class Places:
    """Every place's level from each cell that it hears, at nominal power. Arrays are by place."""

    xy_m: Floats
    weight: Floats
    """Its users, or its part of the traffic."""
    heard: Ints
    """`[place, k]`: its serving cell, then its neighbours from the strongest down."""
    level_dbm: Floats
    """`[place, k]`, like `heard`."""
    floor_dbm: Floats
    """Noise, and all the cells that are not in `heard`."""

    @property
    def serving(self) -> Ints:
        return self.heard[:, 0]

    def thinned(self, per_user: bool) -> "Places":
        """Keep reports small: in a crowded cell a few places stand for all, with their weight.

        They keep the cell's airtime if it is per-user, and else its mean rate.
        """
        most = MOST_GROUPS if per_user else _MOST_PAPER_GROUPS
        weight, kept = self.weight.copy(), np.ones(len(self.weight), np.bool_)
        for cell in np.flatnonzero(np.bincount(self.serving) > most):
            own = np.flatnonzero(self.serving == cell)
            picks = self._by_airtime(own) if per_user else self._by_signal(own)
            kept[own] = False
            kept[list(picks)], weight[list(picks)] = True, list(picks.values())
        levels = (self.heard[kept], self.level_dbm[kept], self.floor_dbm[kept])
        return Places(self.xy_m[kept], weight[kept], *levels)

    def user_groups(self, names: Sequence[str]) -> tuple[tuple[UserGroup, ...], ...]:
        """A group for each place, by serving cell."""
        groups: list[list[UserGroup]] = [[] for _ in names]
        columns = (self.weight, self.heard, self.level_dbm, self.floor_dbm)
        for weight, cells, dbm, floor_dbm in zip(*(a.tolist() for a in columns), strict=True):
            others = {names[cell]: level for cell, level in zip(cells[1:], dbm[1:], strict=True)}
            groups[cells[0]].append(
                UserGroup(weight=weight, signal_dbm=dbm[0], floor_dbm=floor_dbm, neighbours=others)
            )
        return tuple(map(tuple, groups))

    def _by_signal(self, own: Ints) -> dict[int, float]:
        """One place for each run of like signal levels."""
        order = own[np.argsort(self.level_dbm[own, 0], kind="stable")]
        runs = np.array_split(order, _MOST_PAPER_GROUPS)
        return {int(run[len(run) // 2]): float(self.weight[run].sum()) for run in runs}

    def _by_airtime(self, own: Ints) -> dict[int, float]:
        """The picks that an agent would make, if these were its samples."""
        # An agent has one floor, so what a place has beyond the lowest poses as a neighbour.
        floor_dbm = float(self.floor_dbm[own].min())
        beyond = np.maximum(10 ** ((self.floor_dbm[own] - floor_dbm) / 10) - 1, 1e-9)
        samples, by_signal = [], dict[float, list[tuple[int, dict[str, float]]]]()
        for place, unlisted_db in zip(own.tolist(), (10 * np.log10(beyond)).tolist(), strict=True):
            signal_dbm, *others_dbm = self.level_dbm[place].tolist()
            heard = dict(zip(map(str, self.heard[place, 1:].tolist()), others_dbm, strict=True))
            heard[_UNLISTED] = max(floor_dbm + unlisted_db, -300.0)
            samples.append((float(self.weight[place]), signal_dbm, heard))
            by_signal.setdefault(signal_dbm, []).append((place, heard))
        picks: dict[int, float] = {}
        for group in group_samples(samples, floor_dbm):
            alike = by_signal[group.signal_dbm]
            place = next(k for k, heard in alike if group.neighbours.items() <= heard.items())
            picks[place] = picks.get(place, 0.0) + group.weight
        scale = float(self.weight[own].sum()) / sum(picks.values())
        return {place: scale * weight for place, weight in picks.items()}
