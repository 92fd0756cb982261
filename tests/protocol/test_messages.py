"""Whatever a peer sends, the parser gives a message or our own error; and the schemas agree."""

import copy
import json
from pathlib import Path

import jsonschema
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agents.schemas import MODELS
from controller.protocol import limits
from controller.protocol.parse import MessageError, parse
from controller.protocol.report import Report, likely_misspelt
from controller.protocol.schemas import json_schema

ROOT = Path(__file__).parents[2]
SAMPLES = json.loads((ROOT / "tests/compat/samples/messages-v1.json").read_text())
CASES = [(name, sample) for name, samples in SAMPLES.items() for sample in samples]
VALIDATORS = {name: jsonschema.Draft202012Validator(json_schema(MODELS[name])) for name in SAMPLES}
REPORT = SAMPLES["report"][0]

JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8)
    | st.sampled_from([10**400, "\ud800", "a\n", "0110", 1, -1, 1.0]),
    lambda inner: st.lists(inner, max_size=3)
    | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=5,
)  # fmt: skip


@pytest.mark.parametrize("name", MODELS)
def test_the_published_schema_is_the_model_s(name):
    published = json.loads((ROOT / f"docs/schemas/{name}.json").read_text())
    jsonschema.Draft202012Validator.check_schema(published)
    assert published == json_schema(MODELS[name]), "run: python -m agents.schemas docs/schemas"


@pytest.mark.parametrize(("name", "sample"), CASES)
def test_the_first_release_s_messages_are_read_with_nothing_lost(name, sample):
    VALIDATORS[name].validate(sample)
    written = json.loads(parse(MODELS[name], json.dumps(sample)).to_json())
    VALIDATORS[name].validate(written)
    assert all(value == at(written, path) for path, value in leaves(sample))


def leaves(value, path=()):
    if isinstance(value, dict | list) and value:
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, (*path, key))
    else:
        yield path, value


def at(value, path):
    return at(value[path[0]], path[1:]) if path else value


@settings(derandomize=True, deadline=None, max_examples=1000)
@given(st.sampled_from(CASES), st.data(), JSON, st.booleans())
def test_a_message_with_one_fault_is_refused_or_fits_its_schema(case, data, value, remove):
    name, message = case[0], copy.deepcopy(case[1])
    path, _ = data.draw(st.sampled_from(list(leaves(message))))
    *parents, key = path[: data.draw(st.integers(1, len(path)))]
    if remove:
        del at(message, parents)[key]
    else:
        at(message, parents)[key] = value
    try:
        taken = parse(MODELS[name], json.dumps(message))
    except MessageError as error:
        assert str(error).isprintable()
        assert len(str(error)) < 400
    else:
        assert parse(MODELS[name], taken.to_json()).to_json() == taken.to_json()
        VALIDATORS[name].validate(json.loads(taken.to_json()))


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.sampled_from(["report", "cell-plan", "cell-state", "controller"]),
    st.binary() | JSON.map(json.dumps),
)
def test_noise_is_refused_with_our_error(name, payload):
    with pytest.raises(MessageError):
        parse(MODELS[name], payload)


GROUP = {"signal_dbm": -70, "floor_dbm": -99}


@pytest.mark.parametrize(
    "change",
    [
        {"v": 2},
        {"cell": "a/b"},
        {"cell": 1.5},
        {"arrival_rate": -1},
        {"arrival_rate": "3"},
        {"arrival_rate": True},
        {"users": None},
        {"users": []},
        {"efficiency": [{"with": [], "bps_hz": 1}]},
        {"users": [GROUP] * (limits.MAX_USERS + 1)},
        {"users": [{**GROUP, "neighbours": {"a b": -80}}]},
        {"users": [{**GROUP, "neighbours": dict.fromkeys(range(limits.MAX_NEIGHBOURS + 1), -80)}]},
    ],
    ids=lambda change: str(change)[:40],
)
def test_parser_and_schema_refuse_alike(change):
    payload = json.dumps({**REPORT, **change})
    assert not VALIDATORS["report"].is_valid(json.loads(payload))
    with pytest.raises(MessageError):
        parse(Report, payload)


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b" " * (limits.MAX_MESSAGE_BYTES + 1), "too_large"),
        (b"[" * 100_000, "too_deep"),
        (b"[" * 33 + b"]" * 33, "too_deep"),
        (b"9" * 5000, "not_json"),
        (b'{"v": 2}', "unknown_version"),
        (b'{"cell": "a", "cell": "b"}', "invalid"),
    ],
    ids=lambda value: str(value)[:16],
)
def test_each_refusal_has_its_reason(payload, reason):
    with pytest.raises(MessageError) as refusal:
        parse(Report, payload)
    assert refusal.value.reason == reason


def test_what_a_sender_may_well_write_is_read_as_meant():
    users = [{**GROUP, "neighbors": {"7": -80}}]
    report = parse(Report, json.dumps({**REPORT, "cell": 12, "users": users, "new": {"x": 1}}))
    assert (report.cell, report.users[0].neighbours) == ("12", {"7": -80})


def test_a_neighbour_that_is_nearly_a_cell_s_id_is_found():
    users = [{**GROUP, "neighbours": {"LIBRARY": -80, "library": -80, "elsewhere": -80}}]
    table = [{"with": ["market."], "bps_hz": 1}]
    reports = [{**REPORT, "users": users}, {**SAMPLES["report"][1], "efficiency": table}]
    found = likely_misspelt([Report.model_validate(report) for report in reports])
    assert found == {"LIBRARY": "library", "market.": "market"}
