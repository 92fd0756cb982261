"""The whole loop in one process and in simulated time: broker, daemon, and an agent for each cell.

Simulated time stands still while messages travel and the controller thinks. A period's plan takes
effect the configured delay after it, so the figures depend on the seed and not on the machine.
"""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable

from controller.runtime.command import CommandError
from controller.runtime.mqtt_config import MqttConfig
from controller.service.config import HttpConfig, LimitsConfig
from controller.service.daemon import Daemon
from sim_bts.closed_loop.broker import HOST, embedded_broker
from sim_bts.closed_loop.cells import Cells
from sim_bts.closed_loop.tasks import meanwhile
from sim_bts.scenario.world import World

_PATIENCE_S = 120
_LOOK_EVERY_S = 0.003


class _SteppedClock:
    real_time = False

    def __init__(self) -> None:
        self.now_s = 0.0
        self.due = asyncio.Event()

    def now(self) -> float:
        return self.now_s

    async def tick(self, period_s: float, early: asyncio.Event) -> None:
        await self.due.wait()
        self.due.clear()


class Lockstep:
    """Get one from `lockstep`."""

    def __init__(self, world: World, broker_port: int, http_port: int) -> None:
        # Long keepalives: a machine that is slow or asleep must not break a link.
        self.mqtt = MqttConfig(host=HOST, port=broker_port, keepalive_s=1800)
        http = HttpConfig(host=HOST, port=http_port)
        own = {"mqtt": self.mqtt, "http": http, "dry_run": False, "limits": LimitsConfig()}
        self._clock = _SteppedClock()
        self.daemon = Daemon(world.scenario.controller.model_copy(update=own), self._clock)
        self.cells = Cells(world, self.mqtt)

    async def period(self) -> None:
        """Run the cells for a period, and see its reports through to confirmed masks."""
        cells, daemon = self.cells, self.daemon
        await cells.advance(daemon.config.period_s, daemon.config.setup().switch_delay_s)
        self._clock.now_s += daemon.config.period_s
        cells.report()
        reports = cells.periods * len(
            cells.agents.keys() & (daemon.config.allowed_cells or cells.agents)
        )
        await _until(lambda: daemon.reports_accepted >= reports, "the controller lacks reports")
        await _until(lambda: daemon.commanding, "the controller does not command")
        self._clock.due.set()
        await _until(lambda: daemon.periods >= cells.periods, "no decision came", 10 * _PATIENCE_S)
        await _until(self._obeyed, "some cells have not taken their plan")

    def _obeyed(self) -> bool:
        decision, agents = self.daemon.decision, self.cells.agents
        return decision is None or all(
            agents[cell].state.plan_id == decision.commands[cell].plan_id
            for cell in decision.to_send
        )


@contextlib.asynccontextmanager
async def lockstep(world: World, http_port: int = 0) -> AsyncIterator[Lockstep]:
    """Start everything on loopback, and stop it all on the way out. Port 0 takes a free one."""
    async with embedded_broker() as port:
        loop = Lockstep(world, port, http_port)
        cells, daemon = loop.cells, loop.daemon
        with contextlib.closing(cells):
            async with meanwhile(daemon.run()):
                await cells.prepare()
                await daemon.ready.wait()
                await _until(lambda: daemon.commanding, "the controller does not command")
                async with cells.on_the_air():
                    await _until(lambda: cells.connected == len(cells.agents), "cells are offline")
                    yield loop


async def _until(holds: Callable[[], bool], fault: str, patience_s: float = _PATIENCE_S) -> None:
    waited_s = 0.0
    while not holds():
        if waited_s > patience_s:
            raise CommandError(f"the loop is stuck: after {patience_s:g} s {fault}")
        before_s = time.monotonic()
        await asyncio.sleep(_LOOK_EVERY_S)
        waited_s += min(time.monotonic() - before_s, 1.0)  # time spent suspended does not count
