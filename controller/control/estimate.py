"""A cell's traffic, from its noisy counts.

No one memory suits all traffic: steady traffic wants a long one, a moving hot spot a short one
that follows the slope. So a few Kalman filters run side by side, from rigid to nimble, and the
estimate is their mean, weighted by how well each has lately foretold the next count. A count that
none of them can explain is a surge or a collapse, and all start again from it.

The noise is Poisson's, times a factor that is learned from the cell's own counts, because real
arrivals come in bursts. Time is the cell's own: the sum of its reports' intervals.
"""

import math
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple, Self

from controller.protocol.report import Report

_AGILITY_S = (math.inf, 600.0, 200.0, 60.0)  # how long each filter expects a rate to take to double
_DRIFT_S = 2e5  # even steady traffic wanders, by its own size in this time
_CREDIT_KEPT = 0.97
_SURGE_SIGMAS = 4.0
_NOISE_SAMPLES = 32
_LEAST_NOISE_SAMPLES = 4
_MEDIAN_OF_CHI_SQUARE = 0.455
_MOST_BURSTINESS = 100.0
_SIZE_MEMORY = 24
_SIZE_JUMP = 8.0


class _Filter(NamedTuple):
    rate: float
    slope: float
    rate_var: float
    covariance: float
    slope_var: float
    credit: float
    """Log-likelihood of the counts so far, the older ones fading."""

    def ahead(self, step_s: float, agility_s: float, scale: float) -> "_Filter":
        jerk = scale**2 / agility_s**3
        return _Filter(
            max(self.rate + self.slope * step_s, 0.0),
            self.slope,
            self.rate_var
            + step_s * (2 * self.covariance + step_s * (self.slope_var + jerk * step_s / 3))
            + scale**2 * step_s / _DRIFT_S,
            self.covariance + step_s * (self.slope_var + jerk * step_s / 2),
            self.slope_var + jerk * step_s,
            self.credit,
        )

    def told(self, rate: float, noise_var: float) -> "_Filter":
        miss, miss_var = rate - self.rate, self.rate_var + noise_var
        kept = noise_var / miss_var
        return _Filter(
            self.rate + miss * self.rate_var / miss_var,
            self.slope + miss * self.covariance / miss_var,
            self.rate_var * kept,
            self.covariance * kept,
            max(self.slope_var - self.covariance**2 / miss_var, 0.0),
            _CREDIT_KEPT * self.credit - (miss**2 / miss_var + math.log(miss_var)) / 2,
        )


@dataclass(frozen=True, slots=True)
class Estimate:
    """What a cell's next period is expected to bring."""

    arrival_rate: float
    error: float
    """Standard error of `arrival_rate`."""
    packet_bits: float
    _filters: tuple[_Filter, ...]
    _counted_rate: float
    _jitter: tuple[float, ...]
    """Recent squared steps from count to count, over what Poisson arrivals would give."""
    _sized_packets: float
    """How many packets `packet_bits` is the mean of, the older ones fading."""

    @classmethod
    def first(cls, report: Report, period_s: float, jitter: tuple[float, ...] = ()) -> Self:
        """The report at its word."""
        rate, step_s = report.arrival_rate, _step_s(report, period_s)
        variance = _burstiness(jitter, report) * max(rate, 1 / step_s) / step_s
        filters = tuple(
            _Filter(rate, 0.0, variance, 0.0, (rate / agility_s) ** 2, 0.0)
            for agility_s in _AGILITY_S
        )
        packets = rate * step_s
        return cls(rate, math.sqrt(variance), report.packet_bits, filters, rate, jitter, packets)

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

        filters = tuple(
            old.ahead(step_s, agility_s, scale).told(rate, burstiness * scale / step_s)
            for old, agility_s in zip(self._filters, _AGILITY_S, strict=True)
        )
        best = max(one.credit for one in filters)
        votes = [(math.exp(one.credit - best), one) for one in filters]
        total = sum(vote for vote, _ in votes)
        coming = sum(vote * (one.rate + one.slope * step_s) for vote, one in votes) / total
        error = math.sqrt(sum(vote * one.rate_var for vote, one in votes) / total)
        packet_bits, packets = self._sized(report, rate * step_s)
        return Estimate(max(coming, 0.0), error, packet_bits, filters, rate, jitter, packets)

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
