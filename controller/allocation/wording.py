"""From the solver's arrays to a plan's fields."""

import math
from typing import Any

import numpy as np

from controller.allocation.objective import rate_values
from controller.allocation.outcome import Assessment, Division
from controller.allocation.problem import Problem
from controller.model.allocation import Allocation
from controller.model.carrier import Carrier
from controller.model.compiled import Floats
from controller.model.settings import Settings
from controller.protocol.plan import CellForecast, Pattern, Plan, Status

PROVED_WITHIN = 1e-6
_TOO_COARSE = "The patterns are stable but their masks are not; more blocks may help."


def mean_delay_s(problem: Problem, result: Assessment, weighted: bool = False) -> float | None:
    """By Little's law. None if some queue is not stable, 0 if there are no packets."""
    if not result.stable:
        return None
    weight = problem.weight if weighted else np.ones(len(problem.weight))
    packets_per_s = float(weight @ problem.network.arrival_rate)
    return float(weight @ result.queue) / packets_per_s if packets_per_s else 0.0


def forecasts(problem: Problem, result: Assessment, share: Floats) -> dict[str, CellForecast]:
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
    problem: Problem,
    carrier: Carrier,
    settings: Settings,
    division: Division,
    offsets_db: Floats | None,
) -> Plan:
    """The plan but for what takes further work: its bound, headroom and time."""
    cells, result = problem.network.cells, division.under_patterns
    in_force = division.under_masks or result
    masks = prbs = None
    if division.on is not None:
        masks = dict(zip(cells, Allocation(division.on, problem.grid.width).masks(), strict=True))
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
        "sum_rate_bps": float(rate_values(problem) @ result.rate)
        if settings.objective == "sum-rate"
        else None,
    }
    given: dict[str, Any] = {name: value for name, value in extras.items() if value is not None}
    if masks:
        given["mask_delay_s"] = mean_delay_s(problem, in_force)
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
            for members, share in division.patterns
        ),
        models=tuple(dict.fromkeys(outcome.model for outcome in division.outcomes)),
        short_cells=tuple(cells[i] for i in np.flatnonzero(np.isinf(in_force.queue))),
        cells=forecasts(problem, in_force, division.cell_share(problem.grid.width)),
        notes=division.notes + (_TOO_COARSE,) * (result.stable and not in_force.stable),
        **given,
    )


def proved(problem: Problem, plan: Plan, least_cost: float) -> tuple[Status, float]:
    """The status and bound of a stable plan, from the gap at the very point that it returns."""
    delay_s = plan.weighted_delay_s or plan.delay_s or 0.0
    packets_per_s = float(problem.weight @ problem.network.arrival_rate)
    bound_s = min(float(least_cost) / packets_per_s, delay_s) if packets_per_s else 0.0
    return "optimal" if delay_s <= bound_s * (1 + PROVED_WITHIN) else "feasible", bound_s
