"""From OCUDU's JSON metrics to a cell's traffic. No I/O and no clock: the messages carry the time.

The scheduler reports all cells once a period, and RLC each bearer on a timer of its own. What RLC
took in is put to the cell at the scheduler's next report, which says whose user it is.
"""

from datetime import UTC, datetime
from typing import Annotated

from pydantic import BaseModel, Field

from agents.radio import Measurement, RadioError
from agents.stacks.meter import Meter
from agents.stacks.options import OcuduOptions
from controller.protocol.errors import shown
from controller.protocol.parse import parse

MOST_MESSAGE_BYTES = 16 << 20
_LONGEST_PERIOD_S = 60.0
_MOST_BEARERS = 100_000

_Amount = Annotated[float, Field(ge=0, le=1e13)]


class _User(BaseModel):
    ue: int | None = None
    rnti: int
    pci: int | None = None
    dl_bs: _Amount
    """Bytes in the buffers."""
    dl_brate: _Amount
    """Acknowledged bits a second."""


class _CellMetrics(BaseModel):
    pci: int | None = None
    pdsch_prbs_used_per_tdd_slot_idx: list[_Amount] | None = None


class _Cell(BaseModel):
    cell_metrics: _CellMetrics = _CellMetrics()
    ue_list: list[_User] = []

    @property
    def pci(self) -> int | None:
        named = (self.cell_metrics.pci, *(user.pci for user in self.ue_list))
        return next((pci for pci in named if pci is not None), None)


class _Enqueued(BaseModel):
    num_sdus: _Amount
    num_sdu_bytes: _Amount
    num_dropped_sdus: _Amount = 0


class _Bearer(BaseModel):
    ue_id: int
    tx: _Enqueued


class _Message(BaseModel):
    """Any message of the socket. Those of other layers have none of the optional fields."""

    timestamp: datetime | None = None
    error: str | None = None
    cells: list[_Cell] | None = None
    rlc_metrics: _Bearer | None = None


class OcuduTraffic:
    """Counts one cell of a DU."""

    def __init__(self, options: OcuduOptions, packet_bits: float) -> None:
        self.usable_prbs: float | None = options.prbs
        self._options, self._packet_bits = options, packet_bits
        self._meter = Meter()
        self._sdus = self._sdu_bytes = 0.0
        self.connect()

    def connect(self) -> None:
        """Forget the stack, which may have restarted."""
        self._at: datetime | None = None
        self._users: list[_User] = []
        self._bearers: list[_Bearer] = []
        self._has_rlc = False

    def take(self, text: str) -> bool:
        """Whether this was the cell's report. Raises `InputError` and `RadioError`."""
        message = parse(_Message, text, MOST_MESSAGE_BYTES)
        if message.error is not None:
            raise RadioError(f"it answers {shown(message.error)}; set its metrics.enable_json")
        if message.rlc_metrics is not None:
            self._has_rlc = True
            self._bearers.append(message.rlc_metrics)
            del self._bearers[:-_MOST_BEARERS]
        if not message.cells or message.timestamp is None:
            return False
        cell, at = self._ours(message.cells), message.timestamp.replace(tzinfo=UTC)
        seconds = (at - (self._at or at)).total_seconds()
        if 0 < seconds <= _LONGEST_PERIOD_S:
            self._add(cell, seconds, alone=len(message.cells) == 1 and self._options.pci is None)
        self._at, self._users, self._bearers = at, cell.ue_list, []
        return True

    def read(self) -> Measurement:
        """What there was since the last call."""
        if self._sdus and self._sdu_bytes:
            self._packet_bits = max(8 * self._sdu_bytes / self._sdus, 1.0)
        self._sdus = self._sdu_bytes = 0.0
        return self._meter.read(sum(user.dl_bs for user in self._users), self._packet_bits)

    def _ours(self, cells: list[_Cell]) -> _Cell:
        ours = [cell for cell in cells if self._options.pci in (None, cell.pci)]
        # Older releases name a cell only through its users.
        ours = ours or [cell for cell in cells if cell.pci is None][:1]
        if len(ours) != 1:
            pcis = ", ".join(str(cell.pci) for cell in cells[:16])
            raise RadioError(f"its cells have the PCIs {pcis}; set radio.options.pci to one")
        return ours[0]

    def _add(self, cell: _Cell, seconds: float, *, alone: bool) -> None:
        interval = self._meter.interval
        served_bytes = sum(user.dl_brate for user in cell.ue_list) * seconds / 8
        interval.seconds += seconds
        interval.served_bytes += served_bytes
        # A bearer's last report may come after its user has left the list.
        own = {user.ue for user in (*self._users, *cell.ue_list)}
        if self._has_rlc and (alone or None not in own):
            for bearer in self._bearers:
                if alone or bearer.ue_id in own:
                    interval.offered_bytes += self._offered_bytes(bearer.tx)
        else:
            before = {user.rnti: user.dl_bs for user in self._users}
            growth_bytes = sum(user.dl_bs - before.get(user.rnti, 0) for user in cell.ue_list)
            interval.offered_bytes += served_bytes + growth_bytes
        used, slots = (
            cell.cell_metrics.pdsch_prbs_used_per_tdd_slot_idx,
            self._options.downlink_slots,
        )
        if used and slots and self.usable_prbs:
            interval.add_busy(seconds * sum(used) / (slots * self.usable_prbs))
        else:
            interval.add_busy(None)

    def _offered_bytes(self, tx: _Enqueued) -> float:
        """Packets that found the queue full are counted, but not their bytes."""
        self._sdus += tx.num_sdus
        self._sdu_bytes += tx.num_sdu_bytes
        size_bytes = tx.num_sdu_bytes / tx.num_sdus if tx.num_sdus else self._packet_bits / 8
        return tx.num_sdu_bytes + tx.num_dropped_sdus * size_bytes
