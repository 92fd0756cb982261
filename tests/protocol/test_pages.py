"""The pages on the protocol, the agent and users' files say what the code does."""

import json
import re
from pathlib import Path

import pytest

from agents.config import AgentConfig, Fallback, RadioConfig
from agents.process import first_report
from agents.radio import Measurement, Sample, Tuning
from controller.protocol import limits
from controller.protocol.cell import CellPlan, CellState
from controller.protocol.heartbeat import Heartbeat
from controller.protocol.parse import parse
from controller.protocol.plan import CellForecast, Pattern, Plan
from controller.protocol.report import EfficiencyRow, Position, Report, Snapshot, UserGroup
from sim_bts.files.drive_columns import MEASUREMENTS
from sim_bts.files.sites import SITES, USERS
from sim_bts.files.trace_columns import TRACES

DOCS = Path(__file__).parents[2] / "docs"


def section(page, heading):
    return re.split(r"\n##+ ", re.split(f"\n##+ {heading}\n", (DOCS / page).read_text())[1])[0]


def rows(text):
    return [line.strip("| ").split(" | ") for line in text.splitlines() if line.startswith("| ")][
        1:
    ]


def quoted(text):
    return re.findall("`([^`]+)`", text)


@pytest.mark.parametrize(
    ("page", "heading", "model"),
    [
        ("protocol.md", "Report", Report),
        ("protocol.md", "User group", UserGroup),
        ("protocol.md", "Efficiency row", EfficiencyRow),
        ("protocol.md", "Position", Position),
        ("protocol.md", "Cell plan", CellPlan),
        ("protocol.md", "Cell state", CellState),
        ("protocol.md", "Heartbeat", Heartbeat),
        ("protocol.md", "Plan", Plan),
        ("protocol.md", "Pattern", Pattern),
        ("protocol.md", "Forecast", CellForecast),
        ("protocol.md", "Snapshot", Snapshot),
        ("agent.md", "Measurement", Measurement),
        ("agent.md", "Sample", Sample),
        ("agent.md", "Tuning", Tuning),
    ],
)
def test_each_field_is_listed_and_each_example_is_valid(page, heading, model):
    text = section(page, heading)
    listed = {name: row[0].startswith("**") for row in rows(text) for name in quoted(row[0])}
    fields = {f.alias or name: f.is_required() for name, f in model.model_fields.items()}
    fields.pop("v", None)
    assert listed == fields
    for example in re.findall("```json\n(.*?)```", text, re.S):
        taken = parse(Report if model is EfficiencyRow else model, example)
        assert json.loads(example).keys() <= json.loads(taken.to_json()).keys()


def test_the_limits_are_the_code_s():
    stated = [int(row[1].replace(",", "")) for row in rows(section("protocol.md", "Limits"))]
    assert stated == [value for name, value in vars(limits).items() if name.startswith("MAX_")]


def test_each_key_of_the_agent_is_listed_with_its_default():
    listed = {
        quoted(row[0])[0]: row[1]
        for row in rows(section("agent.md", "Configuration").replace("| |", "|  |"))
    }
    fields = dict(AgentConfig.model_fields)
    for name, model in (("radio", RadioConfig), ("fallback", Fallback)):
        del fields[name]
        fields |= {f"{name}.{key}": field for key, field in model.model_fields.items()}
    assert listed.keys() == fields.keys()
    for key, field in fields.items():
        if isinstance(field.default, int | float | str):
            assert type(field.default)(listed[key]) == field.default


async def test_the_python_driver_shown_works():
    [code] = re.findall("```python\n(.*?)```", section("agent.md", "Python drivers"), re.S)
    exec(code, names := {})
    report = await first_report(AgentConfig(cell="a"), names["AcmeRadio"](cell="a"))
    assert (report.arrival_rate, report.users[0].signal_dbm) == (40, -80)


@pytest.mark.parametrize(
    ("heading", "layout"),
    [
        ("Site list", SITES),
        ("User positions", USERS),
        ("Drive test", MEASUREMENTS),
        ("Traffic trace", TRACES),
    ],
)
def test_the_headers_shown_are_recognised(heading, layout):
    table = rows(section("files.md", heading))
    assert table
    for role, headers, _ in table:
        ranks = [layout.fits(header)[quoted(role)[0]] for header in quoted(headers)]
        assert ranks == sorted(ranks) or (heading, role) != ("Site list", "`cell`")
