"""Reading a report many times as fast as `parse` does, with the same outcome.

Nearly all of a report is its `users`. A compiled scanner packs those, if they are plainly right,
and `parse` reads the rest. Whatever is unusual or wrong goes to `parse` whole, which alone refuses.
"""

import re
import sys

import numpy as np

from controller.model.group_scanner import in_range, scan
from controller.protocol.groups import MOST_DBM, MOST_WEIGHT, PackedGroups
from controller.protocol.limits import MAX_MESSAGE_BYTES, MAX_NEIGHBOURS, MAX_USERS
from controller.protocol.parse import MessageError, parse
from controller.protocol.report import Report

_USERS = re.compile(rb'"users"[ \t\r\n]*:')
_STAND_IN = b'[{"signal_dbm":0,"floor_dbm":0}]'


def parse_report(payload: bytes, max_bytes: int = MAX_MESSAGE_BYTES) -> Report:
    """`parse(Report, payload)`, with its `users` packed. Raises nothing but `MessageError`."""
    if len(payload) <= max_bytes and (report := _if_plain(payload)):
        return report
    return parse(Report, payload, max_bytes).packed()


def compile_scanner() -> None:
    _if_plain(b'"users":' + _STAND_IN)


def _if_plain(payload: bytes) -> Report | None:
    if not (key := _USERS.search(payload)):
        return None
    text = np.frombuffer(payload, np.uint8)
    end, numbers, counts, link_name, named, long = scan(text, key.end(), MAX_USERS, MAX_NEIGHBOURS)
    if not end:
        return None
    if len(long):
        numbers[long[:, 0]] = [float(payload[first:last]) for first, last in long[:, 1:].tolist()]
    own, link_dbm = numbers[: 3 * len(counts)], numbers[3 * MAX_USERS :]
    if not in_range(own, link_dbm, MOST_DBM, MOST_WEIGHT):
        return None
    # With no escapes, and in UTF-8, a report that has users has them under this very key.
    rest = payload[: key.end()] + _STAND_IN + payload[end:]
    if b"\\" in rest or b"\0" in rest or rest.count(b'"users"') > 1:
        return None
    try:
        report = parse(Report, rest, len(rest))
    except MessageError:
        return None
    names = tuple(map(sys.intern, named.tobytes().decode().split()))
    users = PackedGroups(names, *(a.tobytes() for a in (own, counts, link_name, link_dbm)))
    return report.model_copy(update={"users": users}) if report.users else None
