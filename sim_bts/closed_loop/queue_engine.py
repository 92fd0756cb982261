"""Our queues as the closed loop's engine."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from controller.model.compiled import Floats
from controller.protocol.report import Report
from sim_bts.closed_loop.engines import Tunings
from sim_bts.closed_loop.roaming import Roaming
from sim_bts.engine import Tally
from sim_bts.scenario.world import World, check_per_user

_LOOK_EVERY_S = 1.0
_SAME_TIME_S = 1e-9


class QueueEngine:
    """Our own interacting queues.

    Users look for a better cell when offsets change, and then each whole second for as long as any
    walks or is handed over. `traffic_s` tells which moment of the scenario is being played.
    """

    def __init__(
        self, world: World, seed: int, traffic_s: Callable[[], float] | None = None
    ) -> None:
        self._world, self._seed, self._queues = world, seed, world.queues(seed)
        self._traffic_s = traffic_s or (lambda: self._queues.now_s)
        self._masks: Mapping[str, str] = {}
        self._offsets_db: Mapping[str, Mapping[str, float]] = {}
        self._periods = itertools.count()
        self._carrier = world.scenario.controller.carrier
        self._roaming = Roaming(world, seed) if world.scenario.walking or world.crowd else None
        self._look_s = _LOOK_EVERY_S if world.scenario.walking else math.inf
        self._gathered_s: float | None = None

    def tune(self, tunings: Tunings) -> None:
        self._masks = tunings.masks
        self._queues.set_masks(
            tunings.masks, self._carrier, tunings.power_offsets_db, tunings.centre_blocks
        )
        offsets_db = {c: t for c, t in tunings.neighbour_offsets_db.items() if any(t.values())}
        if offsets_db != self._offsets_db:
            check_per_user(self._world.topology, "handover offsets")
            self._offsets_db = offsets_db
            self._roaming = roaming = self._roaming or Roaming(self._world, self._seed)
            roaming.a3.set_offsets(offsets_db)
            self._look(roaming, walked=False)

    def advance(self, duration_s: float, arrival_rate: Floats) -> Tally:
        queues, roaming = self._queues, self._roaming
        if roaming is None:
            return queues.advance(duration_s, arrival_rate)
        if self._world.crowd and self._gathered_s != (t_s := self._traffic_s()):
            self._gathered_s = t_s
            roaming.gather(self._world.crowd.at_places(t_s))
            roaming.seat(queues)
        roaming.offer(duration_s * arrival_rate)
        total: Tally | None = None
        while total is None or duration_s > _SAME_TIME_S:
            if self._look_s - queues.now_s <= _SAME_TIME_S:
                self._look(roaming, roaming.walk_to(self._look_s))
            part_s = min(duration_s, self._look_s - queues.now_s)
            tally = queues.advance(part_s, arrival_rate)
            total, duration_s = total + tally if total else tally, duration_s - part_s
        a3 = roaming.a3
        total = replace(total, handovers=a3.handovers, ping_pongs=a3.ping_pongs)
        a3.handovers = a3.ping_pongs = 0
        return total

    def reports(self, tally: Tally) -> tuple[Report, ...]:
        users = self._roaming.users() if self._roaming else None
        return self._world.reports(tally, self._masks, next(self._periods), self._seed, users)

    def close(self) -> None:
        pass

    def _look(self, roaming: Roaming, walked: bool) -> None:
        now_s = self._queues.now_s
        moved = roaming.hand_over(now_s) or walked
        if moved:
            roaming.seat(self._queues)
        if walked or not self._world.scenario.walking:  # retuning never shifts the walkers' steps
            looks = math.floor(now_s / _LOOK_EVERY_S + _SAME_TIME_S) + 1
            self._look_s = looks * _LOOK_EVERY_S if moved else math.inf
