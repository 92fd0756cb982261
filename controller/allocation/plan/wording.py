"""From the solver's arrays to a plan's fields."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from controller.allocation.problem.objective import rate_values
from controller.allocation.problem.problem import Problem
from controller.allocation.problem.result import Failure, NetworkResult
from controller.delay.model import Evaluation
from controller.model.allocation import Allocation
from controller.model.association import Moved
from controller.model.carrier import Carrier
from controller.model.compiled import Floats, Ints
from controller.model.reading import Measurements
from controller.protocol.errors import printable
from controller.protocol.plan import CellForecast, Handover, Pattern, Plan

BASELINE_NOTE = "A baseline scheme takes no notice of power control or of the sum-rate objective."
_MERGED_NOTE = "The network is so large that like user groups were merged, so nothing is proved."

_PROVED_WITHIN = 1e-6
_ROUNDING = 1e-7
_MOST_NAMED = 8
_MOST_HANDOVERS = 100
_TOO_COARSE = (
    "The masks cannot carry this traffic, though the patterns could; more blocks may help."
)
_FALSE_BOUND = "The solver's bound contradicts its own plan, so nothing is proved. This is a fault."


def mean_delay_s(problem: Problem, result: Evaluation, weighted: bool = False) -> float | None:
    """By Little's law. None if some queue is not stable, 0 if there are no packets."""
    if not result.stable:
        return None
    weight = problem.weight if weighted else np.ones(len(problem.weight))
    packets_per_s = float(weight @ problem.network.arrival_rate)
    return float(weight @ result.queue) / packets_per_s if packets_per_s else 0.0


def forecasts(problem: Problem, result: Evaluation, share: Floats) -> dict[str, CellForecast]:
    network = problem.network
    columns = (share, result.load, result.queue, network.arrival_rate)
    return {
        cell: CellForecast(
            share=round(share, 12),
            load=load if math.isfinite(load) else None,
            delay_s=queue / arrivals if arrivals and math.isfinite(queue) else None,
        )
        for cell, share, load, queue, arrivals in zip(
            network.cells, *(column.tolist() for column in columns), strict=True
        )
    }


def draft(
    problem: Problem, carrier: Carrier, found: NetworkResult, offsets_db: Floats | None
) -> Plan:
    """The plan but for what takes further work: its bound, headroom and time."""
    cells, result = problem.network.cells, found.under_patterns
    settings, sent = problem.settings, found.as_sent
    notes = [_TOO_COARSE] * (result.stable and not sent.stable)
    notes += [one.note for one in found.results if one.note]
    masks = prbs = None
    if found.on is not None:
        masks = dict(zip(cells, Allocation(found.on, problem.grid.width).masks(), strict=True))
        if carrier.block_prbs:
            prbs = {cell: carrier.prb_ranges(mask) or () for cell, mask in masks.items()}
    extras = {
        "masks": masks,
        "prbs": prbs,
        "power_offsets_db": None
        if offsets_db is None
        else dict(zip(cells, offsets_db.tolist(), strict=True)),
        "weighted_delay_s": mean_delay_s(problem, result, True)
        if (problem.weight != 1).any()
        else None,
        "sum_rate_bps": float(rate_values(problem) @ result.worst_rate)
        if settings.objective == "sum-rate"
        else None,
    }
    given: dict[str, Any] = {name: value for name, value in extras.items() if value is not None}
    if masks:
        given["mask_delay_s"] = mean_delay_s(problem, sent)
    # Not validated: the ids come from validated reports, and there can be a million in patterns.
    return Plan.model_construct(
        scheme=settings.scheme,
        status="feasible" if result.stable else "overloaded",
        delay_s=mean_delay_s(problem, result),
        lower_bound_s=None,
        headroom=None,
        solve_s=0.0,
        patterns=tuple(
            Pattern.model_construct(
                cells=tuple([cells[i] for i in members.tolist()]),
                share=min(share, 1.0),
                bandwidth_hz=min(share, 1.0) * carrier.bandwidth_hz,
            )
            for members, share in found.patterns
        ),
        models=tuple(dict.fromkeys(one.model.name for one in found.results)),
        short_cells=tuple(cells[i] for i in np.flatnonzero(np.isinf(sent.queue))),
        cells=forecasts(problem, sent, found.cell_share(problem.grid.width)),
        notes=tuple(dict.fromkeys(notes)),
        **given,
    )


def coverage_notes(measurements: Measurements, left_out: Ints) -> tuple[str, ...]:
    """The groups by their places in their reports, those with the most traffic first."""
    if not len(left_out):
        return ()
    start, part = measurements.levels.group_start, measurements.levels.weight
    groups = np.unique(left_out)
    groups = groups[np.argsort(-part[groups], kind="stable")]

    def name(group: int) -> str:
        k = int(np.searchsorted(start, group, "right")) - 1
        cell, place = measurements.cells[k], group - start[k]
        place = measurements.places[cell][place] if cell in measurements.places else place
        return f"{cell} users[{place}] ({100 * part[group]:.3g}%)"

    named = ", ".join(map(name, groups[:_MOST_NAMED]))
    more = f" and {len(groups) - _MOST_NAMED} more" * (len(groups) > _MOST_NAMED)
    return (f"Out of coverage, and left out with their part of the cell's traffic: {named}{more}.",)


def level_notes(measurements: Measurements) -> tuple[str, ...]:
    """Where the levels that were planned with are not those reported."""
    doubted = (
        f"Not believed: {_some(measurements.doubted)} cannot hear so many cells so loudly, to "
        "judge by their reports. Those claims were cut down, so nothing is proved."
    )
    return (_MERGED_NOTE,) * bool(measurements.places) + (doubted,) * bool(measurements.doubted)


def with_failures(plan: Plan, failures: Sequence[Failure]) -> Plan:
    if not failures:
        return plan
    notes = [
        f"The solver failed for {_some(cells)}, so their masks stay: {printable(error)}."
        for cells, error in failures[:_MOST_NAMED]
    ]
    failed = tuple(sorted(cell for failure in failures for cell in failure.cells))
    return plan.model_copy(update={"failed_cells": failed, "notes": (*plan.notes, *notes)})


def without_proofs(plan: Plan, error: str) -> Plan:
    note = f"The solver failed to find the headroom or the bound: {printable(error)}."
    return plan.model_copy(update={"notes": (*plan.notes, note)})


def _some(cells: Sequence[str]) -> str:
    more = f" and {len(cells) - _MOST_NAMED} more" * (len(cells) > _MOST_NAMED)
    return ", ".join(cells[:_MOST_NAMED]) + more


def with_arrivals(cells: dict[str, CellForecast], moved: Moved) -> dict[str, CellForecast]:
    """A cell that users leave or join has other traffic than it reported."""
    after = moved.measurements
    touched = {cell for pair in moved.bits_per_s for cell in pair}
    return cells | {
        cell: cells[cell].model_copy(update={"arrival_rate": rate})
        for cell, rate in zip(after.cells, after.arrival_rate.tolist(), strict=True)
        if cell in touched
    }


def handover_fields(plan: Plan, offsets_db: dict[str, float], moved: Moved) -> dict[str, object]:
    largest = sorted(moved.bits_per_s.items(), key=lambda item: -item[1])[:_MOST_HANDOVERS]
    return {
        "handover_offsets_db": offsets_db,
        "handovers": tuple(Handover(source=a, target=b, bits_per_s=bps) for (a, b), bps in largest),
        "cells": with_arrivals(plan.cells, moved),
    }


def delay_proof(problem: Problem, plan: Plan, least_cost: float | None) -> dict[str, object]:
    """The status and bound of a stable plan, from the gap at the very point that it returns."""
    if least_cost is None:
        return {}
    delay_s = plan.weighted_delay_s or plan.delay_s or 0.0
    packets_per_s = float(problem.weight @ problem.network.arrival_rate)
    bound_s = float(least_cost) / packets_per_s if packets_per_s else 0.0
    fields = _verdict(plan, bound_s, delay_s)
    return fields if "notes" in fields else {**fields, "lower_bound_s": min(bound_s, delay_s)}


def sum_rate_proof(plan: Plan, most_of_each: list[float | None]) -> dict[str, object]:
    most = sum(math.inf if most is None else most for most in most_of_each)
    return _verdict(plan, plan.sum_rate_bps or 0.0, most)


def _verdict(plan: Plan, low: float, high: float) -> dict[str, object]:
    """One is the plan's value, and the other its bound. The optimum must lie between them."""
    if not low <= high * (1 + _ROUNDING):
        return {"notes": (*plan.notes, _FALSE_BOUND)}
    return {"status": "optimal"} if high <= low * (1 + _PROVED_WITHIN) else {}
