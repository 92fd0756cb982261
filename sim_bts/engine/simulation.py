"""One call that puts a plan to the test: run the queues, then say what the run supports.

A delay is quoted only for a system that the run shows to be stable. A queue with no drift wanders
by about the root of the packets that it has seen. One that grew by clearly more than that is
unstable; one that idled for clearly more than that is stable; between the two, run for longer.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from typing import Literal

import numpy as np
from scipy.special import stdtrit

from controller.model.allocation import Allocation
from controller.model.carrier import Carrier
from controller.model.compiled import Bools, Floats
from controller.model.link import LinkModel
from controller.model.network import Network
from controller.model.settings import Scheduler, Settings
from controller.protocol.errors import InputError, shown
from controller.protocol.plan import Plan
from controller.protocol.report import Snapshot
from sim_bts.engine import Queues, Tally
from sim_bts.engine.user_service import out_of_coverage

Verdict = Literal["stable", "unstable", "undecided"]

_BATCHES = 20
_WARM_UP_PART = 0.1
_PACKETS, _PACKETS_A_CELL = 500_000, 4_000
_MOST_DOUBLINGS = 4
_SIGMAS_OF_GROWTH, _SIGMAS_OF_IDLING = 3.5, 2.0


@dataclass(frozen=True, eq=False)
class Simulation:
    """What a run found after its warm-up. Arrays are in the order of `cells`."""

    cells: tuple[str, ...]
    verdict: Verdict
    """`undecided`: some cell is so near its limit that the run was too short to tell."""
    unstable_cells: tuple[str, ...]
    undecided_cells: tuple[str, ...]
    delay_s: float | None
    """Mean packet delay; None unless the verdict is `stable` and there was traffic."""
    delay_interval_s: tuple[float, float] | None
    """Its 95% confidence interval, from 20 batch means."""
    tally: Tally
    """The raw counts, whatever the verdict."""
    out_of_coverage: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    """By per-user cell, the places among its `users` of the groups that were left out."""

    def percentile_s(self, percent: float) -> float | None:
        """The delay that this many of 100 packets stayed under; None where `delay_s` is."""
        return self.tally.percentile_s(percent) if self.verdict == "stable" else None

    @property
    def cell_delay_s(self) -> Floats:
        """NaN for a cell that is idle, or not shown to be stable."""
        unsettled = np.isin(self.cells, self.unstable_cells + self.undecided_cells)
        return np.where(unsettled, np.nan, self.tally.cell_delay_s)

    @property
    def utilisation(self) -> Floats:
        """The part of the time for which each cell transmitted."""
        return self.tally.utilisation

    @property
    def queue_length_pmf(self) -> Floats:
        """`[cell, length]`: the part of the time at each length; the last holds all longer ones."""
        return self.tally.length_s / self.tally.duration_s

    def __str__(self) -> str:
        lost = [f"{c} users[{k}]" for c, places in self.out_of_coverage.items() for k in places]
        return self._finding() + (f"; out of coverage and left out: {_few(lost)}" if lost else "")

    def _finding(self) -> str:
        if self.verdict != "stable":
            return f"{self.verdict}: {_few(self.unstable_cells or self.undecided_cells)}"
        if self.delay_s is None or self.delay_interval_s is None:
            return "stable: no traffic"
        half_ms = 1e3 * (self.delay_interval_s[1] - self.delay_s)
        return (
            f"stable: mean delay {1e3 * self.delay_s:.4g} ± {half_ms:.2g} ms, "
            f"95th percentile {1e3 * (self.percentile_s(95) or 0):.3g} ms"
        )


def _few(names: Sequence[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def simulate(
    snapshot: Snapshot,
    plan: Plan | Mapping[str, str] | None = None,
    *,
    duration_s: float | None = None,
    warm_up_s: float | None = None,
    seed: int = 0,
    adaptive: bool = True,
    carrier: Carrier | None = None,
    link_model: LinkModel | None = None,
    centre_blocks: Collection[int] = (),
    burst_packets: float = 1.0,
    size_tail: float | None = None,
    scheduler: Scheduler = "per-block",
) -> Simulation:
    """Run the snapshot's traffic through the interacting queues, from empty.

    - `plan`: its masks if it has any, else its patterns, with its power offsets; or masks by
      cell; or None for full reuse.
    - `duration_s`: simulated time after the warm-up. By default, time for half a million packets
      (4,000 a cell if that is more), doubled up to four times while the verdict is undecided.
    - `warm_up_s`: by default a tenth of that.
    - `adaptive`: False serves at worst-case rates, as the conservative scheme assumes.
    - `carrier`: needed for LTE and NR masks; by default, equal blocks of the snapshot's band.
    - `link_model`: by default that of the carrier's standard, else Shannon's.
    - `centre_blocks`: the common band of strict fractional reuse.
    - `burst_packets`, `size_tail`: mean burst size, and Pareto index of packet sizes.
    - `scheduler`: with `worst-block`, a per-user cell sends at a user's worst block's rate.
    """
    band = carrier or Carrier(snapshot.bandwidth_hz)
    settings = Settings(link_model=link_model, scheduler=scheduler)
    bandwidth_hz, link_model = band.bandwidth_hz, settings.link_on(band)
    network = Network.from_reports(snapshot.reports, bandwidth_hz, link_model)
    queues = Queues(
        network,
        seed,
        adaptive=adaptive,
        burst_packets=burst_packets,
        size_tail=size_tail,
        worst_block=scheduler == "worst-block",
        lengths=1000 if len(network) <= 100 else 50,
    )
    if plan is not None:
        _obey(queues, plan, carrier, bandwidth_hz, centre_blocks)
    doublings = _MOST_DOUBLINGS if duration_s is None else 0
    if duration_s is None:
        packets = max(_PACKETS, _PACKETS_A_CELL * len(network))
        duration_s = packets / (float(network.arrival_rate.sum()) or packets)
    if not 0 < duration_s < math.inf:
        raise InputError(f"duration_s: got {shown(duration_s)}; use a time above 0")
    if warm_up_s is None:
        warm_up_s = _WARM_UP_PART * duration_s
    if not 0 <= warm_up_s < math.inf:
        raise InputError(f"warm_up_s: got {shown(warm_up_s)}; use a time of 0 or more")
    if warm_up_s:
        queues.advance(warm_up_s)
    while True:
        batches = [queues.advance(duration_s / _BATCHES) for _ in range(_BATCHES)]
        tally = reduce(add, batches)
        unstable, undecided = _judge(queues, tally, burst_packets, size_tail)
        if unstable.any() or not undecided.any() or not doublings:
            break
        duration_s, doublings = 2 * duration_s, doublings - 1  # all so far becomes warm-up
    verdict: Verdict = (
        "unstable" if unstable.any() else "undecided" if undecided.any() else "stable"
    )
    delay_s = tally.delay_s if verdict == "stable" else None
    cells = np.array(network.cells)
    return Simulation(
        cells=network.cells,
        verdict=verdict,
        unstable_cells=tuple(cells[unstable].tolist()),
        undecided_cells=tuple(cells[undecided].tolist()),
        delay_s=delay_s,
        delay_interval_s=None if delay_s is None else _interval_s(batches, delay_s),
        tally=tally,
        out_of_coverage=out_of_coverage(network),
    )


def _obey(
    queues: Queues,
    plan: Plan | Mapping[str, str],
    carrier: Carrier | None,
    bandwidth_hz: float,
    centre_blocks: Collection[int],
) -> None:
    cells = queues.network.cells
    masks, offsets_db = (
        (plan.masks, plan.power_offsets_db) if isinstance(plan, Plan) else (plan, {})
    )
    named = set(masks or ())
    if isinstance(plan, Plan):
        named.update(*(pattern.cells for pattern in plan.patterns))
    if strangers := named - set(cells):
        raise InputError(
            f"the plan names cell {shown(min(strangers))}, which the snapshot lacks; "
            "give the snapshot that the plan was made for"
        )
    if masks:
        if carrier is None and isinstance(plan, Plan) and plan.prbs:
            raise InputError("the plan is for an LTE or NR carrier; give that as `carrier`")
        if carrier is None or carrier.blocks is None:
            carrier = Carrier(bandwidth_hz, len(next(iter(masks.values()))))
        for cell, mask in masks.items():
            if len(mask) != carrier.blocks or mask.strip("01"):
                raise InputError(
                    f"mask of {shown(cell)}: got {shown(mask)}; write {carrier.blocks} of 0 and 1"
                )
        queues.set_masks(masks, carrier, offsets_db, centre_blocks)
    elif isinstance(plan, Plan):
        queues.set_allocation(Allocation.from_patterns(cells, plan), offsets_db)


def _judge(
    queues: Queues, tally: Tally, burst_packets: float, size_tail: float | None
) -> tuple[Bools, Bools]:
    """The cells that are unstable, and those that are undecided."""
    offered = queues.network.arrival_rate
    surely_stable = (offered < queues.worst_rate) | (offered == 0)
    surely_unstable = (offered >= queues.best_rate) & (offered > 0)
    packets = np.maximum(tally.arrivals, 1.0)
    carried = packets / (packets + (0 if tally.unreached is None else tally.unreached))
    wander = np.sqrt(2 * burst_packets * packets)
    if size_tail is not None:
        wander += packets ** (1 / min(size_tail, 2))
    grew = tally.arrivals - tally.departures > _SIGMAS_OF_GROWTH * wander
    # Idle time is worth at least the traffic's own rate, and at least the worst-case rate.
    idle_packets = tally.length_s[:, 0] * np.maximum(offered, queues.worst_rate) * carried
    work_wander = wander * np.sqrt(queues.unevenness)
    idled = (idle_packets > _SIGMAS_OF_IDLING * work_wander) | (tally.utilisation < 0.5)
    unstable = surely_unstable | (grew & ~idled & ~surely_stable)
    return unstable, ~(unstable | surely_stable | idled)


def _interval_s(batches: list[Tally], mean_s: float) -> tuple[float, float]:
    """Batch means, for a ratio: batches differ in how many packets they hold."""
    packets = np.array([batch.departures.sum() for batch in batches])
    residual = np.array([batch.delay_sum_s.sum() for batch in batches]) - mean_s * packets
    error_s = residual.std(ddof=1) / math.sqrt(len(batches)) / packets.mean()
    half_s = float(stdtrit(len(batches) - 1, 0.975) * error_s)
    return max(mean_s - half_s, 0.0), mean_s + half_s
