"""The command to one cell, and the cell's word on what its radio really uses."""

from typing import Annotated

from pydantic import Field, StrictBool

from controller.protocol.fields import (
    Mask,
    Message,
    Number,
    PlanId,
    PowerOffsetDb,
    PrbRange,
    Version,
)
from controller.protocol.offsets import HandoverOffsetDb, NeighbourOffsetsDb

MAX_SWITCH_WAIT_S = 60.0
MAX_ERROR_CHARACTERS = 500


class CellPlan(Message):
    """One cell's whole state, so that repeats and reordering do no harm."""

    v: Version = 1
    plan_id: PlanId
    mask: Mask
    switch_at_s: Number | None = None
    """Unix time at which all cells switch; absent means at once."""
    switch_within_s: Annotated[Number, Field(ge=0)] = 0.0
    """The longest wait after receipt, whatever the cell's clock says. Agents cap it at 60 s."""
    power_offset_db: PowerOffsetDb = 0.0
    prbs: tuple[PrbRange, ...] | None = None
    """The mask as PRB ranges, on an LTE or NR carrier."""
    handover_offset_db: HandoverOffsetDb | None = None
    """The cell's own, for it to confirm. Absent: 0."""
    neighbour_offsets_db: NeighbourOffsetsDb | None = None
    """The cell individual offsets to set; above 0 sends users there. Any other neighbour's is 0."""


class CellState(Message):
    """What the radio really uses."""

    v: Version = 1
    online: StrictBool
    plan_id: PlanId | None = None
    """Null while the radio follows no plan."""
    mask: Mask | None = None
    power_offset_db: PowerOffsetDb = 0.0
    handover_offset_db: HandoverOffsetDb | None = None
    """Absent if the cell cannot set handover offsets."""
    refused_plan_id: PlanId | None = None
    """The newest plan, if the radio did not take it."""
    error: Annotated[str, Field(max_length=MAX_ERROR_CHARACTERS)] | None = None
    """Why it did not."""
