"""Change lists as tables for an operator's own tools, under its own names for the cells."""

from collections.abc import Mapping

from sim_bts.studies.compare.results import ChangeList, Step
from sim_bts.studies.pages.tables import Rows, Verbatim


def cell_rows(changes: ChangeList, names: Mapping[str, str]) -> Rows:
    """Every cell in every step, so that a row holds whatever was set before it."""
    rows = [
        (
            step.hour,
            Verbatim(names.get(cell, cell)),
            Verbatim(cell),
            Verbatim(mask, always=True),
            # A spreadsheet would take 1-3 for a date.
            " ".join(f"{first}..{last}" for first, last in step.prbs.get(cell, ())),
            step.power_offsets_db.get(cell, 0),
            round(step.handover_offsets_db.get(cell, 0)),
        )
        for step in changes.steps
        for cell, mask in step.masks.items()
    ]
    return Rows(
        ("hour", "cell", "id", "mask", "prbs", "power_offset_db", "handover_offset_db"), rows
    )


def neighbour_rows(changes: ChangeList, names: Mapping[str, str]) -> Rows:
    """A pair that has an offset in any step is in all, or it would never go back to 0."""
    pairs = sorted({pair for step in changes.steps for pair in _offsets_db(step)})
    rows = [
        (
            step.hour,
            *(Verbatim(names.get(cell, cell)) for cell in pair),
            round(offsets_db.get(pair, 0)),
            *map(Verbatim, pair),
        )
        for step in changes.steps
        for offsets_db in [_offsets_db(step)]
        for pair in pairs
    ]
    return Rows(("hour", "cell", "neighbour", "offset_db", "id", "neighbour_id"), rows)


def _offsets_db(step: Step) -> dict[tuple[str, str], float]:
    tables = step.neighbour_offsets_db.items()
    return {(cell, other): db for cell, table in tables for other, db in table.items() if db}
