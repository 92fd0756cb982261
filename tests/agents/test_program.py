"""The program driver, against programs that misbehave, and drivers by entry point."""

import asyncio
import json
import os
import sys
from pathlib import Path

import pytest

from agents.config import AgentConfig
from agents.drivers import open_radio
from agents.radio import RadioError, Tuning
from controller.protocol.errors import InputError
from tests.servers import eventually

TUNING = Tuning(plan_id=3, mask="0110")


def radio(directory, code, *arguments, **keys):
    command = [sys.executable, "-S", "-c", f"import os, sys, time\n{code}", *arguments]
    given = {"cell": "a", "radio": {"measure": command, "apply": command}, **keys}
    return open_radio(AgentConfig.model_validate(given), directory)


def is_gone(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].startswith("Z")
    except OSError:
        return True


async def test_the_tuning_comes_whole_and_arguments_meet_no_shell(tmp_path):
    code = "open('got', 'w').write(sys.stdin.read() + sys.argv[1])"
    await radio(tmp_path, code, "$HOME; echo *").apply(TUNING)
    tuning, argument = (tmp_path / "got").read_text().split("\n")
    whole = {"v": 1, "plan_id": 3, "mask": "0110", "power_offset_db": 0, "prbs": None}
    assert (json.loads(tuning), argument) == (whole, "$HOME; echo *")


async def test_programs_learn_the_cell_but_not_the_password(tmp_path, monkeypatch):
    monkeypatch.setenv("MQTT_WORD", "made-up")
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
    code = "sys.exit(str([os.getenv(n) for n in ('BANDPLAN_CELL', 'MQTT_WORD', 'NOTIFY_SOCKET')]))"
    with pytest.raises(RadioError, match=r"\['a', None, None\]"):
        await radio(tmp_path, code, mqtt={"username": "a", "password_env": "MQTT_WORD"}).measure()


@pytest.mark.parametrize(
    ("code", "said"),
    [
        ("print('{\"arrival_rate\": 1}'); sys.exit('rf is\\ndown')", "exited with 1: rf is down"),
        ("os.kill(os.getpid(), 9)", "killed by signal 9"),
        ("while True: print('x' * 65000)", "over 8 MiB"),
        ("print('Welcome!')", 'not JSON at "Welcome!'),
        ("pass", "not JSON at the end"),
        ("print('{\"arrival_rate\": -1}')", "arrival_rate: got -1"),
        ('print(\'{"arrival_rate": 1, "sampels": []}\')', "did you mean samples"),
        ("print('{}')", "neither counters nor arrival_rate"),
    ],
)
async def test_a_failed_measurement_names_its_cause(tmp_path, code, said):
    with pytest.raises((RadioError, InputError), match=said):
        await radio(tmp_path, code).measure()


async def test_only_the_exit_status_decides(tmp_path):
    await radio(tmp_path, "print('error ' * 3_000_000, file=sys.stderr)").apply(TUNING)
    with pytest.raises(RadioError, match="exited with 3: ok"):
        await radio(tmp_path, "print('ok'); sys.exit(3)").apply(TUNING)


async def test_a_hung_program_is_killed_with_its_children(tmp_path):
    code = """
import signal
signal.signal(signal.SIGTERM, signal.SIG_IGN)
os.fork()
open(f'{os.getpid()}.pid', 'w')
time.sleep(200)"""
    call = asyncio.create_task(radio(tmp_path, code).apply(TUNING))
    await eventually(lambda: len(os.listdir(tmp_path)) == 2)  # noqa: PTH208
    call.cancel()
    await eventually(lambda: all(is_gone(file.stem) for file in tmp_path.iterdir()))


async def test_a_daemon_that_keeps_the_pipes_open_is_neither_awaited_nor_killed(tmp_path):
    code = """
if pid := os.fork():
    print('{"arrival_rate": %d}' % pid)
else:
    time.sleep(200)"""
    pid = int((await asyncio.wait_for(radio(tmp_path, code).measure(), 60)).arrival_rate)
    assert not is_gone(pid)
    os.kill(pid, 9)


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """A distribution with a driver, installed as pip would leave it."""
    (tmp_path / "acme_radio.py").write_text(
        "class Radio:\n"
        "    def __init__(self, cell, slot): self.given = cell, slot\n"
        "    async def measure(self): ...\n"
        "    async def apply(self, tuning): ...\n"
        "class Blocking(Radio):\n"
        "    def apply(self, tuning): ...\n"
    )
    info = tmp_path / "acme_radio-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: acme-radio\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[bandplan.radios]\nacme = acme_radio:Radio\nblocking = acme_radio:Blocking\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    return lambda **keys: open_radio(AgentConfig(cell="a", radio=keys), tmp_path)


def test_a_python_driver_is_found_by_entry_point(plugin):
    assert plugin(driver="acme", options={"slot": 2}).given == ("a", 2)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"driver": "acne"}, "did you mean acme"),
        ({"driver": "acme", "options": {"slit": 2}}, "slit"),
        ({"driver": "blocking", "options": {"slot": 2}}, "async def apply"),
        ({}, "radio.measure: missing"),
        ({"measure": ["./absent"]}, "check the path"),
        ({"measure": ["./acme_radio.py"]}, "make it executable"),
        ({"measure": ["acme_radio.py"]}, r"write \./ before"),
        ({"measure": ["cat stats.json"]}, "commas"),
    ],
)
def test_a_driver_that_cannot_work_is_refused_at_start(plugin, keys, said):
    with pytest.raises(InputError, match=said):
        plugin(**keys)
