"""Each user's packets. One seed gives the same ones, however time is cut into steps."""

import math
from typing import NamedTuple

import numpy as np

from controller.model.compiled import Floats


class Packet(NamedTuple):
    at_s: float
    user: int
    octets: int


class Arrivals:
    """Every user has a random stream of its own, and a count of packets until its next burst.

    Sizes, bursts and tails are drawn as in the queue engine.
    """

    def __init__(
        self, packet_bits: Floats, seed: int, burst_packets: float, size_tail: float | None
    ) -> None:
        self._mean_octets = packet_bits / 8
        self._burst_packets, self._size_tail = burst_packets, size_tail
        self._streams = np.random.default_rng([seed, *b"ns3"]).spawn(len(packet_bits))
        self._packets_to_next = np.array([s.exponential(burst_packets) for s in self._streams])

    def between(self, from_s: float, until_s: float, rates: Floats) -> list[Packet]:
        """The packets of a stretch, in order of time, at these packets a second for each user."""
        expected, packets = rates * (until_s - from_s), []
        for user in np.flatnonzero(self._packets_to_next < expected).tolist():
            stream = self._streams[user]
            while self._packets_to_next[user] < expected[user]:
                at_s = from_s + float(self._packets_to_next[user] / rates[user])
                for _ in range(stream.geometric(1 / self._burst_packets)):
                    packets.append(Packet(at_s, user, self._octets(user)))
                self._packets_to_next[user] += stream.exponential(self._burst_packets)
        self._packets_to_next -= expected
        return sorted(packets)

    def _octets(self, user: int) -> int:
        stream, tail = self._streams[user], self._size_tail
        scale = 1.0 if tail is None else (1 - 1 / tail) * (1 + stream.pareto(tail))
        return math.ceil(stream.exponential(scale * self._mean_octets[user])) or 1
