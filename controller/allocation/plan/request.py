"""From a caller's arguments to a problem. Bad ones raise `InputError` here, and not further in."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from controller.allocation.problem.grid import Grid
from controller.allocation.problem.held import Held
from controller.allocation.problem.objective import typical_cost
from controller.allocation.problem.problem import Problem
from controller.model.allocation import Allocation
from controller.model.carrier import Carrier
from controller.model.compiled import Bools
from controller.model.coverage import best_efficiencies, covered
from controller.model.network import Controls, Link, build_network, by_cell
from controller.model.reading import Measurements
from controller.model.settings import Settings, check_range
from controller.protocol.errors import InputError, shown
from controller.protocol.offsets import MAX_OFFSET_DB

_MASK = re.compile("[01]+")


def problem_of(
    measurements: Measurements,
    carrier: Carrier,
    settings: Settings,
    efficiency: Mapping[str, float],
    controls: Controls,
) -> tuple[Problem, Bools]:
    """Also the groups that it leaves out, as they are out of coverage."""
    settings.check(carrier)
    check_power(controls.power_offsets_db)
    for cell, factor in efficiency.items():
        if not (isinstance(factor, float) and 1e-6 <= factor <= 1e6):  # spares a city the text
            check_range(f"efficiency of {shown(cell)}", factor, 1e-6, 1e6)
    link = Link(carrier.bandwidth_hz, settings.link_on(carrier), efficiency)
    network = build_network(measurements, link, controls)
    grid, best = Grid.build(network.cells, carrier, settings), None
    if network.per_user.any() and grid.required.any():
        zones = grid.zones
        best = best_efficiencies(network, zones.width, zones.required, zones.required | zones.free)
    network, left_out = covered(network, best)
    weight = by_cell(network.cells, settings.weights, 1.0)
    return Problem(network, weight, grid, settings, carrier.blocks is not None), left_out


def within(problem: Problem, deadline_s: float | None) -> Problem:
    if deadline_s is None:
        return problem
    check_range("deadline_s", deadline_s, -np.inf, np.inf)
    return replace(problem, deadline_s=deadline_s)


def held_masks(problem: Problem, carrier: Carrier, masks: Mapping[str, str]) -> Held | None:
    """Masks of another length are from another carrier, and no longer in force."""
    cells, settings = problem.network.cells, problem.settings
    usable = {cell: mask for cell, mask in _checked(masks).items() if len(mask) == carrier.blocks}
    known = np.array([cell in usable for cell in cells])
    if not known.any():
        return None
    fee = (settings.retune_cost + 1e-9) * typical_cost(problem, settings.objective)
    return Held(Allocation.from_masks(cells, usable, carrier).active, known, fee)


def given_masks(problem: Problem, carrier: Carrier, masks: Mapping[str, str]) -> Bools:
    for cell, mask in _checked(masks).items():
        if len(mask) != carrier.blocks:
            has = carrier.blocks or "none; give it a number of blocks"
            raise InputError(f"mask of {shown(cell)}: {len(mask)} blocks; the carrier has {has}")
    return Allocation.from_masks(problem.network.cells, masks, carrier).active


def check_power(offsets_db: Mapping[str, float]) -> None:
    for cell, offset_db in offsets_db.items():
        if not (isinstance(offset_db, float) and -60 <= offset_db <= 60):  # spares a city the text
            check_range(f"power offset of {shown(cell)}", offset_db, -60, 60)


def check_handover(offsets_db: Mapping[str, float]) -> None:
    for cell, offset_db in offsets_db.items():
        if offset_db:
            check_range(
                f"handover offset of {shown(cell)}", offset_db, -MAX_OFFSET_DB, MAX_OFFSET_DB
            )


def _checked(masks: Mapping[str, str]) -> Mapping[str, str]:
    for cell, mask in masks.items():
        if not (isinstance(mask, str) and _MASK.fullmatch(mask)):
            raise InputError(f"mask of {shown(cell)}: got {shown(mask)}; write a text of 0 and 1")
    return masks
