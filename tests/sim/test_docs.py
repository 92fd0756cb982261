"""The testbed's guide: its examples run, and its tables name everything."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sim_bts
from controller.runtime.yaml_file import parse_yaml
from sim_bts.closed_loop.summary import Measured, Summary
from sim_bts.scenario.config import (
    NetworkConfig,
    Scenario,
    TrafficConfig,
    TruthConfig,
    WalkingConfig,
)

GUIDE = (Path(__file__).resolve().parents[2] / "docs/testbed.md").read_text()


def block(language):
    return re.search(f"```{language}\n(.*?)```", GUIDE, re.DOTALL)[1]


def test_the_ten_line_example_runs(capsys):
    assert len(block("python").splitlines()) <= 10
    names = {}
    exec(block("python"), names)
    assert 0.6 < names["run"].delay_s / names["plan"].delay_s < 1.05
    assert "simulated: stable: mean delay" in capsys.readouterr().out


def test_the_scenario_example_opens():
    assert parse_yaml(Scenario, block("yaml"), "guide").traffic.kind == "day"


@pytest.mark.parametrize(
    "model", [Scenario, NetworkConfig, TrafficConfig, WalkingConfig, TruthConfig, Summary, Measured]
)
def test_every_key_is_described(model):
    first_columns = "".join(re.findall(r"^\|[^|]*", GUIDE, re.MULTILINE))
    assert [key for key in model.model_fields if f"`{key}`" not in first_columns] == []


def test_every_public_name_exists_and_is_described():
    for name in sim_bts.__all__:
        assert getattr(sim_bts, name).__doc__ and f"`{name}" in GUIDE
    options = list(inspect.signature(sim_bts.simulate).parameters)[2:]
    assert [option for option in options if f"`{option}`" not in GUIDE] == []


def test_the_package_and_its_command_line_load_without_numpy():
    code = "import sys, sim_bts.cli.main, sim_bts.scenario.config; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
