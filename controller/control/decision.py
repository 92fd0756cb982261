"""What one period decided."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from controller.protocol.cell import CellPlan
from controller.protocol.plan import CellForecast, Plan
from controller.protocol.report import Report

Action = Literal["waiting", "kept", "replanned"]
Confirmation = Literal["confirmed", "pending", "unconfirmed", "refused", "unknown"]
"""`pending` still has time, `unconfirmed` is overdue, `unknown` has no state or no command."""


class Measured(NamedTuple):
    """What a cell's own counters show. What it does not count is None, or false."""

    load: float | None = None
    calibration: float | None = None
    saturated: bool = False
    backlog_growing: bool = False
    model_mismatch: bool = False


_NOTHING = Measured()


@dataclass(frozen=True, slots=True, kw_only=True)
class CellView:
    """One cell as the decision saw it. What is not known is None."""

    report: Report | None
    report_age_s: float | None
    silent: bool
    """It does not report, and its time to do so is up."""
    offline: bool
    pinned: bool
    """By the config."""
    demand: float | None
    """Packets a second that it is planned for: smoothed, with its backlog."""
    mask: str | None
    """What the plan takes it to use. For a silent or refusing cell, that is not its command."""
    power_offset_db: float
    radio_mask: str | None
    """What its radio last confirmed."""
    confirmation: Confirmation
    error: str | None
    """The radio's words, if it refused."""
    forecast: CellForecast | None
    """Share, load and delay under `mask`."""
    measured: Measured = _NOTHING
    handover_offset_db: float | None = None
    """None while offsets are off."""
    unsolved: bool = False
    doubted: bool = False


@dataclass(frozen=True, kw_only=True)
class Decision:
    action: Action
    reason: str
    """One sentence: what was done and why."""
    plan: Plan | None
    """The plan in force, or in a dry run the one that would be. None before the first."""
    plan_is_new: bool
    """Whether `plan` has a new `plan_id`, and is to be published."""
    commands: Mapping[str, CellPlan]
    """The standing command of every cell that has one."""
    to_send: tuple[str, ...]
    """Cells whose command is new. Always empty in a dry run."""
    retuned: tuple[str, ...]
    """Cells whose mask or power changed, or in a dry run would have. A first mask is no retune."""
    removed: tuple[str, ...]
    """Cells that have left since the last decision."""
    cells: Mapping[str, CellView]
    """In order of id."""
    solved: Plan | None
    """The solver's answer, taken or not; None in a period that did not need one."""
    delay_s: float | None
    """Predicted mean delay of the masks in force; None if unknown or overloaded."""
    switch_delay_s: float
    undone: bool = False
    """Whether it took back a change that measured worse."""
    stepped: tuple[str, ...] = ()
    """Cells whose handover offset changed, or in a dry run would have."""
    handed_over: Mapping[str, float] = field(default_factory=dict)
    """The packets a second that this brings each cell, for `Inbox.expect_handovers`."""

    def messages(self, unix_s: float, cells: Iterable[str] | None = None) -> dict[str, CellPlan]:
        """The new commands, or those of `cells`, timed so that all switch together."""
        timing = {
            "switch_at_s": unix_s + self.switch_delay_s,
            "switch_within_s": self.switch_delay_s,
        }
        chosen = self.to_send if cells is None else cells
        return {cell: self.commands[cell].model_copy(update=timing) for cell in chosen}
