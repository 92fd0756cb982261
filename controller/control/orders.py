"""A cell's standing command, and whether its radio has obeyed."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from controller.control.decision import Confirmation
from controller.control.policy import Setup
from controller.model.carrier import Carrier
from controller.protocol.cell import CellPlan, CellState
from controller.protocol.limits import MAX_PLAN_ID

MOST_RESUMED_PLAN_ID = MAX_PLAN_ID // 4 * 3
_SAME_POWER_DB = 0.05


class Tuning(NamedTuple):
    """What a radio is set to."""

    mask: str
    power_offset_db: float = 0.0

    def matches(self, other: "Tuning") -> bool:
        same_power = abs(self.power_offset_db - other.power_offset_db) < _SAME_POWER_DB
        return self.mask == other.mask and same_power

    def command(self, plan_id: int, carrier: Carrier) -> CellPlan:
        command = CellPlan(plan_id=plan_id, mask=self.mask, power_offset_db=self.power_offset_db)
        prbs = carrier.prb_ranges(self.mask)
        return command if prbs is None else command.model_copy(update={"prbs": prbs})


def on_the_air(state: CellState | None, setup: Setup) -> Tuning | None:
    """What the radio last confirmed, if that is a mask on this carrier."""
    mask = state.mask if state else None
    if state is None or mask is None or len(mask) != setup.carrier.blocks or "1" not in mask:
        return None
    return Tuning(mask, state.power_offset_db)


@dataclass(frozen=True, slots=True)
class Order:
    """New commands do not reset the wait, or a deaf radio in a busy network would never be late."""

    command: CellPlan
    sent_s: float
    owed_since_s: float | None
    """Since when the radio has been behind; None while it is not."""
    owed_plan_id: int
    """The first command that it has not answered."""

    @classmethod
    def given(cls, command: CellPlan, now_s: float, before: "Order | None" = None) -> "Order":
        if before is None or before.owed_since_s is None:
            return cls(command, now_s, now_s, command.plan_id)
        return replace(before, command=command, sent_s=now_s)

    @property
    def tuning(self) -> Tuning:
        return Tuning(self.command.mask, self.command.power_offset_db)

    def checked(self, state: CellState | None, now_s: float) -> "Order":
        """The order in the light of the radio's latest state."""
        if state is None or self._obeyed_in(state):
            return self if self.owed_since_s is None else replace(self, owed_since_s=None)
        if self.owed_since_s is None:
            return Order(self.command, self.sent_s, now_s, self.command.plan_id)
        plan_id = state.plan_id
        if plan_id is not None and self.owed_plan_id <= plan_id < self.command.plan_id:
            return Order(self.command, self.sent_s, self.sent_s, plan_id + 1)  # slow, not deaf
        return self

    def _obeyed_in(self, state: CellState) -> bool:
        """A state does not list the neighbours' offsets, so for those it must name the plan."""
        command = self.command
        if not self.tuning.matches(Tuning(state.mask or "", state.power_offset_db)):
            return False
        if command.handover_offset_db is None or state.handover_offset_db is None:
            return True
        named = state.plan_id is not None and state.plan_id >= command.plan_id
        return named and state.handover_offset_db == command.handover_offset_db

    def confirmation(self, state: CellState | None, now_s: float, setup: Setup) -> Confirmation:
        if state is None:
            return "unknown"
        if self.owed_since_s is None:
            return "confirmed"
        if state.refused_plan_id is not None and state.refused_plan_id >= self.owed_plan_id:
            return "refused"
        return "unconfirmed" if now_s - self.owed_since_s > setup.confirm_within_s else "pending"

    def is_due_again(self, now_s: float, setup: Setup) -> bool:
        return now_s - self.sent_s > setup.confirm_within_s
