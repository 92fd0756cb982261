"""Users on the move: where they are, who serves them, and what the cells report of them."""

from collections.abc import Sequence

import numpy as np

from agents.grouping import group_samples
from controller.model.compiled import Floats, Ints
from controller.model.reading import runs_of
from controller.protocol.limits import MAX_USERS
from controller.protocol.report import UserGroup
from sim_bts.engine import Queues
from sim_bts.engine.a3 import A3
from sim_bts.engine.state import NONE
from sim_bts.engine.user_service import in_coverage
from sim_bts.scenario.truth import Users
from sim_bts.scenario.world import World
from sim_bts.topology.hearing import Hearing
from sim_bts.topology.shadowing import Shadowing
from sim_bts.topology.walking import Walk


class Roaming:
    """Call `walk_to`, `gather` and `hand_over` in any mix, and then `seat` the users in queues."""

    def __init__(self, world: World, seed: int) -> None:
        topology, truth = world.topology, world.scenario.truth
        self._world = world
        self._true = Hearing.of(topology.cells, topology.users)
        self._believed = Hearing.of(topology.cells, world.believed_users)
        self._home = self._true.heard[:, 0]
        self._own_weight = np.array([group.weight for own in topology.users for group in own])
        self._reached = in_coverage(world.network)
        self._weigh(self._own_weight)
        self._offered = np.zeros(len(self._home))
        self._errors = Shadowing(truth.level_error_db, world.scenario.seed + (1 << 32), 0.0)
        self._walkers, self._walk = _walkers(world, seed)
        self._told: dict[int, tuple[bytes, Sequence[UserGroup]]] = {}
        self.a3 = A3(topology.cells, self._home, truth.handover_hysteresis_db)
        # A drive test may find a user on a weak cell. What holds it there is taken to last.
        rival_dbm = np.where(self._rivals == NONE, -np.inf, self._true.level_dbm).max(axis=1)
        short_db = rival_dbm - self._true.level_dbm[:, 0] - truth.handover_hysteresis_db
        self._held_db = np.zeros_like(self._true.level_dbm)
        self._held_db[:, 0] = np.maximum(short_db, 0)
        self._held_db[self._walkers] = 0

    def walk_to(self, t_s: float) -> bool:
        """Whether anybody walks."""
        if self._walk is None:
            return False
        who = self._walkers
        at = self._walk.places(t_s, self.a3.serving[who], self._true.heard.shape[1] - 1)
        self._true = self._true.with_rows(who, at.heard, at.level_dbm, at.floor_dbm)
        # A walker's lasting errors go by its number and the cell's, as shadowing goes by positions.
        pairs = (np.stack([k, k], axis=-1).astype(np.float64) for k in (who, at.heard))
        wrong_dbm = (at.level_dbm + self._errors.gain_db(*pairs)).clip(-300, 300).round(2)
        self._believed = self._believed.with_rows(who, at.heard, wrong_dbm, at.floor_dbm)
        # Coverage goes by the strongest cell, so that it is the same under every scheme.
        strongest = self.a3.serving.copy()
        strongest[who] = at.heard[np.arange(len(who)), at.level_dbm.argmax(axis=1)]
        network, group = self._true.network(self._world.network, strongest, self._weight)
        self._reached[who] = in_coverage(network)[group[who]]
        self._told.clear()
        return True

    def gather(self, factor: Floats) -> None:
        """A crowd multiplies each place's traffic by this."""
        self._weigh(self._own_weight * factor)

    def hand_over(self, now_s: float) -> bool:
        return self.a3.hand_over(self._rivals, self._true.level_dbm + self._held_db, now_s)

    def seat(self, queues: Queues) -> None:
        network, group = self._true.network(self._world.network, self.a3.serving, self._weight)
        queues.set_users(network, group, self._weight, self._reached.copy())

    def offer(self, packets: Floats) -> None:
        """So many were due to come to each home's places."""
        self._offered += packets[self._home] * self._part

    def users(self) -> Users:
        """Whom each cell serves now, weighted by their traffic since the last call."""
        offered, self._offered = self._offered, np.zeros(len(self._home))
        users: list[Sequence[UserGroup]] = [()] * len(self._world.topology)
        for own in runs_of(self.a3.serving):
            weight = offered[own] if offered[own].any() else self._weight[own]
            if weight.any():
                cell = int(self.a3.serving[own[0]])
                users[cell] = self._groups(cell, own, weight / weight.sum())
        return tuple(users)

    @property
    def _rivals(self) -> Ints:
        heard = self._true.heard
        return np.where(heard < len(self._world.topology), heard, NONE)

    def _weigh(self, weight: Floats) -> None:
        self._weight, self._part = weight, weight / np.bincount(self._home, weight)[self._home]

    def _groups(self, cell: int, own: Ints, part: Floats) -> Sequence[UserGroup]:
        # Rounded, so that steady traffic gives the very same report.
        key = own.tobytes() + part.astype(np.float32).tobytes()
        if cell not in self._told or self._told[cell][0] != key:
            weight = np.array([float(f"{x:.6g}") for x in part.tolist()])
            groups: Sequence[UserGroup] = self._believed.groups(own, cell, weight)
            if len(groups) > MAX_USERS:
                samples = [(g.weight, g.signal_dbm, g.neighbours) for g in groups]
                groups = group_samples(samples, float(np.median([g.floor_dbm for g in groups])))
            self._told[cell] = key, groups
        return self._told[cell][1]


def _walkers(world: World, seed: int) -> tuple[Ints, Walk | None]:
    config, topology = world.scenario.walking, world.topology
    if config is None:
        return np.zeros(0, np.int64), None
    assert topology.radios is not None
    xy_m, random = topology.group_xy_m, np.random.default_rng([seed, *b"walking"])
    who = np.sort(random.permutation(len(xy_m))[: max(round(config.part * len(xy_m)), 1)])
    everything = np.vstack([xy_m, topology.xy_m])
    area_m = np.array([everything.min(axis=0), everything.max(axis=0)])
    return who, Walk(topology.radios, xy_m[who], area_m, config.speed_m_s, config.range_m, random)
