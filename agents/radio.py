"""What an agent needs of a base station: a measurement, and a way to retune it.

A driver is any object with `measure` and `apply`. The two may run at the same time, so that a slow
measurement never delays a switch, but neither overlaps itself. The agent cancels a call that takes
too long. Neither may block the event loop: use `asyncio.to_thread` for blocking calls.
"""

from typing import Annotated, Any, Protocol, Self

from pydantic import ConfigDict, Field, StrictBool, model_validator

from controller.protocol import limits
from controller.protocol.errors import InputError, shown, suggestion
from controller.protocol.fields import (
    CellId,
    Mask,
    Message,
    Number,
    PlanId,
    PowerOffsetDb,
    PrbRange,
    Version,
)
from controller.protocol.offsets import HandoverOffsetDb, NeighbourOffsetsDb
from controller.protocol.report import EfficiencyRow, LevelDbm, UserGroup, given

MAX_SAMPLES = 10_000

_Counter = Annotated[int, Field(strict=True, ge=0, le=2**64 - 1)]
_Amount = Annotated[Number, Field(ge=0, le=1e15)]


class RadioError(Exception):
    """The radio refused, or could not be reached. The text goes to the log and the controller."""


def describe_failure(error: Exception, timeout_s: float) -> str:
    """Why a driver's call failed, in words for the log."""
    if isinstance(error, RadioError | InputError):
        return str(error)
    if isinstance(error, TimeoutError) and not error.args:
        return f"no answer in {timeout_s:g} s; mend the driver, or raise radio.timeout_s"
    return f"the driver raised {type(error).__name__}: {error}"


class Tuning(Message):
    """What the radio is to use, whole."""

    v: Version = 1
    plan_id: PlanId | None = None
    """Null for the fallback mask."""
    mask: Mask
    """A character a block, lowest frequency first."""
    power_offset_db: PowerOffsetDb = 0.0
    """Power density on the mask's blocks, above nominal."""
    prbs: tuple[PrbRange, ...] | None = None
    """The mask as ranges of PRBs, ends included, on an LTE or NR carrier."""
    handover_offset_db: HandoverOffsetDb | None = None
    """The cell's own. It moves nobody by itself. Absent: 0."""
    neighbour_offsets_db: NeighbourOffsetsDb | None = None
    """The cell individual offsets to set, by cell id; above 0 sends users there.

    A neighbour whose offset is to be taken away is listed, with 0.
    """
    offsets_by_name_db: dict[CellId, HandoverOffsetDb] | None = None
    """The same by the radio's names, if the agent's config has `neighbours`."""


class _Local(Message):
    """Its writer works beside this very agent, so an unknown field is a slip, not a new version."""

    model_config = ConfigDict(extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_fields(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                remedy = suggestion(str(key), cls.model_fields)
                raise ValueError(f"field {shown(key)} is unknown; {remedy}")
        return data


class Sample(_Local):
    """One user's RSRP measurement."""

    rsrp_dbm: LevelDbm
    """The serving cell's level."""
    neighbours: dict[CellId, LevelDbm] = Field(default={}, max_length=limits.MAX_NEIGHBOURS)
    """Levels by cell id, or by a name that the agent's config maps to one."""
    weight: _Amount = 1.0
    """How much the sample counts, such as the user's bytes."""


class Measurement(_Local):
    """A radio's traffic, as counters or as a rate, and its levels in at most one form."""

    model_config = ConfigDict(
        json_schema_extra={
            "oneOf": [
                {"anyOf": [given("arrived_packets", "integer"), given("arrived_bytes", "integer")]},
                given("arrival_rate", "number"),
            ]
        },
    )

    v: Version = 1
    arrived_packets: _Counter | None = None
    """Running count of the packets offered to the downlink, sent or not. It may wrap and reset."""
    arrived_bytes: _Counter | None = None
    """Running count of their bytes."""
    uptime_s: _Amount | None = None
    """The counters' own clock. It times the interval, and tells a reset from a wrap."""
    arrival_rate: _Amount | None = None
    """Packets a second, from a radio that has no counters."""
    packet_bits: Annotated[Number, Field(ge=1, le=1e15)] | None = None
    """Mean packet size, when there is no `arrived_bytes`."""
    interval_s: Annotated[Number, Field(gt=0, le=1e6)] | None = None
    """How long `arrival_rate` was counted for."""
    backlog_packets: _Amount | None = None
    """Packets queued now."""
    delay_s: Annotated[Number, Field(ge=0, le=1e9)] | None = None
    """Mean delay of the packets that left since the last measurement."""
    utilisation: Annotated[Number, Field(ge=0, le=1)] | None = None
    """The part of the mask's downlink resources that carried data since the last measurement."""
    served_bps: Annotated[Number, Field(ge=0, le=1e30)] | None = None
    """What was delivered since the last measurement."""
    samples: tuple[Sample, ...] | None = Field(None, max_length=MAX_SAMPLES)
    """RSRP samples taken since the last measurement."""
    users: tuple[UserGroup, ...] | None = Field(None, min_length=1, max_length=limits.MAX_USERS)
    """Ready-made groups, reported as they are."""
    per_user: StrictBool | None = None
    """Whether each packet goes at its own user's rate. Absent: so for samples, not for `users`."""
    efficiency: tuple[EfficiencyRow, ...] | None = Field(
        None, min_length=1, max_length=limits.MAX_TABLE_ROWS
    )
    """A ready-made table, reported as it is."""
    power_offset_db: PowerOffsetDb | None = None
    """Set only if the levels move with the power offset: the one that they were measured under."""
    mask: Mask | None = None
    """The mask read back from the scheduler, if it can be."""
    handover_offset_db: HandoverOffsetDb | None = None
    """The cell's own, read back from a radio that keeps it."""

    @model_validator(mode="after")
    def _one_form_of_each(self) -> Self:
        counted = self.arrived_packets is not None or self.arrived_bytes is not None
        if counted == (self.arrival_rate is not None):
            found = "both counters and" if counted else "neither counters nor"
            raise ValueError(
                f"has {found} arrival_rate; give arrived_packets and arrived_bytes, or arrival_rate"
            )
        if sum(form is not None for form in (self.samples, self.users, self.efficiency)) > 1:
            raise ValueError("has levels in two forms; give one of samples, users and efficiency")
        return self


class Radio(Protocol):
    """One cell of a base station."""

    async def measure(self) -> Measurement:
        """The radio's present figures. Levels that are left out stand as last given."""

    async def apply(self, tuning: Tuning) -> None:
        """Return once the radio uses `tuning`, or raise `RadioError` having changed nothing."""
