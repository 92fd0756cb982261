"""The latest word of each cell. Messages go in as they come; a frozen view comes out."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from controller.control.estimate import Estimate
from controller.control.policy import Setup
from controller.protocol.cell import CellState
from controller.protocol.limits import MAX_CELLS
from controller.protocol.report import Report

Dropped = Literal["not_allowed", "too_many_cells", "out_of_order"]
"""Why a well-formed message was not taken; fit for a metric label."""

_PAST_BOOTS = 4
_BY_HAND_S = 40.0


@dataclass(frozen=True, slots=True)
class Heard:
    """All that is known of one cell."""

    heard_s: float
    """When it last reported or, if it never has, when it was first heard of."""
    report: Report | None = None
    estimate: Estimate | None = None
    past_boots: tuple[str, ...] = ()
    state: CellState | None = None
    """The last state that gave a mask or a refusal, or said that the cell is online."""
    newest_plan_id: int = -1
    gaps_s: tuple[float, float] = (_BY_HAND_S, _BY_HAND_S)
    """Between its last three reports."""
    offline: bool = False
    """It said so, or its will did, and it has not reported since."""

    @property
    def interval_s(self) -> float | None:
        """How often it reports: as it says, else as it has shown. At first it may be a person."""
        if self.report is None:
            return None
        return self.report.interval_s or max(self.gaps_s)


@dataclass(frozen=True)
class View:
    """The inbox at one moment. Nothing in it changes, so another thread may read it."""

    now_s: float
    setup: Setup
    cells: Mapping[str, Heard]
    listening_since_s: float

    def silent_after_s(self, heard: Heard) -> float:
        return self.setup.silent_after_s(heard.interval_s)

    def is_reporting(self, heard: Heard) -> bool:
        fresh = self.now_s - heard.heard_s <= self.silent_after_s(heard)
        return heard.report is not None and fresh and not heard.offline

    def is_awaited(self, heard: Heard) -> bool:
        """Whether planning waits for the cell's first report since the link came up."""
        reported = heard.report is not None and heard.heard_s >= self.listening_since_s
        early = self.now_s - self.listening_since_s <= self.setup.awaited_for_s(heard.interval_s)
        return early and not reported and not heard.offline


class Inbox:
    """`now_s` is any clock that never jumps. Assign to `setup` to reconfigure."""

    def __init__(self, setup: Setup, now_s: float = 0.0) -> None:
        self.setup = setup
        self._cells: dict[str, Heard] = {}
        self._farewells: dict[str, Heard] = {}
        """Of cells that nothing else shows to exist. A retired cell's stays retained for ever."""
        self._listening_since_s = now_s

    def connected(self, now_s: float) -> None:
        """The link has come up. What cells sent before is lost, so they get time to report."""
        self._listening_since_s = now_s

    def expect(self, cells: Iterable[str], now_s: float) -> None:
        """These cells are on the air, as a retained plan shows, though they may not report."""
        for cell in cells:
            if cell not in self._cells and not self._barred(cell):
                self._cells[cell] = self._newcomer(cell, now_s)

    def expect_handovers(self, arrival_rate: Mapping[str, float]) -> None:
        """Users are about to bring each of these cells this traffic, or to take it away."""
        for cell, rate in arrival_rate.items():
            if (heard := self._cells.get(cell)) and heard.estimate:
                self._cells[cell] = replace(heard, estimate=heard.estimate.shifted(rate))

    def add_report(self, report: Report, now_s: float) -> Dropped | None:
        """Take a report, or say why not."""
        if barred := self._barred(report.cell):
            return barred
        heard = self._cells.get(report.cell) or self._newcomer(report.cell, now_s)
        last, boots = heard.report, heard.past_boots
        gaps_s = heard.gaps_s
        if last is not None:
            # After a silence any order is believed: the sender may have restarted unannounced.
            recent = now_s - heard.heard_s <= self.setup.silent_after_s(heard.interval_s)
            if recent and _is_older(report, last, boots):
                return "out_of_order"
            if last.boot is not None and last.boot != report.boot:
                boots = (*(boot for boot in boots if boot != report.boot), last.boot)[-_PAST_BOOTS:]
            gaps_s = (gaps_s[1], min(now_s - heard.heard_s, self.setup.silent_after_s(max(gaps_s))))
        if heard.estimate is not None and self.setup.policy.smoothing:
            estimate = heard.estimate.after(report, self.setup.period_s)
        else:
            estimate = Estimate.first(report, self.setup.period_s)
        self._cells[report.cell] = Heard(
            now_s, report, estimate, boots, heard.state, heard.newest_plan_id, gaps_s
        )
        return None

    def with_confirmed_offset(self, report: Report) -> Report:
        """A report that was taken, as a recording must keep it, since that holds no states."""
        state = self._cells[report.cell].state
        if report.handover_offset_db is not None or not (state and state.handover_offset_db):
            return report
        return report.model_copy(update={"handover_offset_db": state.handover_offset_db})

    def add_state(self, cell: str, state: CellState, now_s: float) -> Dropped | None:
        """Take a cell's word on its radio, or say why not."""
        if barred := self._barred(cell):
            return barred
        member = state.online or cell in self._cells
        if not member and (state.mask is None or len(self._farewells) >= MAX_CELLS):
            return None
        heard = self._cells.get(cell) or self._newcomer(cell, now_s)
        plan_id = max(_or_none(state.plan_id), _or_none(state.refused_plan_id))
        older = 0 <= plan_id < heard.newest_plan_id
        if state.online and older:
            return "out_of_order"
        # A will is written when its sender connects: only its "offline" is news.
        if state.online or (state.mask is not None and not older):
            heard = replace(heard, state=state, newest_plan_id=max(plan_id, heard.newest_plan_id))
        (self._cells if member else self._farewells)[cell] = replace(
            heard, offline=not state.online
        )
        return None

    def view(self, now_s: float) -> View:
        """The present state, less the cells that are no longer allowed or are long silent."""
        self._cells = {
            cell: heard
            for cell, heard in self._cells.items()
            if self.setup.allows(cell) and not self._is_gone(heard, now_s)
        }
        self.expect(sorted(self.setup.allowed or ()), now_s)
        cells = dict(sorted(self._cells.items()))
        return View(now_s, self.setup, cells, self._listening_since_s)

    def _newcomer(self, cell: str, now_s: float) -> Heard:
        return replace(self._farewells.pop(cell, Heard(now_s)), heard_s=now_s)

    def _is_gone(self, heard: Heard, now_s: float) -> bool:
        if self.setup.allowed is not None:
            return False  # the operator lists it, and must see that it is missing
        silent_after_s = self.setup.silent_after_s(heard.interval_s)
        return (
            now_s - heard.heard_s > silent_after_s + self.setup.policy.forget_after_s
            and now_s - self._listening_since_s > silent_after_s
        )

    def _barred(self, cell: str) -> Dropped | None:
        if not self.setup.allows(cell):
            return "not_allowed"
        if cell not in self._cells and len(self._cells) >= MAX_CELLS:
            return "too_many_cells"
        return None


def _is_older(report: Report, last: Report, past_boots: tuple[str, ...]) -> bool:
    if report.boot != last.boot:
        return report.boot in past_boots
    return report.seq is not None and last.seq is not None and report.seq <= last.seq


def _or_none(plan_id: int | None) -> int:
    return -1 if plan_id is None else plan_id
