"""True arrival rates over time. Each kind is a value with one method, `rates(t_s)`.

The made-up kinds give rates of about 1, which `Scaled` turns into packets a second.
"""

import math
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from scipy.spatial import cKDTree

from controller.model.compiled import Floats, Ints

_CELLS_A_SPOT, _MOST_SPOTS = 7, 32
_STOPS, _STOPS_AMONG = 4, 12
_NIGHT = 0.15
# Each bump of a day is (hour, width in hours, height).
_OFFICE_DAY = ((10.5, 2.0, 0.7), (14.5, 2.5, 0.8))
_HOME_DAY = ((8.0, 1.5, 0.3), (13.0, 3.0, 0.3), (20.5, 2.3, 0.85))


class Traffic(Protocol):
    def rates(self, t_s: float) -> Floats:
        """Each cell's arrival rate at a time."""


@dataclass(frozen=True, eq=False)
class Steady:
    level: Floats

    def rates(self, t_s: float) -> Floats:
        return self.level


@dataclass(frozen=True, eq=False)
class Scaled:
    shape: Traffic
    factor: Floats

    def rates(self, t_s: float) -> Floats:
        return self.factor * self.shape.rates(t_s)


@dataclass(frozen=True, eq=False)
class HotSpots:
    """Crowds that each tour a few neighbouring cells, and are back after `cycle_s`."""

    xy_m: Floats
    stops_xy_m: Floats
    """`[spot, stop, axis]`."""
    radius_m: Floats
    gain: float
    """The factor on a cell's traffic while a spot is right on it."""
    cycle_s: float

    @classmethod
    def drawn(
        cls,
        xy_m: Floats,
        random: np.random.Generator,
        spots: int | None,
        radius_m: float | None,
        gain: float,
        cycle_s: float,
    ) -> Self:
        spots = spots or min(math.ceil(len(xy_m) / _CELLS_A_SPOT), _MOST_SPOTS)
        masts = np.unique(xy_m, axis=0)
        homes = masts[np.resize(random.permutation(len(masts)), spots)]
        near = cKDTree(masts).query(homes, range(1, min(_STOPS_AMONG, len(masts)) + 1))[1]
        stops = masts[random.permuted(near, axis=1)[:, :_STOPS]]
        radius = np.full(spots, radius_m) if radius_m else _spacing_m(xy_m, stops).mean(axis=1)
        return cls(xy_m, stops, radius, gain, cycle_s)

    def centres_xy_m(self, t_s: float) -> Floats:
        stops = self.stops_xy_m.shape[1]
        leg, along = divmod(t_s / self.cycle_s * stops, 1)
        start, end = (self.stops_xy_m[:, (int(leg) + k) % stops] for k in (0, 1))
        return start + (end - start) * (1 - math.cos(math.pi * along)) / 2

    def rates(self, t_s: float) -> Floats:
        nearness = _nearness(self.xy_m, self.centres_xy_m(t_s), self.radius_m)
        return 1 + (self.gain - 1) * nearness


@dataclass(frozen=True, eq=False)
class MovingCrowd:
    """Hot spots that raise the traffic of the places under them, and not of whole cells."""

    spots: HotSpots
    """Over the places' positions."""
    home: Ints
    weight: Floats

    def at_places(self, t_s: float) -> Floats:
        return self.spots.rates(t_s)

    def rates(self, t_s: float) -> Floats:
        raised = np.bincount(self.home, self.weight * self.at_places(t_s))
        return np.asarray(raised / np.bincount(self.home, self.weight))


@dataclass(frozen=True, eq=False)
class Day:
    """From midnight: offices are busy in working hours, homes in the evening, neither at night."""

    office_part: Floats
    cycle_s: float

    @classmethod
    def drawn(cls, xy_m: Floats, random: np.random.Generator, cycle_s: float) -> Self:
        """Office districts lie around one in 20 of the cells, and at least around one."""
        count = min(math.ceil(len(xy_m) / 20), _MOST_SPOTS)
        centres = random.choice(xy_m, count, replace=False)
        return cls(_nearness(xy_m, centres, 2 * _spacing_m(xy_m, centres)), cycle_s)

    def rates(self, t_s: float) -> Floats:
        hour = 24 * t_s / self.cycle_s
        office, home = (
            sum(
                height * math.exp(-((((hour - peak + 12) % 24 - 12) / width) ** 2) / 2)
                for peak, width, height in bumps
            )
            for bumps in (_OFFICE_DAY, _HOME_DAY)
        )
        return _NIGHT + home + self.office_part * (office - home)


@dataclass(frozen=True, eq=False)
class FlashCrowd:
    """Steady traffic that jumps at once around one cell, and falls back as suddenly."""

    surge: Floats
    from_s: float
    until_s: float

    @classmethod
    def drawn(
        cls,
        xy_m: Floats,
        random: np.random.Generator,
        radius_m: float | None,
        gain: float,
        from_s: float,
        until_s: float,
    ) -> Self:
        centre = random.choice(xy_m, 1)
        radius = np.full(1, radius_m) if radius_m else _spacing_m(xy_m, centre) / 2
        return cls(1 + (gain - 1) * _nearness(xy_m, centre, radius), from_s, until_s)

    def rates(self, t_s: float) -> Floats:
        return self.surge if self.from_s <= t_s < self.until_s else np.ones(len(self.surge))


@dataclass(frozen=True, eq=False)
class Recorded:
    """A user's trace. Each sample holds for its interval; at the end the trace starts again."""

    samples: Floats
    """`[sample, cell]`."""
    interval_s: float
    utilisation: Floats | None = None
    """Likewise: the part of its PRBs that each real cell used, or NaN."""
    time_of_day_s: float = 0.0

    def rates(self, t_s: float) -> Floats:
        return np.asarray(self.samples[int(t_s / self.interval_s + 1e-9) % len(self.samples)])


def _spacing_m(xy_m: Floats, at_xy_m: Floats) -> Floats:
    """How far apart the masts are at the given ones: the mean distance to the next two."""
    masts = np.unique(xy_m, axis=0)
    if len(masts) == 1:
        return np.ones(at_xy_m.shape[:-1])
    return np.asarray(cKDTree(masts).query(at_xy_m, range(2, min(len(masts), 3) + 1))[0].mean(-1))


def _nearness(xy_m: Floats, centres_xy_m: Floats, radius_m: Floats) -> Floats:
    """1 at a centre, falling off as a Gaussian to 1/e at the radius."""
    square = ((xy_m[:, None] - centres_xy_m) ** 2).sum(axis=2)
    return np.asarray(np.exp(-(square / radius_m**2).min(axis=1)))
