"""Power control: each cell spreads a fixed total power over the part of the band that it holds.

Shares decide powers, powers decide efficiencies, and those decide shares. Going round need not
converge, so the best *consistent* round is kept: shares evaluated under their own powers.
"""

from dataclasses import dataclass, replace

import numpy as np

from controller.allocation.components.solve import joined, solve
from controller.allocation.components.split import Split
from controller.allocation.problem.deadline import Progress, portion
from controller.allocation.problem.held import Held
from controller.allocation.problem.problem import Problem
from controller.allocation.problem.result import NetworkResult, Result
from controller.model.compiled import Bools, Floats

_MOST_ROUNDS = 8
_SETTLED_DB = 0.02


@dataclass(frozen=True, eq=False)
class Powered:
    """A result, and the offsets that it adds to its problem's powers."""

    found: NetworkResult
    offsets_db: Floats
    settled_for: Problem | None = None
    """The problem, unless time ran out before its search had ended."""


def solve_with_power(
    split: Split,
    held: Held | None,
    held_db: Floats,
    fixed: Bools,
    last: Powered | None,
    progress: Progress,
) -> tuple[Powered, Split]:
    """The rounds start from the offsets in force. `fixed` cells get none.

    The masks in force compete, and pay no fee. If they are the last answer to this very problem
    they stand, or the rounds would wander on from call to call.
    """
    problem, grid = split.whole, split.whole.grid
    adjustable = grid.free.any(axis=0) & ~problem.network.in_tables & ~fixed
    cap_db = np.where(adjustable, problem.settings.max_power_offset_db, 0.0)
    offsets_db = held_db = np.where(adjustable, held_db, 0.0)
    if last and last.settled_for and last.settled_for.same_as(problem):
        in_force = last.found.on is None or (held and np.array_equal(held.on, last.found.on))
        if in_force and np.array_equal(held_db, last.offsets_db):
            return last, split
    rounds: list[Powered] = []
    split = at_start = _powered(problem, offsets_db, split)
    for _ in range(_MOST_ROUNDS):
        found, split = solve(split, held, portion(progress, 0.6))
        if not offsets_db.any():
            rounds.append(Powered(found, offsets_db))
        before_db, offsets_db = offsets_db, _spread_db(found.cell_share(grid.width), cap_db)
        split = _powered(problem, offsets_db, split)
        rounds.append(Powered(joined(split, found.results), offsets_db))
        if np.abs(offsets_db - before_db).max() <= _SETTLED_DB or progress() >= 0.9:
            break

    def rank(one: Powered) -> tuple[bool, float]:
        found, cost = one.found, one.found.as_sent.cost
        if held and found.on is not None:
            only_power = (
                held.known & (one.offsets_db != held_db) & (found.on == held.on).all(axis=0)
            )
            cost += held.fees(found.on) + held.fee * np.count_nonzero(only_power)
        return not found.as_sent.stable, cost

    best = min(rounds, key=rank)
    if held and held.known.all() and grid.obeyed_by(held.on).all():
        pairs = zip(best.found.results, split.members, strict=True)
        kept = [
            Result(r.model, on=held.on[:, members], note=r.note, failure=r.failure)
            for r, members in pairs
        ]
        if (held_db <= _spread_db(grid.width @ held.on, cap_db)).all():
            best = min(Powered(joined(at_start, kept), held_db), best, key=rank)
    ended = not (best.found.failures or any(warm.has_work_left for warm in split.warm))
    return replace(best, settled_for=problem if ended else None), Split.of(problem, split)


def _spread_db(share: Floats, cap_db: Floats) -> Floats:
    """Rounded down, so that the total power is never exceeded."""
    spread_db = np.floor(-10 * np.log10(np.clip(share, 1e-30, 1)) * 100 + 1e-9) / 100
    return np.asarray(np.minimum(spread_db, cap_db) * (share > 0) + 0.0)


def _powered(problem: Problem, offsets_db: Floats, before: Split) -> Split:
    network = problem.network.with_power(offsets_db) if offsets_db.any() else problem.network
    return Split.of(replace(problem, network=network), before)
