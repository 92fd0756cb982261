"""An LTE network in ns-3, run a step at a time, with masks, power and handovers free to change."""

import math
from collections.abc import Iterable, Mapping
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from controller.model.carrier import Carrier
from controller.model.compiled import Floats, Ints
from sim_bts.engine.ns3.arrivals import Arrivals, Packet
from sim_bts.engine.ns3.process import Process
from sim_bts.engine.ns3.reuse import Reuse
from sim_bts.engine.ns3.users import Users
from sim_bts.engine.tally import PING_PONG_S, Tally, delay_histogram

_SUBFRAME_S = 1e-3
_LONGEST_RUN_S = 1.0  # the child notices only between runs that its parent is gone


def usable_blocks(carrier: Carrier) -> int:
    """ns-3 never uses a last block that is shorter than the others."""
    assert carrier.block_prbs is not None
    return carrier.block_prbs.count(carrier.block_prbs[0])


class Lte:
    """Connected users with nothing to send at time 0, and every cell on the whole band.

    Packets are drawn here and followed here; ns-3 says when each has come through. A packet is
    counted at the cell that serves its user at the end of the step.

    - `all_groups`: take a user's MCS from all of its groups of PRBs, and not from the worst.
    - `control_errors`: a user misses grants when its SINR, with all cells on, is low.
    - `hysteresis_db`: by how much a neighbour must beat a user's cell, once offsets are set.
    """

    def __init__(
        self,
        users: Users,
        carrier: Carrier,
        packet_bits: float,
        seed: int = 0,
        *,
        all_groups: bool = True,
        control_errors: bool = True,
        fading: bool = False,
        hysteresis_db: float = 1.0,
        reuse: Reuse | None = None,
        burst_packets: float = 1.0,
        size_tail: float | None = None,
    ) -> None:
        assert carrier.block_prbs is not None
        self.users, self.now_s = users, 0.0
        self._group_prbs, self._blocks = carrier.block_prbs[0], usable_blocks(carrier)
        cells, prbs = len(users.cells), sum(carrier.block_prbs)
        self.serving: Ints = users.home
        """Each user's cell, as ns-3 has it."""
        self._hysteresis_db, self._hands_over = hysteresis_db, False
        self._left: dict[int, tuple[int, float]] = {}
        """By user, the cell that it was last handed over from, and when."""
        self.offered_bits = np.zeros(len(users))
        """By user, since time 0, as are the counts below."""
        self.resent_bits = np.zeros(len(users))
        self.handovers = np.zeros(len(users), np.int64)
        self.lost_links = np.zeros(len(users), np.int64)
        self.sent_subframes = np.zeros((cells, prbs), np.int64)
        """`[cell, PRB]`: how often each was on the air."""
        self._mask_prbs = np.full(cells, self._blocks * self._group_prbs)
        self._arrivals = Arrivals(np.full(len(users), packet_bits), seed, burst_packets, size_tail)
        self._queued: dict[int, Packet] = {}
        self._lengths = np.zeros(len(users), np.int64)
        self._packets = 0
        self.process = Process()
        flags = " ".join(str(int(flag)) for flag in (all_groups, control_errors, fading))
        commands = [f"network {prbs} {self._group_prbs} {cells} {flags} {seed}"]
        for home, row in zip(users.home, 10 ** (users.snr_db / 10), strict=True):
            commands.append(f"user {home} {_pairs((k, row[k]) for k in row.nonzero()[0])}")
        if reuse is not None:
            for k, cell in enumerate(users.cells):
                name, attributes = reuse.attributes(cell, self._group_prbs)
                commands.append(f"reuse {k} {name} {_pairs(attributes.items())}")
        self.process.send([*commands, "start"])

    def close(self) -> None:
        self.process.close()

    def set_masks(self, masks: Mapping[str, str], power_offsets_db: Mapping[str, float]) -> None:
        """A cell without a mask uses every block. The two subframes already scheduled still go."""
        commands = []
        for k, cell in enumerate(self.users.cells):
            mask = masks.get(cell, "1" * self._blocks)[: self._blocks]
            self._mask_prbs[k] = mask.count("1") * self._group_prbs
            commands.append(f"tune {k} {mask} {10 ** (power_offsets_db.get(cell, 0.0) / 10)}")
        self.process.send(commands)

    def set_neighbour_offsets(self, offsets_db: Mapping[str, Mapping[str, float]]) -> None:
        """By serving cell and neighbour; 0 if absent.

        From the first call users are handed over by A3, miss grants, and may lose their links.
        """
        index = {cell: k for k, cell in enumerate(self.users.cells)}
        commands = [] if self._hands_over else [f"handovers {self._hysteresis_db}"]
        self._hands_over = True
        for cell, k in index.items():
            table = offsets_db.get(cell, {}).items()
            commands.append(
                f"offsets {k} {_pairs((index[c], db) for c, db in table if c in index)}"
            )
        self.process.send(commands)

    def advance(self, duration_s: float, arrival_rate: Floats) -> Tally:
        """Run on, at these packets a second for the users whose home each cell is."""
        runs = math.ceil(duration_s / _LONGEST_RUN_S)
        rates = arrival_rate[self.users.home] * self.users.part
        return reduce(add, (self._run(duration_s / runs, rates) for _ in range(runs)))

    def _run(self, duration_s: float, rates: Floats) -> Tally:
        end_s, users = self.now_s + duration_s, len(self.users)
        came = self._arrivals.between(self.now_s, end_s, rates)
        numbered = dict(enumerate(came, self._packets))
        self._queued |= numbered
        self._packets += len(came)
        self.process.send(
            f"packet {k} {p.user} {p.octets} {round(p.at_s * 1e9)}" for k, p in numbered.items()
        )
        answer = self.process.ask(f"run {round(end_s * 1e9)}")
        self.now_s = end_s

        self.serving, delivered, resent, lost_links = np.array(answer["users"]).T
        sent_subframes = np.array(answer["sent_subframes"])
        came_s, came_user, came_octets = _columns(came)
        born_s, left_user, _ = _columns([self._queued.pop(k) for k, _ in answer["departures"]])
        left_s = np.array([at_ns / 1e9 for _, at_ns in answer["departures"]])
        arrivals, departures = (np.bincount(u, minlength=users) for u in (came_user, left_user))
        queue_area = (
            self._lengths * duration_s
            + np.bincount(came_user, end_s - came_s, users)
            - np.bincount(left_user, end_s - left_s, users)
        )
        self._lengths += arrivals - departures
        self.offered_bits += 8 * np.bincount(came_user, came_octets, users)
        self.resent_bits += 8 * resent
        self.lost_links += lost_links
        self.sent_subframes += sent_subframes
        returns = [self._handed_over(*handover) for handover in answer["handovers"]]

        cells = len(self.users.cells)
        by_cell: Any = np.eye(cells, dtype=np.int64)[:, self.serving]
        airtime_s = sent_subframes.sum(axis=1) * _SUBFRAME_S / np.maximum(self._mask_prbs, 1)
        airtime_s = np.minimum(airtime_s, duration_s)
        return Tally(
            duration_s=duration_s,
            arrivals=by_cell @ arrivals,
            departures=by_cell @ departures,
            dropped=np.zeros(cells, np.int64),
            delay_sum_s=1.0 * by_cell @ np.bincount(left_user, left_s - born_s, users),
            queue_area=by_cell @ queue_area,
            length_s=np.column_stack([duration_s - airtime_s, airtime_s]),
            delay_counts=delay_histogram(left_s - born_s),
            backlog=by_cell @ self._lengths,
            served_bits=8.0 * by_cell @ delivered,
            airtime_s=airtime_s,
            handovers=len(returns),
            ping_pongs=sum(returns),
            lost_links=int(lost_links.sum()),
        )

    def _handed_over(self, user: int, source: int, target: int, at_ns: int) -> bool:
        """Count a handover, and say whether it is a ping-pong."""
        self.handovers[user] += 1
        left, left_s = self._left.get(user, (None, 0.0))
        self._left[user] = source, at_ns / 1e9
        return target == left and at_ns / 1e9 - left_s <= PING_PONG_S


def _pairs(pairs: Iterable[tuple[object, object]]) -> str:
    return " ".join(f"{key} {value}" for key, value in pairs)


def _columns(packets: list[Packet]) -> tuple[Floats, Ints, Floats]:
    at_s, user, octets = np.array(packets, np.float64).reshape(-1, 3).T
    return at_s, user.astype(np.int64), octets
