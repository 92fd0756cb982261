"""What the running controller is doing, and why: the body of `GET /api/v1/status`.

The live page and `bandplan status` show this and nothing else. Ages are in seconds before the
answer was made, by the controller's monotonic clock, so a reader needs no clock of its own.
"""

from typing import Literal

from controller.protocol.fields import CellId, Mask, Message, PlanId, Version
from controller.protocol.plan import Scheme
from controller.protocol.plan import Status as PlanStatus
from controller.protocol.report import Position

ROUTE = "/api/v1/status"

Health = Literal["ok", "waiting", "warning", "critical"]
Role = Literal["active", "standby"]
Confirmation = Literal["confirmed", "pending", "unconfirmed", "refused", "unknown"]


def local_url(host: str, port: int) -> str:
    """Where this machine reaches a server that listens on `host`."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


class Alarm(Message):
    """Something that needs an operator."""

    kind: str
    """A fixed word for programs."""
    severity: Literal["warning", "critical"]
    """`warning` or `critical`."""
    text: str
    """What is wrong."""
    remedy: str
    """What to do about it."""


class PlanSummary(Message):
    """The plan in force, under the latest traffic."""

    plan_id: PlanId | None
    """Only grows."""
    status: PlanStatus
    """`optimal`, `feasible` or `overloaded`, from the last solve."""
    predicted_delay_s: float | None
    """Mean packet delay of the masks in the scheme's model; null when overloaded."""
    reported_delay_s: float | None
    """Mean of the delays that cells measured, weighted by their traffic."""
    gap: float | None
    """How far the masks may be above the optimum, as a part of their delay; null if unproved."""
    headroom: float | None
    """Largest factor on all traffic that the network can carry; null with no traffic."""
    calibrated: bool = False
    """Whether measured utilisation corrects all cells with traffic; else `headroom` is a guess."""
    bottleneck_cells: tuple[CellId, ...]
    """Cells that limit `headroom`, the tightest first."""
    notes: tuple[str, ...]
    """The solver's remarks."""


class CellStatus(Message):
    """One cell, as of the last period. What is not known is null."""

    cell: CellId
    """Its id."""
    report_age_s: float | None = None
    """Since its last good report."""
    silent: bool = False
    """It stopped reporting, and is taken to be still on the air."""
    short: bool = False
    """It has more traffic than its mask can serve."""
    pinned: bool = False
    """The config fixes its mask."""
    duplicate: bool = False
    """Two stations report under its id."""
    unsolved: bool = False
    """The solver failed for its group of cells, so it keeps its mask."""
    doubted: bool = False
    """It claims to hear more than its neighbours bear out, and is planned for less."""
    arrival_rate: float | None = None
    """Packets a second, as reported."""
    backlog_packets: float | None = None
    """Packets queued, as reported."""
    load: float | None = None
    """Traffic over service rate; 1 or more falls short."""
    measured_load: float | None = None
    """The utilisation that it reported, over the last few reports."""
    calibration: float | None = None
    """The factor on its modelled rates that its utilisation calls for."""
    saturated: bool = False
    """It reports that it is on the air all the time."""
    backlog_growing: bool = False
    """Its queue is longer than chance explains, and has been growing."""
    model_mismatch: bool = False
    """Its measured and predicted load have stayed 0.15 apart, or its counter cannot be right."""
    share: float | None = None
    """The part of the band that `mask` holds."""
    predicted_delay_s: float | None = None
    """Null when it is idle or falls short."""
    reported_delay_s: float | None = None
    """As the cell measured it."""
    mask: Mask | None = None
    """What the plan gives it."""
    radio_mask: Mask | None = None
    """What its radio last said that it uses."""
    power_offset_db: float = 0.0
    """Planned power density above nominal."""
    handover_offset_db: float | None = None
    """Planned; above its neighbours' it draws users. Null while offsets are off."""
    confirmation: Confirmation = "unknown"
    """`confirmed`, `pending`, `unconfirmed`, `refused` or `unknown`."""
    error: str | None = None
    """The radio's words, if it refused."""
    position: Position | None = None
    """As reported."""


class Sample(Message):
    """The network's mean delay in one period."""

    age_s: float
    """Since that period."""
    predicted_delay_s: float | None
    """As in `plan`."""
    reported_delay_s: float | None
    """As in `plan`."""


class Event(Message):
    """What one period did, or a run of periods that did the same."""

    age_s: float
    """Since the last period of the run."""
    action: str
    """`replanned`, `kept`, `waiting` or `failed`."""
    reason: str
    """One sentence on why, from the last period of the run."""
    plan_id: PlanId | None = None
    """The plan in force afterwards."""
    retuned_cells: int = 0
    """How many masks changed."""
    periods: int = 1
    """The length of the run."""


class Status(Message):
    """The whole answer."""

    v: Version = 1
    """Fields may be added within a version."""
    version: str
    """The controller's release."""
    uptime_s: float
    """Since it started."""
    health: Health
    """`ok`, `waiting` while it cannot plan yet, or the worst severity among `problems`."""
    summary: str
    """The state in one sentence."""
    problems: tuple[Alarm, ...]
    """The worst first."""
    mqtt_connected: bool
    """Whether the broker link is up."""
    role: Role
    """`active`, or `standby` while another controller commands."""
    dry_run: bool
    """Plans are shown, and no cell is commanded."""
    scheme: Scheme
    """As configured."""
    period_s: float
    """As configured."""
    bandwidth_hz: float
    """What carries data."""
    block_shares: tuple[float, ...]
    """Each block's part of the band, lowest frequency first."""
    plan: PlanSummary | None
    """Null before the first plan."""
    cells: tuple[CellStatus, ...]
    """In order of id."""
    history: tuple[Sample, ...]
    """Up to 360 recent periods, the oldest first."""
    decisions: tuple[Event, ...]
    """Up to 30, the newest first. A run of periods that change nothing is one entry."""
