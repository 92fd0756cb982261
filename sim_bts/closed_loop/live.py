"""Simulated cells in real time, against a broker and a controller that run elsewhere."""

import asyncio
import gc
import math
from collections.abc import Callable

from controller.runtime.command import CommandError
from controller.runtime.mqtt_config import MqttConfig
from sim_bts.closed_loop.cells import Cells

_STEPS_A_PERIOD, _SHORTEST_STEP_S = 20, 0.05
_CONNECT_WITHIN_S = 10.0
_LOOK_EVERY_S = 0.05


async def run_live(
    cells: Cells, mqtt: MqttConfig, periods: int, after_period: Callable[[], None]
) -> None:
    """Report at the end of each period. A new mask counts from the step in which it came.

    Once started, the cells outlast the broker and the controller, holding their masks.
    """
    period_s, clock = cells.world.scenario.controller.period_s, asyncio.get_running_loop()
    steps = min(_STEPS_A_PERIOD, math.ceil(period_s / _SHORTEST_STEP_S))
    step_s = period_s / steps
    await cells.prepare()
    async with cells.on_the_air():
        await _connected(cells, mqtt)
        gc.freeze()  # else the collector keeps scanning a city's agents, and stalls the reports
        due_s = clock.time()
        for _ in range(periods):
            left = steps
            while left:
                # When late, take all the steps that are due as one.
                taken = min(max(int((clock.time() - due_s) / step_s), 1), left)
                due_s, left = due_s + taken * step_s, left - taken
                await asyncio.sleep(due_s - clock.time())
                await cells.advance(taken * step_s)
            sent = cells.reports_sent
            cells.report()
            # Even when late, let the reports out before the next ones replace them.
            await _wait(lambda: cells.reports_sent >= sent + cells.connected, period_s)  # noqa: B023
            cells.most_lag_s = max(cells.most_lag_s, clock.time() - due_s)
            after_period()


async def _connected(cells: Cells, mqtt: MqttConfig) -> None:
    """Wait for as long as more cells get through."""
    before = -1
    while before < cells.connected < len(cells.agents):
        before = cells.connected
        await _wait(lambda: cells.connected == len(cells.agents), _CONNECT_WITHIN_S)
    if not cells.connected:
        raise CommandError(
            f"no cell could connect to the broker at {mqtt.address}; start one, or name another "
            "with --config or the scenario's controller.mqtt"
        )


async def _wait(holds: Callable[[], bool], longest_s: float) -> None:
    for _ in range(math.ceil(longest_s / _LOOK_EVERY_S)):
        if holds():
            return
        await asyncio.sleep(_LOOK_EVERY_S)
