"""What the queues did over a stretch of time. Tallies of successive stretches add up."""

from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from controller.model.compiled import Floats, Ints

# A delay's bin is the leading bits of its float: 32 bins an octave, from 2^-30 s to 2^24 s.
MANTISSA_BITS_DROPPED = 52 - 5
FIRST_BIN_BITS = (1023 - 30) * 32
DELAY_BINS = 54 * 32
_EDGES_S = ((FIRST_BIN_BITS + np.arange(DELAY_BINS + 1)) << MANTISSA_BITS_DROPPED).view(np.float64)
PING_PONG_S = 5.0
_Counts = TypeVar("_Counts", Ints, Floats)


def _sum(earlier: _Counts | None, later: _Counts | None) -> _Counts | None:
    return None if earlier is None or later is None else earlier + later


def delay_histogram(delays_s: Floats) -> Ints:
    """These delays as `Tally.delay_counts`."""
    bins = np.searchsorted(_EDGES_S, delays_s, "right") - 1
    return np.bincount(bins.clip(0, DELAY_BINS - 1), minlength=DELAY_BINS)


@dataclass(frozen=True, eq=False)
class Tally:
    """Arrays are by cell. A packet's delay is counted when it leaves."""

    duration_s: float
    arrivals: Ints
    departures: Ints
    dropped: Ints
    """Arrivals that found a queue at the simulator's limit, which only long overload reaches."""
    delay_sum_s: Floats
    queue_area: Floats
    """Packet-seconds spent in the queue or in service, by packets that are still there too."""
    length_s: Floats
    """`[cell, length]`: time spent at each queue length. The last column holds all longer ones."""
    delay_counts: Ints
    """A histogram of the whole network's delays."""
    backlog: Ints
    """Packets queued or in service at the end."""
    unreached: Ints | None = None
    """Packets for user groups out of coverage. They are left out of every other count."""
    served_bits: Floats | None = None
    """What each per-user cell sent, of unfinished packets too."""
    airtime_s: Floats | None = None
    """Each per-user cell's time on the air, weighed by the part of its mask that it used."""
    handovers: int = 0
    ping_pongs: int = 0
    """Handovers back to the cell that the user had left within `PING_PONG_S`."""
    lost_links: int = 0
    """Radio link failures, which only ns-3 has."""

    def __add__(self, later: Self) -> Self:
        return type(self)(
            self.duration_s + later.duration_s,
            self.arrivals + later.arrivals,
            self.departures + later.departures,
            self.dropped + later.dropped,
            self.delay_sum_s + later.delay_sum_s,
            self.queue_area + later.queue_area,
            self.length_s + later.length_s,
            self.delay_counts + later.delay_counts,
            later.backlog,
            _sum(self.unreached, later.unreached),
            _sum(self.served_bits, later.served_bits),
            _sum(self.airtime_s, later.airtime_s),
            self.handovers + later.handovers,
            self.ping_pongs + later.ping_pongs,
            self.lost_links + later.lost_links,
        )

    @property
    def busy_s(self) -> Floats:
        return np.asarray(self.length_s[:, 1:].sum(axis=1))

    @property
    def utilisation(self) -> Floats:
        """The part of the time for which each cell was transmitting."""
        return np.minimum(self.busy_s / self.duration_s, 1.0)

    @property
    def delay_s(self) -> float | None:
        """Mean delay of the packets that left; None if none did."""
        left = int(self.departures.sum())
        return float(self.delay_sum_s.sum()) / left if left else None

    @property
    def cell_delay_s(self) -> Floats:
        """The same for each cell; NaN where no packet left."""
        return self.delay_sum_s / np.where(self.departures > 0, self.departures, np.nan)

    def percentile_s(self, percent: float) -> float | None:
        """The delay that this many of 100 packets stayed under, read between bins 3% apart."""
        below = np.cumsum(self.delay_counts)
        if not below[-1]:
            return None
        rank = min(max(percent / 100, 1e-15), 1) * below[-1]
        found = int(np.searchsorted(below, rank))
        unused = (below[found] - rank) / self.delay_counts[found]
        return float(_EDGES_S[found + 1] - unused * (_EDGES_S[found + 1] - _EDGES_S[found]))
