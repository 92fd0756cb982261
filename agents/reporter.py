"""From a radio's measurements to bounded reports. No I/O and no clock: `now_s` is passed in."""

from collections.abc import Mapping
from typing import Any

from agents.config import AgentConfig
from agents.counters import Counters, Reading
from agents.grouping import Levels, group_samples
from agents.pool import Pool
from agents.radio import Measurement, Sample
from controller.protocol.errors import InputError
from controller.protocol.parse import validate
from controller.protocol.report import EfficiencyRow, Report

_LONGEST_INTERVAL_S = 1e6
_UNMEASURED = {"efficiency": (EfficiencyRow.model_validate({"with": (), "bps_hz": 1.0}),)}
"""Lets a cell with no users join, and be given some; with no traffic its efficiency is moot."""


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
        self._pool = Pool(config.handover_hysteresis_db)
        self._pool_is_nominal = True
        self._levels: dict[str, Any] = {}
        self._levels_are_pooled = self._deserted = False

    def report(
        self,
        measurement: Measurement,
        now_s: float,
        *,
        confirmed_mask: str | None = None,
        handover_offset_db: float | None = None,
        neighbour_offsets_db: Mapping[str, float] | None = None,
        retuned: bool = False,
    ) -> Report | None:
        """The next report; None while counters give no interval. Raises `InputError`.

        The offsets are the confirmed ones. If the cell was `retuned` during the interval, its
        utilisation is that of no one tuning.
        """
        self._take_levels(measurement, now_s, self._pool.follow(neighbour_offsets_db or {}))
        traffic = self._traffic(measurement, now_s)
        if traffic is None:
            return None
        arrival_rate, interval_s = traffic
        if self._deserted and not arrival_rate:
            self._levels = {}
        if arrival_rate and not self._levels:
            raise InputError(
                "traffic but no levels yet; give samples, users or efficiency, or set `levels`"
            )
        self._seq += 1
        utilisation = None if retuned else measurement.utilisation
        mask = None if utilisation is None else measurement.mask or confirmed_mask
        if (offset_db := measurement.handover_offset_db) is None:
            offset_db = handover_offset_db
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
            "handover_offset_db": offset_db if offset_db or handover_offset_db else None,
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

    def _take_levels(self, given: Measurement, now_s: float, raised_db: dict[str, float]) -> None:
        """Levels stand until there are new ones, and so does the power offset that they include."""
        if given.users is not None or given.efficiency is not None:
            self._levels = {
                "users": given.users,
                "efficiency": given.efficiency,
                "per_user": given.per_user if given.users else None,
                "power_offset_db": given.power_offset_db,
            }
            self._levels_are_pooled = self._deserted = False
        elif given.samples:
            # Levels that include offsets, the neighbours' too, cannot be mixed across measurements.
            nominal = given.power_offset_db is None
            if not (nominal and self._pool_is_nominal):
                self._pool.clear()
            self._pool_is_nominal, self._levels_are_pooled = nominal, True
            self._pool.add([self._named(sample) for sample in given.samples], now_s, raised_db)
            per_user = self._config.per_user if given.per_user is None else given.per_user
            self._group(per_user, given.power_offset_db)
        elif raised_db and self._levels_are_pooled and self._levels:
            self._group(bool(self._levels["per_user"]), self._levels["power_offset_db"])

    def _group(self, per_user: bool, power_offset_db: float | None) -> None:
        """Once all users have left, their levels stand for as long as there is traffic."""
        samples = self._pool.samples()
        self._deserted = not samples
        if samples:
            last = self._levels.get("users") or ()
            self._levels = {
                "users": group_samples(
                    samples, self._config.floor_dbm, per_user=per_user, last=last
                ),
                "per_user": per_user or None,
                "power_offset_db": power_offset_db,
            }

    def _named(self, sample: Sample) -> Levels:
        heard: dict[str, float] = {}
        for name, level_dbm in sample.neighbours.items():
            cell = self._config.neighbours.get(name, name)
            if cell != self._config.cell:
                heard[cell] = max(level_dbm, heard.get(cell, level_dbm))
        return sample.weight, sample.rsrp_dbm, heard
