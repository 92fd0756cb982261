"""Our queues as the closed loop's engine."""

import itertools
from collections.abc import Mapping

from controller.model.compiled import Floats
from controller.protocol.report import Report
from sim_bts.closed_loop.engines import Tunings
from sim_bts.engine import Tally
from sim_bts.scenario.world import World


class QueueEngine:
    """Our own interacting queues."""

    def __init__(self, world: World, seed: int) -> None:
        self._world, self._seed, self._queues = world, seed, world.queues(seed)
        self._masks: Mapping[str, str] = {}
        self._periods = itertools.count()
        self._carrier = world.scenario.controller.carrier

    def tune(self, tunings: Tunings) -> None:
        self._masks = tunings.masks
        self._queues.set_masks(
            tunings.masks, self._carrier, tunings.power_offsets_db, tunings.centre_blocks
        )

    def advance(self, duration_s: float, arrival_rate: Floats) -> Tally:
        return self._queues.advance(duration_s, arrival_rate)

    def reports(self, tally: Tally) -> tuple[Report, ...]:
        return self._world.reports(tally, self._masks, next(self._periods), self._seed)

    def close(self) -> None:
        pass
