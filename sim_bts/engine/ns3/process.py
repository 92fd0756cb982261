"""The ns-3 program as a child process. `source/main.cc` lists its commands."""

import contextlib
import json
import signal
import subprocess
import tempfile
import weakref
from collections.abc import Iterable
from typing import IO, Any

from controller.protocol.errors import printable
from controller.runtime.command import CommandError
from sim_bts.engine.ns3 import build


class Process:
    """Commands wait in a pipe until one asks for an answer.

    The child ends when its input does, so it does not outlive this process, however that ends.
    """

    def __init__(self) -> None:
        program = build.program()
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the child
        try:
            self._child = subprocess.Popen(
                [program], stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._errors
            )
        except OSError as error:
            raise CommandError(
                f"cannot run {printable(str(program))}: {error.strerror}; delete it, or set "
                "XDG_CACHE_HOME to a directory that programs may run from"
            ) from None
        self.pid = self._child.pid
        self.close = weakref.finalize(self, _end, self._child, self._errors)

    def send(self, commands: Iterable[str]) -> None:
        assert self._child.stdin is not None
        try:
            self._child.stdin.write("".join(f"{command}\n" for command in commands).encode())
            self._child.stdin.flush()
        except (BrokenPipeError, ValueError):
            raise self._stopped() from None

    def ask(self, command: str) -> Any:
        assert self._child.stdout is not None
        self.send([command])
        try:
            return json.loads(self._child.stdout.readline())
        except ValueError:
            raise self._stopped() from None

    def _stopped(self) -> CommandError:
        if not self.close.alive:
            return CommandError("ns-3 was stopped")
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._child.wait(5)
        self._errors.seek(0)
        said = self._errors.read().decode(errors="replace").strip().partition("\n")[0][:300]
        self.close()
        status = self._child.returncode
        how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
        remedy = "try another seed, or the engine queues"
        if "shared librar" in said or "symbol" in said:
            remedy = build.INSTALL
        return CommandError(f"ns-3 stopped ({how}){': ' * bool(said)}{printable(said)}; {remedy}")


def _end(child: "subprocess.Popen[bytes]", errors: IO[bytes]) -> None:
    child.kill()
    child.wait()
    for file in (child.stdin, child.stdout, errors):
        with contextlib.suppress(OSError):  # a pipe with commands left in it
            assert file is not None
            file.close()
