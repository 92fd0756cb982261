"""A radio that two programs stand for: one prints a measurement, one takes a tuning.

No shell is involved. A program runs in a process group of its own, which is killed whole when the
agent gives up on it, and only so much of its output is kept.
"""

import asyncio
import contextlib
import os
import signal
from collections.abc import Mapping, Sequence
from pathlib import Path

from agents.radio import Measurement, RadioError, Tuning
from controller.protocol.errors import printable
from controller.protocol.parse import parse
from controller.runtime.text import decode

MAX_OUTPUT_BYTES = 8 << 20
_ERROR_TAIL_BYTES = 300
_DRAIN_S = 0.25
_ONLY_IF_SET = ("handover_offset_db", "neighbour_offsets_db", "offsets_by_name_db")


class ProgramRadio:
    """The `program` driver. Both programs start in `directory`."""

    def __init__(
        self,
        measure: Sequence[str],
        apply: Sequence[str],
        directory: Path,
        environment: Mapping[str, str],
    ) -> None:
        self._measure = _Program(measure, directory, environment)
        self._tuner = ProgramTuner(apply, directory, environment)

    async def measure(self) -> Measurement:
        output = await self._measure.run(b"", keep_output=True)
        return parse(Measurement, decode(output, "the output").text, MAX_OUTPUT_BYTES)

    async def apply(self, tuning: Tuning) -> None:
        await self._tuner.apply(tuning)


class ProgramTuner:
    """The `apply` program alone, for a driver that can only measure."""

    def __init__(self, command: Sequence[str], directory: Path, environment: Mapping[str, str]):
        self._program = _Program(command, directory, environment)

    async def apply(self, tuning: Tuning) -> None:
        unused = {key for key in _ONLY_IF_SET if getattr(tuning, key) is None}
        line = tuning.model_dump_json(exclude=unused) + "\n"
        await self._program.run(line.encode(), keep_output=False)


class _Program:
    def __init__(self, command: Sequence[str], directory: Path, environment: Mapping[str, str]):
        self._command, self._directory, self._environment = command, directory, environment
        self._name = printable(command[0])
        self._last: _Run | None = None

    async def run(self, given: bytes, *, keep_output: bool) -> bytes:
        """The program's standard output, if it exits with 0."""
        # One that is stuck in the kernel outlives SIGKILL; more of them would only pile up.
        if self._last is not None:
            await self._last.ended.wait()
        try:
            transport, run = await asyncio.get_running_loop().subprocess_exec(
                lambda: _Run(keep_output),
                *self._command,
                cwd=self._directory,
                env=self._environment,
                start_new_session=True,
            )
        except OSError as error:
            raise RadioError(f"cannot start {self._name}: {error.strerror}") from None
        self._last = run
        try:
            standard_input = transport.get_pipe_transport(0)
            assert isinstance(standard_input, asyncio.WriteTransport)
            standard_input.write(given)
            standard_input.close()
            await run.ended.wait()
            # A daemon that it started may hold the pipes open for ever.
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_DRAIN_S):
                    await run.drained.wait()
        finally:
            run.kill()
            transport.close()
        if run.flooded:
            raise RadioError(f"{self._name} printed over {MAX_OUTPUT_BYTES >> 20} MiB; print less")
        if status := transport.get_returncode():
            how = f"exited with {status}" if status > 0 else f"was killed by signal {-status}"
            said = " ".join(run.errors.decode(errors="replace").split())
            raise RadioError(f"{self._name} {how}" + (f": {printable(said)}" if said else ""))
        return bytes(run.output)


class _Run(asyncio.SubprocessProtocol):
    def __init__(self, keep_output: bool) -> None:
        self._keep_output = keep_output
        self._pid = 0
        self.output = bytearray()
        self.errors = b""
        self.flooded = False
        self.ended = asyncio.Event()
        self.drained = asyncio.Event()

    def kill(self) -> None:
        if self._pid and not self.ended.is_set():
            with contextlib.suppress(OSError):
                os.killpg(self._pid, signal.SIGKILL)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.SubprocessTransport)
        self._pid = transport.get_pid()

    def pipe_data_received(self, fd: int, data: bytes) -> None:
        if fd == 2 or not self._keep_output:
            self.errors = (self.errors + data)[-_ERROR_TAIL_BYTES:]
        elif len(self.output) + len(data) > MAX_OUTPUT_BYTES:
            self.flooded = True
            self.kill()
        else:
            self.output += data

    def process_exited(self) -> None:
        self.ended.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self.drained.set()
