"""The solver's page: its examples run, and its tables name everything."""

import inspect
import re
import shlex
import subprocess
from dataclasses import fields
from pathlib import Path

import pytest

import controller
from controller.cli.solve import solve
from tests.servers import script

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "docs/solver.md").read_text()


def block(language):
    return re.search(f"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


def test_the_python_example_runs(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(block("python"), {})
    first, *later = capsys.readouterr().out.splitlines()
    assert first.startswith("optimal")
    delays_s = [float(line.split()[0]) for line in later]
    assert delays_s == sorted(delays_s) and len(delays_s) == 3


@pytest.mark.parametrize("line", block("sh").splitlines())
def test_the_commands_run(line):
    name, *arguments = shlex.split(line)
    result = subprocess.run([script(name), *arguments], cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "market" in result.stdout


def test_every_name_setting_and_flag_is_listed():
    flags = [name.removeprefix("as_") for name in list(inspect.signature(solve).parameters)[1:]]
    names = [*controller.__all__, *(field.name for field in fields(controller.Settings))]
    names += ["--" + flag.replace("_", "-") for flag in flags]
    first_columns = "".join(re.findall(r"^\|[^|]*", PAGE, re.MULTILINE))
    assert [name for name in names if f"`{name}" not in first_columns] == []
