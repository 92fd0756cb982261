"""Which of a snapshot's users one cell serves under handover offsets."""

import heapq
from collections.abc import Iterator, Mapping, Sequence

from controller.protocol import limits
from controller.protocol.report import Report, UserGroup

_LEAST_WEIGHT = 1e-9


class FileUsers:
    """All cells' users who hear this one, weighted by their part of the snapshot's traffic."""

    def __init__(self, reports: Sequence[Report], cell: str, hysteresis_db: float) -> None:
        self._cell, self._hysteresis_db = cell, hysteresis_db
        busiest_bps = max(report.arrival_rate * report.packet_bits for report in reports)
        self._users: list[tuple[str, float, UserGroup]] = []
        for report in reports:
            total = sum(group.weight for group in report.users or ())
            share = report.arrival_rate * report.packet_bits / busiest_bps if busiest_bps else 1.0
            self._users += [
                (report.cell, max(share, _LEAST_WEIGHT) * group.weight / total, group)
                for group in report.users or ()
                if group.weight and (report.cell == cell or cell in group.neighbours)
            ]

    def under(self, offsets_db: Mapping[str, float]) -> tuple[UserGroup, ...]:
        """Given this cell's table. Its neighbours are taken to have set the opposite values."""
        served = list(self._served(offsets_db))
        if len(served) > limits.MAX_USERS:
            served = heapq.nlargest(limits.MAX_USERS, served, key=lambda group: group.weight)
        return tuple(served)

    def _served(self, offsets_db: Mapping[str, float]) -> Iterator[UserGroup]:
        for home, weight, group in self._users:
            levels_dbm = {**group.neighbours, home: group.signal_dbm}
            ranks_db = {cell: dbm + offsets_db.get(cell, 0.0) for cell, dbm in levels_dbm.items()}
            ranks_db[home] += self._hysteresis_db
            # Where no offset favours another cell, a user stays where the file has it.
            favoured = (c for c in ranks_db if offsets_db.get(c, 0.0) > offsets_db.get(home, 0.0))
            if max([home, *favoured], key=ranks_db.__getitem__) == self._cell:
                signal_dbm = levels_dbm.pop(self._cell)
                update = {"weight": weight, "signal_dbm": signal_dbm, "neighbours": levels_dbm}
                yield group.model_copy(update=update)
