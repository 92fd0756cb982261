"""ns-3 behind real agents and a broker, in the commands, and when it is missing or dies."""

import json
import os
import signal
import subprocess
from pathlib import Path

import aiomqtt
import numpy as np
import psutil
import pytest
from distributed import LocalCluster

from agents.radio import Tuning
from controller.protocol.errors import InputError
from controller.runtime.command import CommandError
from controller.runtime.mqtt_config import MqttConfig
from controller.runtime.yaml_file import parse_yaml
from sim_bts.closed_loop.cells import Cells
from sim_bts.closed_loop.lockstep import lockstep
from sim_bts.closed_loop.offline import Run, play
from sim_bts.closed_loop.playback import Playback
from sim_bts.engine.ns3 import build
from sim_bts.scenario.config import Ns3Config, Scenario
from sim_bts.scenario.world import World
from sim_bts.studies.compare import study, words
from sim_bts.studies.executor import open_executor
from tests.servers import Process, eventually, script, wait_for

SMALL = """
engine: ns3
network: {kind: city, cells: 3}
traffic: {kind: steady, packet_bits: 3e4}
controller: {period_s: 0.25, scheme: conservative, carrier: {standard: lte, bandwidth_hz: 3e6}}
"""
HETNET = """
seed: 3
engine: ns3
ns3: {control_errors: false, rsrp_noise_db: 0}
network: {kind: hetnet, macros: 1, places: 30}
traffic: {kind: steady, packet_bits: 2e3, load: 0.2}
truth: {handover_hysteresis_db: 2}
controller: {max_handover_offset_db: 6, carrier: {standard: lte, bandwidth_hz: 3e6}}
"""
APT_GET = "apt-get install libns3-dev g++"


def world_of(text=SMALL):
    return World.of(parse_yaml(Scenario, text, "test"))


def sim(*words, **environment):
    command = [script("bandplan-sim"), *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "scenario.yaml").write_text(SMALL)
    return tmp_path / "scenario.yaml"


async def test_a_plan_on_the_broker_changes_what_ns3_schedules(ns3, broker):
    cells = Cells(world_of(), MqttConfig(port=broker.port))
    on_the_air = cells._ours._engine.lte.sent_subframes
    async with cells.on_the_air(), aiomqtt.Client("127.0.0.1", broker.port) as publisher:
        await cells.advance(0.5)
        assert on_the_air[1, :14].all()
        plan = json.dumps({"v": 1, "plan_id": 7, "mask": "00110000"})
        await publisher.publish("bandplan/cells/cell-2/plan", plan, qos=1, retain=True)
        await eventually(lambda: cells.following)
        await cells.advance(0.003)
        before = on_the_air.copy()
        await cells.advance(0.5)
    cells.close()
    assert np.flatnonzero((on_the_air - before)[1]).tolist() == [4, 5, 6, 7]
    assert (on_the_air - before)[0, :14].all()


async def test_the_daemon_steers_ns3_as_the_offline_loop_does(ns3):
    world = world_of()
    async with lockstep(world) as loop:
        for _ in range(6):
            await loop.period()
    offline = play(Run(world, world.scenario.controller.setup(), 0, duration_s=1.5)).tally
    assert all(
        radio.retunes and radio.tuning.mask[-1] == "0" for radio in loop.cells.radios.values()
    )
    assert loop.cells.total.delay_sum_s == pytest.approx(offline.delay_sum_s, rel=1e-9)
    assert loop.cells.twin_total.arrivals.sum() == offline.arrivals.sum()
    assert not [child for child in psutil.Process().children() if child.name().startswith("ns3")]


def test_cells_report_counts_and_noisy_whole_db(ns3):
    world = world_of(SMALL.replace("kind: steady", "kind: steady, load: 0.3"))
    with Playback(world, 0) as cells:
        cells.advance(2)
        tally, reports = cells.end_period(), cells.reports()
    errors_db = []
    for k, (report, users) in enumerate(zip(reports, world.topology.users, strict=True)):
        assert report.arrival_rate == tally.arrivals[k] / 2
        assert report.backlog_packets == tally.backlog[k]
        assert report.served_bps == pytest.approx(report.arrival_rate * report.packet_bits, rel=0.2)
        assert 0 < report.utilisation == tally.utilisation[k] <= 1
        for heard, true in zip(report.users, users, strict=True):
            assert all(
                level == round(level) for level in (heard.signal_dbm, *heard.neighbours.values())
            )
            errors_db.append(heard.signal_dbm - heard.floor_dbm - true.signal_dbm + true.floor_dbm)
    assert 0.5 < np.std(errors_db) < 1.7


def test_a_macro_s_users_and_their_traffic_show_in_the_picos_reports_once_handed_over(ns3):
    world = world_of(HETNET)
    macro, *picos = world.topology.cells
    assert world.scenario.ns3.control_errors and "control_errors" in world.warnings[0]
    staying = [
        user
        for user in world.topology.users[0]
        if max(user.neighbours.values()) + 4 - 2 <= user.signal_dbm
    ]
    tunings = {
        pico: Tuning(mask="1" * 8, handover_offset_db=4, neighbour_offsets_db={macro: -4})
        for pico in picos
    }
    tunings[macro] = Tuning(mask="1" * 8, neighbour_offsets_db=dict.fromkeys(picos, 4))
    with Playback(world, 0) as cells:
        periods = []
        for period in range(3):
            if period == 1:
                cells.retune(tunings)
            cells.advance(1)
            periods.append((cells.end_period(), cells.reports()))
    tallies, (first, _, last) = zip(*periods, strict=True)
    moved = len(world.topology.users[0]) - len(staying)
    assert [tally.handovers for tally in tallies] == [0, moved, 0] and moved
    assert [report.handover_offset_db for report in last] == [None, 4, 4, 4, 4]
    assert len(last[0].users) == len(staying) == len(first[0].users) - moved
    assert sum(len(report.users) for report in last) == 30


def test_compare_gives_the_same_on_dask_and_says_which_scheduler(ns3):
    world = world_of(SMALL.replace("0.25", "0.1") + "duration_s: 0.3\nns3: {scheduler: pf}")
    schemes = ["full-reuse", "ns3-hard"]
    with open_executor(workers=1) as here:
        expected = study.compare(world, here, schemes, runs=1)
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with (
        LocalCluster(host="127.0.0.1", **options) as dask,
        open_executor(dask.scheduler_address) as there,
    ):
        assert study.compare(world, there, schemes, runs=1) == expected
    assert json.loads(expected.to_json())["judge"]["scheduler"] == "pf"
    assert "stock PF" in words.conditions(expected)
    assert expected.schemes[0].delay_s != expected.schemes[1].delay_s


@pytest.mark.parametrize("victim", ["ns-3", "the demo"])
def test_a_killed_process_leaves_none_behind(ns3, scenario, tmp_path, victim):
    command = [script("bandplan-sim"), "demo", "--scenario", scenario, "--seconds", 0]
    with Process(command, tmp_path / "demo.log") as demo:
        wait_for(lambda: "Running until" in demo.log, 240)
        parent = psutil.Process(demo.popen.pid)
        children = [child for child in parent.children() if child.name().startswith("ns3")]
        assert len(children) == 2
        if victim == "ns-3":
            children[0].send_signal(signal.SIGSEGV)
            assert demo.popen.wait(60) == 1
            assert "ns-3 stopped (Segmentation fault)" in demo.log and "Traceback" not in demo.log
        else:
            parent.kill()
        wait_for(lambda: not any(c.is_running() and c.status() != "zombie" for c in children))


@pytest.mark.parametrize(
    ("compiler", "complaint"),
    [
        (None, "needs the C++ compiler"),
        ("exit 1", "headers are not installed"),
        ("echo '#define NS3_VERSION_MAJOR 3\n#define NS3_VERSION_MINOR 41'", "has ns-3.41"),
        (
            "echo 'NS3_VERSION_MAJOR 3 NS3_VERSION_MINOR 37'; echo 'ld: cannot find' >&2; false",
            "ld: cannot",
        ),
    ],
)
def test_a_missing_tool_gives_the_apt_get_line(tmp_path, monkeypatch, compiler, complaint):

    if compiler:
        (tmp_path / "c++").write_text(f"#!/bin/sh\n{compiler}")
        (tmp_path / "c++").chmod(0o755)
    monkeypatch.setenv("CXX", str(tmp_path / "c++"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with pytest.raises(CommandError) as refused:
        build.program()
    assert complaint in str(refused.value) and str(refused.value).endswith(APT_GET)


def test_the_command_says_so_too(scenario, tmp_path):
    done = sim("compare", scenario, "--json", CXX=str(tmp_path / "absent"))
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.strip().endswith(APT_GET) and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("engine: ns3\ncontroller: {carrier: {blocks: 25}}", "controller.carrier: ns-3 needs LTE"),
        ("engine: ns3\nnetwork: {kind: city, cells: 70}", "has 70 and 280; simulate fewer"),
        ("engine: ns2", "did you mean ns3"),
    ],
)
def test_what_ns3_cannot_run_is_refused(text, complaint):
    with pytest.raises(InputError, match=complaint):
        world_of(text)


def test_each_engine_has_its_own_baselines():
    assert {"ns3-hard", "ns3-strict", "ns3-soft"} < set(study.chosen_schemes(None, "ns3"))
    with pytest.raises(InputError, match="ns3-soft runs only on the engine ns3"):
        study.chosen_schemes(["ns3-soft"], "queues")


def test_the_page_lists_every_setting():
    page = (Path(__file__).parents[2] / "docs/ns3.md").read_text()
    assert [key for key in Ns3Config.model_fields if f"\n| `{key}` |" not in page] == []
