"""Compiles our ns-3 program on first use, and keeps it in the user's cache."""

import fcntl
import hashlib
import os
import platform
import re
import shlex
import subprocess
from collections.abc import Callable
from pathlib import Path

from controller.protocol.errors import printable
from controller.runtime.command import CommandError

VERSION = "3.37"
INSTALL = f"on Debian 12, which has ns-{VERSION}, run: apt-get install libns3-dev g++"

_SOURCE = Path(__file__).with_name("source")
_FLAGS = ("-std=c++17", "-O2")
_MODULES = ("lte", "spectrum", "internet", "mobility", "network", "core")
_LIBRARIES = (*(f"-lns3-{module}" for module in _MODULES), "-ldl")


def program(say: Callable[[str], None] = lambda _: None) -> Path:
    """The built program. Processes that ask at once wait for one build. Raises `CommandError`."""
    compiler = shlex.split(os.environ.get("CXX") or "g++")
    digest = hashlib.sha256(repr((compiler, _FLAGS, _LIBRARIES, platform.machine())).encode())
    for file in sorted(_SOURCE.iterdir()):
        digest.update(file.read_bytes())
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bandplan"
    built = cache / f"ns3-{digest.hexdigest()[:16]}"
    if _is_whole(built):
        return built
    _check_tools(compiler)
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with (cache / "ns3.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not _is_whole(built):
                say("Building the ns-3 program, once. That takes about half a minute.")
                _compile(compiler, built)
    except OSError as error:
        raise CommandError(
            f"cannot keep the ns-3 program in {printable(str(cache))}: {error.strerror}; "
            "set XDG_CACHE_HOME to a directory that you can write"
        ) from None
    return built


def _is_whole(built: Path) -> bool:
    return os.access(built, os.X_OK) and built.stat().st_size > 0


def _check_tools(compiler: list[str]) -> None:
    command = [*compiler, "-E", "-dM", "-x", "c++", "-"]
    try:
        header = "#include <ns3/version-defines.h>"
        macros = subprocess.run(command, input=header, capture_output=True, text=True).stdout
    except OSError:
        missing = f"the engine ns3 needs the C++ compiler {printable(compiler[0])}"
        raise CommandError(f"{missing}; {INSTALL}") from None
    parts = [re.search(rf"NS3_VERSION_{part} (\d+)", macros) for part in ("MAJOR", "MINOR")]
    found = ".".join(part[1] for part in parts if part)
    if found != VERSION:
        has = f"this machine has ns-{found}" if found else "its headers are not installed"
        raise CommandError(f"the engine ns3 needs ns-{VERSION}, and {has}; {INSTALL}")


def _compile(compiler: list[str], built: Path) -> None:
    partial = built.with_suffix(".partial")
    command = [*compiler, *_FLAGS, str(_SOURCE / "main.cc"), "-o", str(partial), *_LIBRARIES]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        lines = done.stderr.splitlines() or [f"exit status {done.returncode}"]
        cause = next((line for line in lines if re.search("error|cannot", line)), lines[-1])
        raise CommandError(f"the ns-3 program did not build: {printable(cause)}; {INSTALL}")
    partial.replace(built)
