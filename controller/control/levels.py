"""A cell's radio levels, from reports that measure them with noise.

Groups have no names: they come, go and change order. So the recent reports are pooled, the older
ones fading, and each new group is averaged into the nearest one in the pool if that is near.

A real step must not be averaged away. Each report is summed up in a few figures for each
neighbour, and the noise in those is learned from report to report. When one has strayed by
more than noise explains (a CUSUM test), the pool starts again from the latest report. Levels that
have not shown themselves noisy are taken at their word.
"""

from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from controller.control.level_pool import Pool
from controller.model.compiled import Floats
from controller.protocol.report import Report

_FIELDS = ("users", "efficiency", "per_user", "power_offset_db")
_radio = attrgetter(*_FIELDS)
_MEMORY = 16  # reports
_NOISY_AFTER = 2  # changes among those
_LEAST_NOISE = 0.003
_MOST_SIGMAS, _SLACK_SIGMAS, _STEP_SIGMAS = 4.5, 1.0, 6.0  # so a step takes two reports
_WORTH_PLANNING, _MOVED_SIGMAS = 0.02, 3.5
_FRESH_AFTER = 64  # reports


@dataclass(frozen=True, eq=False)
class Levels:
    """What is known of one cell's levels. Each report makes a new one."""

    planned: Report
    """Its `users` or `efficiency` are the ones to plan with."""
    version: int = 0
    """Grows whenever `planned` changes."""
    _latest: Report | None = None
    _pool: Pool | None = None
    """None while the levels have not changed for long."""
    _history: Floats | None = None
    """The recent reports' summaries."""
    _count: int = 1
    """Reports in the pool."""
    _mean: Floats | None = None
    _planned_mean: Floats | None = None
    _strayed: Floats | None = None
    """The test's sums, upwards and downwards."""

    def on(self, report: Report) -> Report:
        """A report's traffic, with the levels to plan with."""
        if report is self.planned:
            return report
        return report.model_copy(update=dict(zip(_FIELDS, _radio(self.planned), strict=True)))

    def compares_with(self, report: Report) -> bool:
        """Whether the report's levels are of the same kind, so that these can stand in for them."""
        return self.planned.users is not None and _reference(report) == _reference(self.planned)

    def at_its_word(self, report: Report) -> "Levels":
        return Levels(report, self.version + (_radio(report) != _radio(self.planned)))

    def after(self, report: Report) -> "Levels":
        """The levels once one more report is in."""
        latest = self._latest or self.planned
        if self._pool is None and _radio(report) == _radio(latest):
            return self
        before = self if self._pool else self._started(latest, Pool.of(latest), None)
        sample = before._pool and Pool.of(report, before._pool)
        if sample is None or _reference(report) != _reference(latest):
            return self.at_its_word(report)
        return before._with(report, sample)

    def _started(self, report: Report, sample: Pool | None, history: Floats | None) -> "Levels":
        if sample is None:
            return self.at_its_word(report)
        summary = sample.summary()
        return replace(
            self.at_its_word(report),
            _latest=report,
            _pool=sample,
            _history=summary[None] if history is None else history,
            _mean=summary,
            _planned_mean=summary,
            _strayed=np.zeros((2, *summary.shape)),
        )

    def _with(self, report: Report, sample: Pool) -> "Levels":
        summary = sample.summary()
        history, mean, planned_mean, strayed = (
            _widened(known, summary.shape[-1])
            for known in (self._history, self._mean, self._planned_mean, self._strayed)
        )
        history = np.concatenate([history[-_MEMORY:], summary[None]])
        steps = np.diff(history, axis=0)
        changes = np.count_nonzero(np.abs(steps).max(axis=(1, 2)) > 1e-12)
        if not changes:
            return self.at_its_word(report)
        if changes < _NOISY_AFTER:
            return self._started(report, sample, history)

        noise, memory = _noise(steps), min(self._count, _MEMORY)
        sigmas = (summary - mean) / (noise * np.sqrt(1 + 1 / memory))
        sigmas = sigmas.clip(-_MOST_SIGMAS, _MOST_SIGMAS)
        strayed = np.maximum(strayed + np.array([sigmas, -sigmas]) - _SLACK_SIGMAS, 0)
        if strayed.max() > _STEP_SIGMAS:
            return self._started(report, sample, history)
        known = replace(self, _latest=report, _history=history, _strayed=strayed)
        if np.abs(sigmas).max() >= _MOST_SIGMAS:  # the start of a step, or one wild report
            return replace(known, _mean=mean, _planned_mean=planned_mean)

        assert self._pool is not None
        count = self._count + 1
        part = 1 / min(count, _MEMORY)
        pool, mean = self._pool.blended(sample, part, count), mean + part * (summary - mean)
        known = replace(known, _pool=pool, _count=count, _mean=mean, _planned_mean=planned_mean)
        enough = np.maximum(_WORTH_PLANNING, _MOVED_SIGMAS * noise * np.sqrt(part))
        doubled = count <= _MEMORY and count.bit_count() == 1
        if doubled or count % _FRESH_AFTER == 0 or (np.abs(mean - planned_mean) > enough).any():
            planned = pool.as_levels_of(report)
            return replace(known, planned=planned, version=self.version + 1, _planned_mean=mean)
        return known


def _noise(steps: Floats) -> Floats:
    """The deviation of one report's summary. The largest steps are left out: they may be real."""
    squares = np.sort(steps**2, axis=0)
    kept = len(steps) - min(len(steps) // 2, 2)
    allowance = 1.2 + 6 / kept  # for what was left out, and for having seen few
    return np.asarray(
        np.maximum(np.sqrt(allowance * squares[:kept].mean(axis=0) / 2), _LEAST_NOISE)
    )


def _widened(known: Floats | None, columns: int) -> Floats:
    """With the first column, which fits a neighbour that none hears, for each new one."""
    assert known is not None
    more = np.repeat(known[..., :1], columns - known.shape[-1], axis=-1)
    return np.concatenate([known, more], axis=-1)


def _reference(report: Report) -> tuple[object, ...]:
    return report.per_user, report.power_offset_db
