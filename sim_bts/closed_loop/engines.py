"""What the closed loop needs of a simulator."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from controller.model.compiled import Floats
from controller.protocol.report import Report
from sim_bts.engine import Tally
from sim_bts.engine.ns3.reuse import Reuse


@dataclass(frozen=True)
class Tunings:
    """What the cells are set to. A cell that is not named has the whole band at nominal power."""

    masks: Mapping[str, str] = field(default_factory=dict)
    power_offsets_db: Mapping[str, float] = field(default_factory=dict)
    centre_blocks: tuple[int, ...] = ()
    """For the queues: the common band of strict fractional reuse."""
    reuse: Reuse | None = None
    """For ns-3: one of its own frequency-reuse algorithms. It holds from the start to the end."""
    handover_offsets_db: Mapping[str, float] = field(default_factory=dict)
    """Each cell's own, which it only reports. Users go by `neighbour_offsets_db`."""
    neighbour_offsets_db: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """By serving cell and neighbour, the cell individual offset; 0 if absent."""


class Engine(Protocol):
    """A network at time 0 with empty queues. One seed gives the same packets under any tunings."""

    def tune(self, tunings: Tunings) -> None:
        """Obey these from now on."""

    def advance(self, duration_s: float, arrival_rate: Floats) -> Tally:
        """Run on, at these packets a second for each cell."""

    def reports(self, tally: Tally) -> tuple[Report, ...]:
        """What the cells say of the stretch since their last reports, which `tally` counts."""

    def close(self) -> None:
        """Give up what the engine holds. Another thread may call this while it runs."""
