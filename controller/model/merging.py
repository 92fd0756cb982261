"""A cell's user groups in less detail, for networks that are too large to plan in full.

Groups whose airtime depends alike on each neighbour become one, by Ward's clustering. Its levels
are their mean, scaled so that it takes their airtime both in quiet and with neighbours half busy.
Its weakest links then hand their power to the other weak ones. In the floor they would count as
always on, and so would not ease with the load.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from controller.model.compiled import Bools, Floats, Ints, kernel
from controller.model.group_arrays import links_in, own_of, packed
from controller.protocol.groups import PackedGroups

_MOST_LINKS = 250_000  # in a network that is planned in full
_GROUPS_IN_ALL, _LEAST_GROUPS = 12_000, 12
_LINKS_A_GROUP, _STRONG = 16, 2
_BUSY = 0.4
_MOST_FLOOR, _MOST_GAIN = 3.0, 100.0  # of the signal; beyond, a group may be out of coverage
_CLEAR = 0.005  # a real link is no faster with less interference than this
_MOST_NAMES = 512
_TINY = 1e-30
_DB = 10 / np.log(10)


class Detail(NamedTuple):
    groups: int
    kept_within_db: float
    """A neighbour that is this near to a group's signal stays, since the group may move to it."""


class Merged(NamedTuple):
    groups: PackedGroups
    places: Ints
    """Of each group's heaviest member, among those that were given."""


_known: WeakKeyDictionary[PackedGroups, tuple[Detail, Merged]] = WeakKeyDictionary()


def detail_for(cells: int, links: int, kept_within_db: float) -> Detail | None:
    """None for all of it. It goes in steps, so that one cell's coming seldom changes the others."""
    if links <= _MOST_LINKS:
        return None
    doublings = max(_GROUPS_IN_ALL // (_LEAST_GROUPS * cells), 1).bit_length() - 1
    return Detail(_LEAST_GROUPS << doublings, kept_within_db)


def merged(groups: PackedGroups, detail: Detail) -> Merged | None:
    """None if the groups are few enough as they are. Calibration and the solver ask the same."""
    if len(groups) <= detail.groups or len(groups.names) > _MOST_NAMES:
        return None
    if (known := _known.get(groups)) is None or known[0] != detail:
        known = _known[groups] = detail, _merged(groups, detail)
    return known[1]


def _merged(groups: PackedGroups, detail: Detail) -> Merged:
    (weight, signal_dbm, floor_dbm), (group, name, level_dbm) = own_of(groups), links_in(groups)
    part = np.maximum(weight / weight.max(), _TINY)
    floor, gain = np.exp((floor_dbm - signal_dbm) / _DB), np.zeros((len(part), len(groups.names)))
    gain[group, name] = np.exp((level_dbm - signal_dbm[group]) / _DB)
    heard = gain.sum(axis=1)
    quiet, busy = _airtime(floor), _airtime(floor + _BUSY * heard)
    harm = _airtime((floor + _BUSY * heard)[:, None] + (1 - _BUSY) * gain) - busy[:, None]
    apart = (floor > _MOST_FLOOR) | (heard > _MOST_GAIN)
    traits = np.column_stack([harm, quiet / 2, busy / 2]) / np.sqrt(busy)[:, None]
    places, label = np.unique(_clusters(traits, part, ~apart, detail.groups), return_inverse=True)

    mix = np.zeros((len(places), len(part)))
    mix[label, np.arange(len(part))] = part / np.bincount(label, part)[label]
    floor = np.clip(_interference(mix @ quiet), *_range(floor, label))
    gain = mix @ gain
    heard = np.maximum(_interference(mix @ busy) - floor, 0) / _BUSY
    gain *= np.minimum(heard / np.maximum(gain.sum(axis=1), _TINY), 1)[:, None]
    gain = _strongest(gain, np.exp(-detail.kept_within_db / _DB))
    signal_dbm = mix @ signal_dbm
    own = (mix > 0) @ weight, signal_dbm, signal_dbm + _DB * np.log(floor)
    level_dbm = signal_dbm[:, None] + _DB * np.log(np.maximum(gain, _TINY))
    return Merged(packed(groups.names, own, level_dbm, gain > 0), places)


def _range(values: Floats, label: Ints) -> tuple[Floats, Floats]:
    least, most = np.full(label.max() + 1, np.inf), np.zeros(label.max() + 1)
    np.minimum.at(least, label, values)
    np.maximum.at(most, label, values)
    return least, most


def _airtime(interference: Floats) -> Floats:
    """Of a bit, on a link with a gap of 3 dB to Shannon's."""
    return np.asarray(1 / np.log1p(0.5 / (interference + _CLEAR)))


def _interference(airtime: Floats) -> Floats:
    return np.asarray(0.5 / np.expm1(1 / airtime) - _CLEAR)


def _strongest(gain: Floats, kept_from: float) -> Floats:
    """`[group, name]`, with the same sums over fewer names."""
    if gain.shape[1] <= _LINKS_A_GROUP:
        return gain
    ranked = np.sort(gain, axis=1)
    kept = gain >= np.minimum(ranked[:, -_LINKS_A_GROUP, None], kept_from)
    heirs = gain * (kept & (gain <= ranked[:, -1 - _STRONG, None]))
    left = (gain * ~kept).sum(axis=1) / np.maximum(heirs.sum(axis=1), _TINY)
    return np.asarray(gain * kept + heirs * left[:, None])


@kernel
def _clusters(traits: Floats, weight: Floats, joins: Bools, most: int) -> Ints:
    """For each group, the one that stands for its cluster. Those that may join make `most`."""
    count = len(weight)
    label, mass, alive = np.arange(count), weight.copy(), joins.copy()
    cost, nearest, left = np.full((count, count), np.inf), np.full(count, -1), 0
    for a in range(count):
        left += alive[a]
        for b in range(a if alive[a] else 0):
            if alive[b]:
                squares = 0.0
                for k in range(traits.shape[1]):
                    squares += (traits[a, k] - traits[b, k]) ** 2
                cost[a, b] = cost[b, a] = squares * mass[a] * mass[b] / (mass[a] + mass[b])
    for _ in range(left - most):
        a, least = 0, np.inf
        for one in range(count):
            if alive[one]:
                if nearest[one] < 0:
                    nearest[one] = np.argmin(cost[one])
                if cost[one, nearest[one]] < least:
                    a, least = one, cost[one, nearest[one]]
        b = nearest[a]
        a, b = (a, b) if weight[a] >= weight[b] else (b, a)
        alive[b] = False
        for one in range(count):
            if alive[one] and one != a:  # Lance and Williams: a union is no nearer than its parts
                joined = (mass[a] + mass[one]) * cost[a, one] + (mass[b] + mass[one]) * cost[b, one]
                joined = (joined - mass[one] * least) / (mass[a] + mass[b] + mass[one])
                cost[a, one] = cost[one, a] = joined
            cost[one, b] = np.inf
            nearest[one] = -1 if nearest[one] == a or nearest[one] == b else nearest[one]
            label[one] = a if label[one] == b else label[one]
        mass[a], nearest[a] = mass[a] + mass[b], -1
    return label
