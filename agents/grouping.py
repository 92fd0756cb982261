"""From any number of RSRP samples to a few that stand for them all.

What matters is the cell's mean efficiency under each pattern of transmitting neighbours. Samples
are picked one at a time (herding): each is the one that brings the picks' mean nearest to the true
mean, over a fixed set of trial patterns. Then the picks are weighted to close the gap.
"""

import heapq
import math
import operator
import random
from collections import defaultdict
from collections.abc import Mapping, Sequence

from controller.protocol.report import UserGroup

MOST_GROUPS = 64
MOST_NEIGHBOURS = 32
NOISE_DBM = -123.0
"""Noise in one 15 kHz subcarrier, which is RSRP's reference, with a 9 dB noise figure."""

Levels = tuple[float, float, Mapping[str, float]]
"""One sample: its weight, the serving cell's level, and the neighbours' levels, in dBm."""

_MIXED_PATTERNS = 160
_MOST_CANDIDATES = 1000
_RIDGE = 0.5
_SWEEPS = 40
_HIGHEST_DBM = 300.0
_HEAVIEST = 1e15


def group_samples(samples: Sequence[Levels], floor_dbm: float = NOISE_DBM) -> tuple[UserGroup, ...]:
    """At most `MOST_GROUPS` groups. Neighbours past the most harmful count as always on."""
    weighted = [sample for sample in samples if sample[0] > 0]
    samples = weighted or [(1.0, signal_dbm, heard) for _, signal_dbm, heard in samples]
    harm: dict[str, float] = defaultdict(float)
    for weight, signal_dbm, heard in samples:
        for name, level_dbm in heard.items():
            harm[name] += weight * math.log1p(_linear(level_dbm - signal_dbm))
    kept = heapq.nlargest(MOST_NEIGHBOURS, sorted(harm), key=harm.__getitem__)
    picks = {index: sample[0] for index, sample in enumerate(samples)}
    if len(samples) > MOST_GROUPS:
        picks = _herd(samples, floor_dbm, kept)
    return tuple(_group(weight, samples[k], floor_dbm, kept) for k, weight in sorted(picks.items()))


def _herd(samples: Sequence[Levels], floor_dbm: float, kept: list[str]) -> dict[int, float]:
    """The indices of the picks, and their weights."""
    count, patterns_with = _trial_patterns(kept)
    total = sum(sample[0] for sample in samples)
    step = math.ceil(len(samples) / _MOST_CANDIDATES)
    candidates = set(range(0, len(samples), step))
    candidates.update(heapq.nlargest(MOST_GROUPS, range(len(samples)), key=lambda k: samples[k][0]))
    means, traits = [0.0] * count, {}
    for index, (weight, signal_dbm, heard) in enumerate(samples):
        disturbance = [_linear(floor_dbm - signal_dbm)] * count
        for name, level_dbm in heard.items():
            ratio = _linear(level_dbm - signal_dbm)
            for pattern in patterns_with.get(name, range(count)):
                disturbance[pattern] += ratio
        efficiencies, part = [math.log1p(1 / value) for value in disturbance], weight / total
        means = [mean + part * value for mean, value in zip(means, efficiencies, strict=True)]
        if index in candidates:
            traits[index] = efficiencies
    # Each pattern counts in parts of its own mean, so the picks' errors should add up to zero.
    errors = {k: [v / m - 1 for v, m in zip(t, means, strict=True)] for k, t in traits.items()}
    picks: dict[int, list[float]] = {}
    wanted = [0.0] * count
    for _ in range(MOST_GROUPS):
        _, best = min((math.dist(wanted, error), k) for k, error in errors.items())
        picks[best] = errors.pop(best)
        wanted = list(map(operator.sub, wanted, picks[best]))
    parts = _balanced(list(picks.values()))
    return {k: float(f"{total * part:.4g}") for k, part in zip(picks, parts, strict=True) if part}


def _balanced(errors: list[list[float]]) -> list[float]:
    """Parts, none negative and adding up to 1, under which these errors nearly cancel.

    Minimising |sum of w e|^2 + (sum of w - 1)^2 over w >= 0 gives them up to a factor.
    """
    gram = [[1 + _dot(one, other) for other in errors] for one in errors]
    for k, row in enumerate(gram):
        row[k] += _RIDGE
    parts = [1 / len(errors)] * len(errors)
    for _ in range(_SWEEPS):
        for k, row in enumerate(gram):
            parts[k] = max(0.0, parts[k] + (1 - _dot(row, parts)) / row[k])
    total = sum(parts)
    return [part / total for part in parts]


def _trial_patterns(names: list[str]) -> tuple[int, dict[str, list[int]]]:
    """How many there are, and those in which each neighbour is on: none, all, each alone, mixes."""
    draw = random.Random(0)
    sizes = (round(len(names) * (k + 0.5) / _MIXED_PATTERNS) for k in range(_MIXED_PATTERNS))
    mixes = [draw.sample(names, size) for size in sizes]
    patterns = dict.fromkeys(map(frozenset, [[], names, *([name] for name in names), *mixes]))
    return len(patterns), {n: [k for k, on in enumerate(patterns) if n in on] for n in names}


def _group(weight: float, sample: Levels, floor_dbm: float, kept: list[str]) -> UserGroup:
    _, signal_dbm, heard = sample
    if rest := [level_dbm for name, level_dbm in heard.items() if name not in kept]:
        floor_dbm = round(10 * math.log10(sum(map(_linear, [floor_dbm, *rest]))), 2)
    return UserGroup(
        weight=min(weight, _HEAVIEST),
        signal_dbm=signal_dbm,
        floor_dbm=min(floor_dbm, _HIGHEST_DBM),
        neighbours={name: heard[name] for name in kept if name in heard},
    )


def _dot(one: list[float], other: list[float]) -> float:
    return math.fsum(map(operator.mul, one, other))


def _linear(db: float) -> float:
    return math.pow(10, db / 10)
