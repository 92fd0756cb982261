"""From a cell's message to the inbox, or to a refusal that is counted and logged."""

from collections.abc import Callable

from controller.control.inbox import Dropped, Inbox
from controller.protocol.cell import CellState
from controller.protocol.errors import shown
from controller.protocol.fields import cell_id
from controller.protocol.parse import MessageError, parse
from controller.protocol.report import Report
from controller.runtime.logs import get_logger
from controller.runtime.mqtt import Incoming
from controller.service.config import LimitsConfig
from controller.service.duplicate_ids import DuplicateIds
from controller.service.gate import Gate, RefusedError
from controller.service.web.monitor import Monitor

_MOST_LOGGED_PER_PERIOD = 20
_DROPPED: dict[Dropped, str] = {
    "not_allowed": "the cell is not in allowed_cells; add it there if it is yours",
    "too_many_cells": "the network has as many cells as a controller can take",
    "out_of_order": "it repeats an earlier message, or is older than one",
}

_log = get_logger("intake")


class Intake:
    """Checks a message's topic, passes it through the gate, parses it and hands it to the inbox.

    A refused message changes nothing: the cell's last good word stands. Each refusal is counted,
    and each kind is logged once a period for each cell.
    """

    def __init__(
        self,
        inbox: Inbox,
        limits: LimitsConfig,
        monitor: Monitor,
        on_report: Callable[[Report, float], None],
        most_plan_id: Callable[[], int],
    ) -> None:
        self.gate = Gate(limits)
        self.duplicate_ids = DuplicateIds()
        self.read_report: Callable[[bytes], Report] = lambda text: parse(Report, text).packed()
        """The daemon puts the quick way here, once that is compiled."""
        self._most_plan_id = most_plan_id
        self._inbox, self._monitor, self._on_report = inbox, monitor, on_report
        self._logged: set[tuple[str, str, str]] = set()
        self._refused = 0

    def take(self, cell: str, kind: str, message: Incoming, now_s: float) -> None:
        """Handle what came on a cell's report or state topic."""
        if kind == "state" and not message.payload:
            return  # someone has cleared the topic
        try:
            self._admit(cell, kind, message, now_s)
        except (MessageError, RefusedError) as error:
            self._refuse(cell, kind, error.reason, str(error))

    def end_period(self) -> int:
        """How many messages were refused since the last call."""
        refused, self._refused = self._refused, 0
        self._logged.clear()
        return refused

    def _admit(self, cell: str, kind: str, message: Incoming, now_s: float) -> None:
        try:
            cell_id(cell)
        except ValueError as error:
            raise RefusedError("invalid", f"topic: {error}") from None
        if not self._inbox.setup.allows(cell):
            _check("not_allowed")
        if kind == "report" and message.retained:
            text = "it was retained, so its age is unknown; publish reports without the retain flag"
            raise RefusedError("retained", text)
        self.gate.check(cell, kind, len(message.payload), now_s)
        if kind == "state":
            state = parse(CellState, message.payload)
            if (
                plan_id := max(state.plan_id or 0, state.refused_plan_id or 0)
            ) > self._most_plan_id():
                text = f"plan_id: {plan_id} is far above that of any plan; delete the agent's state"
                raise RefusedError("invalid", f"{text} file, and restart it")
            _check(self._inbox.add_state(cell, state, now_s))
            self.gate.admitted(cell)
            self._monitor.state_accepted(cell, state)
            return
        report = self.read_report(message.payload)
        if report.cell != cell:
            text = f"cell: got {shown(report.cell)}; it must be its topic's, {shown(cell)}"
            raise RefusedError("wrong_cell", text)
        self.duplicate_ids.add(report, now_s)
        _check(self._inbox.add_report(report, now_s))
        self.gate.admitted(cell, len(message.payload))
        self._monitor.report_accepted()
        self._on_report(self._inbox.with_confirmed_offset(report), now_s)

    def _refuse(self, cell: str, kind: str, reason: str, cause: str) -> None:
        self._refused += 1
        count = self._monitor.report_rejected if kind == "report" else self._monitor.state_rejected
        count(reason, f"{kind} of {shown(cell)}: {cause}")
        # A flood must not fill the disk, nor hide another cell's trouble.
        event = (cell[:64], kind, reason)
        if event not in self._logged and len(self._logged) < _MOST_LOGGED_PER_PERIOD:
            self._logged.add(event)
            say = _log.debug if reason == "out_of_order" else _log.warning  # MQTT may repeat
            say(f"refused a {kind}", cell=cell[:64], reason=reason, cause=cause)


def _check(dropped: Dropped | None) -> None:
    if dropped is not None:
        raise RefusedError(dropped, _DROPPED[dropped])
