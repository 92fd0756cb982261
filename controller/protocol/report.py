"""What a cell tells the controller, and a snapshot of such reports."""

import math
from collections import Counter
from collections.abc import Sequence
from numbers import Real
from typing import Annotated, Self

from pydantic import (
    ConfigDict,
    Field,
    JsonValue,
    SerializerFunctionWrapHandler,
    StrictBool,
    field_serializer,
    model_validator,
)

from controller.protocol import limits
from controller.protocol.errors import shown
from controller.protocol.fields import CellId, Mask, Message, Number, PowerOffsetDb, Version
from controller.protocol.groups import LevelDbm as LevelDbm
from controller.protocol.groups import PackedGroups
from controller.protocol.groups import UserGroup as UserGroup
from controller.protocol.offsets import HandoverOffsetDb

_LEAST_BANDWIDTH_HZ = 1e4


def given(field: str, kind: str) -> JsonValue:
    """The JSON Schema of an object that has this field, and not as null."""
    return {"required": [field], "properties": {field: {"type": kind}}}


class EfficiencyRow(Message):
    """The efficiency measured while these neighbours transmit."""

    with_: tuple[CellId, ...] = Field(alias="with", max_length=limits.MAX_TABLE_NEIGHBOURS)
    bps_hz: Annotated[Number, Field(ge=0, le=1000)]


class Position(Message):
    """Where a cell stands, for maps only: `lat` and `lon`, or `x_m` and `y_m` on a local plane."""

    lat: Annotated[Number, Field(ge=-90, le=90)] | None = None
    lon: Annotated[Number, Field(ge=-180, le=180)] | None = None
    x_m: Annotated[Number, Field(ge=-1e8, le=1e8)] | None = None
    y_m: Annotated[Number, Field(ge=-1e8, le=1e8)] | None = None


class Report(Message):
    """One cell's traffic and radio conditions, complete in itself."""

    model_config = ConfigDict(
        json_schema_extra={"oneOf": [given("users", "array"), given("efficiency", "array")]}
    )

    v: Version = 1
    cell: CellId
    arrival_rate: Annotated[Number, Field(ge=0, le=1e15)]
    """Packets a second."""
    packet_bits: Annotated[Number, Field(ge=1, le=1e15)]
    """Mean packet size."""
    users: tuple[UserGroup, ...] | None = Field(None, min_length=1, max_length=limits.MAX_USERS)
    efficiency: tuple[EfficiencyRow, ...] | None = Field(
        None, min_length=1, max_length=limits.MAX_TABLE_ROWS
    )
    per_user: StrictBool | None = None
    """If true, each packet belongs to one user group and is sent at that group's rate."""
    interval_s: Annotated[Number, Field(gt=0, le=1e6)] | None = None
    """How long the arrivals were counted for."""
    backlog_packets: Annotated[Number, Field(ge=0, le=1e15)] | None = None
    """Packets queued now."""
    delay_s: Annotated[Number, Field(ge=0, le=1e9)] | None = None
    """Mean delay of the packets that left during the interval."""
    utilisation: Annotated[Number, Field(ge=0, le=1)] | None = None
    """The part of the mask's downlink resources that carried data during the interval."""
    served_bps: Annotated[Number, Field(ge=0, le=1e30)] | None = None
    """What was delivered during the interval. Absent: all that was offered."""
    mask: Mask | None = None
    """In force during the interval. Absent: the confirmed one; in a snapshot, the whole band."""
    power_offset_db: PowerOffsetDb | None = None
    """Set only if the levels include power offsets: the cell's own while they were measured."""
    handover_offset_db: HandoverOffsetDb | None = None
    """In force during the interval. Absent: the confirmed one; in a snapshot, 0."""
    boot: Annotated[str, Field(max_length=64)] | None = None
    """Any text that changes when the sender restarts."""
    seq: Annotated[int, Field(strict=True, ge=0, le=limits.MAX_PLAN_ID)] | None = None
    """Grows with each report of one `boot`, so that repeats and late arrivals are dropped."""
    position: Position | None = None

    @model_validator(mode="after")
    def _one_complete_form(self) -> Self:
        if (self.users is None) == (self.efficiency is None):
            found = "neither users nor" if self.users is None else "both users and"
            raise ValueError(f"has {found} efficiency; give exactly one of them")
        if self.users is not None and not any(group.weight for group in self.users):
            raise ValueError("every weight in users is 0; give one group a positive weight")
        if self.efficiency is not None:
            rows = [set(row.with_) - {self.cell} for row in self.efficiency]
            named = set().union(*rows)
            if named not in rows:
                raise ValueError(
                    "efficiency lacks the row with all named neighbours; add one with "
                    + ", ".join(sorted(named)[: limits.MAX_TABLE_NEIGHBOURS])
                )
        return self

    @field_serializer("users", mode="wrap")
    def _unpacked(self, users: object, usual: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        if isinstance(users, PackedGroups):
            return tuple(users.as_mappings())
        return usual(users)

    def packed(self) -> Self:
        """With `PackedGroups` for its `users`."""
        users: Sequence[UserGroup] | None = self.users
        if users is None or isinstance(users, PackedGroups):
            return self
        return self.model_copy(update={"users": PackedGroups.of(users)})


def checked_bandwidth_hz(value: float) -> float:
    """Refuse a bandwidth that was surely meant in megahertz, or is no number."""
    if not (isinstance(value, Real) and math.isfinite(value)):
        raise ValueError(f"got {shown(value)}; write a number of hertz, such as 20e6")
    if value < _LEAST_BANDWIDTH_HZ:
        remedy = f"for {value:g} MHz write {value:g}e6" if value > 0 else "for 20 MHz write 20e6"
        raise ValueError(f"{value:g} Hz is no carrier; {remedy}")
    return value


class Snapshot(Message):
    """Every cell's report at one moment."""

    v: Version = 1
    bandwidth_hz: Annotated[
        Number, Field(le=1e12, json_schema_extra={"minimum": _LEAST_BANDWIDTH_HZ})
    ]
    reports: tuple[Report, ...] = Field(min_length=1, max_length=limits.MAX_CELLS)

    @model_validator(mode="after")
    def _one_network(self) -> Self:
        try:
            checked_bandwidth_hz(self.bandwidth_hz)
        except ValueError as error:
            raise ValueError(f"bandwidth_hz: {error}") from None
        cell, count = Counter(report.cell for report in self.reports).most_common(1)[0]
        if count > 1:
            raise ValueError(f"cell {shown(cell)} has {count} reports; keep one")
        return self


def likely_misspelt(reports: Sequence[Report]) -> dict[str, str]:
    """Neighbours that are no cell of these, but for case or punctuation; and the cell for each.

    They are valid, and count as always on, so only a warning can show the slip.
    """

    def bare(cell: str) -> str:
        return cell.lower().replace("_", "-").strip("._:-")

    cells = {report.cell for report in reports}
    named: set[str] = set()
    for report in reports:
        named.update(*(group.neighbours for group in report.users or ()))
        named.update(*(row.with_ for row in report.efficiency or ()))
    known = {bare(cell): cell for cell in sorted(cells)}
    return {name: known[bare(name)] for name in sorted(named - cells) if bare(name) in known}
