"""What each cell is told of its neighbours' offsets, such that no user can ping-pong.

A user bounces between two cells if their offsets for each other add up to more than twice the
hysteresis. Here they never add up to more than 0, whoever has switched and whoever has not:
a cell may lower an entry at any time, but raises it only once the neighbour has confirmed its own
lower one. So a change takes two rounds, and users move in the second.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from controller.control.inbox import View
from controller.control.orders import Order
from controller.model.association import Borders
from controller.model.reading import Measurements, owners
from controller.protocol.cell import CellPlan
from controller.protocol.offsets import MAX_NEIGHBOUR_OFFSETS, MAX_OFFSET_DB, on_grid

Table = Mapping[str, float]
"""By neighbour, in dB."""


class Offsets(NamedTuple):
    """The handover part of a command."""

    own_db: float
    table: Table

    @classmethod
    def of(cls, order: Order | None) -> Self | None:
        if order is None or order.command.handover_offset_db is None:
            return None
        return cls(order.command.handover_offset_db, order.command.neighbour_offsets_db or {})

    def is_in(self, command: CellPlan | None) -> bool:
        """A neighbour that is not listed is at 0."""
        if command is None or command.handover_offset_db != self.own_db:
            return False
        sent = command.neighbour_offsets_db or {}
        return self.table == sent or _nonzero(self.table) == _nonzero(sent)

    def added_to(self, command: CellPlan) -> CellPlan:
        fields = {"handover_offset_db": self.own_db, "neighbour_offsets_db": dict(self.table)}
        return command.model_copy(update=fields)


@dataclass(frozen=True)
class Radios:
    """What is known of the offsets on the air."""

    view: View
    orders: Mapping[str, Order]
    fixed: Collection[str]
    """Cells that are silent, or do not obey."""

    def command(self, cell: str) -> CellPlan | None:
        return self.orders[cell].command if cell in self.orders else None

    def takes_offsets(self, cell: str) -> bool:
        """A cell that sends no state is taken to obey, as it is for masks."""
        state = self.view.cells[cell].state
        return state is None or state.handover_offset_db is not None

    def confirmed_db(self, cell: str) -> float:
        state = self.view.cells[cell].state
        return (state and state.handover_offset_db) or 0.0

    def measured_db(self, cell: str) -> float:
        """The offset under which its last report was made, or for a fixed cell the one it has."""
        heard = self.view.cells[cell]
        stated_db = heard.report.handover_offset_db if heard.report else None
        known = stated_db is not None and not (cell in self.fixed and heard.state)
        return stated_db or 0.0 if known else self.confirmed_db(cell)

    def has_confirmed(self, cell: str) -> bool:
        return cell in self.orders and self.orders[cell].owed_since_s is None

    def may_have_none(self, cell: str) -> bool:
        """Whether its table may be all 0 whatever it was told: it may have fallen back."""
        heard = self.view.cells[cell]
        planless = heard.state is not None and heard.state.plan_id is None
        return planless or not (self.view.is_reporting(heard) and self.takes_offsets(cell))

    def standing(self, cell: str, neighbours: Collection[str]) -> Table:
        """Its command's table. If the broker has lost that, the one that it must have had."""
        if cell in self.orders:
            return self.orders[cell].command.neighbour_offsets_db or {}
        if self.may_have_none(cell):
            return {}
        own_db = self.confirmed_db(cell)
        return {other: on_grid(self.confirmed_db(other) - own_db) for other in neighbours}


def ceilings(borders: Borders) -> dict[str, Table]:
    """Each cell's neighbours, and the most that it may set for each."""
    cells, found = borders.measurements.cells, _pairs(borders.measurements)
    for source, target, most_db in zip(*(part.tolist() for part in borders.ceilings), strict=True):
        found[cells[source]][cells[target]] = on_grid(max(most_db, 0.0))
    for cell in np.flatnonzero(borders.fixed).tolist():  # nobody knows who would cross there
        for other in found[cells[cell]]:
            found[cells[cell]][other] = found[other][cells[cell]] = 0.0
    return {**found}


def next_tables(
    radios: Radios,
    most_db: Mapping[str, Table],
    offsets_db: Mapping[str, float],
    coming_db: Mapping[str, float],
) -> dict[str, Table]:
    """As near to the offsets' differences as is safe now, and no higher than the coming ones."""
    cells = radios.view.cells
    standing = {c: radios.standing(c, most_db.get(c, {}).keys() & cells.keys()) for c in cells}
    unsafe = {cell for cell in cells if radios.may_have_none(cell)}
    found: dict[str, Table] = {}
    for cell, own in standing.items():
        table, ceiling_db = {}, most_db.get(cell, {})
        for other in sorted((ceiling_db.keys() | _nonzero(own).keys()) & cells.keys()):
            was_db = own.get(other, 0.0)
            ahead_db = min(offsets_db[other] - offsets_db[cell], coming_db[other] - coming_db[cell])
            wanted_db = on_grid(ahead_db)
            if wanted_db > was_db:
                room_db = min(-standing[other].get(cell, 0.0), ceiling_db.get(other, 0.0))
                sure = radios.has_confirmed(other) or not radios.takes_offsets(other)
                wanted_db = max(min(wanted_db, room_db), was_db) if sure else was_db
            table[other] = (min(wanted_db, 0.0) if other in unsafe else wanted_db) + 0.0
        found[cell] = table if len(table) <= MAX_NEIGHBOUR_OFFSETS else _nonzero(table)
    return found


def is_prepared(
    radios: Radios, offsets_db: Mapping[str, float], coming_db: Mapping[str, float]
) -> bool:
    """Whether every cell that must lower an entry for the coming offsets has confirmed that."""
    for cell in radios.view.cells:
        if cell in radios.fixed or not radios.takes_offsets(cell):
            continue
        rise_db = coming_db[cell] - offsets_db[cell]
        lowers = any(
            coming_db[other] - offsets_db[other] < rise_db
            for other in radios.standing(cell, ()).keys() & offsets_db.keys()
        )
        if lowers and not radios.has_confirmed(cell):
            return False
    return True


def _pairs(measurements: Measurements) -> dict[str, dict[str, float]]:
    """Two cells are neighbours if the users of either hear the other."""
    cells, levels = measurements.cells, measurements.levels
    victim, count = owners(levels.group_start)[owners(levels.link_start)], len(cells)
    heard = np.unique(victim * count + levels.link_cell)
    found: dict[str, dict[str, float]] = {cell: {} for cell in cells}
    for pair in np.union1d(heard, heard % count * count + heard // count).tolist():
        found[cells[pair // count]][cells[pair % count]] = float(MAX_OFFSET_DB)
    return found


def _nonzero(table: Table) -> dict[str, float]:
    return {cell: offset_db for cell, offset_db in table.items() if offset_db}
