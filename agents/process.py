"""One agent as a process of its own: start-up, signals and systemd."""

import asyncio
import os
import signal
import time
from pathlib import Path

from agents.agent import Agent
from agents.config import AgentConfig
from agents.drivers import open_radio
from agents.radio import Measurement, Radio, describe_failure
from agents.reporter import Reporter
from controller.protocol.errors import InputError, printable
from controller.protocol.parse import validate
from controller.protocol.report import Report
from controller.protocol.topics import name_warnings
from controller.runtime import logs
from controller.runtime.command import CommandError
from controller.runtime.notify import Notifier
from controller.runtime.yaml_file import load_yaml

_STATUS_EVERY_S = 1.0
_CHECK_MEASUREMENTS = 3

_log = logs.get_logger("agent")


def prepare(path: Path) -> tuple[AgentConfig, Radio]:
    """A checked config and its radio. Raises `InputError`."""
    config = load_yaml(AgentConfig, path)
    logs.configure(config.log.level, config.log.format)
    for warning in name_warnings(config.mqtt.prefix, [config.cell]):
        _log.warning(warning)
    if config.state_file is None and (directories := os.environ.get("STATE_DIRECTORY")):
        state_file = Path(directories.split(":")[0], f"agent-{config.cell}.json")
        config = config.model_copy(update={"state_file": state_file})
    try:
        config.mqtt.check_secrets()
        return config, open_radio(config, path.absolute().parent)
    except InputError as error:
        raise InputError(f"{printable(str(path))}: {error}") from None


async def serve(config: AgentConfig, radio: Radio) -> None:
    """Run until SIGTERM or SIGINT. Ready does not wait for the broker: a cell works without it."""
    agent, notifier = Agent(config, radio), Notifier()
    work = asyncio.create_task(agent.run())

    def stop() -> None:
        notifier.stopping()
        if not work.cancelling():  # a second signal must not cut the farewell short
            work.cancel()

    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGTERM, stop)
    loop.add_signal_handler(signal.SIGINT, stop)
    loop.add_signal_handler(signal.SIGHUP, _log.warning, "restart the agent to change its config")
    _log.info("started", cell=config.cell, driver=config.radio.driver)
    notifier.ready()
    every_s, said = min(_STATUS_EVERY_S, (notifier.watchdog_s or 60) / 4), ""
    while not work.done():
        if not agent.stalled:
            notifier.alive()
        if (status := _status(agent)) != said:
            notifier.status(said := status)
        await asyncio.wait([work], timeout=every_s)
    if not work.cancelled():
        work.result()
    _log.info("stopped; the radio keeps its mask", cell=config.cell)


def _status(agent: Agent) -> str:
    state = agent.state
    parts = [
        "connected" if agent.connected else "no broker",
        "no plan" if state.plan_id is None else f"plan {state.plan_id}",
        state.error,
    ]
    return "; ".join(filter(None, parts))


async def first_report(config: AgentConfig, radio: Radio) -> Report:
    """Measure as the agent would, until there is a report. Raises `CommandError`."""
    reporter = Reporter(config, boot="check")
    for attempt in range(_CHECK_MEASUREMENTS):
        await asyncio.sleep(config.period_s if attempt else 0)
        try:
            async with asyncio.timeout(config.radio.timeout_s):
                measurement = validate(Measurement, await radio.measure())
            if report := reporter.report(measurement, time.monotonic()):
                return report
        except Exception as error:
            raise CommandError(
                f"measure: {describe_failure(error, config.radio.timeout_s)}"
            ) from None
    raise CommandError("measure: the counters fall, or uptime_s stands still; both must grow")
