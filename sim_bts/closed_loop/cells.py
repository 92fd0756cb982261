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
from sim_bts.closed_loop.playback import Playback
from sim_bts.closed_loop.radio import SimulatedRadio
from sim_bts.closed_loop.tasks import meanwhile
from sim_bts.engine import Tally
from sim_bts.scenario.world import World

_FILES_A_CELL, _FILES_BESIDES = 2, 256
_PATIENT_RADIO = RadioConfig(timeout_s=600)  # a busy machine must not look like a hung radio


class Cells:
    """Call `advance` to let time pass, `report` to end a period, and `close` at the end."""

    def __init__(self, world: World, mqtt: MqttConfig) -> None:
        self.world = world
        self._ours, self._twin = (Playback(world, world.scenario.seed) for _ in range(2))
        blocks = world.scenario.controller.carrier.blocks or 1
        self.radios = {cell: SimulatedRadio(blocks) for cell in world.topology.cells}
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
        """Compile the queues now, so that the first period is not late."""
        if self.world.scenario.engine == "queues":
            await asyncio.to_thread(self.world.queues().advance, 1.0)

    def close(self) -> None:
        self._ours.close()
        self._twin.close()

    def on_the_air(self) -> AbstractAsyncContextManager[None]:
        """Run the agents. On the way out each tells the broker that it is offline."""
        _allow_open_files(_FILES_A_CELL * len(self.agents) + _FILES_BESIDES)
        return meanwhile(*(agent.run() for agent in self.agents.values()))

    async def advance(self, duration_s: float, switch_after_s: float = 0.0) -> None:
        """Let time pass. The tunings that the radios hold now count after `switch_after_s`."""
        self._ours.retune({cell: r.tuning for cell, r in self.radios.items()}, switch_after_s)
        # The twin takes the same steps, so that the two stay alike while no radio retunes.
        self._twin.retune({}, switch_after_s)
        await asyncio.gather(
            *(asyncio.to_thread(side.advance, duration_s) for side in (self._ours, self._twin))
        )

    def report(self) -> None:
        """Have every agent send what was counted since the last report."""
        self.last, twin = self._ours.end_period(), self._twin.end_period()
        self.total = self.total + self.last if self.total else self.last
        self.twin_total = self.twin_total + twin if self.twin_total else twin
        self.periods += 1
        for counted in self._ours.reports():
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
