"""Reading a report many times as fast as `parse` does, with the same outcome.

Nearly all of a report is its `users`. msgspec reads those, if they are plainly right, and `parse`
reads the rest. Whatever is unusual or wrong goes to `parse` whole, which alone refuses.
"""

from dataclasses import dataclass
from typing import Annotated

import msgspec

from controller.protocol import limits
from controller.protocol.fields import are_cell_ids
from controller.protocol.groups import MOST_DBM, MOST_WEIGHT, PackedGroups, StoredGroups
from controller.protocol.parse import MessageError, parse
from controller.protocol.report import Report

_Level = Annotated[float, msgspec.Meta(ge=-MOST_DBM, le=MOST_DBM)]
_Heard = Annotated[dict[str, _Level], msgspec.Meta(max_length=limits.MAX_NEIGHBOURS)]
_STAND_IN = b'[{"signal_dbm":0,"floor_dbm":0,"neighbours":{}}]'
_OPENING_BYTES = 32
_NO_WEIGHT = float("1")  # an object of its own, so that `is` tells it from a given 1


class _Group(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    signal_dbm: _Level
    floor_dbm: _Level
    neighbours: _Heard
    weight: Annotated[float, msgspec.Meta(ge=0, le=MOST_WEIGHT)] = _NO_WEIGHT


class _Outline(msgspec.Struct):
    users: msgspec.Raw


_outline = msgspec.json.Decoder(_Outline).decode
_groups = msgspec.json.Decoder(
    Annotated[list[_Group], msgspec.Meta(max_length=limits.MAX_USERS)]
).decode


@dataclass(frozen=True, eq=False, repr=False)
class WrittenGroups(StoredGroups):
    """JSON that has been checked. A city's levels are read in turn, so most is never unpacked."""

    text: bytes
    counts: tuple[int, int]
    """Of groups, and of links."""

    def __len__(self) -> int:
        return self.counts[0]

    @property
    def links(self) -> int:
        return self.counts[1]

    def packed(self) -> PackedGroups:
        return PackedGroups.of(_groups(self.text))


def parse_report(payload: bytes, max_bytes: int = limits.MAX_MESSAGE_BYTES) -> Report:
    """`parse(Report, payload)`, with compact `users`. Raises nothing but `MessageError`."""
    if len(payload) <= max_bytes and (report := _if_plain(payload)):
        return report
    return parse(Report, payload, max_bytes).packed()


def written(report: Report) -> bytes:
    """One line of JSON, with the groups as they came if they were never unpacked."""
    users: object = report.users
    if not isinstance(users, WrittenGroups):
        return report.to_json().encode()
    rest = report.model_copy(update={"users": ()}).to_json().encode()
    return rest.replace(b'"users":[]', b'"users":' + users.text.translate(None, b"\r\n"), 1)


def _if_plain(payload: bytes) -> Report | None:
    try:
        text = bytes(_outline(payload).users)
        groups = _groups(text)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return None
    heard = [group.neighbours for group in groups]
    weights, links = [group.weight for group in groups], sum(map(len, heard))
    # msgspec lets a repeated key pass. Keys are the only strings here, so the quotes show one.
    keys = links + 3 * len(groups) + sum(weight is not _NO_WEIGHT for weight in weights)
    if text.count(b'"') != 2 * keys or not any(weights):
        return None
    start = payload.find(text[:_OPENING_BYTES])
    if not (payload.startswith(text, start) and are_cell_ids(set[str]().union(*heard))):
        return None
    rest = payload[:start] + _STAND_IN + payload[start + len(text) :]
    try:
        report = parse(Report, rest, len(rest))
    except MessageError:
        return None
    return report.model_copy(update={"users": WrittenGroups(text, (len(groups), links))})
