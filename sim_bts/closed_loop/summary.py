"""What a run of the closed loop measured, beside full reuse on the same packets."""

from typing import Self

import numpy as np

from controller.protocol.fields import Message, Version
from sim_bts.closed_loop.cells import Cells
from sim_bts.closed_loop.judge import Judge
from sim_bts.engine import Tally


class Measured(Message):
    """Delays are of the packets that left; they are null if none did."""

    mean_delay_s: float | None
    p95_delay_s: float | None
    worst_cell: str | None
    worst_cell_delay_s: float | None
    delivered_packets: int
    backlog_packets: int
    """Still queued at the end. If these are many, the delays are too low."""
    dropped_packets: int
    handovers: int = 0
    ping_pongs: int = 0
    lost_links: int = 0

    @classmethod
    def of(cls, tally: Tally, cells: tuple[str, ...]) -> Self:
        delays_s = tally.cell_delay_s
        worst = int(np.nanargmax(delays_s)) if tally.departures.any() else None
        return cls(
            mean_delay_s=tally.delay_s,
            p95_delay_s=tally.percentile_s(95),
            worst_cell=None if worst is None else cells[worst],
            worst_cell_delay_s=None if worst is None else float(delays_s[worst]),
            delivered_packets=int(tally.departures.sum()),
            backlog_packets=int(tally.backlog.sum()),
            dropped_packets=int(tally.dropped.sum()),
            handovers=tally.handovers,
            ping_pongs=tally.ping_pongs,
            lost_links=tally.lost_links,
        )


class Summary(Message):
    """From the first packet on: the controller's start from full reuse is counted too."""

    v: Version = 1
    judge: Judge
    cells: int
    seed: int
    peak_load: float
    periods: int
    simulated_s: float
    complete: bool
    """False if it was stopped, or ran out of time, before its last period."""
    packets: int
    reports: int
    """That the broker acknowledged."""
    retunes: int
    """How often any radio's mask or power changed."""
    most_lag_s: float
    """In real time, the most that a period's reports were behind the clock."""
    bandplan: Measured
    full_reuse: Measured

    @classmethod
    def of(cls, cells: Cells, complete: bool) -> Self | None:
        """None before the first period has ended."""
        if cells.total is None or cells.twin_total is None:
            return None
        world = cells.world
        return cls(
            judge=Judge.of(world.scenario),
            cells=len(world.topology),
            seed=world.scenario.seed,
            peak_load=world.peak_load,
            periods=cells.periods,
            simulated_s=round(cells.total.duration_s, 6),
            complete=complete,
            packets=int(cells.total.arrivals.sum()),
            reports=cells.reports_sent,
            retunes=sum(radio.retunes for radio in cells.radios.values()),
            most_lag_s=round(cells.most_lag_s, 3),
            bandplan=Measured.of(cells.total, world.topology.cells),
            full_reuse=Measured.of(cells.twin_total, world.topology.cells),
        )
