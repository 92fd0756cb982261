"""Reports in, a plan out. This is the solver's edge: the only module here that reads a clock."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from operator import attrgetter
from time import perf_counter
from typing import Any

from threadpoolctl import ThreadpoolController

from controller.allocation.components import proofs
from controller.allocation.components import solve as components
from controller.allocation.components.split import Split
from controller.allocation.job import Job, Memory
from controller.allocation.outer.handover.rounds import Joint
from controller.allocation.plan import request, wording
from controller.allocation.plan.rehearsal import rehearsals
from controller.allocation.problem.deadline import Progress, no_deadline, portion
from controller.allocation.problem.problem import Problem
from controller.allocation.problem.result import NetworkResult
from controller.allocation.select import BASELINES, baseline_of
from controller.delay import calibration
from controller.delay.model import Evaluation
from controller.model.association import Moved
from controller.model.carrier import Carrier
from controller.model.compiled import Floats
from controller.model.network import Controls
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
class Advice:
    """Where the handover offsets should go from those in force."""

    offsets_db: dict[str, float]
    kept: Score
    """The offsets in force, with masks made for them."""
    best: Score
    needed_db: dict[str, float]
    """Those in force, brought within their limits and less any that no longer gain."""
    breached_db: dict[tuple[str, str], float]
    """The ceilings that those in force break, if these break less."""


class Solver:
    """Solves one network again and again, each time starting from the last answer.

    All that it keeps is one value, which a solve replaces as its last step: one that fails changes
    nothing. Without a deadline, the same calls give the same plans. Use it from one thread at a
    time.
    """

    def __init__(self) -> None:
        self._memory = Memory()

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
        handover_offsets_db: Mapping[str, float] | None = None,
        fixed_handover: Collection[str] = (),
    ) -> Plan:
        """The plan for these reports.

        - `held`, `held_power_db`: what is in force, by default the last plan's masks and offsets.
          They change only for a gain.
        - `deadline_s`: after about this long a search stops, and goes on in the next call.
        - `fixed_power_db`: the offsets of cells whose power is not the solver's to change.
        - `efficiency`: by cell, a factor on all of its rates. By default, what the utilisation in
          the reports calls for.
        - `handover_offsets_db`: plan for these, and do not search for others.
        - `fixed_handover`: cells that keep their report's offset, and that no user joins or leaves.
        """
        compile_kernels()
        request.check_handover(handover_offsets_db or {})
        memory, started = self._memory, perf_counter()
        if held is not None:
            memory = replace(memory, masks=held)
        if held_power_db is not None:
            request.check_power(held_power_db)
            memory = replace(memory, power_db=held_power_db)
        with _blas().limit(limits=1):  # on matrices this small, threads only wait for each other
            job = _job(
                reports,
                carrier,
                settings,
                memory,
                efficiency,
                fixed_power=Controls(fixed_power_db or {}),
                fixed_handover=fixed_handover,
                deadline_s=deadline_s,
            )
            plan, self._memory = _solve(job, handover_offsets_db, started)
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
        handover_offsets_db: Mapping[str, float] | None = None,
        fixed_handover: Collection[str] = (),
    ) -> Score:
        """How these masks would do. A cell without one is taken to use all of the band.

        The answer depends on the arguments alone. It is in the delay models that a solve from cold
        would use, unless `models` names them by cell, as `Solver.models` does for the last plan.
        """
        compile_kernels()
        request.check_handover(handover_offsets_db or {})
        job = _job(
            reports, carrier, settings, self._memory, efficiency, fixed_handover=fixed_handover
        )
        self._memory = replace(self._memory, measurements=job.measurements)  # only spares work
        moved, controls = job.moved(handover_offsets_db or {}), Controls(power_offsets_db or {})
        problem, _ = request.problem_of(
            moved.measurements, carrier, settings, job.efficiency, controls
        )
        on = request.given_masks(problem, carrier, masks)
        with _blas().limit(limits=1):
            split = Split.of(replace(problem, with_masks=True), self._memory.split)
            result = components.score(split, on, models or {})
        return _score(problem, result, problem.grid.width @ on, moved)


def advise(job: Job) -> Advice:
    """For a loop that moves offsets by steps. The job's memory holds what is in force."""
    compile_kernels()
    started = perf_counter()
    progress, rounds = _clock(job.deadline_s, started), job.rounds()
    with _blas().limit(limits=1):
        kept = rounds.kept(portion(progress, 0.25))
        needed_db = rounds.needed(kept, portion(progress, 0.2))
        best = rounds.best(kept, portion(progress, 0.8))

    def named(offsets_db: Floats) -> dict[str, float]:
        return dict(zip(job.measurements.cells, offsets_db.tolist(), strict=True))

    def scored(joint: Joint) -> Score:
        problem, found = joint.masked.problem, joint.masked.found
        return _score(problem, found.as_sent, found.cell_share(problem.grid.width), joint.moved)

    breach = rounds.space.borders.breached(kept.offsets_db) if best.rank[0] < kept.rank[0] else {}
    return Advice(named(best.offsets_db), scored(kept), scored(best), named(needed_db), breach)


def solve(
    snapshot: Snapshot, scheme: Scheme = "refined", blocks: int | None = None, **settings: Any
) -> Plan:
    """Solve from cold. With `blocks` the plan has masks. Further keywords are `Settings`."""
    carrier = Carrier(snapshot.bandwidth_hz, blocks)
    return Solver().solve(snapshot.reports, carrier, Settings(scheme=scheme, **settings))


def _job(
    reports: Sequence[Report],
    carrier: Carrier,
    settings: Settings,
    memory: Memory,
    efficiency: Mapping[str, float] | None,
    **more: Any,
) -> Job:
    """Cells go in the order of their ids, so that the order of reports changes nothing."""
    in_order = sorted(reports, key=attrgetter("cell"))
    measurements = Measurements.read(in_order, memory.measurements, settings)
    if efficiency is None:
        efficiency = calibration.from_snapshot(measurements, carrier, settings)
    return Job(measurements, carrier, settings, memory, efficiency, **more)


def _clock(deadline_s: float | None, started: float) -> Progress:
    if deadline_s is None:
        return no_deadline
    return lambda: (perf_counter() - started) / max(deadline_s, 1e-9)


def _score(problem: Problem, result: Evaluation, share: Floats, moved: Moved) -> Score:
    forecasts = wording.with_arrivals(wording.forecasts(problem, result, share), moved)
    return Score(result.cost, wording.mean_delay_s(problem, result), forecasts)


def _solve(job: Job, given_db: Mapping[str, float] | None, started: float) -> tuple[Plan, Memory]:
    progress, cells = _clock(job.deadline_s, started), job.measurements.cells
    masked, moved, handover_db = job.solved(given_db, portion(progress, 0.8))
    found = masked.found
    plan = wording.draft(masked.problem, job.carrier, found, masked.power_db)
    notes = wording.coverage_notes(job.measurements, moved.origin[masked.left_out])
    notes += wording.level_notes(job.measurements)
    update: dict[str, Any] = {"solve_s": perf_counter() - started, "notes": plan.notes + notes}
    if factors := {cell: float(job.efficiency[cell]) for cell in cells if cell in job.efficiency}:
        update["calibration"] = factors
    if job.measurements.doubted:
        update["doubted_cells"] = job.measurements.doubted
    if handover_db is not None:
        update |= wording.handover_fields(plan, handover_db, moved)
    # A proof would hold for one association of users, or for levels other than those reported.
    altered = job.measurements.places or job.measurements.doubted
    provable = not (job.settings.max_handover_offset_db or altered or found.failures)
    plan = plan.model_copy(update=update)
    try:
        plan, split = _with_proofs(plan, found, masked.split, progress, provable)
    except Exception as error:  # one component's fault must not cost the others their masks
        if len((split := masked.split).problems) == 1:
            raise
        plan = wording.without_proofs(plan, repr(error))
    plan = wording.with_failures(plan, found.failures)
    pairs = () if baseline_of(split.whole) else zip(split.subnetworks, found.results, strict=True)
    models = {cell: result.model.name for component, result in pairs for cell in component.cells}
    masks, power_db = dict(plan.masks or {}), dict(plan.power_offsets_db or {})
    kept = (masks, power_db, models, masked.powered, handover_db or {})
    return plan, Memory(job.measurements, split, *kept)


def _with_proofs(
    plan: Plan, found: NetworkResult, split: Split, progress: Progress, provable: bool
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
    if plan.status == "overloaded" or not provable or (settings.power_control and not baseline):
        pass
    elif baseline_of(problem):
        fields |= wording.delay_proof(problem, plan, found.results[0].least_cost)
    elif settings.objective == "sum-rate" and not baseline:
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
        _solve(_job(reports, carrier, settings, Memory(), {}), None, perf_counter())
