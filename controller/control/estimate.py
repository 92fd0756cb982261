"""A cell's traffic, from its noisy counts.

No one memory suits all traffic: steady traffic wants a long one, a moving hot spot a short one
that follows the slope. So two Kalman filters run side by side, one for each, and the estimate is
their mean, weighted by how well each foretells the counts (an interacting multiple-model filter).
A count that neither can explain is a surge or a collapse, and both start again from it.

The noise is Poisson's, times a factor that is learned from the cell's own counts, because real
arrivals come in bursts. Time is the cell's own: the sum of its reports' intervals.
"""

import math
from dataclasses import dataclass, replace
from statistics import median
from typing import NamedTuple, Self

from controller.protocol.report import Report

_DRIFT_S = 2e6  # steady traffic wanders by its own size in this time
_SWING_S = 110.0  # and moving traffic in this
_SPELL_S = 500.0  # how long traffic tends to stay one or the other
_SURGE_SIGMAS = 4.5
_LEAN_SIGMAS = 0.5
_NOISE_SAMPLES = 32
_LEAST_NOISE_SAMPLES = 4
_MEDIAN_OF_CHI_SQUARE = 0.455
_MOST_BURSTINESS = 100.0
_SIZE_MEMORY = 24
_SIZE_JUMP = 8.0
_HANDOVER_ERROR = 0.5  # of the traffic that is expected to move


class _Filter(NamedTuple):
    rate: float
    slope: float
    rate_var: float
    covariance: float = 0.0
    slope_var: float = 0.0

    def held(self, step_s: float, scale: float) -> "_Filter":
        return _Filter(self.rate, 0.0, self.rate_var + scale**2 * step_s / _DRIFT_S)

    def moved(self, step_s: float, scale: float) -> "_Filter":
        rate, slope, rate_var, covariance, slope_var = self
        jolt = scale**2 * step_s / _SWING_S**3
        return _Filter(
            max(rate + slope * step_s, 0.0),
            slope,
            rate_var + step_s * (2 * covariance + step_s * (slope_var + jolt / 3)),
            covariance + step_s * (slope_var + jolt / 2),
            slope_var + jolt,
        )

    def told(self, counted: float, noise_var: float) -> tuple["_Filter", float]:
        """The filter after a count, and twice the count's negative log-likelihood."""
        rate, slope, rate_var, covariance, slope_var = self
        miss, miss_var = counted - rate, rate_var + noise_var
        after = _Filter(
            rate + miss * rate_var / miss_var,
            slope + miss * covariance / miss_var,
            rate_var * noise_var / miss_var,
            covariance * noise_var / miss_var,
            max(slope_var - covariance**2 / miss_var, 0.0),
        )
        return after, miss**2 / miss_var + math.log(miss_var)

    def blended(self, other: "_Filter", part: float) -> "_Filter":
        """One filter with the mean and the spread of a mixture of two."""
        apart, tilt, rest = other.rate - self.rate, other.slope - self.slope, 1 - part
        return _Filter(
            self.rate + part * apart,
            self.slope + part * tilt,
            rest * self.rate_var + part * (other.rate_var + rest * apart**2),
            rest * self.covariance + part * (other.covariance + rest * apart * tilt),
            rest * self.slope_var + part * (other.slope_var + rest * tilt**2),
        )


@dataclass(frozen=True, slots=True)
class Estimate:
    """What a cell's next period is expected to bring."""

    arrival_rate: float
    error: float
    """Standard error of `arrival_rate`."""
    packet_bits: float
    _steady: _Filter
    _moving: _Filter
    _chance_moving: float
    _counted_rate: float
    _jitter: tuple[float, ...]
    """Recent squared steps from count to count, over what Poisson arrivals would give."""
    _sized_packets: float
    """How many packets `packet_bits` is the mean of, the older ones fading."""

    @property
    def noise_rate(self) -> float:
        """How far the estimate may move while the traffic does not."""
        return self.error * (1 - self._chance_moving)

    @classmethod
    def first(cls, report: Report, period_s: float, jitter: tuple[float, ...] = ()) -> Self:
        """The report at its word."""
        rate, step_s = report.arrival_rate, _step_s(report, period_s)
        variance = _burstiness(jitter, report) * max(rate, 1 / step_s) / step_s
        steady = _Filter(rate, 0.0, variance)
        moving = steady._replace(slope_var=(rate / _SWING_S) ** 2)
        error, packets = math.sqrt(variance), rate * step_s
        return cls(rate, error, report.packet_bits, steady, moving, 0.5, rate, jitter, packets)

    def after(self, report: Report, period_s: float) -> "Estimate":
        """The estimate once one more report is in."""
        rate, step_s = report.arrival_rate, _step_s(report, period_s)
        scale = max(self.arrival_rate, 1 / step_s)
        leap = _in_sigmas(rate, self._counted_rate, step_s) ** 2 / 2
        jitter = (*self._jitter[1 - _NOISE_SAMPLES :], leap)
        burstiness = _burstiness(self._jitter, report)
        spread = math.sqrt(burstiness + self.error**2 * step_s / scale)
        surprise = abs(_in_sigmas(rate, self.arrival_rate, step_s))
        if burstiness == 0 or surprise > _SURGE_SIGMAS * spread:
            return self.first(report, period_s, jitter)

        turn, was = min(step_s / _SPELL_S, 1.0) / 2, self._chance_moving
        chance = was + turn * (1 - 2 * was)
        steady = self._steady.blended(self._moving, turn * was / (1 - chance))
        moving = self._moving.blended(self._steady, turn * (1 - was) / chance)
        noise_var = burstiness * scale / step_s
        steady, steady_loss = steady.held(step_s, scale).told(rate, noise_var)
        moving, moving_loss = moving.moved(step_s, scale).told(rate, noise_var)
        chance /= chance + (1 - chance) * math.exp(min((moving_loss - steady_loss) / 2, 50))

        both = steady.blended(moving, chance)
        error, trend = math.sqrt(both.rate_var), both.slope * step_s
        # In doubt, lean low: too high a guess takes band from neighbours for certain, while too
        # low a one shows as a queue and is put right.
        coming = max(both.rate + trend - min(_LEAN_SIGMAS * chance * error, abs(trend)), 0.0)
        packet_bits, packets = self._sized(report, rate * step_s)
        return Estimate(coming, error, packet_bits, steady, moving, chance, rate, jitter, packets)

    def shifted(self, arrival_rate: float) -> "Estimate":
        """Once handovers have brought this many packets a second, or taken them if it is negative.

        Which users go is known only roughly, so the next counts weigh more.
        """
        doubt = (_HANDOVER_ERROR * arrival_rate) ** 2

        def moved(one: _Filter) -> _Filter:
            rate = max(one.rate + arrival_rate, 0.0)
            return one._replace(rate=rate, rate_var=one.rate_var + doubt)

        return replace(
            self,
            arrival_rate=max(self.arrival_rate + arrival_rate, 0.0),
            error=math.sqrt(self.error**2 + doubt),
            _steady=moved(self._steady),
            _moving=moved(self._moving),
            _counted_rate=max(self._counted_rate + arrival_rate, 0.0),
        )

    def _sized(self, report: Report, packets: float) -> tuple[float, float]:
        """Mean packet size, and the number of packets behind it."""
        if not 1 / _SIZE_JUMP < report.packet_bits / self.packet_bits < _SIZE_JUMP and packets:
            return report.packet_bits, packets
        total = self._sized_packets * (1 - 1 / _SIZE_MEMORY) + packets
        if total == 0:
            return report.packet_bits, 0.0
        return self.packet_bits + (report.packet_bits - self.packet_bits) * packets / total, total


def _step_s(report: Report, period_s: float) -> float:
    return max(report.interval_s or period_s, 1e-6)


def _in_sigmas(rate: float, expected: float, step_s: float) -> float:
    """How far a count is from another. The root of a Poisson count has deviation 1/2."""
    return 2 * (math.sqrt(rate * step_s + 3 / 8) - math.sqrt(expected * step_s + 3 / 8))


def _burstiness(jitter: tuple[float, ...], report: Report) -> float:
    """The counts' variance over their mean. A median, so that steps in the rate do not count.

    A report with no interval may be no count at all, so it is exact until it proves noisy.
    """
    least = 0.0 if report.interval_s is None else 1.0
    if len(jitter) < _LEAST_NOISE_SAMPLES:
        return least
    learned = median(jitter) / _MEDIAN_OF_CHI_SQUARE
    # Without a cap, a spell of wild reports would make every later change look like noise.
    most = max(_MOST_BURSTINESS, report.arrival_rate * (report.interval_s or 1.0) / 4)
    return min(max(least, learned if learned > 1e-9 else 0.0), most)
