"""Simulated cells behind real agents: the demo, and `run` against a controller of its own."""

import asyncio
import io
import json
import os
import pty
import re
import signal
import socket
import subprocess
import sys
import time
import urllib.request

import aiomqtt
import pytest
from rich.console import Console

from agents.radio import RadioError, Tuning
from controller.allocation.solver import Solver
from controller.runtime.mqtt_config import MqttConfig
from controller.runtime.yaml_file import parse_yaml
from sim_bts.closed_loop.cells import Cells
from sim_bts.closed_loop.lockstep import lockstep
from sim_bts.closed_loop.offline import Run, play
from sim_bts.closed_loop.summary import Summary
from sim_bts.closed_loop.view import frame
from sim_bts.scenario.config import Scenario
from sim_bts.scenario.world import World
from tests.servers import Process, free_port, script, wait_for

FIRST_START_S = 240  # with nothing compiled yet
SMALL = "network: {cells: 4}\ntraffic: {cycle_s: 100}\n"


def world_of(text):
    return World.of(parse_yaml(Scenario, text, "test"))


def sim(*words):
    command = [script("bandplan-sim"), *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=FIRST_START_S)


async def summary_after(world, periods):
    async with lockstep(world) as loop:
        for _ in range(periods):
            await loop.period()
        return Summary.of(loop.cells, True).model_copy(update={"reports": 0})


async def test_the_loop_beats_full_reuse_and_repeats_with_a_slow_solver(monkeypatch):
    world, before = world_of(SMALL), asyncio.all_tasks()
    quick = await summary_after(world, 20)
    assert asyncio.all_tasks() == before
    ours, twin = quick.bandplan, quick.full_reuse
    assert ours.delivered_packets + ours.backlog_packets == quick.packets
    assert twin.delivered_packets + twin.backlog_packets == quick.packets
    assert quick.retunes > 4 and ours.mean_delay_s < twin.mean_delay_s

    solve = Solver.solve
    monkeypatch.setattr(Solver, "solve", lambda *a, **k: time.sleep(0.1) or solve(*a, **k))
    assert await summary_after(world, 20) == quick


async def test_the_daemon_and_the_offline_loop_are_one_loop():
    world = world_of(SMALL + "controller: {scheme: conservative}")
    summary = await summary_after(world, 12)
    offline = play(Run(world, world.scenario.controller.setup(), 0, duration_s=60))
    assert offline.retunes > 0 and summary.bandplan.mean_delay_s == pytest.approx(
        offline.tally.delay_s
    )


async def test_offsets_reach_the_queues_through_real_agents_as_they_do_offline():
    world = world_of(
        "network: {kind: hetnet, macros: 1, places: 60}\ntraffic: {kind: steady}\n"
        "controller: {scheme: full-reuse, max_handover_offset_db: 6, handover_hysteresis_db: 1,\n"
        "  min_control_sinr_db: -20, control: {handover_dwell_s: 10}}"
    )
    async with lockstep(world) as loop:
        for _ in range(12):
            await loop.period()
        summary, console = Summary.of(loop.cells, True), Console(file=io.StringIO(), width=80)
        console.print(frame(loop.cells, 60, "", 80, 24))
    offline = play(Run(world, world.scenario.controller.setup(), 0, duration_s=60)).tally
    assert summary.bandplan.handovers == offline.handovers > 0 == summary.full_reuse.handovers
    assert summary.bandplan.mean_delay_s == pytest.approx(offline.delay_s)
    assert summary.bandplan.ping_pongs == 0
    assert " dB" in console.file.getvalue() and "Handovers: " in console.file.getvalue()


async def test_a_controller_on_full_reuse_measures_what_the_twin_does():
    summary = await summary_after(world_of(SMALL + "controller: {scheme: full-reuse}"), 5)
    assert summary.retunes == 0
    assert summary.bandplan == summary.full_reuse


async def test_reports_carry_counts_and_never_the_true_rates_or_offsets():
    halves = "{pico-1: {forbidden_blocks: [0-49]}, pico-2: {forbidden_blocks: [50-99]}}"
    limits = f"power_control: true, allowed_cells: [pico-1, pico-2], cells: {halves}"
    world = world_of(SMALL + f"controller: {{{limits}}}")
    async with lockstep(world) as loop, aiomqtt.Client("127.0.0.1", loop.mqtt.port) as listener:
        for _ in range(3):
            await loop.period()
        await listener.subscribe("bandplan/cells/pico-2/report", qos=1)
        await loop.period()
        report = json.loads((await anext(listener.messages)).payload)
        last, commands = loop.cells.last, loop.daemon.decision.commands
        tunings = {cell: loop.cells.radios[cell].tuning for cell in commands}
    assert report["arrival_rate"] == last.arrivals[1] / 5 != world.traffic.rates(17.5)[1]
    assert (report["interval_s"], report["backlog_packets"]) == (5, last.backlog[1])
    assert report["delay_s"] == pytest.approx(last.cell_delay_s[1])
    assert report["position"]["x_m"] == pytest.approx(world.topology.xy_m[1, 0], abs=0.01)
    assert report["users"][0]["signal_dbm"] == world.topology.users[1][0].signal_dbm
    assert set(commands) == {"pico-1", "pico-2"}
    assert any(tuning.power_offset_db > 0 for tuning in tunings.values())
    assert all(tunings[cell].mask == commands[cell].mask for cell in commands)


@pytest.mark.parametrize(("mask", "offset_db"), [("1100", 0), ("1111", -10)])
async def test_the_queues_obey_a_radios_mask_and_power(mask, offset_db):
    text = "network: {cells: 1}\ntraffic: {kind: steady, load: 0.2}\ncontroller: {carrier: {blocks: 4}}"  # noqa: E501
    world = world_of(text)
    cells = Cells(world, MqttConfig())  # never put on the air
    await cells.radios["pico-1"].apply(Tuning(mask=mask, power_offset_db=offset_db))
    with pytest.raises(RadioError, match="2 blocks and this radio 4"):
        await cells.radios["pico-1"].apply(Tuning(mask="11"))
    await cells.advance(10_000)
    cells.report()
    service = world.network.with_power([offset_db]).alone_rate[0] * mask.count("1") / 4
    assert cells.total.delay_s == pytest.approx(1 / (service - world.traffic.rates(0)[0]), rel=0.05)
    assert cells.twin_total.delay_s < 0.7 * cells.total.delay_s


@pytest.mark.parametrize(("width", "height"), [(80, 24), (60, 16), (200, 60)])
async def test_the_view_fits_its_terminal_and_text_stays_text(width, height):
    cells = Cells(world_of("network: {cells: 16}\ntraffic: {kind: steady}"), MqttConfig())
    await cells.advance(5)
    cells.report()
    console = Console(file=io.StringIO(), width=width)
    console.print(frame(cells, 600, "[red]x\x1b[2J", width, height))
    lines = console.file.getvalue().splitlines()
    assert len(lines) <= height and lines[-1] == "[red]x\\x1b[2J"
    assert "…" not in "".join(line for line in lines if "█" in line)
    assert ("busiest of 16" in "".join(lines)) == (height < 60)


def test_the_demo_ends_by_itself_and_prints_json_alone():
    done = sim("demo", "--seconds", 1, "--json")
    assert done.returncode == 0, done.stderr
    summary = Summary.model_validate_json(done.stdout)
    assert summary.cells == 7 and summary.complete == (summary.simulated_s == 25)
    assert 0 < summary.bandplan.mean_delay_s < summary.bandplan.p95_delay_s
    assert "Traceback" not in done.stderr and "warning" not in done.stderr


@pytest.mark.parametrize(("seconds", "status"), [(0, 0), (1000, 130)])
def test_ctrl_c_on_a_terminal_leaves_nothing_behind(tmp_path, seconds, status):
    ours, theirs = pty.openpty()
    command = [script("bandplan-sim"), "demo", "--seconds", str(seconds)]
    environment = {**os.environ, "TERM": "xterm", "TMPDIR": str(tmp_path)}
    demo = subprocess.Popen(
        command,
        stdout=theirs,
        stderr=theirs,
        cwd=tmp_path,
        env=environment,
        start_new_session=True,
        # A shell's background job ignores SIGINT, and its children would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(theirs)
    try:
        screen = b""
        while b"Mean delay so far" not in screen:
            screen += os.read(ours, 1 << 16)
        page, *ports = re.search(
            r"(http://\S+:(\d+)/) +Broker: \S+:(\d+)", screen.decode(errors="replace")
        ).groups()
        with urllib.request.urlopen(page + "api/v1/status") as answer:
            assert len(json.load(answer)["cells"]) == 7
        demo.send_signal(signal.SIGINT)
        with pytest.raises(OSError):  # a terminal's end of file
            while chunk := os.read(ours, 1 << 16):
                screen += chunk
        assert demo.wait(60) == status
    finally:
        demo.kill()
        os.close(ours)
    assert b"95th percentile" in screen and b"Traceback" not in screen
    assert screen.rindex(b"\x1b[?25h") > screen.rindex(b"\x1b[?25l")  # the cursor is back
    assert list(tmp_path.iterdir()) == []
    with pytest.raises(ProcessLookupError):
        os.killpg(demo.pid, 0)
    for port in ports:
        with socket.socket() as probe:
            assert probe.connect_ex(("127.0.0.1", int(port))) != 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("demo", "--nearest", 3), "add --sites"),
        (("demo", "--seconds", "nan"), "--seconds"),
        (("demo", "--sites", "absent.csv"), "absent.csv"),
        (("run", "absent.yaml"), "absent.yaml"),
    ],
)
def test_bad_usage_exits_with_2(words, message):
    done = sim(*words)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr and "Traceback" not in done.stderr


def test_without_the_extra_the_demo_says_what_to_install():
    code = "import sys; sys.modules['amqtt'] = None; from sim_bts.cli.main import main; main()"
    done = subprocess.run([sys.executable, "-c", code, "demo"], capture_output=True, text=True)
    assert done.returncode == 1
    assert "extra `sim`" in done.stderr and "Traceback" not in done.stderr


def test_run_follows_a_controller_in_another_process(tmp_path, broker):
    config, scenario = tmp_path / "controller.yaml", tmp_path / "scenario.yaml"
    http_port = free_port()
    config.write_text(
        f"mqtt: {{port: {broker.port}, prefix: lab}}\nhttp: {{port: {http_port}}}\n"
        "period_s: 0.5\nscheme: conservative\ncarrier: {standard: lte, bandwidth_hz: 10e6}"
    )
    scenario.write_text(SMALL)

    def confirmed():
        with urllib.request.urlopen(f"http://127.0.0.1:{http_port}/api/v1/status") as answer:
            return [cell["confirmation"] for cell in json.load(answer)["cells"]].count("confirmed")

    run = [script("bandplan-sim"), "run", scenario, "--config", config, "--seconds", 0, "--json"]
    with Process([script("bandplan"), "run", "--config", config], tmp_path / "c.log") as controller:
        wait_for(lambda: " ready " in controller.log, FIRST_START_S)
        with Process(run, tmp_path / "cells.log") as cells:
            wait_for(lambda: confirmed() == 4, FIRST_START_S)
            assert cells.stop() == 0
    summary = Summary.model_validate_json(cells.log.splitlines()[-1])
    assert summary.retunes > 0 and summary.reports >= 4 * (summary.periods - 1)


def test_run_without_a_controller_holds_full_reuse_and_says_so(tmp_path, broker):
    scenario = tmp_path / "scenario.yaml"
    controller = f"controller: {{mqtt: {{port: {broker.port}}}, period_s: 0.25}}"
    scenario.write_text(f"{SMALL}duration_s: 1\n{controller}")
    done = sim("run", scenario, "--json")
    summary = Summary.model_validate_json(done.stdout)
    assert (done.returncode, summary.complete, summary.periods, summary.retunes) == (0, True, 4, 0)
    assert "no cell follows a plan" in done.stderr


def test_run_outlasts_its_broker_and_warns_once_for_all_cells(tmp_path, broker):
    scenario = tmp_path / "scenario.yaml"
    scenario.write_text(f"{SMALL}controller: {{mqtt: {{port: {broker.port}}}, period_s: 0.25}}")
    command = [script("bandplan-sim"), "run", scenario, "--seconds", 0, "--json"]
    with Process(command, tmp_path / "cells.log") as cells:
        wait_for(lambda: "no cell follows" in cells.log, FIRST_START_S)
        broker.kill()
        wait_for(lambda: "cannot reach the broker" in cells.log)
        assert cells.stop() == 0
    assert cells.log.count("lost the broker") == 1
    assert Summary.model_validate_json(cells.log.splitlines()[-1]).periods >= 3
