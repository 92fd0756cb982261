"""The units, and the daemon as systemd would run it."""

import contextlib
import os
import re
import shutil
import socket
import subprocess
import sys
import sysconfig
import tempfile
import threading
from pathlib import Path

import pytest
from numba.core.caching import UserProvidedCacheLocator

from controller.runtime.notify import Notifier
from tests.servers import need, script, wait_for
from tests.service.rig import REPOSITORY, Rig

UNITS = sorted((REPOSITORY / "deploy" / "systemd").glob("*.service"))
NOBODY = 65534


@contextlib.contextmanager
def manager(address):
    """A notification socket of our own. Yields the list of what it has heard."""
    heard = []
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.bind(address)

        def listen():
            while datagram := channel.recv(4096):
                heard.append(datagram.decode())

        listener = threading.Thread(target=listen)
        listener.start()
        try:
            yield heard
        finally:
            channel.sendto(b"", address)
            listener.join()


@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_units_verify_and_are_hardened(unit, tmp_path):
    analyze, copy = need("systemd-analyze"), tmp_path / unit.name
    copy.write_text(unit.read_text().replace("/opt/bandplan/bin", str(Path(sys.executable).parent)))
    verdict = subprocess.run(
        [analyze, "verify", "--recursive-errors=no", copy], capture_output=True
    )
    assert verdict.returncode == 0, verdict.stderr
    audit = subprocess.check_output([analyze, "security", "--offline=true", copy], text=True)
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", audit)[1]) <= 2.5


def test_the_watchdog_is_fed_only_while_the_loop_makes_progress(rig):
    name = f"bandplan-test-{os.getpid()}"
    environment = {**os.environ, "NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "400000"}
    with manager(f"\0{name}") as heard:
        cells = rig.client()
        controller = rig.controller(
            faulty=True, limits={"max_solve_s": 0.2}, options={"env": environment}
        ).ready()
        wait_for(lambda: heard.count("WATCHDOG=1") > 2)
        assert heard.index("READY=1") < heard.index("WATCHDOG=1")

        for text in (None, "period_s: never"):
            seen = len(heard)
            controller.reload(text)
            wait_for(lambda seen=seen: "READY=1" in heard[seen:])
            said = [word for word in heard[seen:] if word.startswith("RE")]
            assert re.fullmatch(r"RELOADING=1\nMONOTONIC_USEC=\d+ READY=1", " ".join(said))

        controller.fault("hang")
        cells.keep_reporting(a=1)
        wait_for(lambda: "STATUS=The control loop has stalled." in heard)
        fed, failures = heard.count("WATCHDOG=1"), len(controller.periods())
        assert controller.get("/healthz")[0] == 503
        wait_for(lambda: len(controller.periods()) > failures + 3)
        assert heard.count("WATCHDOG=1") == fed

        assert controller.stop() == 0  # though its solver never returns
        wait_for(lambda: heard[-1] == "STOPPING=1")


def test_a_watchdog_of_another_process_and_a_missing_socket_are_harmless(tmp_path):
    assert Notifier({"WATCHDOG_USEC": "3000000"}).watchdog_s == 3
    assert Notifier({"WATCHDOG_USEC": "3000000", "WATCHDOG_PID": "1"}).watchdog_s is None
    Notifier({"NOTIFY_SOCKET": str(tmp_path / "gone")}).ready()


def read_only_install(root):
    """A copy of the package, and a cache that holds what has been compiled so far."""
    package, cache = root / "install" / "controller", root / "cache"
    shutil.copytree(REPOSITORY / "controller", package)
    cache.mkdir()
    for compiled in list(package.rglob("*.nb[ic]")):
        source = compiled.parent.parent / "any.py"
        place = cache / UserProvidedCacheLocator.get_suitable_cache_subpath(str(source))
        place.mkdir(exist_ok=True)
        shutil.move(compiled, place)
    for path in (cache, *cache.rglob("*")):
        path.chmod(0o777)
    for path in (package, *package.rglob("*")):
        path.chmod(0o555)
    return package.parent, cache


def python_for(user, libraries):
    """Our interpreter or, if that lies in a private home, the system's of the same version."""
    for python in (sys.executable, f"/usr/bin/python{sysconfig.get_python_version()}"):
        with contextlib.suppress(OSError, subprocess.CalledProcessError):
            command, environment = [python, "-c", "import yaml, typer"], {"PYTHONPATH": libraries}
            subprocess.run(command, check=True, cwd="/", env=environment, **user)
            return python
    return pytest.skip("other users cannot read this Python environment")


def test_it_runs_unprivileged_from_a_read_only_install_with_a_credential(broker):
    user = {"user": NOBODY, "group": NOBODY, "extra_groups": []} if os.getuid() == 0 else {}
    libraries = sysconfig.get_path("purelib")
    python = python_for(user, libraries)
    with tempfile.TemporaryDirectory() as name, Rig(Path(name), broker) as rig:
        root = Path(name)
        root.chmod(0o755)
        install, cache = read_only_install(root)
        (root / "mqtt-password").write_text("secret")
        environment = {
            "PYTHONPATH": f"{install}:{libraries}",
            "NUMBA_CACHE_DIR": str(cache),
            "CREDENTIALS_DIRECTORY": name,
            "HOME": "/nonexistent",
        }
        where = [python, "-c", "import controller; print(controller.__file__)"]
        options = {"env": environment, "cwd": "/", **user}
        assert subprocess.check_output(where, text=True, **options).startswith(str(install))
        cells = rig.client()
        login = {"username": "controller@a", "password_file": "mqtt-password"}
        options["program"] = [python, script("bandplan")]
        controller = rig.controller(scheme="refined", mqtt=login, options=options).ready()
        assert Path(f"/proc/{controller.popen.pid}").stat().st_uid != 0
        cells.keep_reporting(a=50, b=10)
        wait_for(lambda: cells.mask("a") and cells.mask("b"))
        assert controller.stop() == 0
