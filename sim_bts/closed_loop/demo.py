"""The demo: the lockstep loop, slowed to a pace that a person can follow."""

import asyncio
import contextlib
import itertools
import math

from sim_bts.closed_loop.cells import Cells
from sim_bts.closed_loop.lockstep import Lockstep, lockstep
from sim_bts.closed_loop.summary import Summary
from sim_bts.closed_loop.tasks import run_until_interrupted
from sim_bts.closed_loop.view import say, watching
from sim_bts.scenario.world import World

SPEED = {"queues": 25, "ns3": 2.5}
"""Simulated seconds for each of the clock's, where the machine keeps up."""
_GRACE_S = 4.0


def run_demo(
    world: World, seconds: float, http_port: int, *, table: bool
) -> tuple[Summary | None, bool]:
    """Run for `seconds` of wall time, or with 0 until interrupted; say whether it was."""
    period_s = world.scenario.controller.period_s
    periods = max(round(seconds * SPEED[world.scenario.engine] / period_s), 1) if seconds else None
    started: list[Cells] = []

    async def run() -> None:
        async with lockstep(world, http_port) as loop:
            started.append(loop.cells)
            say(f"Live page: {loop.daemon.http_url}  Broker: {loop.mqtt.address}")
            if not seconds:
                say("Running until Ctrl-C.")
            # ns-3 has few periods to show, so it is given the time for all of them.
            hurried = seconds and world.scenario.engine == "queues"
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(seconds + _GRACE_S if hurried else None):
                    await _paced(loop, periods, table)

    interrupted = run_until_interrupted(run())
    if not started:
        return None, interrupted
    cells = started[0]
    if periods and cells.periods < periods and not interrupted:
        say(f"Time ran out after {cells.periods} of {periods} periods; --seconds gives more.")
    return Summary.of(cells, cells.periods == periods), interrupted


async def _paced(loop: Lockstep, periods: int | None, table: bool) -> None:
    period_s, clock = loop.daemon.config.period_s, asyncio.get_running_loop()
    due_s, speed = clock.time(), SPEED[loop.cells.world.scenario.engine]
    with watching(loop.cells, periods and periods * period_s, table=table) as show:
        remark = ""
        for _ in range(periods) if periods else itertools.count():
            await loop.period()
            decision = loop.daemon.decision
            if decision and (decision.action == "replanned" or not remark):
                remark = f"Last change: {decision.reason}"
            show(remark)
            # A run with an end makes up for lost time; an endless one would only race.
            due_s = max(due_s + period_s / speed, -math.inf if periods else clock.time())
            await asyncio.sleep(due_s - clock.time())
