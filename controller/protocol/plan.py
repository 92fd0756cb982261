"""The controller's answer for the whole network."""

from typing import Literal

from pydantic import Field

from controller.protocol.fields import CellId, Mask, Message, PlanId, PrbRange, Version

Scheme = Literal["conservative", "refined", "orthogonal", "full-reuse"]
Status = Literal["optimal", "feasible", "overloaded"]
DelayModelName = Literal["worst-case", "lumped-chain", "load-coupling", "on-off"]


class Pattern(Message):
    """Cells that transmit together, and their part of the band."""

    cells: tuple[CellId, ...]
    share: float
    bandwidth_hz: float


class CellForecast(Message):
    """What a plan gives one cell: under the masks if there are any, else under the patterns."""

    share: float
    """The part of the band that the cell may use."""
    load: float | None
    """Arrival rate over service rate; 1 or more falls short. Null if it cannot be served at all."""
    delay_s: float | None
    """Null for a cell that is idle or falls short."""
    arrival_rate: float | None = None
    """Packets a second once the plan's handovers are done, if it has any for this cell."""


class Handover(Message):
    """Traffic that a plan's offsets move from one cell to another."""

    source: CellId
    target: CellId
    bits_per_s: float


class Plan(Message):
    """How the band is shared."""

    v: Version = 1
    plan_id: PlanId | None = None
    """Set by the daemon; only grows."""
    scheme: Scheme
    status: Status
    delay_s: float | None
    """Mean packet delay of `patterns`; null when overloaded, 0 with no traffic."""
    lower_bound_s: float | None
    """Proved for the scheme's problem, or null. With weights it bounds `weighted_delay_s`."""
    headroom: float | None
    """Largest factor on all arrival rates that the network can carry; null with no traffic."""
    solve_s: float
    patterns: tuple[Pattern, ...]
    masks: dict[CellId, Mask] | None = None
    """A character a block, lowest frequency first."""
    mask_delay_s: float | None = None
    prbs: dict[CellId, tuple[PrbRange, ...]] | None = None
    """The masks as PRB ranges, on an LTE or NR carrier."""
    power_offsets_db: dict[CellId, float] | None = None
    """Power density above nominal, with power control."""
    handover_offsets_db: dict[CellId, float] | None = None
    """If they are on. A user goes to the cell with the highest level plus offset."""
    handovers: tuple[Handover, ...] | None = None
    """What those move from where it was reported, the largest first; at most 100."""
    calibration: dict[CellId, float] | None = None
    """The factor on each cell's rates, for those whose utilisation has corrected the model."""
    weighted_delay_s: float | None = None
    """The mean that is minimised when cells have weights."""
    sum_rate_bps: float | None = None
    """Weighted sum of worst-case rates, under the sum-rate objective."""
    models: tuple[DelayModelName, ...] = ()
    """The delay models behind the figures; independent groups of cells may differ."""
    short_cells: tuple[CellId, ...] = ()
    """Cells whose traffic is more than the plan can serve."""
    doubted_cells: tuple[CellId, ...] | None = None
    """Cells that claim to hear more than their neighbours bear out, and are planned for less."""
    failed_cells: tuple[CellId, ...] | None = None
    """Cells for which the solver failed. They keep their masks, and `notes` has the error."""
    bottleneck_cells: tuple[CellId, ...] = ()
    """Cells that limit `headroom`, the tightest first."""
    cells: dict[CellId, CellForecast] = Field(default_factory=dict)
    notes: tuple[str, ...] = ()
    """Sentences for a person, such as why another model took over."""

    @property
    def sent_status(self) -> Status:
        """`status` is of the patterns. This is of what cells are sent: the masks, if any."""
        if self.short_cells:
            return "overloaded"
        as_good = not self.masks or (self.mask_delay_s or 0) <= (self.delay_s or 0) * (1 + 1e-9)
        # Under weights or the sum rate, a plain mean as low as the patterns' proves nothing.
        alike = not self.masks or self.mask_delay_s == self.delay_s
        plain = self.weighted_delay_s is None and self.sum_rate_bps is None
        proved = self.status == "optimal" and (as_good if plain else alike)
        return "optimal" if proved else "feasible"
