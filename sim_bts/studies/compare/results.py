"""What a comparison found. This is also the output of `--json`."""

import math
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from scipy.special import stdtrit

from controller.protocol.fields import Message, PrbRange, Version
from sim_bts.closed_loop.judge import Judge
from sim_bts.closed_loop.offline import Outcome
from sim_bts.scenario.own_load import CellLoad
from sim_bts.scenario.world import World

_LEFT_BEHIND = 0.01
Control = Literal["full-reuse", "masks", "offsets", "both", "change-list"]


class Interval(Message):
    """A mean over independent runs."""

    mean: float
    half_width: float | None
    """Of the 95% confidence interval, by Student's t; null for a single run."""

    @classmethod
    def of(cls, values: Sequence[float]) -> Self:
        count, half_width = len(values), None
        if count > 1:
            half_width = float(
                stdtrit(count - 1, 0.975) * np.std(values, ddof=1) / math.sqrt(count)
            )
        return cls(mean=float(np.mean(values)), half_width=half_width)


class SchemeResult(Message):
    scheme: str
    setting: str
    """A baseline's best setting."""
    delay_s: Interval
    p95_delay_s: Interval
    p99_delay_s: Interval
    extra_delay_s: Interval
    """Over the first scheme's, run by run on the same packets."""
    keeps_up: bool
    """False if it left a cell's packets queued or dropped; its delays then grow with the run."""
    worst_cell: str
    worst_cell_delay_s: float
    retuning_periods: float
    """The part of all periods in which any cell retuned."""
    retunes_per_cell_hour: float
    carried_factor: float
    """On the scenario's traffic, at the target delay."""
    carried_bps: float
    cell_delay_s: dict[str, float | None]
    delay_over_time_s: tuple[float | None, ...]


class Carried(Message):
    """What one control carries at the target delay."""

    factor: Interval
    """On the scenario's traffic."""
    gain: Interval | None
    """Over full reuse, run by run: 0.1 is 10% more. Null if that never meets the target."""
    limiting_cells: tuple[str, ...]
    """Where packets wait at that traffic, the most first."""


class Step(Message):
    """What every cell is set to, from an hour of the day on."""

    hour: int | None
    """Null if the traffic knows no time of day."""
    masks: dict[str, str]
    prbs: dict[str, tuple[PrbRange, ...]]
    power_offsets_db: dict[str, float]
    handover_offsets_db: dict[str, float]
    neighbour_offsets_db: dict[str, dict[str, float]]


class ChangeList(Message):
    name: Literal["busy-hour", "hourly"]
    delay_s: float
    """Like the verdict's delays, the mean over the whole scenario in its first run."""
    steps: tuple[Step, ...]


class Verdict(Message):
    sentences: tuple[str, ...]
    doubts: tuple[str, ...]
    """The warnings that bear on all of it: guessed levels, or files that make no sense."""
    hardest_from_s: float
    """The start of the stretch in which a cell's load is highest. `carried` is of that."""
    hardest_bps: float
    carried: dict[Control, Carried]
    max_handover_offset_db: float
    live: Control
    """The control that the change lists stand in for."""
    full_reuse_delay_s: float
    live_delay_s: float
    loads: dict[str, CellLoad]
    """If the counters have PRB utilisation."""
    change_lists: tuple[ChangeList, ...]


class Comparison(Message):
    v: Version = 1
    verdict: Verdict | None = None
    judge: Judge
    cells: int
    duration_s: float
    runs: int
    seed: int
    peak_load: float
    target_delay_s: float
    busiest_from_s: float
    busiest_until_s: float
    schemes: tuple[SchemeResult, ...]
    times_s: tuple[float, ...]
    """The end of each stretch in `delay_over_time_s`."""
    traffic_over_time_bps: tuple[float, ...]
    warnings: tuple[str, ...]


def summarise(
    world: World,
    scheme: str,
    setting: str,
    outcomes: Sequence[Outcome],
    reference: Sequence[Outcome],
    carried: tuple[float, float],
) -> SchemeResult:
    cells = world.topology.cells
    total = sum((outcome.tally for outcome in outcomes[1:]), outcomes[0].tally)
    left = np.sum([outcome.tally.backlog + outcome.tally.dropped for outcome in outcomes], axis=0)
    cell_delay_s = _ratios(total.queue_area, total.arrivals)
    worst = int(np.argmax([delay_s or 0 for delay_s in cell_delay_s]))
    wait_s = np.sum([outcome.bin_wait_s for outcome in outcomes], axis=0)
    arrivals = np.sum([outcome.bin_arrivals for outcome in outcomes], axis=0)
    pairs = zip(outcomes, reference, strict=True)
    return SchemeResult(
        scheme=scheme,
        setting=setting,
        delay_s=Interval.of([outcome.delay_s for outcome in outcomes]),
        p95_delay_s=Interval.of([outcome.tally.percentile_s(95) or 0 for outcome in outcomes]),
        p99_delay_s=Interval.of([outcome.tally.percentile_s(99) or 0 for outcome in outcomes]),
        extra_delay_s=Interval.of([ours.delay_s - theirs.delay_s for ours, theirs in pairs]),
        keeps_up=bool((left <= _LEFT_BEHIND * total.arrivals + 50 * len(outcomes)).all()),
        worst_cell=cells[worst],
        worst_cell_delay_s=cell_delay_s[worst] or 0.0,
        retuning_periods=float(np.mean([o.retuning_periods / o.periods for o in outcomes])),
        retunes_per_cell_hour=sum(o.retunes for o in outcomes)
        * 3600
        / total.duration_s
        / len(cells),
        carried_factor=carried[0],
        carried_bps=carried[1],
        cell_delay_s=dict(zip(cells, cell_delay_s, strict=True)),
        delay_over_time_s=tuple(_ratios(wait_s, arrivals)),
    )


def _ratios(tops: np.ndarray, bottoms: np.ndarray) -> list[float | None]:
    pairs = zip(tops.tolist(), bottoms.tolist(), strict=True)
    return [top / bottom if bottom else None for top, bottom in pairs]
