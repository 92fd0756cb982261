"""How the loop behaves. No NumPy here: checking a config must start quickly."""

from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field

from controller.model.carrier import Carrier
from controller.model.settings import Settings
from controller.runtime.yaml_file import Section

_MISSED_REPORTS = 3
_DWELL_PERIODS = 6
_UNKNOWN_INTERVAL_S = 10.0
_LONGEST_INTERVAL_S = 3600.0


class Policy(Section):
    """When traffic has changed, when that is worth a retune, and when a cell is gone."""

    smoothing: bool = True
    """Filter the noise out of rates and levels. Off, each report is taken at its word."""
    drain_s: Annotated[float, Field(gt=0, le=1e6)] = 10.0
    """A queue that has built up counts as the traffic that would clear it in this time."""
    min_gain: Annotated[float, Field(ge=0, le=1)] = 0.03
    """What each retuned cell must buy, as a part of the mean cell's delay."""
    do_no_harm: bool = True
    """Leave full reuse only for a sure gain, and undo a change that measures worse."""
    switch_delay_s: Annotated[float, Field(ge=0, le=3600)] | None = None
    """From publishing to the moment when all cells switch. Unset: a tenth of the period."""
    handover_dwell_s: Annotated[float, Field(gt=0, le=1e6)] | None = None
    """The least time between two steps of the handover offsets. Unset: six periods."""
    silent_after_s: Annotated[float, Field(gt=0, le=1e7)] | None = None
    """A cell with no report for this long is silent. Unset: three missed reports."""
    forget_after_s: Annotated[float, Field(gt=0, le=1e9)] = 3600.0
    """A cell that has been silent for this long leaves the plan."""


@dataclass(frozen=True, kw_only=True)
class Setup:
    """All of the configuration that a decision depends on."""

    period_s: float = 5.0
    carrier: Carrier = field(default_factory=lambda: Carrier(20e6, 100))
    settings: Settings = field(default_factory=Settings)
    policy: Policy = field(default_factory=Policy)
    allowed: frozenset[str] | None = None
    """The cells that may join; None lets any in."""
    dry_run: bool = False

    @property
    def whole_band(self) -> str:
        return "1" * (self.carrier.blocks or 1)

    @property
    def switch_delay_s(self) -> float:
        delay_s = self.policy.switch_delay_s
        return self.period_s / 10 if delay_s is None else delay_s

    @property
    def handover_dwell_s(self) -> float:
        return self.policy.handover_dwell_s or _DWELL_PERIODS * self.period_s

    @property
    def confirm_within_s(self) -> float:
        """How long a radio has to confirm a command."""
        return _MISSED_REPORTS * self.period_s + self.switch_delay_s

    def silent_after_s(self, interval_s: float | None) -> float:
        """How long a cell that reports at this interval may say nothing."""
        if self.policy.silent_after_s is not None:
            return self.policy.silent_after_s
        interval_s = min(interval_s or _UNKNOWN_INTERVAL_S, _LONGEST_INTERVAL_S)
        return _MISSED_REPORTS * max(self.period_s, interval_s)

    def awaited_for_s(self, interval_s: float | None) -> float:
        """How long every mask may be held for one cell's report. A slow cell is planned around."""
        slow = (interval_s or 0) > _UNKNOWN_INTERVAL_S
        longest_s = _MISSED_REPORTS * max(self.period_s, 0 if slow else _UNKNOWN_INTERVAL_S)
        return min(self.silent_after_s(interval_s), longest_s)

    def allows(self, cell: str) -> bool:
        return self.allowed is None or cell in self.allowed
