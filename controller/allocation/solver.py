"""Reports in, a plan out. This is the solver's edge: the only module here that reads a clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from operator import attrgetter
from time import perf_counter
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from controller.allocation.components import proofs
from controller.allocation.components import solve as components
from controller.allocation.components.split import Split
from controller.allocation.outer.power import Powered, solve_with_power
from controller.allocation.plan import request, wording
from controller.allocation.plan.rehearsal import rehearsals
from controller.allocation.problem.deadline import Progress, no_deadline, portion
from controller.allocation.problem.result import NetworkResult
from controller.allocation.select import BASELINES
from controller.delay import calibration
from controller.model.carrier import Carrier
from controller.model.network import Controls, by_cell
from controller.model.reading import Measurements
from controller.model.settings import Settings
from controller.protocol.plan import CellForecast, DelayModelName, Plan, Scheme
from controller.protocol.report import Report, Snapshot

_MOST_BOTTLENECKS = 10


@dataclass(frozen=True)
class Score:
    """Given masks under given reports, in the scheme's own model."""

    cost: float
    """Finite at any load; lower is better. It compares masks under the same reports."""
    delay_s: float | None
    """None if some cell falls short."""
    cells: dict[str, CellForecast]


@dataclass(frozen=True)
class _Memory:
    """What one solve leaves to the next."""

    measurements: Measurements | None = None
    split: Split | None = None
    masks: Mapping[str, str] = field(default_factory=dict)
    power_db: Mapping[str, float] = field(default_factory=dict)
    models: Mapping[str, DelayModelName] = field(default_factory=dict)
    powered: Powered | None = None


class Solver:
    """Solves one network again and again, each time starting from the last answer.

    All that it keeps is one value, which a solve replaces as its last step: one that fails changes
    nothing. Without a deadline, the same calls give the same plans. Use it from one thread at a
    time.
    """

    def __init__(self) -> None:
        self._memory = _Memory()

    @property
    def models(self) -> Mapping[str, DelayModelName]:
        """By cell, the delay model of the last plan."""
        return self._memory.models

    def solve(
        self,
        reports: Sequence[Report],
        carrier: Carrier,
        settings: Settings,
        *,
        held: Mapping[str, str] | None = None,
        deadline_s: float | None = None,
        held_power_db: Mapping[str, float] | None = None,
        fixed_power_db: Mapping[str, float] | None = None,
        efficiency: Mapping[str, float] | None = None,
    ) -> Plan:
        """The plan for these reports.

        - `held`, `held_power_db`: what is in force, by default the last plan's masks and offsets.
          They change only for a gain.
        - `deadline_s`: after about this long a search stops, and goes on in the next call.
        - `fixed_power_db`: the offsets of cells whose power is not the solver's to change.
        - `efficiency`: by cell, a factor on all of its rates. By default, what the utilisation in
          the reports calls for.
        """
        compile_kernels()
        memory = self._memory
        if held is not None:
            memory = replace(memory, masks=held)
        if held_power_db is not None:
            request.check_power(held_power_db)
            memory = replace(memory, power_db=held_power_db)
        fixed = Controls(fixed_power_db or {})
        with _blas().limit(limits=1):  # on matrices this small, threads only wait for each other
            plan, self._memory = _solve(
                reports, carrier, settings, memory, fixed, efficiency, deadline_s
            )
        return plan

    def score(
        self,
        reports: Sequence[Report],
        carrier: Carrier,
        settings: Settings,
        masks: Mapping[str, str],
        power_offsets_db: Mapping[str, float] | None = None,
        *,
        efficiency: Mapping[str, float] | None = None,
        models: Mapping[str, DelayModelName] | None = None,
    ) -> Score:
        """How these masks would do. A cell without one is taken to use all of the band.

        The answer depends on the arguments alone. It is in the delay models that a solve from cold
        would use, unless `models` names them by cell, as `Solver.models` does for the last plan.
        """
        compile_kernels()
        measurements = _read(reports, self._memory)
        controls = Controls(power_offsets_db or {})
        if efficiency is None:
            efficiency = calibration.from_snapshot(measurements, carrier, settings)
        problem = request.problem_of(measurements, carrier, settings, efficiency, controls)[0]
        on = request.given_masks(problem, carrier, masks)
        with _blas().limit(limits=1):
            split = Split.of(replace(problem, with_masks=True), self._memory.split)
            result = components.score(split, on, models or {})
        forecasts = wording.forecasts(problem, result, problem.grid.width @ on)
        return Score(result.cost, wording.mean_delay_s(problem, result), forecasts)


def solve(
    snapshot: Snapshot, scheme: Scheme = "refined", blocks: int | None = None, **settings: Any
) -> Plan:
    """Solve from cold. With `blocks` the plan has masks. Further keywords are `Settings`."""
    carrier = Carrier(snapshot.bandwidth_hz, blocks)
    return Solver().solve(snapshot.reports, carrier, Settings(scheme=scheme, **settings))


def _read(reports: Sequence[Report], memory: _Memory) -> Measurements:
    """Cells go in the order of their ids, so that the order of reports changes nothing."""
    return Measurements.read(sorted(reports, key=attrgetter("cell")), memory.measurements)


def _solve(
    reports: Sequence[Report],
    carrier: Carrier,
    settings: Settings,
    memory: _Memory,
    fixed: Controls,
    efficiency: Mapping[str, float] | None,
    deadline_s: float | None,
) -> tuple[Plan, _Memory]:
    started = perf_counter()

    def elapsed() -> float:
        return (perf_counter() - started) / max(deadline_s or 0.0, 1e-9)

    measurements = _read(reports, memory)
    if efficiency is None:
        efficiency = calibration.from_snapshot(measurements, carrier, settings)
    problem, left_out = request.problem_of(measurements, carrier, settings, efficiency, fixed)
    problem, cells = request.within(problem, deadline_s), measurements.cells
    held, offsets_db, powered = request.held_masks(problem, carrier, memory.masks), None, None
    progress = no_deadline if deadline_s is None else elapsed
    time, split = portion(progress, 0.8), Split.of(problem, memory.split)
    if baseline := BASELINES.get(settings.scheme):
        found = baseline(problem, held)
    elif settings.power_control:
        is_fixed = np.array([cell in fixed.power_offsets_db for cell in cells])
        held_db = by_cell(cells, memory.power_db, 0.0)
        powered, split = solve_with_power(split, held, held_db, is_fixed, memory.powered, time)
        found = powered.found
        offsets_db = powered.offsets_db + by_cell(cells, fixed.power_offsets_db, 0.0)
    else:
        found, split = components.solve(split, held, time)
    plan = wording.draft(problem, carrier, found, offsets_db)
    notes = wording.coverage_notes(measurements, left_out)
    plan = plan.model_copy(
        update={"solve_s": perf_counter() - started, "notes": plan.notes + notes}
    )
    if factors := {cell: float(efficiency[cell]) for cell in cells if cell in efficiency}:
        plan = plan.model_copy(update={"calibration": factors})
    plan, split = _with_proofs(plan, found, split, progress)
    pairs = () if baseline else zip(split.subnetworks, found.results, strict=True)
    models = {cell: result.model.name for component, result in pairs for cell in component.cells}
    masks, power_db = dict(plan.masks or {}), dict(plan.power_offsets_db or {})
    return plan, _Memory(measurements, split, masks, power_db, models, powered)


def _with_proofs(
    plan: Plan, found: NetworkResult, split: Split, progress: Progress
) -> tuple[Plan, Split]:
    """With headroom, the bound, and the status that follows from it."""
    problem, settings = split.whole, split.whole.settings
    fields: dict[str, object] = {}
    if problem.has_traffic.any():
        factor, tight, split = proofs.headroom(split, found, progress)
        cells = tuple(problem.network.cells[i] for i in tight[:_MOST_BOTTLENECKS])
        fields = {"headroom": factor, "bottleneck_cells": cells}
    baseline = settings.scheme in BASELINES
    if baseline and (settings.power_control or settings.objective != "delay"):
        plan = plan.model_copy(update={"notes": (*plan.notes, wording.BASELINE_NOTE)})
    if plan.status == "overloaded" or (settings.power_control and not baseline):
        pass
    elif baseline:
        fields |= wording.delay_proof(problem, plan, found.results[0].least_cost)
    elif settings.objective == "sum-rate":
        fields |= wording.sum_rate_proof(plan, [r.most_sum_rate for r in found.results])
    elif settings.scheme == "conservative":
        least_cost, split = proofs.least_cost(split, found, progress)
        fields |= wording.delay_proof(problem, plan, least_cost)
    return plan.model_copy(update=fields), split


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def compile_kernels() -> None:
    """Compile, or load from the cache, all that a solve can need, so that none waits for it."""
    for reports, carrier, settings in rehearsals():
        _solve(reports, carrier, settings, _Memory(), Controls(), {}, None)
