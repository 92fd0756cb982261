"""A world's cells, each behind a real agent with its own connection to the broker.

A twin of the network stays on full reuse and gets the very same packets, for comparison.
"""

import asyncio
import resource
from contextlib import AbstractAsyncContextManager
from functools import partial

from agents.agent import Agent
from agents.config import AgentConfig, Place, RadioConfig
from controller.runtime.command import CommandError
from controller.runtime.mqtt_config import MqttConfig
from sim_bts.closed_loop.radio import SimulatedRadio
from sim_bts.closed_loop.tasks import meanwhile
from sim_bts.engine import Tally
from sim_bts.scenario.world import World

_FILES_A_CELL, _FILES_BESIDES = 2, 256
_PATIENT_RADIO = RadioConfig(timeout_s=600)  # a busy machine must not look like a hung radio


class Cells:
    """Call `advance` to let time pass, and `report` to end a period."""

    def __init__(self, world: World, mqtt: MqttConfig) -> None:
        self.world = world
        self._carrier = world.scenario.controller.carrier
        self._period_s = world.scenario.controller.period_s
        self._queues, self._twin = world.queues(), world.queues()
        self.radios = {
            cell: SimulatedRadio(self._carrier.blocks or 1) for cell in world.topology.cells
        }
        # So that the two stay alike, packet for packet, for as long as no radio retunes.
        self._twin.set_masks({}, self._carrier)
        self._due = {cell: asyncio.Event() for cell in self.radios}
        self.agents = {
            cell: Agent(
                AgentConfig(
                    cell=cell,
                    mqtt=mqtt,
                    radio=_PATIENT_RADIO,
                    position=Place(**position.model_dump(exclude_none=True)),
                ),
                radio,
                pace=partial(_take, self._due[cell]),
            )
            for (cell, radio), position in zip(
                self.radios.items(), world.topology.positions, strict=True
            )
        }
        self.periods = 0
        self.most_lag_s = 0.0
        self.last: Tally | None = None
        """The last whole period."""
        self.total: Tally | None = None
        self.twin_total: Tally | None = None
        """All whole periods, under the controller and under full reuse."""
        self._open: tuple[Tally, Tally] | None = None

    @property
    def connected(self) -> int:
        return sum(agent.connected for agent in self.agents.values())

    @property
    def following(self) -> int:
        """How many radios use a mask of the controller's."""
        return sum(radio.tuning.plan_id is not None for radio in self.radios.values())

    @property
    def reports_sent(self) -> int:
        return sum(agent.reports_sent for agent in self.agents.values())

    async def prepare(self) -> None:
        """Compile the engine now, so that the first period is not late."""
        await asyncio.to_thread(self.world.queues().advance, 1.0)

    def on_the_air(self) -> AbstractAsyncContextManager[None]:
        """Run the agents. On the way out each tells the broker that it is offline."""
        _allow_open_files(_FILES_A_CELL * len(self.agents) + _FILES_BESIDES)
        return meanwhile(*(agent.run() for agent in self.agents.values()))

    async def advance(self, duration_s: float) -> None:
        """Run the queues under the tunings that the radios hold now."""
        masks = {cell: radio.tuning.mask for cell, radio in self.radios.items()}
        offsets_db = {cell: radio.tuning.power_offset_db for cell, radio in self.radios.items()}
        # One rate for the whole period, so that the packets do not depend on the steps.
        rates = self.world.traffic.rates((self.periods + 0.5) * self._period_s)

        def run() -> tuple[Tally, Tally]:
            self._queues.set_masks(masks, self._carrier, offsets_db)
            return self._queues.advance(duration_s, rates), self._twin.advance(duration_s, rates)

        ours, twin = await asyncio.to_thread(run)
        self._open = (self._open[0] + ours, self._open[1] + twin) if self._open else (ours, twin)

    def report(self) -> None:
        """Have every agent send what was counted since the last report."""
        assert self._open is not None
        (self.last, twin), self._open = self._open, None
        self.total = self.total + self.last if self.total else self.last
        self.twin_total = self.twin_total + twin if self.twin_total else twin
        self.periods += 1
        for counted in self.world.topology.measured(self.last):
            self.radios[counted.cell].counted = counted
            self._due[counted.cell].set()


async def _take(due: asyncio.Event) -> None:
    await due.wait()
    due.clear()


def _allow_open_files(needed: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return
    if hard != resource.RLIM_INFINITY and hard < needed:
        raise CommandError(
            f"these cells need {needed} open files and the limit is {hard}; "
            "raise it with ulimit -n, or simulate fewer cells"
        )
    resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
