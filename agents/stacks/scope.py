"""The `scope` driver: a SCOPE base station (an srsLTE fork), through its `scope_config` folder."""

import asyncio
import contextlib
import math
import os
import re
import threading
import time
from collections.abc import Callable, Iterator

from agents.radio import Measurement, RadioError, Tuning
from agents.stacks.options import ScopeOptions
from agents.stacks.scope_files import MetricsFolder, Row, read_mask, write_mask
from agents.stacks.scope_traffic import ScopeTraffic
from controller.protocol.errors import InputError, printable
from controller.runtime.logs import get_logger

_GROUPS_BY_PRBS = {6: 6, 15: 8, 25: 13, 50: 17, 75: 19, 100: 25}
_SILENT_S = 2.5
_DOUBT_S = 30.0
"""SCOPE writes nothing both when it has no user and when it has stopped. If the rows end amid
traffic, no report is made for so long. After that the cell is idle either way."""
_REMIND_EVERY_S = 60.0


class ScopeRadio:
    """One slice of one base station. Raises `InputError` if the folder is not SCOPE's."""

    def __init__(
        self,
        options: ScopeOptions,
        packet_bits: float,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._directory, self._slice = options.directory, options.slice or 0
        if not os.path.isdir(self._directory / "slicing"):  # noqa: PTH112 - never raises
            raise InputError(
                f"radio.options.directory: {printable(str(self._directory))} has no folder "
                "`slicing` that this user can see; name SCOPE's scope_config folder"
            )
        self._mask_file = (
            self._directory / f"slicing/slice_allocation_mask_tenant_{self._slice}.txt"
        )
        self._prbs, self._packet_bits, self._clock = options.prbs, packet_bits, clock
        self._groups = _GROUPS_BY_PRBS.get(options.prbs or 0)
        self._folder = MetricsFolder(self._directory / "metrics/csv")
        self._traffic = ScopeTraffic(options.slice)
        self._counting = threading.Lock()  # a count that timed out may still be running
        self._users: list[Row] = []
        self._counted_at_s: float | None = None
        self._warned_at_s = -math.inf

    async def measure(self) -> Measurement:
        with _as_radio_error("read"):
            counted = await asyncio.to_thread(self._count)
            line = await read_mask(self._mask_file)
            if not self._slicing_is_on():
                line = "1" * len(line)
        mask = line[: self._groups] if self._groups else None
        # Utilisation with no mask is taken for the whole band's.
        known = mask or all(_whole_band(row, line) for row in self._users)
        utilisation = counted.utilisation if self._all_obey() and known else None
        return counted.model_copy(update={"mask": mask, "utilisation": utilisation})

    async def apply(self, tuning: Tuning) -> None:
        fitting = [_GROUPS_BY_PRBS[self._prbs]] if self._prbs else list(_GROUPS_BY_PRBS.values())
        if len(tuning.mask) not in fitting:
            raise RadioError(
                f"the mask has {len(tuning.mask)} blocks and the cell "
                f"{' or '.join(map(str, fitting))}; give the controller this cell's LTE carrier"
            )
        if tuning.power_offset_db:
            raise RadioError(
                "this driver cannot set power; turn off the controller's power control"
            )
        with _as_radio_error("write"):
            if not self._slicing_is_on():
                raise RadioError(
                    "SCOPE reads no masks; set network_slicing_enabled::1 in scope_cfg.txt, "
                    "and restart it"
                )
            await write_mask(self._mask_file, tuning.mask)
        self._groups = len(tuning.mask)

    def _count(self) -> Measurement:
        with self._counting:
            now_s, traffic = self._clock(), self._traffic
            if self._counted_at_s is None:
                traffic.start_from(self._folder.new_rows(last_only=True))
                self._counted_at_s = now_s
            elif rows := self._folder.new_rows():
                traffic.add(rows)
                self._users, self._counted_at_s = traffic.users, now_s
            elif (silent_s := now_s - self._counted_at_s) >= self._patience_s:
                traffic.add_idle(silent_s)
                self._users, self._counted_at_s = [], now_s
            elif silent_s >= _SILENT_S:
                raise RadioError("SCOPE's metrics stopped amid traffic; check that it still runs")
            backlog_bytes = sum(row.buffer_bytes for row in self._users)
            return traffic.meter.read(backlog_bytes, self._packet_bits)

    @property
    def _patience_s(self) -> float:
        """How long a silence must last to mean that there is no user."""
        if any(row.buffer_bytes or row.served_mbps for row in self._users):
            return _DOUBT_S
        return _SILENT_S if self._traffic.users else 0.0

    def _slicing_is_on(self) -> bool:
        """SCOPE reads its config only when it starts, so its rows know best."""
        if self._users:
            return all(row.sliced for row in self._users)
        try:
            config = (self._directory / "scope_cfg.txt").read_bytes()
        except FileNotFoundError:
            return True
        return bool(re.search(rb"^network_slicing_enabled::\s*[1-9]", config, re.MULTILINE))

    def _all_obey(self) -> bool:
        """Whether the mask binds all users that are counted."""
        others = sorted({int(row.slice_id) for row in self._users} - {self._slice})
        if others and (now_s := self._clock()) - self._warned_at_s >= _REMIND_EVERY_S:
            self._warned_at_s = now_s
            get_logger("agent").warning(
                "users in other slices do not follow the plan",
                slices=others,
                remedy="put all users in slice 0, or set radio.options.slice",
            )
        return not others


def _whole_band(row: Row, line: str) -> bool:
    groups = _GROUPS_BY_PRBS.get(int(row.slice_prbs))
    return groups is not None and "0" not in line[:groups]


@contextlib.contextmanager
def _as_radio_error(verb: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RadioError(
            f"cannot {verb} {printable(str(error.filename or 'a file'))}: {error.strerror}; "
            "check radio.options.directory, and this user's rights there"
        ) from None
