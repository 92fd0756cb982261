"""The quick reader takes and refuses just what the careful one does, in the same words."""

import json
import random

import pytest

from controller.model import quick_report
from controller.model.quick_report import parse_report
from controller.protocol.parse import MessageError, parse
from controller.protocol.report import Report

USERS = (
    '[{"weight": 1, "signal_dbm": -70.25, "floor_dbm": -1e2, "neighbours": {"b": -80, "c:1": 300}},'
    '\n{"neighbours": {"c:1": -81.123456789012345678, "b": -0.0}, "floor_dbm": -300,'
    ' "signal_dbm": 5e-324}, {"weight": 0.0, "signal_dbm": 1, "floor_dbm": 2, "neighbours": {}}]'
)
PLAIN = f'{{"cell": "a", "users": {USERS}, "arrival_rate": 3, "packet_bits": 1e6}}'
OTHER = PLAIN.replace("-70.25", "-1")
ESCAPED = OTHER.replace("users", "\\u0075sers")
TABLE = PLAIN.replace(f'"users": {USERS}', '"efficiency": [{"with": [], "bps_hz": 1}]')
PIECES = [
    *'"{}[],:-0.e \\\n\x00é', "null", "true", "NaN", "1e999", "301", "1e16", "9" * 5000, '"7"',
    '"b": 1, ', '"\\u0062": 1, ', '"weight": 1, ', '"weight": 0, ', '"neighbors": {"d": 1}, ',
    '"users": 1, ', '"x": [[1]], ', '"a b": 1, ', '"": 1, ', '"d\\n": 1, ', '"\\ud800": 1, ',
]  # fmt: skip


def outcome(read, payload):
    try:
        return json.loads(read(payload).to_json())
    except MessageError as error:
        return error.reason, str(error)


def agree(text):
    payload = text if isinstance(text, bytes) else text.encode()
    careful = outcome(lambda data: parse(Report, data), payload)
    assert outcome(parse_report, payload) == careful
    return isinstance(careful, dict)


def test_a_plain_report_goes_the_quick_way_and_equals_the_careful_one():
    quick, careful = quick_report._if_plain(PLAIN.encode()), parse(Report, PLAIN)
    assert quick == careful == quick.packed()
    assert (len(quick.users), quick.users.links, quick.users[1]) == (3, 4, careful.users[1])
    assert quick == parse_report(json.dumps(json.loads(PLAIN), sort_keys=True).encode())
    assert quick != parse_report(PLAIN.replace("-80", "-79").encode())


def test_they_agree_on_damaged_reports():
    draw, taken = random.Random(0), 0
    before_keys = [k + 1 for k, sign in enumerate(PLAIN) if sign in "{,"]
    for _ in range(6000):
        at = draw.choice([draw.randrange(len(PLAIN)), draw.choice(before_keys)])
        cut = draw.choice([0, 0, 1, 2, 4])
        taken += agree(PLAIN[:at] + draw.choice([*PIECES, ""]) + PLAIN[at + cut :])
    assert 300 < taken < 3000


def test_numbers_are_rounded_alike():
    draw = random.Random(0)
    for _ in range(40):
        numbers = (
            f"{draw.uniform(-300, 300):.{draw.randrange(18)}{draw.choice('fffe')}}"
            for _ in range(99)
        )
        heard = ",".join(f'"n{k}":{number}' for k, number in enumerate(numbers))
        text = PLAIN.replace('"b": -80', heard)
        assert agree(text) and quick_report._if_plain(text.encode())


def with_users(*groups):
    return PLAIN.replace(USERS, json.dumps([{"signal_dbm": 0, "floor_dbm": 0} | g for g in groups]))


@pytest.mark.parametrize(
    ("text", "taken"),
    [
        (with_users(), False),
        (with_users({"weight": 0, "neighbours": {}}), False),
        *((with_users(*[{"neighbours": {}}] * n), n <= 1024) for n in (1024, 1025)),
        *((with_users({"neighbours": dict.fromkeys(range(n), 0)}), n <= 128) for n in (128, 129)),
        *((with_users({"neighbours": {"x" * n: 0}}), n <= 64) for n in (64, 65)),
        *((f'{{"x": {"[" * n}{USERS}{"]" * n}, {PLAIN[1:]}', n <= 28) for n in (0, 28, 29, 9999)),
        (f'{{"efficiency": {USERS}, {PLAIN[1:]}', False),
        (f'{{"users": {USERS}, {PLAIN[1:]}', False),
        *((f'{{"x": {{"users": {USERS}}}, {rest[1:]}', True) for rest in (OTHER, ESCAPED, TABLE)),
        (
            with_users(*({"neighbours": {f"{g}-{k}": 0 for k in range(128)}} for g in range(5))),
            True,
        ),
        *((PLAIN[:n], False) for n in range(20, 130, 9)),
        (PLAIN + " " * 2**20, False),
        (PLAIN.encode("utf-16"), True),
        (PLAIN.encode("utf-8-sig"), True),
    ],
    ids=lambda value: str(value)[:5],
)
def test_they_agree_at_the_limits(text, taken):
    assert agree(text) == taken
