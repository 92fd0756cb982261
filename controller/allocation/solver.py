"""Reports in, a plan out. This is the solver's edge: the only module here that reads a clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from operator import attrgetter
from time import perf_counter
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from controller.allocation import baselines, power, wording
from controller.allocation.grid import Grid
from controller.allocation.objective import typical_cost
from controller.allocation.outcome import Division
from controller.allocation.partition import Partition
from controller.allocation.problem import Problem
from controller.allocation.rehearsal import rehearsals
from controller.allocation.search import Held, Progress, no_deadline, portion
from controller.model.allocation import Allocation
from controller.model.carrier import Carrier
from controller.model.compiled import Floats
from controller.model.network import Network, arrival_rates
from controller.model.settings import Settings
from controller.protocol.errors import InputError, shown
from controller.protocol.plan import CellForecast, Plan, Scheme
from controller.protocol.report import Report, Snapshot

_MOST_BOTTLENECKS = 10
_BASELINE_NOTE = "A baseline scheme takes no notice of power control or of the sum-rate objective."
_radio_of = attrgetter("cell", "packet_bits", "users", "efficiency", "power_offset_db")


@dataclass(frozen=True)
class Score:
    """Given masks under given reports, in the scheme's own model."""

    cost: float
    """Finite at any load; lower is better. It compares masks under the same reports."""
    delay_s: float | None
    """None if some cell falls short."""
    cells: dict[str, CellForecast]


class Solver:
    """Solves one network again and again, each time starting from the last answer.

    Without a deadline, the same calls give the same plans. Use it from one thread at a time.
    """

    def __init__(self) -> None:
        self._partition = Partition()
        self._radio: object = None
        self._network: Network | None = None
        self._masks: Mapping[str, str] = {}
        self._offsets_db: Mapping[str, float] = {}

    def solve(
        self,
        reports: Sequence[Report],
        carrier: Carrier,
        settings: Settings,
        *,
        held: Mapping[str, str] | None = None,
        deadline_s: float | None = None,
    ) -> Plan:
        """The plan for these reports.

        `held` are the masks in force, by default those of the last plan; they change only for a
        gain. After about `deadline_s` a search stops, and goes on in the next call.
        """
        compile_kernels()
        with _blas().limit(limits=1):  # on matrices this small, threads only wait for each other
            return self._solve(reports, carrier, settings, held, deadline_s)

    def _solve(
        self,
        reports: Sequence[Report],
        carrier: Carrier,
        settings: Settings,
        masks: Mapping[str, str] | None = None,
        deadline_s: float | None = None,
    ) -> Plan:
        started = perf_counter()

        def elapsed() -> float:
            return (perf_counter() - started) / max(deadline_s or 0.0, 1e-9)

        progress = no_deadline if deadline_s is None else elapsed
        self._partition.allow(deadline_s)
        problem = self._problem(reports, carrier, settings)
        held = _held(problem, carrier, settings, self._masks if masks is None else masks)
        division, offsets_db = self._divide(
            problem, carrier, settings, held, portion(progress, 0.8)
        )
        plan = wording.draft(problem, carrier, settings, division, offsets_db)
        solve_s = perf_counter() - started
        self._masks, self._offsets_db = plan.masks or {}, plan.power_offsets_db or {}
        proofs = self._proofs(problem, settings, division, plan, progress)
        return plan.model_copy(update={"solve_s": solve_s, **proofs})

    def score(
        self,
        reports: Sequence[Report],
        carrier: Carrier,
        settings: Settings,
        masks: Mapping[str, str],
        power_offsets_db: Mapping[str, float] | None = None,
    ) -> Score:
        """How these masks would do. A cell without one is taken to use all of the band."""
        compile_kernels()
        problem = self._problem(reports, carrier, settings)
        cells = problem.network.cells
        for cell, mask in masks.items():
            if len(mask) != carrier.blocks:
                raise InputError(
                    f"mask of {shown(cell)}: {len(mask)} blocks; the carrier has {carrier.blocks}"
                )
        if power_offsets_db:
            problem = power.powered(problem, _by_cell(problem, power_offsets_db))
        allocation = Allocation.from_masks(cells, masks, carrier)
        with _blas().limit(limits=1):
            result = self._partition.assess(problem, settings, allocation)
        forecasts = wording.forecasts(problem, result, allocation.cell_share)
        return Score(result.cost, wording.mean_delay_s(problem, result), forecasts)

    def _problem(self, reports: Sequence[Report], carrier: Carrier, settings: Settings) -> Problem:
        """Cells go in the order of their ids, so that the order of reports changes nothing."""
        settings.check(carrier)
        reports = sorted(reports, key=attrgetter("cell"))
        link_model = settings.link_on(carrier)
        radio = (carrier.bandwidth_hz, link_model, [_radio_of(r) for r in reports])
        if self._network is None or radio != self._radio:
            _check_cells(reports)
            self._network = Network.from_reports(reports, carrier.bandwidth_hz, link_model)
        self._radio = radio
        network = self._network.with_traffic(arrival_rates(reports))
        weight = np.array([settings.weights.get(cell, 1.0) for cell in network.cells], np.float64)
        return Problem(network, weight, Grid.build(network.cells, carrier, settings))

    def _divide(
        self,
        problem: Problem,
        carrier: Carrier,
        settings: Settings,
        held: Held | None,
        progress: Progress,
    ) -> tuple[Division, Floats | None]:
        with_masks = carrier.blocks is not None
        if settings.scheme == "full-reuse":
            return baselines.full_reuse(problem, with_masks), None
        if settings.scheme == "orthogonal":
            return baselines.orthogonal(problem, with_masks, held), None
        if not settings.power_control:
            return self._partition.solve(problem, settings, with_masks, held, progress), None
        start_db = _by_cell(problem, self._offsets_db)
        rounds = power.iterates(
            self._partition, problem, settings, with_masks, held, progress, start_db
        )
        best = min(rounds, key=attrgetter("rank"))
        return best.division, best.offsets_db

    def _proofs(
        self,
        problem: Problem,
        settings: Settings,
        division: Division,
        plan: Plan,
        progress: Progress,
    ) -> dict[str, object]:
        """Headroom, the bound, and the status that follows from it."""
        fields: dict[str, object] = {}
        if problem.busy.any():
            factor, tight = self._partition.headroom(problem, settings, division, progress)
            cells = tuple(problem.network.cells[i] for i in tight[:_MOST_BOTTLENECKS])
            fields |= {"headroom": factor, "bottleneck_cells": cells}
        baseline = settings.scheme in ("orthogonal", "full-reuse")
        if baseline and (settings.power_control or settings.objective != "delay"):
            fields["notes"] = (*plan.notes, _BASELINE_NOTE)
        least_cost = division.least_cost
        if plan.status == "overloaded" or (settings.power_control and not baseline):
            return fields
        if settings.objective == "sum-rate" and not baseline:
            most = sum(
                np.inf if o.most_sum_rate is None else o.most_sum_rate for o in division.outcomes
            )
            if most <= (plan.sum_rate_bps or 0.0) * (1 + wording.PROVED_WITHIN):
                fields["status"] = "optimal"
        elif settings.scheme == "conservative":
            least_cost = self._partition.least_cost(problem, division, progress)
        if least_cost is not None:
            fields["status"], fields["lower_bound_s"] = wording.proved(problem, plan, least_cost)
        return fields


def solve(
    snapshot: Snapshot, scheme: Scheme = "refined", blocks: int | None = None, **settings: Any
) -> Plan:
    """Solve from cold. With `blocks` the plan has masks. Further keywords are `Settings`."""
    carrier = Carrier(snapshot.bandwidth_hz, blocks)
    return Solver().solve(snapshot.reports, carrier, Settings(scheme=scheme, **settings))


def _by_cell(problem: Problem, offsets_db: Mapping[str, float]) -> Floats:
    network = problem.network
    offsets = [offsets_db.get(cell, 0.0) for cell in network.cells]
    return np.where(network.fixed_power, 0.0, offsets)


def _check_cells(reports: Sequence[Report]) -> None:
    if not reports:
        raise InputError("no reports; give one for each cell")
    for one, other in pairwise(reports):
        if one.cell == other.cell:
            raise InputError(f"cell {shown(one.cell)} has two reports; keep one")


def _held(
    problem: Problem, carrier: Carrier, settings: Settings, masks: Mapping[str, str]
) -> Held | None:
    cells = problem.network.cells
    usable = {cell: mask for cell, mask in masks.items() if len(mask) == carrier.blocks}
    known = np.array([cell in usable for cell in cells])
    if not known.any():
        return None
    on = Allocation.from_masks(cells, usable, carrier).active
    fee = (settings.retune_cost + 1e-9) * typical_cost(problem, settings.objective)
    return Held(on, known, fee)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def compile_kernels() -> None:
    """Compile, or load from the cache, all that a solve can need, so that none waits for it."""
    for reports, carrier, settings in rehearsals():
        Solver()._solve(reports, carrier, settings)
