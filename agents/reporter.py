"""From a radio's measurements to bounded reports. No I/O and no clock: `now_s` is passed in."""

from collections import deque
from typing import Any

from agents.config import AgentConfig
from agents.counters import Counters, Reading
from agents.grouping import Levels, group_samples
from agents.radio import MAX_SAMPLES, Measurement, Sample
from controller.protocol.errors import InputError
from controller.protocol.parse import validate
from controller.protocol.report import EfficiencyRow, Report

_POOL_SAMPLES = MAX_SAMPLES
_POOL_S = 60.0
_LONGEST_INTERVAL_S = 1e6
_UNMEASURED = {"efficiency": (EfficiencyRow.model_validate({"with": (), "bps_hz": 1.0}),)}
"""Lets a cell that has never had a user join; with no traffic its efficiency does not matter."""


class Reporter:
    """One cell's reports during one run of the agent, which `boot` names."""

    def __init__(self, config: AgentConfig, boot: str) -> None:
        self._config = config
        self._constant: dict[str, Any] = {"cell": config.cell, "boot": boot}
        if config.position is not None:
            self._constant["position"] = config.position.model_dump(exclude_none=True)
        self._seq = 0
        self._counters = Counters()
        self._packet_bits = config.packet_bits
        self._pool: deque[tuple[float, Levels]] = deque(maxlen=_POOL_SAMPLES)
        self._pool_is_nominal = True
        self._levels: dict[str, Any] = {}

    def report(
        self,
        measurement: Measurement,
        now_s: float,
        *,
        confirmed_mask: str | None = None,
        retuned: bool = False,
    ) -> Report | None:
        """The next report; None while counters give no interval. Raises `InputError`.

        If the cell was `retuned` during the interval, its utilisation is that of no one mask.
        """
        self._take_levels(measurement, now_s)
        traffic = self._traffic(measurement, now_s)
        if traffic is None:
            return None
        arrival_rate, interval_s = traffic
        if arrival_rate and not self._levels:
            raise InputError(
                "traffic but no levels yet; give samples, users or efficiency, or set `levels`"
            )
        self._seq += 1
        utilisation = None if retuned else measurement.utilisation
        mask = None if utilisation is None else measurement.mask or confirmed_mask
        fields = {
            **self._constant,
            **(self._levels or _UNMEASURED),
            "seq": self._seq,
            "arrival_rate": arrival_rate,
            "packet_bits": self._packet_bits,
            "interval_s": interval_s,
            "backlog_packets": measurement.backlog_packets,
            "delay_s": measurement.delay_s,
            "utilisation": utilisation,
            "served_bps": measurement.served_bps,
            "mask": mask,
        }
        return validate(Report, {key: value for key, value in fields.items() if value is not None})

    def _traffic(self, given: Measurement, now_s: float) -> tuple[float, float | None] | None:
        """The arrival rate, and the time that it was counted for."""
        self._packet_bits = given.packet_bits or self._packet_bits
        if given.arrival_rate is not None:
            return given.arrival_rate, given.interval_s
        at_s = now_s if given.uptime_s is None else given.uptime_s
        count = self._counters.advance(Reading(at_s, given.arrived_packets, given.arrived_bytes))
        if count is None or count.interval_s > _LONGEST_INTERVAL_S:
            return None
        bits = 8 * (count.octets or 0)
        if count.packets and bits:
            self._packet_bits = max(bits / count.packets, 1.0)
        packets = bits / self._packet_bits if count.packets is None else count.packets
        return packets / count.interval_s, count.interval_s

    def _take_levels(self, given: Measurement, now_s: float) -> None:
        """Levels stand until there are new ones, and so does the offset that they include."""
        if given.users is not None:
            levels: dict[str, Any] = {"users": given.users, "per_user": given.per_user}
        elif given.efficiency is not None:
            levels = {"efficiency": given.efficiency}
        elif given.samples:
            self._add_to_pool(given.samples, now_s, nominal=given.power_offset_db is None)
            pooled = [sample for _, sample in self._pool]
            per_user = self._config.per_user if given.per_user is None else given.per_user
            last = self._levels.get("users", ())
            users = group_samples(pooled, self._config.floor_dbm, per_user=per_user, last=last)
            levels = {"users": users, "per_user": per_user or None}
        else:
            return
        self._levels = {**levels, "power_offset_db": given.power_offset_db}

    def _add_to_pool(self, samples: tuple[Sample, ...], now_s: float, *, nominal: bool) -> None:
        # Levels that include offsets, the neighbours' too, cannot be mixed across measurements.
        if not (nominal and self._pool_is_nominal):
            self._pool.clear()
        self._pool_is_nominal = nominal
        while self._pool and self._pool[0][0] < now_s - _POOL_S:
            self._pool.popleft()
        # Users with no traffic count only while none has any, so they must not crowd the rest out.
        if any(sample.weight for sample in samples) or any(old[0] for _, old in self._pool):
            samples = tuple(sample for sample in samples if sample.weight)
        self._pool.extend((now_s, self._named(sample)) for sample in samples)

    def _named(self, sample: Sample) -> Levels:
        heard: dict[str, float] = {}
        for name, level_dbm in sample.neighbours.items():
            cell = self._config.neighbours.get(name, name)
            if cell != self._config.cell:
                heard[cell] = max(level_dbm, heard.get(cell, level_dbm))
        return sample.weight, sample.rsrp_dbm, heard
