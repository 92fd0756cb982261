"""What the radio should use, and when. No I/O and no clock: times are passed in.

The radio should use the newest plan whose time has come, or the fallback mask once the controller
has been gone for long. Whenever that is not what it has confirmed, it is asked, and asked again
with back-off. `now_s` is monotonic; the wall clock is read once a plan, to work out its wait.
"""

import math
from collections.abc import Mapping

from agents.config import Fallback
from agents.radio import RadioError, Tuning
from controller.protocol.cell import MAX_ERROR_CHARACTERS, MAX_SWITCH_WAIT_S, CellPlan, CellState
from controller.protocol.errors import printable
from controller.protocol.fields import CellId, Message, Version
from controller.protocol.heartbeat import Heartbeat

_FIRST_RETRY_S = 1.0
_LONGEST_RETRY_S = 60.0
_OFFSETS = {"handover_offset_db", "neighbour_offsets_db"}


class Memory(Message):
    """What outlives a restart."""

    v: Version = 1
    plan: Tuning | None = None
    """The last plan that the radio confirmed."""
    fallen_back: bool = False
    offset_neighbours: tuple[CellId, ...] | None = None
    """Those whose offset on the radio may not be 0. None if no offset may be, its own included."""


class Follower:
    """One cell's side of the plans.

    It holds the plans that wait for their switching time, what the radio uses, and what it last
    refused. The agent asks `due` what to apply, and reports back how that went.
    """

    def __init__(
        self, fallback: Fallback | None, now_s: float, memory: Memory, *, sets_offsets: bool = True
    ) -> None:
        self.memory = memory
        self._fallback, self._sets_offsets = fallback, sets_offsets
        self._plan = plan = memory.plan
        self._newest_id = -1 if plan is None or plan.plan_id is None else plan.plan_id
        self._waiting: list[tuple[float, Tuning]] = []
        self._controller_until_s = -math.inf if memory.fallen_back else now_s
        self._using: Tuning | None = None
        self._refused: Tuning | None = None
        self._error = ""
        self._retry_at_s = self._retry_wait_s = 0.0
        self._needs_read_back = False
        self._unverified: Tuning | None = None
        self.offset_db = 0.0
        self.neighbour_offsets_db: Mapping[str, float] = {}
        """The offsets on the radio, as far as is known. They outlast a restart of the agent."""
        if plan is not None and sets_offsets and not memory.fallen_back:
            self._hold_offsets(plan)

    def offer(self, plan: CellPlan, now_s: float, wall_s: float, *, retained: bool) -> bool:
        """Take a plan, unless it is a repeat or older than one already taken."""
        if plan.plan_id <= self._newest_id:
            return False
        self._newest_id = plan.plan_id
        if not retained:
            self._controller_until_s = max(self._controller_until_s, now_s)
        wait_s = 0.0 if plan.switch_at_s is None else plan.switch_at_s - wall_s
        due_s = now_s + max(0.0, min(wait_s, plan.switch_within_s, MAX_SWITCH_WAIT_S))
        tuning = Tuning(
            plan_id=plan.plan_id,
            mask=plan.mask,
            power_offset_db=plan.power_offset_db,
            prbs=plan.prbs,
            **plan.model_dump(include=_OFFSETS, exclude_none=True),
        )
        # The first in line keeps its turn, or a stream of plans could put off every switch.
        self._take_due(now_s)
        self._waiting = [first for first in self._waiting[:1] if first[0] < due_s]
        self._waiting.append((due_s, tuning))
        return True

    def hear(self, heartbeat: Heartbeat, now_s: float, *, retained: bool) -> None:
        """Take the controller's word that it is there, or gone."""
        if not heartbeat.online:
            self.lose_controller(now_s)
        elif not (retained and heartbeat.lease_s and self._fallback_at_s <= now_s):
            # A stored word may outlive its controller, so only a live one ends a fallback.
            self._controller_until_s = now_s + (heartbeat.lease_s or math.inf)

    def lose_controller(self, now_s: float) -> None:
        """The controller, or the broker between, is gone."""
        self._controller_until_s = min(self._controller_until_s, now_s)

    def due(self, now_s: float) -> Tuning | None:
        """What to ask of the radio now, if anything. Answer with `applied` or `refused`."""
        wanted = self._wanted(now_s)
        if wanted != self._refused:
            # A failed attempt may have got half way, so even the old mask is asked for anew.
            return wanted if wanted != self._using or self._refused else None
        return wanted if now_s >= self._retry_at_s and self._unverified is None else None

    def spelt_out(self, tuning: Tuning) -> Tuning:
        """As the radio is to get it: with a 0 for each offset that it may hold and must give up.

        Raises `RadioError` if it has offsets that the radio cannot set.
        """
        named, held = _offset_neighbours(tuning), self.memory.offset_neighbours
        if not self._sets_offsets:
            if named is not None:
                raise RadioError("this radio sets no handover offsets; plan it without any")
            return tuning.model_copy(update=dict.fromkeys(_OFFSETS))
        if held is None and all(getattr(tuning, key) is None for key in _OFFSETS):
            return tuning
        if named is not None:  # even an attempt that fails may leave some set
            both = tuple(sorted({*named, *(held or ())}))
            self.memory = self.memory.model_copy(update={"offset_neighbours": both})
        table_db = dict.fromkeys(held or (), 0.0) | (tuning.neighbour_offsets_db or {})
        own_db = tuning.handover_offset_db or 0.0
        return tuning.model_copy(
            update={"handover_offset_db": own_db, "neighbour_offsets_db": table_db}
        )

    def wake_at_s(self, now_s: float) -> float:
        """When `due` may next give something, if no message comes."""
        times = [due_s for due_s, _ in self._waiting] + [self._fallback_at_s, self._retry_at_s]
        return min((time_s for time_s in times if time_s > now_s), default=math.inf)

    def applied(self, tuning: Tuning, now_s: float) -> None:
        """The radio says that it uses `tuning`."""
        if self._needs_read_back:
            self.refused(tuning, "the radio accepted the mask, but has not read it back", now_s)
            self._unverified = tuning
        else:
            self._confirm(tuning)

    def refused(self, tuning: Tuning, cause: str, now_s: float) -> None:
        """The radio did not take `tuning`, so it is taken to use what it did before."""
        last_wait_s = self._retry_wait_s if tuning == self._refused else 0.0
        self._retry_wait_s = min(max(2 * last_wait_s, _FIRST_RETRY_S), _LONGEST_RETRY_S)
        self._retry_at_s = now_s + self._retry_wait_s
        self._refused, self._error, self._unverified = tuning, cause, None

    def read_back(self, mask: str | None, now_s: float, offset_db: float | None = None) -> None:
        """What the radio really uses. Once that belies its word, only a read-back can confirm."""
        claimed, offset_db = (
            self._unverified or self._using,
            offset_db if self._sets_offsets else None,
        )
        if not (belied := _belied(claimed, mask, offset_db)):
            if self._unverified is not None:
                self._confirm(self._unverified)
            return
        if _belied(self._using, mask, offset_db):
            mask = mask or (self._using.mask if self._using else None)
            self._using = Tuning(mask=mask) if mask else None
        if offset_db is not None and offset_db != self.offset_db:
            self.offset_db, self.neighbour_offsets_db = offset_db, {}
        if claimed is not None and (wanted := self._wanted(now_s)) is not None:
            if wanted != self._refused:
                self._refused, self._retry_at_s = wanted, now_s
            self._error = f"the radio reads back {belied} that it accepted"
            self._needs_read_back = True
        self._unverified = None

    def state(self) -> CellState:
        """What to tell the controller."""
        using, refusal = self._using, {}
        if self._refused is not None:
            error = printable(self._error)[:MAX_ERROR_CHARACTERS]
            refusal = {"refused_plan_id": self._refused.plan_id, "error": error}
        return CellState.model_validate(
            {
                "online": True,
                "plan_id": using and using.plan_id,
                "mask": using and using.mask,
                "power_offset_db": using.power_offset_db if using else 0.0,
                **({"handover_offset_db": self.offset_db} if self._sets_offsets else {}),
                **refusal,
            }
        )

    def _confirm(self, tuning: Tuning) -> None:
        self._using, self._refused, self._unverified = tuning, None, None
        self._needs_read_back, self._retry_at_s, self._retry_wait_s = False, 0.0, 0.0
        fallen_back = tuning.plan_id is None
        plan = self.memory.plan if fallen_back else tuning
        self.memory = Memory(plan=plan, fallen_back=fallen_back)
        if (named := _offset_neighbours(tuning)) is not None:
            self.memory = self.memory.model_copy(update={"offset_neighbours": named})
        self._hold_offsets(tuning)

    def _hold_offsets(self, tuning: Tuning) -> None:
        table_db = tuning.neighbour_offsets_db or {}
        self.offset_db = tuning.handover_offset_db or 0.0
        self.neighbour_offsets_db = {cell: db for cell, db in table_db.items() if db}

    @property
    def _fallback_at_s(self) -> float:
        return self._controller_until_s + self._fallback.after_s if self._fallback else math.inf

    def _take_due(self, now_s: float) -> None:
        while self._waiting and self._waiting[0][0] <= now_s:
            self._plan = self._waiting.pop(0)[1]

    def _wanted(self, now_s: float) -> Tuning | None:
        self._take_due(now_s)
        if self._fallback is not None and now_s >= self._fallback_at_s:
            return Tuning(plan_id=None, mask=self._fallback.mask, prbs=self._fallback.prbs)
        return self._plan


def _offset_neighbours(tuning: Tuning) -> tuple[str, ...] | None:
    named = tuple(sorted(cell for cell, db in (tuning.neighbour_offsets_db or {}).items() if db))
    return named if named or tuning.handover_offset_db else None


def _belied(tuning: Tuning | None, mask: str | None, offset_db: float | None) -> str | None:
    """How a read-back differs from `tuning`, if it does."""
    if mask is not None and (tuning is None or mask != tuning.mask):
        return f"{mask}, not the mask"
    if offset_db is not None and (tuning is None or offset_db != (tuning.handover_offset_db or 0)):
        return f"{offset_db:g} dB, not the handover offset"
    return None
