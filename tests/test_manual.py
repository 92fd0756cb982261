"""The commands of the README and the guides, run page by page in a copy of the samples.

They run as written, but on free ports and for a shorter time. The few that take minutes however
short, or that name the reader's own files, only have their flags checked. Those that install
software or need root are not run.
"""

import contextlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.servers import Process, free_port, need, wait_for

ROOT = Path(__file__).resolve().parents[1]
# The solver's page has a test of its own.
PAGES = [ROOT / "README.md", *sorted(set((ROOT / "docs").glob("*.md")) - {ROOT / "docs/solver.md"})]

INSTALLS = re.compile(r"^(make|apt-get|python3 -m venv|pip|dask) |^/opt/|systemctl")
FLAGS_ONLY = re.compile(r"bandplan-sim paper|ns3|\.xlsx")
SERVES = re.compile(r"^(bandplan run|bandplan-agent(?!.*--check)|prometheus) ")
NEEDS_CONTROLLER = {"operating.md", "protocol.md", "monitoring.md", "testbed.md"}


def commands(page):
    for block in re.findall("```sh\n(.*?)```", page.read_text(), re.DOTALL):
        if "install -" in block and "/etc/" in block:
            continue
        # A line goes on after a backslash, and inside quotes.
        for command in re.findall(r"(?:'[^']*'|\\\n|[^\n'#])+(?:#.*)?", block):
            if not INSTALLS.search(command):
                yield re.sub(r" +#[^'\n]*$", "", command)


class Desk(contextlib.ExitStack):
    """A checkout's samples, pointed at one broker."""

    def __init__(self, home, page, port):
        super().__init__()
        self.home, self.port, self.http_port = home, port, free_port()
        for folder in ("config", "deploy"):
            shutil.copytree(ROOT / folder, home / folder)
        shutil.copy(ROOT / "tests/compat/samples/recording-v1.jsonl", home / "recording")
        controllers = [home / "config/controller.yaml"]
        for name, text in re.findall(r"as `(\S+\.yaml)`:\n\n```yaml\n(.*?)```", page, re.DOTALL):
            (home / "recording").unlink(missing_ok=True)  # the page makes its own
            controllers.append(home / name)
            controllers[-1].write_text(text)
        for path in controllers:
            self._set(path, mqtt={"port": port}, http={"port": self.http_port}, period_s=0.5)
        self._set(home / "config/agent.yaml", mqtt={"port": port})
        for name in re.findall(r"compare (config/\S+\.yaml)", page):
            self._set(home / name, duration_s=60)
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        self.options = {"cwd": home, "env": os.environ | {"PATH": path, "TMPDIR": str(home)}}

    def _set(self, path, **keys):
        path.write_text(yaml.safe_dump(yaml.safe_load(path.read_text()) | keys))

    def adapted(self, command):
        if FLAGS_ONLY.search(command):
            return f"{command.partition(' > ')[0]} --help"
        if (program := command.split()[0]).startswith(("mosquitto", "prometheus")):
            need(program)
        for pattern, replacement in (
            (r"^(mosquitto_\w+)", rf"\1 -p {self.port}"),
            (r"^bandplan status$", "bandplan status --url http://127.0.0.1:9488/"),
            (r"/etc/bandplan/", "config/"),
            (r":9488", f":{self.http_port}"),
            (r":9090", f":{free_port()}"),
            (r"^(bandplan-sim (demo|run).*)", r"\1 --seconds 2"),
            (r"^(bandplan-sim compare.*)", r"\1 --runs 1 --schemes refined,full-reuse --workers 1"),
            (r"^(bandplan-sim compare.*)", r"\1 --no-verdict"),
        ):
            command = re.sub(pattern, replacement, command, flags=re.DOTALL)
        return command

    def run(self, command):
        command = self.adapted(command)
        if not SERVES.search(command):
            done = subprocess.run(["bash", "-ec", command], capture_output=True, **self.options)
            assert done.returncode == 0, (command, done.stderr.decode())
            return
        if command.startswith("prometheus"):  # it would scrape the default address
            config = self.home / "deploy/prometheus/prometheus.yml"
            config.write_text(config.read_text().replace(":9488", f":{self.http_port}"))
        log = self.home / f"{command.split()[0]}.log"
        server = self.enter_context(Process(["bash", "-c", f"exec {command}"], log, **self.options))
        up = "connected" if "agent" in command else "ready"
        wait_for(lambda: up in server.log or not server.running, 280)
        assert server.running, server.log


@pytest.mark.parametrize("page", [p for p in PAGES if any(commands(p))], ids=lambda p: p.name)
def test_the_commands_run(page, tmp_path, broker):
    with Desk(tmp_path, page.read_text(), broker.port) as desk:
        if page.name in NEEDS_CONTROLLER:
            desk.run("bandplan run --config config/controller.yaml")
        for command in commands(page):
            desk.run(command)
