"""A user's trace on a network's cells: its busiest interval, and the stretch to play."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import compress
from typing import Self

import numpy as np

from controller.protocol.errors import InputError, shown
from sim_bts.files.intervals import DAY_S
from sim_bts.files.numbers import Floats
from sim_bts.files.table import Bools, listed
from sim_bts.files.times import DateOrder, time_s
from sim_bts.files.traces import Trace
from sim_bts.scenario.plausibility import IDLE

_ENOUGH_CELLS = 0.9


@dataclass(frozen=True, eq=False)
class OwnTraffic:
    """Arrays are `[interval, cell]`, for the network's cells."""

    trace: Trace
    cells: Sequence[str]
    rates: Floats
    """Packets a second, with the gaps bridged."""
    covered: Bools
    """Whether a rate was measured, or lies in a gap of under a day between two that were."""
    utilisation: Floats
    """NaN where it was not measured."""
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, trace: Trace, cells: Sequence[str]) -> Self:
        places = trace.places(cells)
        idle = [cell for cell, place in zip(cells, places, strict=True) if place is None]
        if len(idle) == len(cells):
            raise InputError(
                f"{trace.name}: has {listed(trace.cells)}, but the network has {listed(cells)}; "
                "use the same ids in both, or add a site list that has both kinds"
            )
        used = set(places)
        unused = [cell for place, cell in enumerate(trace.cells) if place not in used]
        warnings = list(trace.warnings)
        for what, some in ((IDLE, idle), ("not in the network", unused)):
            if names := listed([shown(cell) for cell in some]):
                warnings.append(f"{trace.name}: cells {what} ({len(some)}): {names}")
        columns = [-1 if place is None else place for place in places]

        def ours(values: Floats, absent: float) -> Floats:
            return np.pad(values, ((0, 0), (0, 1)), constant_values=absent)[:, columns]

        covered = _covered(~np.isnan(ours(trace.arrival_rate, 0)), trace.interval_s)
        most = int(covered.sum(axis=1).max()) - len(idle)
        if most < _ENOUGH_CELLS * (len(cells) - len(idle)):
            raise InputError(
                f"{trace.name}: no interval has all cells, and none more than {most} of "
                f"{len(cells) - len(idle)}; if they were recorded on different dates, join them "
                "with --align time-of-day, or in a scenario with `align: time-of-day`"
            )
        rates, busy = ours(trace.filled(), 0), trace.utilisation
        utilisation = np.broadcast_to(np.nan, rates.shape) if busy is None else ours(busy, np.nan)
        return cls(trace, cells, rates, covered, utilisation, tuple(warnings))

    def busiest(self, length: int = 1) -> int:
        """The first of the `length` intervals in a row that have the most recorded traffic."""
        totals = np.where(self.covered, self.rates, 0).sum(axis=1)
        windows = np.lib.stride_tricks.sliding_window_view(totals, min(length, len(totals)))
        return int(windows.sum(axis=1).argmax())

    def stretch(
        self, start: str | None, duration_s: float | None, order: DateOrder | None
    ) -> tuple[int, float, list[str]]:
        """The first interval to play, for how long, and sentences that say so."""
        count, interval_s = len(self.rates), self.trace.interval_s
        length = math.ceil((duration_s or interval_s) / interval_s - 1e-9)
        if start is not None and start.lower() == "busiest":
            first, duration_s = self.busiest(length), duration_s or interval_s
        else:
            first = 0 if start is None else self._interval_at(start, order)
            duration_s = duration_s or (count - first) * interval_s
        said = (
            f"played {duration_s:g} s {self.when(first)}, of the trace's {count * interval_s:g} s"
        )
        if first * interval_s + duration_s > count * interval_s + 1e-6:
            said += ", which then starts again"
        elif start is None and (peak := self.busiest()) * interval_s >= duration_s:
            said += f"; its busiest interval, {self.when(peak)}, is played with `start: busiest`"
        played = slice(first, first + math.ceil(duration_s / interval_s - 1e-9))
        whole = start is None and duration_s == count * interval_s
        return (
            first,
            duration_s,
            [f"{self.trace.name}: {said}"] * (not whole) + self.guessed(played),
        )

    def when(self, interval: int) -> str:
        start = self.trace.start + timedelta(seconds=interval * self.trace.interval_s)
        clock = f"{start:%H:%M:%S}".removesuffix(":00")
        if start.year > 1970:
            return f"from {start:%Y-%m-%d} {clock}"
        return f"from {clock} (number {interval + 1})"

    def guessed(self, intervals: slice) -> list[str]:
        """A warning, if some cells were not being recorded then."""
        lacking = list(compress(self.cells, ~self.covered[intervals].all(axis=0).ravel()))
        what = "cells were not recorded then, and get their nearest values"
        return [f"{self.trace.name}: {what} ({len(lacking)}): {listed(lacking)}"] * bool(lacking)

    def _interval_at(self, start: str, order: DateOrder | None) -> int:
        """A time of day means its first coming."""
        seconds, dated = time_s(start, order, "traffic.start")
        after_s, interval_s = seconds - self.trace.start.timestamp(), self.trace.interval_s
        if not dated or self.trace.start.year == 1970:
            after_s %= DAY_S
        if not 0 <= (interval := math.floor(after_s / interval_s + 1e-6)) < len(self.rates):
            raise InputError(
                f"traffic.start: {shown(start)} is outside {self.trace.name}, whose intervals run "
                f"{self.when(0)} to the one {self.when(len(self.rates) - 1)}; use one of these "
                "times, or busiest"
            )
        return interval


def _covered(known: Bools, interval_s: float) -> Bools:
    steps, far = np.arange(len(known), dtype=np.int32)[:, None], np.int32(1 << 29)
    before = np.maximum.accumulate(np.where(known, steps, -far))
    after = np.minimum.accumulate(np.where(known, steps, far)[::-1])[::-1]
    # One missing value at either end is an ordinary gap too.
    edge = np.minimum(steps - before, after - steps) == 1
    edge &= (steps == 0) | (steps == len(known) - 1)
    return np.asarray((after - before <= max(DAY_S / interval_s, 2)) | (edge & (len(known) > 2)))
