"""The daemon and the agent where their standard error, process id or names are awkward."""

import contextlib
import os
import subprocess

import psutil
import pytest
import yaml

from tests.servers import need, script, wait_for
from tests.service.rig import Cell, Controller, settle


@contextlib.contextmanager
def full_pipe():
    """The writing end of a pipe whose reader has stalled."""
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(writer, bytes(4096))
    os.set_blocking(writer, True)
    with os.fdopen(reader), os.fdopen(writer, "w") as stream:
        yield stream


@pytest.mark.parametrize("fault", ["stalled", "gone", "closed"])
def test_the_loop_needs_nobody_to_read_the_log(rig, fault):
    def start(process):
        closing = ["sh", "-c", 'exec "$@" >&- 2>&-', "sh"] if fault == "closed" else []
        stream = subprocess.PIPE if fault == "gone" else rig.enter_context(full_pipe())
        process.popen = subprocess.Popen([*closing, *process.command], stderr=stream)
        rig.callback(process.kill)
        if fault == "gone":
            process.popen.stderr.close()
        return process

    def answers():
        with contextlib.suppress(OSError):
            return controller.get("/healthz")[0] == 200

    controller = start(Controller(rig.room("controller"), rig.broker.port, {}))
    a = start(Cell(rig.room("a"), rig.broker.port, "a", 50, {}))
    wait_for(answers)
    settle(controller, a, rig.cell("b", 10))
    if fault == "gone":
        assert controller.metric("log_lines_dropped_total") > 0
    assert controller.stop() == a.stop() == 0


def test_as_process_1_the_agent_leaves_no_zombies(rig):
    alone = [need("unshare"), "--user", "--map-root-user", "--pid", "--kill-child"]
    if subprocess.run([*alone, "true"]).returncode:
        pytest.skip("this kernel allows no PID namespace, and no package can add one")
    spy, radio = rig.client(), {"measure": ["sh", "-c", "sleep 0.01 & cat measured"]}
    a = Cell(rig.room("a"), rig.broker.port, "a", 50, {"radio": radio, "period_s": 0.05})
    a.command = [*alone, *a.command]
    with a:
        wait_for(lambda: len(spy.all("cells/a/report")) >= 10)
        [first] = psutil.Process(a.popen.pid).children()
        wait_for(lambda: len(first.children()) == 1)
        first.terminate()
        assert a.popen.wait(60) == 0
    wait_for(lambda: spy.last("cells/a/state")["online"] is False)


def test_names_that_some_brokers_cannot_take_are_warned_of(rig):
    def warnings(*command):
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        return done.stderr.splitlines()

    path = rig.directory / "controller.yaml"
    check = script("bandplan"), "check", "--config", path
    path.write_text(yaml.safe_dump({"allowed_cells": ["a", "b-1"]}))
    assert warnings(*check) == []
    config = {"allowed_cells": ["a", "b:1", "b:2", "c.1"], "mqtt": {"prefix": "x.y"}}
    path.write_text(yaml.safe_dump(config))
    prefix, colon, dot = warnings(*check)
    assert "x.y" in prefix and "RabbitMQ" in prefix
    assert "b:1" in colon and "1 more" in colon and "Mosquitto" in colon
    assert "c.1" in dot and "NATS" in dot
    agent = Cell(rig.room("a"), rig.broker.port, "b:1", 1, {})
    [colon] = warnings(*agent.command, "--check")
    assert "b:1" in colon and "Mosquitto" in colon
