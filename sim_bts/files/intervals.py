"""The length of a trace's intervals, and each record's place among them."""

import numpy as np

from controller.protocol.errors import InputError
from sim_bts.files.counters import Records
from sim_bts.files.numbers import Floats
from sim_bts.files.table import Ints
from sim_bts.files.units import stated_unit, unit_named

DAY_S = 86_400
_JITTER = 0.1
_ROUND_S = (3600, 900, 300, 60, 10, 1)


def interval_of(parts: list[Records], given_s: float | None, unit: str | None) -> float:
    """The user's, else the one that the files state, else the usual step between a cell's times."""
    table = parts[0].table
    known = [(given_s, "the interval is given as")] if given_s else []
    for part in parts:
        own_s = part.interval_s or (_usual_step_s(part) if len(parts) > 1 and not given_s else None)
        if own_s and known and abs(own_s / known[0][0] - 1) > _JITTER / 10:
            raise InputError(
                f"{part.table.name}: has intervals of {own_s:g} s, but {known[0][1]} "
                f"{known[0][0]:g} s; use one interval for all"
            )
        known += [(own_s, f"{part.table.name} has")] if own_s else []
    if given_s:
        return given_s
    stated = any(part.interval_s for part in parts)
    if interval_s := known[0][0] if known else _usual_step_s(parts[0]):
        how = "as the file states" if stated else "the step between its times"
        table.note(f"took the interval to be {interval_s:g} s, {how}")
        return interval_s
    said = stated_unit(parts[0].sources[0], in_title=True)
    named = unit_named(unit or (said.meanings[0] if said else ""))
    if named and named.is_rate:
        table.note("has one time only, which is taken to last an hour")
        return 3600.0
    raise InputError(
        f"{table.name}: has one time only, and does not state its interval; "
        "give it, as in --interval-s 900"
    )


def _usual_step_s(part: Records) -> float | None:
    order = np.lexsort((part.times_s, part.cells[:, 0]))
    steps_s = np.diff(part.times_s[order])[np.diff(part.cells[order, 0]) == 0]
    if not (steps_s := steps_s[steps_s > 0]).size:
        return None
    # Gaps are multiples of the step, and a stray time makes a few shorter ones.
    short_s = np.quantile(steps_s, 0.1, method="lower")
    step_s = float(np.median(steps_s[steps_s < 1.5 * short_s]))
    rounded = (size * round(step_s / size) for size in _ROUND_S)
    return float(next((s for s in rounded if abs(s - step_s) < 0.02 * step_s), round(step_s, 3)))


def steps_of(parts: list[Records], interval_s: float) -> tuple[float, Ints]:
    """The first interval's start, and the interval of each record, table after table."""
    starts_s = [part.times_s - interval_s * part.at_end for part in parts]
    first_s = min(float(times_s.min()) for times_s in starts_s)
    steps = [
        np.repeat(_on_grid(part, (times_s - first_s) / interval_s, interval_s), len(part.sources))
        for part, times_s in zip(parts, starts_s, strict=True)
    ]
    return first_s, np.concatenate(steps)


def _on_grid(part: Records, exact: Floats, interval_s: float) -> Ints:
    cells = part.cells[:, 0]
    firsts = np.full(cells.max() + 1, np.inf)
    np.minimum.at(firsts, cells, exact)
    own = exact - firsts[cells]
    if np.abs(exact - np.round(exact)).max() > _JITTER and np.round(own).any():
        # Cells that were logged apart each tick from their own start.
        part.table.note("moved each cell's times to the nearest common interval")
        exact = own + np.round(firsts[cells])
    steps: Ints = np.round(exact).astype(np.int64)
    off_grid = np.abs(exact - steps) > _JITTER
    if steps.min() == steps.max():  # different times within one interval are no jitter
        off_grid |= own > 0
    own_steps = np.round(own).astype(np.int64)
    too_fine = part.interval_s is None and np.gcd.reduce(own_steps) > 1
    if off_grid.any() or too_fine:
        apart_s = _usual_step_s(part) if too_fine else None
        apart_s = apart_s or np.diff(np.unique(part.times_s)).min(initial=np.inf)
        near = f"the nearest times are {apart_s:g} s apart, so " if apart_s < np.inf else ""
        raise part.table.error(
            int(off_grid.argmax() if off_grid.any() else np.argmax(own_steps > 0)),
            part.time,
            f"does not fit an interval of {interval_s:g} s; {near}correct the interval or the time",
        )
    return steps
