"""From any number of RSRP samples to a few groups of users that behave alike.

A sample is described by its efficiency alone and with each one neighbour on. The set of samples
that varies most is split until there are enough sets. Each becomes one group, whose levels give
the set's mean efficiency exactly both with no neighbour on and with all of them.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from controller.protocol.report import UserGroup

MOST_GROUPS = 64
MOST_NEIGHBOURS = 32
NOISE_DBM = -123.0
"""Noise in one 15 kHz subcarrier, which is RSRP's reference, with a 9 dB noise figure."""

Levels = tuple[float, float, Mapping[str, float]]
"""One sample: its weight, the serving cell's level, and the neighbours' levels, in dBm."""

_ALONE = ""  # no cell has this id
_LEVEL_LIMIT_DBM = 300.0


@dataclass(frozen=True, slots=True)
class _Point:
    weight: float
    signal_dbm: float
    floor: float
    """Relative to the signal, as is `heard`."""
    heard: dict[str, float]
    traits: dict[str, float]
    """The efficiency alone, and what each neighbour takes from it."""


def group_samples(
    samples: Sequence[Levels], floor_dbm: float = NOISE_DBM, most_groups: int = MOST_GROUPS
) -> tuple[UserGroup, ...]:
    """At most `most_groups` groups. Neighbours past the strongest few count as always on."""
    weighted = [sample for sample in samples if sample[0] > 0]
    samples = weighted or [(1.0, signal, heard) for _, signal, heard in samples]
    harm: dict[str, float] = defaultdict(float)
    for weight, signal_dbm, heard in samples:
        for name, level_dbm in heard.items():
            harm[name] += weight * math.log1p(_linear(level_dbm - signal_dbm))
    kept = set(heapq.nlargest(MOST_NEIGHBOURS, sorted(harm), key=harm.__getitem__))
    points = [_point(sample, floor_dbm, kept) for sample in samples]
    sets = [[p] for p in points] if len(points) <= most_groups else _split(points, most_groups)
    return tuple(_group(members) for members in sets)


def _point(sample: Levels, floor_dbm: float, kept: set[str]) -> _Point:
    weight, signal_dbm, levels = sample
    ratios = {name: _linear(level_dbm - signal_dbm) for name, level_dbm in levels.items()}
    floor = _linear(floor_dbm - signal_dbm) + sum(r for n, r in ratios.items() if n not in kept)
    heard = {name: ratio for name, ratio in ratios.items() if name in kept}
    alone = _efficiency(floor)
    traits = {name: alone - _efficiency(floor + ratio) for name, ratio in heard.items()}
    return _Point(weight, signal_dbm, floor, heard, {_ALONE: alone, **traits})


def _split(points: list[_Point], count: int) -> list[list[_Point]]:
    sets = [(_widest(points), points)]
    while len(sets) < count:
        index = max(range(len(sets)), key=lambda i: sets[i][0])
        (spread, trait, mean), members = sets[index]
        low = [p for p in members if p.traits.get(trait, 0.0) <= mean]
        high = [p for p in members if p.traits.get(trait, 0.0) > mean]
        if spread <= 0 or not (low and high):
            break
        sets[index : index + 1] = [(_widest(low), low), (_widest(high), high)]
    return [members for _, members in sets]


def _widest(points: list[_Point]) -> tuple[float, str, float]:
    """The largest weighted sum of squares about a trait's mean, that trait, and the mean."""
    total = sum(point.weight for point in points)
    sums: dict[str, float] = {}
    squares: dict[str, float] = {}
    for point in points:
        for trait, value in point.traits.items():
            sums[trait] = sums.get(trait, 0.0) + point.weight * value
            squares[trait] = squares.get(trait, 0.0) + point.weight * value * value
    return max((squares[t] - sums[t] ** 2 / total, t, sums[t] / total) for t in sums)


def _group(points: list[_Point]) -> UserGroup:
    total = sum(point.weight for point in points)

    def mean(values: Iterable[float]) -> float:
        return sum(p.weight / total * value for p, value in zip(points, values, strict=True))

    def equivalent(disturbances: Iterable[float]) -> float:
        """The one disturbance that gives the mean efficiency of these."""
        return 1 / math.expm1(mean(map(_efficiency, disturbances)))

    signal_dbm = mean(p.signal_dbm for p in points)
    floor = equivalent(p.floor for p in points)
    heard = {
        name: equivalent(p.floor + p.heard.get(name, 0.0) for p in points) - floor
        for name in sorted({name for point in points for name in point.heard})
    }
    heard = {name: ratio for name, ratio in heard.items() if ratio > 1e-9 * floor}
    all_on = equivalent(p.floor + sum(p.heard.values()) for p in points) - floor
    scale = max(all_on / sum(heard.values()), 1.0) if heard else 1.0
    return UserGroup(
        weight=min(total, 1e15),
        signal_dbm=_level_dbm(signal_dbm, 1.0),
        floor_dbm=_level_dbm(signal_dbm, floor),
        neighbours={name: _level_dbm(signal_dbm, scale * ratio) for name, ratio in heard.items()},
    )


def _efficiency(disturbance: float) -> float:
    return math.log1p(1 / disturbance)


def _linear(db: float) -> float:
    return float(10 ** (db / 10))


def _level_dbm(signal_dbm: float, ratio: float) -> float:
    level_dbm = round(signal_dbm + 10 * math.log10(ratio), 2)
    return max(-_LEVEL_LIMIT_DBM, min(level_dbm, _LEVEL_LIMIT_DBM))
