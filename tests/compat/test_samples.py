"""What users stored with release 2 opens whole. Release 1 has its tests beside the code."""

import json
from pathlib import Path

import pytest
import yaml

from agents.config import AgentConfig
from agents.state_file import load_memory
from controller import Plan, load_snapshot
from controller.protocol.cell import CellPlan, CellState
from controller.protocol.parse import parse
from controller.protocol.status import Status
from controller.recording.replay import replay
from controller.recording.segments import read_recording
from controller.runtime.yaml_file import load_yaml
from controller.service.config import load_config
from sim_bts.scenario.config import load_scenario

SAMPLES = Path(__file__).parent / "samples/release-2"


def message(kind):
    return lambda path: parse(kind, path.read_bytes())


OPENERS = {
    "agent-state.json": load_memory,
    "agent.yaml": lambda path: load_yaml(AgentConfig, path),
    "cell-plan.json": message(CellPlan),
    "cell-state.json": message(CellState),
    "controller.yaml": load_config,
    "plan.json": message(Plan),
    "scenario.yaml": load_scenario,
    "snapshot.json": load_snapshot,
    "status.json": message(Status),
}


def leaves(value, place=()):
    if not isinstance(value, dict | list):
        return {place: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {k: v for key, item in items for k, v in leaves(item, (*place, key)).items()}


@pytest.mark.parametrize("name", OPENERS)
def test_every_value_survives(name):
    read = yaml.safe_load if name.endswith(".yaml") else json.loads
    stored = leaves(read((SAMPLES / name).read_text()))
    opened = leaves(OPENERS[name](SAMPLES / name).model_dump(mode="json", by_alias=True))
    assert {place: opened.get(place, "lost") for place in stored} == stored


def test_the_recording_replays():
    periods = list(read_recording(SAMPLES / "recording.jsonl", pytest.fail))
    assert len(periods) == 7 and periods[0].setup.handover_dwell_s == 15
    assert periods[0].setup.settings.handover_limits_db == {"pico-1": (0, 4)}
    assert any(report.handover_offset_db for _, report in periods[-1].reports)
    assert any(decision.stepped for _, decision in replay(periods))


def test_no_sample_is_left_out():
    assert {path.name for path in SAMPLES.iterdir()} == {*OPENERS, "recording.jsonl"}
