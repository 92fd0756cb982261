"""One simulated cell, as its agent sees it."""

from agents.radio import Measurement, RadioError, Tuning
from controller.protocol.report import Report


class SimulatedRadio:
    """Holds what the engine last counted and the tuning that it is to obey.

    Its levels are at nominal power whatever the offset, as a base station's RSRP is.
    """

    def __init__(self, blocks: int) -> None:
        self.tuning = Tuning(mask="1" * blocks)
        self.retunes = 0
        self.counted: Report | None = None

    async def measure(self) -> Measurement:
        counted = self.counted
        if counted is None:
            raise RadioError("nothing is counted yet")
        return Measurement(
            arrival_rate=counted.arrival_rate,
            packet_bits=counted.packet_bits,
            interval_s=counted.interval_s,
            backlog_packets=counted.backlog_packets,
            delay_s=counted.delay_s,
            utilisation=counted.utilisation,
            served_bps=counted.served_bps,
            users=counted.users,
            efficiency=counted.efficiency,
            per_user=counted.per_user,
            mask=self.tuning.mask,
        )

    async def apply(self, tuning: Tuning) -> None:
        held = self.tuning
        if len(tuning.mask) != len(held.mask):
            raise RadioError(
                f"the mask has {len(tuning.mask)} blocks and this radio {len(held.mask)}; "
                "give bandplan-sim the controller's config with --config"
            )
        self.retunes += (tuning.mask, tuning.power_offset_db) != (held.mask, held.power_offset_db)
        self.tuning = tuning
