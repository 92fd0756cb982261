"""The queues of a whole network, run a step at a time, with masks and traffic free to change."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from controller.model.allocation import Allocation
from controller.model.carrier import Carrier
from controller.model.compiled import Bools, Floats, Ints
from controller.model.network import IDLE_RATE, Network
from controller.protocol.errors import InputError, shown
from sim_bts.engine.events import offer_afresh, run_events
from sim_bts.engine.places import follow_users, origins_of
from sim_bts.engine.service import cut_up, lay_out
from sim_bts.engine.sharing import no_shares, share_afresh
from sim_bts.engine.state import NONE, Counts, State, Traffic
from sim_bts.engine.tally import DELAY_BINS, Tally
from sim_bts.engine.user_service import Limits, UserService, in_coverage, share_out

_MOST_PACKETS = 1 << 25  # 400 MB, shared equally among the queues; half as many per-user ones
_FIRST_POOL = 1024


class Queues:
    """Empty queues at time 0, with every cell on the whole band.

    One seed gives the same arrivals under any allocation and however time is cut into steps. In
    the network's `per_user` cells it gives each the same user group and size too.

    - `adaptive`: a cell is served faster while its neighbours are idle. False gives worst-case
      rates, under which the queues are independent.
    - `burst_packets`: the mean size of the geometric bursts in which packets come; 1 is Poisson.
    - `size_tail`: a Pareto index above 1 for heavy-tailed packet sizes; None is exponential.
    - `worst_block`: a user of a per-user cell gets its worst block's rate on all of its blocks.
    - `lengths`: queue lengths from 0 up to this are timed one by one.
    """

    def __init__(
        self,
        network: Network,
        seed: int = 0,
        *,
        adaptive: bool = True,
        burst_packets: float = 1.0,
        size_tail: float | None = None,
        worst_block: bool = False,
        lengths: int = 1,
    ) -> None:
        if not 1 <= burst_packets < math.inf:
            raise InputError(f"burst_packets: got {shown(burst_packets)}; use 1 or more")
        if size_tail is not None and not size_tail > 1:
            raise InputError(f"size_tail: got {shown(size_tail)}; use more than 1, or none")
        if seed < 0:
            raise InputError(f"seed: got {shown(seed)}; use 0 or more")
        self.network = network
        self.now_s = 0.0
        self._adaptive, self._lengths = adaptive, max(lengths, 1)
        self._burst_packets, self._size_tail = float(burst_packets), float(size_tail or math.inf)
        self._worst_block, self._reached = worst_block, in_coverage(network)
        cells = len(network)
        random = np.random.default_rng([seed, *b"queues"])
        arrival_stream, packet_streams = random.integers(2**64, size=(2, cells), dtype=np.uint64)
        self._state = State(
            arrival_s=np.full(cells, math.inf),
            offer_s=np.full(cells, math.inf),
            next_gap_s=np.zeros(cells),
            changed_s=np.zeros(cells),
            length=np.zeros(cells, np.int64),
            busy=np.zeros(cells, np.bool_),
            sending=np.zeros((2, cells), np.bool_),
            size_scale=np.ones(cells),
            arrival_stream=arrival_stream,
            packet_streams=packet_streams,
            service_stream=np.zeros(cells, np.uint64),
            head=np.zeros(cells, np.int64),
            tail=np.zeros(cells, np.int64),
            born_s=np.zeros(0),
            behind=np.zeros(0, np.int32),
            free=np.full(1, NONE),
        )
        self._shares = no_shares(cells, len(self._reached))
        links, places = network.links, np.arange(len(self._reached))
        self._origins = origins_of(links.group_start, links.weight, self._reached, places, network)
        self._users: UserService | None = None
        self._rate = np.zeros(cells)
        self._packets_to_next = random.exponential(burst_packets, cells)
        self._in_force: tuple[bytes, ...] = ()
        self.set_allocation(Allocation(np.ones((1, cells), np.bool_), np.ones(1)))

    @property
    def worst_rate(self) -> Floats:
        """Each cell's packets a second while all others transmit."""
        return self._limits.worst_rate

    @property
    def best_rate(self) -> Floats:
        """Each cell's packets a second while no other does."""
        return self._limits.best_rate

    @property
    def unevenness(self) -> Floats:
        """What unequal users multiply the second moment of each cell's service times by."""
        return self._limits.unevenness

    def set_masks(
        self,
        masks: Mapping[str, str],
        carrier: Carrier,
        power_offsets_db: Mapping[str, float] | None = None,
        centre_blocks: Collection[int] = (),
    ) -> None:
        """Obey these masks from now on; a cell without one uses every block.

        `centre_blocks` makes it strict fractional reuse: each cell serves the users that
        interference hurts least on those blocks, and the others on the rest of its mask.
        """
        allocation = Allocation.from_masks(self.network.cells, masks, carrier)
        centre = np.zeros(len(allocation.share), np.bool_)
        if strays := [block for block in centre_blocks if not 0 <= block < len(centre)]:
            raise InputError(f"centre_blocks: got {strays[0]}; use 0 to {len(centre) - 1}")
        centre[list(centre_blocks)] = True
        self.set_allocation(allocation, power_offsets_db, centre)

    def set_allocation(
        self,
        allocation: Allocation,
        power_offsets_db: Mapping[str, float] | None = None,
        centre: Bools | None = None,
    ) -> None:
        """Obey these patterns from now on. Setting what is already in force changes nothing."""
        offsets_db = np.zeros(len(self.network))
        if power_offsets_db:
            offsets_db[:] = [power_offsets_db.get(cell, 0.0) for cell in self.network.cells]
        if centre is None:
            centre = np.zeros(len(allocation.share), np.bool_)
        wanted = tuple(
            a.tobytes() for a in (allocation.active, allocation.share, offsets_db, centre)
        )
        if wanted == self._in_force:
            return
        self._in_force, self._tuning = wanted, (allocation, offsets_db, centre)
        self._lay_out()

    def set_users(self, network: Network, group: Ints, weight: Floats, reached: Bools) -> None:
        """Go on with the same per-user cells as `network` has them. Packets follow their users.

        The arrays are by place (see `places`): its group in `network`, its weight among its home's
        places, and whether its packets come at all.
        """
        assert self._users is not None
        share_afresh(self._state, self._shares, self._users, self._users, self._links, self.now_s)
        was, self.network = self._origins, network
        self._origins = origins_of(was.start, weight, reached, group, network)
        self._reached = np.zeros(len(network.links.weight), np.bool_)
        self._reached[group] = reached
        self._lay_out(was.group)

    def _lay_out(self, groups_before: Ints | None = None) -> None:
        allocation, offsets_db, centre = self._tuning
        powered = self.network.with_power(offsets_db) if offsets_db.any() else self.network
        self._links = powered.links
        pieces, per_user = cut_up(self._links, allocation, centre), self.network.per_user
        self._service = lay_out(self._links, pieces, self._adaptive, per_user)
        offer_afresh(self._state, self._service, np.flatnonzero(~per_user), self.now_s)
        limits = Limits(self._service.sure_rate, self._service.most_rate, np.ones(len(per_user)))
        if per_user.any():
            users, own = share_out(
                powered, pieces, self._reached, self._adaptive, self._worst_block
            )
            before, self._users = self._users or users, users
            if groups_before is not None:
                moves = groups_before, self._origins.group, users.group_start, users.band
                before, self._shares = users, follow_users(self._state, self._shares, *moves)
            share_afresh(self._state, self._shares, before, users, self._links, self.now_s)
            limits = Limits(*np.where(per_user, own, limits))
        self._limits = limits

    def advance(self, duration_s: float, arrival_rate: Floats | None = None) -> Tally:
        """Run on, at these packets a second for each cell, or else at the network's own."""
        if not 0 < duration_s < math.inf:
            raise InputError(f"duration_s: got {shown(duration_s)}; use a time above 0")
        self._set_rates(self.network.arrival_rate if arrival_rate is None else arrival_rate)
        cells = len(self.network)
        counts = Counts(
            arrivals=np.zeros(cells, np.int64),
            departures=np.zeros(cells, np.int64),
            dropped=np.zeros(cells, np.int64),
            delay_sum_s=np.zeros(cells),
            queue_area=np.zeros(cells),
            length_s=np.zeros((cells, self._lengths + 1)),
            delay_counts=np.zeros(DELAY_BINS, np.int64),
            unreached=np.zeros(cells, np.int64),
            served_packets=np.zeros(cells),
            airtime_s=np.zeros(cells),
        )
        from_s, self.now_s = self.now_s, self.now_s + duration_s
        most_length = self._most_packets // cells
        traffic = Traffic(self._rate, self._burst_packets, self._size_tail, most_length)
        while not run_events(
            self._state,
            self._service,
            self._links,
            self._shares,
            self._users,
            self._origins,
            counts,
            traffic,
            np.full(2 * cells, math.inf),
            np.zeros(2 * cells, np.int64),
            from_s,
            self.now_s,
        ):
            self._enlarge_pool()
        fields = counts._asdict()
        fields["served_bits"] = fields.pop("served_packets") * self.network.packet_bits
        return Tally(float(duration_s), backlog=self._state.length.copy(), **fields)

    @property
    def _most_packets(self) -> int:
        return _MOST_PACKETS if self._users is None else _MOST_PACKETS // 2

    def _set_rates(self, arrival_rate: Floats) -> None:
        """Stretch the wait for each next arrival, so that no random number is drawn again."""
        rate = np.array(arrival_rate, np.float64)
        if rate.shape != self._rate.shape or not (np.isfinite(rate) & (rate >= 0)).all():
            raise InputError(f"arrival_rate: give {len(self._rate)} finite rates, each 0 or more")
        rate[rate < IDLE_RATE] = 0
        changed, arrival_s = rate != self._rate, self._state.arrival_s
        was = changed & (self._rate > 0)
        self._packets_to_next[was] = (arrival_s[was] - self.now_s) * self._rate[was]
        arrival_s[changed] = math.inf
        will = changed & (rate > 0)
        arrival_s[will] = self.now_s + self._packets_to_next[will] / rate[will]
        self._rate = rate

    def _enlarge_pool(self) -> None:
        state = self._state
        size = len(state.born_s)
        # Handovers can leave a cell with more than its part, and so the pool with more than all.
        more = max(min(size, self._most_packets + 1 - size), size // 16, _FIRST_POOL)
        behind = np.concatenate([state.behind, np.arange(size, size + more, dtype=np.int32) + 1])
        behind[-1], state.free[0] = NONE, size
        self._state = state._replace(born_s=np.r_[state.born_s, np.zeros(more)], behind=behind)
        if self._users is not None:
            finish = np.r_[self._shares.finish, np.zeros(more)]
            beside = np.r_[self._shares.beside, np.zeros(more, np.int32)]
            self._shares = self._shares._replace(finish=finish, beside=beside)
