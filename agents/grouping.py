"""From any number of RSRP samples to a few that stand for them all.

A cell sends each packet at its own user's rate, so what must be kept is its *airtime*: the weighted
mean of 1 / rate. The picks are chosen and weighted to give the samples' airtime in a fixed set of
trials, each a pattern of transmitting neighbours and a link curve.

Slow users take most of the airtime, so a sample's chance of a pick goes by its *mass*, its weight
times its airtime. One with a large part of the mass is reported as it is, and the rest are
thinned without it. Samples out of coverage are thinned apart, to a few groups. So no sample,
however absurd, takes more than one pick.

The paper's cell is served at its users' mean rate instead, and `per_user=False` keeps that.
"""

import heapq
import math
import operator
import random
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, cycle, product

from agents.quadrature import balanced_picks
from controller.protocol.report import UserGroup

MOST_GROUPS = 128
MOST_NEIGHBOURS = 32
NOISE_DBM = -123.0
"""Noise in one 15 kHz subcarrier, which is RSRP's reference, with a 9 dB noise figure."""

Levels = tuple[float, float, Mapping[str, float]]
"""One sample: its weight, the serving cell's level, and the neighbours' levels, in dBm."""

_FEW = 64
"""So many samples need no thinning."""
_MOST_UNCOVERED = 6
_LEAST_SNR, _LEAST_SINR = 0.1, 0.01
"""Below these, with no neighbour on and with all, a sample is out of coverage."""
_MOST_TRIED, _MOST_CANDIDATES = 6000, 400
_HEAVY_AMONG = 24
"""A sample is reported as it is if it has one part in so many of the mass."""
_WEIGHT_COUNTS = 3.0
"""How much an error in the total weight counts, beside an error in one trial."""
_MIXES_A_NEIGHBOUR, _MOST_MIXES = 35, 560
_LINKS = (
    (1.0, 0.0, math.inf),
    (2.0, 0.15, 5.55),
    (1.5, 0.1, 7.4),
    (4.0, 0.15, 4.4),
    (2.0, 0.15, 7.4),
)
"""Gap to Shannon as a ratio, lowest and top b/s/Hz: no gap or limit, and four real links."""
_SAME_SPOT_DB, _FAINT_DB = 3.0, 12.0
_HIGHEST_DBM = 300.0
_HEAVIEST = 1e15


@dataclass(slots=True, eq=False)
class _Spot:
    """A sample, with its disturbances as parts of its signal."""

    weight: float
    signal_dbm: float
    heard: Mapping[str, float]
    floor: float
    gains: dict[str, float]
    airtime: float
    """Roughly, over all trials; 1 for the paper's cell."""

    @property
    def covered(self) -> bool:
        all_on = self.floor + sum(self.gains.values())
        return self.floor * _LEAST_SNR <= 1 and all_on * _LEAST_SINR <= 1


_Weights = dict[_Spot, float]


def group_samples(
    samples: Sequence[Levels],
    floor_dbm: float = NOISE_DBM,
    *,
    per_user: bool = True,
    last: Sequence[UserGroup] = (),
) -> tuple[UserGroup, ...]:
    """At most `MOST_GROUPS` groups. Neighbours past the most harmful count as always on.

    The `last` groups keep their levels and their order, as far as they still serve.
    """
    spots = _merged(samples, floor_dbm, per_user)
    kept = _most_harmful(spots)
    picks = {spot: spot.weight for spot in spots}
    if len(spots) > _FEW:
        held = [_spot((g.weight, g.signal_dbm, g.neighbours), g.floor_dbm, per_user) for g in last]
        trials, picks = _Trials(kept, per_user), {}
        outside = [spot for spot in spots if not spot.covered]
        inside = [spot for spot in spots if spot.covered]
        for own, covered in ((outside, False), (inside, True)):
            most = MOST_GROUPS - len(picks) if covered else max(_MOST_UNCOVERED, _FEW - len(inside))
            picks |= _thinned(own, most, [s for s in held if s.covered == covered], trials)
    groups = [_group(weight, spot, kept) for spot, weight in picks.items()]
    places = {_key(g.signal_dbm, g.neighbours): place for place, g in enumerate(last)}
    groups.sort(key=lambda g: places.get(_key(g.signal_dbm, g.neighbours), len(last)))
    return tuple(groups)


def _merged(samples: Sequence[Levels], floor_dbm: float, per_user: bool) -> list[_Spot]:
    """Levels come in whole dB, so many samples are the same."""
    heaviest = max((sample[0] for sample in samples), default=0)
    spots: dict[object, _Spot] = {}
    for weight, signal_dbm, heard in samples:
        if heaviest and weight <= heaviest * 1e-30:
            continue
        if (key := _key(signal_dbm, heard)) not in spots:
            spots[key] = _spot((0, signal_dbm, heard), floor_dbm, per_user)
        spots[key].weight += max(weight, 1e-100) if heaviest else 1.0
    return list(spots.values())


def _key(signal_dbm: float, heard: Mapping[str, float]) -> object:
    return signal_dbm, frozenset(heard.items())


def _spot(sample: Levels, floor_dbm: float, per_user: bool) -> _Spot:
    weight, signal_dbm, heard = sample
    floor = _linear(floor_dbm - signal_dbm)
    gains = {name: _linear(level_dbm - signal_dbm) for name, level_dbm in heard.items()}
    airtime = 0.2 + floor + 0.5 * sum(gains.values()) if per_user else 1.0
    return _Spot(weight, signal_dbm, heard, floor, gains, airtime)


def _most_harmful(spots: list[_Spot]) -> list[str]:
    harm: dict[str, float] = defaultdict(float)
    for spot in spots:
        for name, gain in spot.gains.items():
            harm[name] += spot.weight * min(gain, 1 / _LEAST_SNR) * spot.covered
    return sorted(heapq.nlargest(MOST_NEIGHBOURS, sorted(harm), key=harm.__getitem__))


class _Trials:
    """Patterns of the named neighbours (none, all, each alone, mixes), and links to try in them."""

    def __init__(self, names: list[str], per_user: bool) -> None:
        draw = random.Random(0)
        # Few neighbours on is where the picks differ most from the samples, so those come oftener.
        count = min(_MIXES_A_NEIGHBOUR * len(names), _MOST_MIXES)
        parts = (((k + 0.5) / count) ** 2 for k in range(count))
        mixes = [draw.sample(names, math.ceil(len(names) * part)) for part in parts]
        links = _LINKS if per_user else _LINKS[:1]
        trials = dict.fromkeys(product([frozenset[str](), frozenset(names)], links))
        alone = [[name] for name in names for _ in range(2)]
        trials.update(dict.fromkeys(zip(map(frozenset, alone + mixes), cycle(links))))
        self.names, self._per_user, self._count = names, per_user, len(trials)
        self._with = {n: [k for k, (on, _) in enumerate(trials) if n in on] for n in names}
        nats = math.log(2)
        self._links = [(gap, low * nats, top * nats) for _, (gap, low, top) in trials]

    def of(self, spot: _Spot) -> list[float]:
        """What the cell's service depends on, in each trial."""
        inverse_sinrs = [spot.floor] * self._count
        for name, gain in spot.gains.items():
            for pattern in self._with.get(name, range(self._count)):
                inverse_sinrs[pattern] += gain
        log1p = math.log1p
        if not self._per_user:
            return [log1p(1 / x) for x in inverse_sinrs]
        return [
            1 / (top if (nats := log1p(1 / (gap * x))) > top else nats if nats > low else low)
            for x, (gap, low, top) in zip(inverse_sinrs, self._links, strict=True)
        ]


def _thinned(spots: list[_Spot], most: int, held: list[_Spot], trials: _Trials) -> _Weights:
    """At most `most` of the spots, or of those `held` from last time, and their weights."""
    weights = {spot: spot.weight for spot in spots}
    if len(spots) <= min(most, _FEW):
        return weights
    whole = _heavy(weights, _HEAVY_AMONG, min(most, _HEAVY_AMONG) // 2)
    rest = _resampled({s: w for s, w in weights.items() if s not in whole}, _MOST_TRIED)
    values = {spot: trials.of(spot) for spot in rest}
    total = sum(rest.values())
    shares = [weight / total for weight in rest.values()]
    means = [sum(map(operator.mul, shares, each)) for each in zip(*values.values(), strict=True)]
    airtime = sum(spot.airtime * share for spot, share in zip(rest, shares, strict=True))
    taken = {_key(spot.signal_dbm, spot.heard) for spot in whole}
    held = [spot for spot in held if _key(spot.signal_dbm, spot.heard) not in taken]
    held = _still_there(held, list(rest), trials.names)
    taken = {_key(spot.signal_dbm, spot.heard) for spot in held}
    new = _resampled(rest, _MOST_CANDIDATES)
    candidates = [*held, *(spot for spot in new if _key(spot.signal_dbm, spot.heard) not in taken)]
    errors = []
    for spot in candidates:
        # Picks have about equal mass, so a slow one has less weight. Errors are parts of the mean.
        weight, own = airtime / spot.airtime, values.get(spot) or trials.of(spot)
        error = [weight * (value / mean - 1) for value, mean in zip(own, means, strict=True)]
        errors.append((*error, _WEIGHT_COUNTS * (weight - 1)))
    parts = balanced_picks(errors, most - len(whole), [s.weight * s.airtime for s in held])
    picks = {candidates[k]: part / candidates[k].airtime for k, part in parts.items()}
    scale = total / sum(picks.values())
    return whole | {spot: float(f"{scale * weight:.4g}") for spot, weight in picks.items()}


def _heavy(weights: _Weights, among: int, most: int) -> _Weights:
    """Up to `most` spots that each have a pick's worth of the mass that the heavier ones leave."""
    order = sorted(weights, key=lambda spot: weights[spot] * spot.airtime)
    masses = [weights[spot] * spot.airtime for spot in order]
    left = list(accumulate(masses))
    heavy: _Weights = {}
    while len(heavy) < most and masses.pop() * (among - len(heavy)) >= left.pop():
        spot = order.pop()
        heavy[spot] = weights[spot]
    return heavy


def _resampled(weights: _Weights, most: int) -> _Weights:
    """At most `most` spots, at equal steps of mass along an order that keeps like ones together."""
    if len(weights) <= most:
        return weights
    picks = _heavy(weights, most, most - 1)
    rest = sorted((spot for spot in weights if spot not in picks), key=_likeness)
    step = sum(weights[spot] * spot.airtime for spot in rest) / (most - len(picks))
    due = step / 2
    for spot in rest:
        due -= weights[spot] * spot.airtime
        if due < 0:
            picks[spot] = step / spot.airtime
            due += step
    return picks


def _likeness(spot: _Spot) -> tuple[list[str], float]:
    strongest = sorted(spot.gains, key=spot.gains.__getitem__, reverse=True)[:2]
    return strongest, spot.floor + sum(spot.gains.values())


def _still_there(held: list[_Spot], spots: list[_Spot], names: list[str]) -> list[_Spot]:
    """Those with a sample close by: a group must not outlast its users."""

    def place(spot: _Spot) -> list[float]:
        faint_dbm = spot.signal_dbm - _FAINT_DB
        return [spot.signal_dbm, *(max(spot.heard.get(n, faint_dbm), faint_dbm) for n in names)]

    places = [place(spot) for spot in spots] if held else []
    return [
        spot
        for spot, here in zip(held, map(place, held), strict=True)
        if any(math.dist(here, there) <= _SAME_SPOT_DB for there in places)
    ]


def _group(weight: float, spot: _Spot, kept: list[str]) -> UserGroup:
    floor = spot.floor + sum(gain for name, gain in spot.gains.items() if name not in kept)
    return UserGroup(
        weight=min(weight, _HEAVIEST),
        signal_dbm=spot.signal_dbm,
        floor_dbm=min(round(spot.signal_dbm + 10 * math.log10(floor), 2), _HIGHEST_DBM),
        neighbours={name: spot.heard[name] for name in kept if name in spot.heard},
    )


def _linear(db: float) -> float:
    return math.pow(10, db / 10)
