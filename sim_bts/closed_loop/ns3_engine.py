"""ns-3 as the closed loop's engine."""

import numpy as np

from agents.config import AgentConfig, Place
from agents.grouping import NOISE_DBM
from agents.radio import Measurement, Sample
from agents.reporter import Reporter
from controller.model.compiled import Floats
from controller.protocol.report import Report
from sim_bts.closed_loop.engines import Tunings
from sim_bts.engine import Tally
from sim_bts.engine.ns3.lte import Lte
from sim_bts.engine.ns3.reuse import Reuse
from sim_bts.engine.ns3.users import Users
from sim_bts.scenario.world import World

_LEAST_RSRP_DBM, _MOST_NEIGHBOURS = -140.0, 32


class Ns3Engine:
    """ns-3's cells, which know only what a real one could count.

    Each user measures RSRP once a period, with noise and in whole dB. The agent's own code pools
    those samples, weighted by the users' bytes, into the groups of a report.
    """

    def __init__(self, world: World, seed: int, reuse: Reuse | None = None) -> None:
        scenario, topology = world.scenario, world.topology
        self.lte = Lte(
            Users.of(topology.cells, topology.users),
            scenario.controller.carrier,
            topology.packet_bits,
            seed,
            all_groups=scenario.ns3.scheduler == "all-groups",
            control_errors=scenario.ns3.control_errors,
            fading=scenario.ns3.fading,
            hysteresis_db=scenario.truth.handover_hysteresis_db,
            reuse=reuse,
            burst_packets=scenario.traffic.burst_packets,
            size_tail=scenario.traffic.size_tail,
        )
        self._noise_db = scenario.ns3.rsrp_noise_db
        self._random = np.random.default_rng([seed, *b"rsrp"])
        self._reported_bits = self.lte.offered_bits.copy()
        self._tunings = Tunings()
        self._hands_over = scenario.controller.max_handover_offset_db > 0
        self._whole_band = scenario.controller.setup().whole_band
        self._reporters = [
            Reporter(
                AgentConfig(
                    cell=cell,
                    packet_bits=topology.packet_bits,
                    handover_hysteresis_db=scenario.truth.handover_hysteresis_db,
                    position=Place(**position.model_dump(exclude_none=True)),
                ),
                boot="ns3",
            )
            for cell, position in zip(topology.cells, topology.positions, strict=True)
        ]

    def tune(self, tunings: Tunings) -> None:
        self._tunings = tunings
        self.lte.set_masks(tunings.masks, tunings.power_offsets_db)
        self._hands_over |= any(tunings.neighbour_offsets_db.values())
        if self._hands_over:
            self.lte.set_neighbour_offsets(tunings.neighbour_offsets_db)

    def advance(self, duration_s: float, arrival_rate: Floats) -> Tally:
        return self.lte.advance(duration_s, arrival_rate)

    def reports(self, tally: Tally) -> tuple[Report, ...]:
        assert tally.served_bits is not None
        lte, reports = self.lte, []
        offered_bits = lte.offered_bits - self._reported_bits
        self._reported_bits = lte.offered_bits.copy()
        noise_db = self._random.normal(0, self._noise_db, lte.users.snr_db.shape)
        rsrp_dbm = (NOISE_DBM + lte.users.snr_db + noise_db).round()
        for k, (cell, reporter) in enumerate(zip(lte.users.cells, self._reporters, strict=True)):
            own, packets = np.flatnonzero(lte.serving == k), int(tally.arrivals[k])
            measurement = Measurement(
                arrival_rate=packets / tally.duration_s,
                packet_bits=max(offered_bits[own].sum() / packets, 1.0) if packets else None,
                interval_s=tally.duration_s,
                backlog_packets=float(tally.backlog[k]),
                delay_s=float(tally.cell_delay_s[k]) if tally.departures[k] else None,
                utilisation=float(tally.utilisation[k]),
                served_bps=float(tally.served_bits[k]) / tally.duration_s,
                mask=self._tunings.masks.get(cell, self._whole_band),
                samples=tuple(self._sample(k, rsrp_dbm[u], offered_bits[u] / 8) for u in own),
            )
            report = reporter.report(
                measurement,
                lte.now_s,
                handover_offset_db=self._tunings.handover_offsets_db.get(cell),
                neighbour_offsets_db=self._tunings.neighbour_offsets_db.get(cell),
            )
            assert report is not None
            reports.append(report)
        return tuple(reports)

    def close(self) -> None:
        self.lte.close()

    def _sample(self, cell: int, rsrp_dbm: Floats, octets: float) -> Sample:
        cells = self.lte.users.cells
        heard = [k for k in np.argsort(-rsrp_dbm) if k != cell and rsrp_dbm[k] >= _LEAST_RSRP_DBM]
        neighbours = {cells[k]: float(rsrp_dbm[k]) for k in heard[:_MOST_NEIGHBOURS]}
        return Sample(rsrp_dbm=float(rsrp_dbm[cell]), neighbours=neighbours, weight=float(octets))
