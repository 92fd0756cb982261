"""Real servers and processes for tests: on loopback, and ended with the test."""

import asyncio
import inspect
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

IN_CI = os.environ.get("CI") == "true"
PATIENCE_S = 60
MOSQUITTO = shutil.which("mosquitto", path=os.environ.get("PATH", "") + ":/usr/sbin")


def need(program):
    """The path of a system program. Its absence skips the test, or in CI fails it."""
    path = shutil.which(program, path=os.environ.get("PATH", "") + ":/usr/sbin")
    if path is None:
        (pytest.fail if IN_CI else pytest.skip)(f"{program} is not installed")
    return path


def script(name):
    """The path of one of our own commands."""
    return str(Path(sys.executable).parent / name)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, patience_s=PATIENCE_S):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"never came true: {_source(condition)}"
        time.sleep(0.02)
    return value


async def eventually(condition, patience_s=PATIENCE_S):
    """`wait_for` that lets the event loop run."""
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"never came true: {_source(condition)}"
        await asyncio.sleep(0.02)
    return value


def _source(condition):
    try:
        return inspect.getsource(condition).strip()
    except (OSError, TypeError):
        return repr(condition)


class Process:
    """A child process that can be killed, frozen and started again. Its output goes to a file."""

    def __init__(self, command, log_path, **options):
        self.command, self.log_path, self.options = command, Path(log_path), options
        self.popen = None

    def start(self):
        with self.log_path.open("ab") as log:
            command = [str(word) for word in self.command]
            self.popen = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **self.options
            )
        return self

    @property
    def running(self):
        return self.popen is not None and self.popen.poll() is None

    @property
    def log(self):
        return self.log_path.read_text(errors="replace")

    def signal(self, number):
        self.popen.send_signal(number)

    def freeze(self):
        self.signal(signal.SIGSTOP)

    def thaw(self):
        self.signal(signal.SIGCONT)

    def stop(self):
        """Ask it to end, and return its exit status."""
        self.popen.terminate()
        return self.popen.wait(PATIENCE_S)

    def kill(self):
        if self.running:
            self.popen.kill()
            self.popen.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()


class Broker(Process):
    """Mosquitto on a free loopback port; outside CI, the embedded broker if that is absent.

    It keeps nothing on disk, so after `kill()` and `start()` it is back with nothing retained.
    `settings` are lines of mosquitto.conf; `config` replaces the whole file.
    """

    def __init__(self, directory, settings="", *, config=None, port=None):
        directory = Path(directory)
        self.port = port or free_port()
        if MOSQUITTO or IN_CI or settings or config:
            path = directory / f"mosquitto-{self.port}.conf"
            usual = f"listener {self.port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true"
            # Started as root it would become a user who cannot read the test's files.
            path.write_text(f"user root\n{config or usual}\n{settings}\n")
            command = [need("mosquitto"), "-c", path]
        else:
            command = [sys.executable, "-m", "sim_bts.closed_loop.broker", self.port]
        super().__init__(command, directory / f"broker-{self.port}.log")

    def start(self):
        super().start()
        wait_for(self._listens)
        return self

    def _listens(self):
        assert self.running, self.log
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0
