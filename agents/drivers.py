"""From a config to its radio: one of our drivers, or a Python one found by entry point."""

import inspect
import os
import shutil
from importlib.metadata import entry_points
from pathlib import Path

from agents.config import AgentConfig
from agents.levels import RadioWithLevels
from agents.program import ProgramRadio, ProgramTuner
from agents.radio import Radio
from agents.stacks.options import OPTIONS, OcuduOptions, ScopeOptions
from agents.stacks.scope import ScopeRadio
from controller.protocol.errors import InputError, shown, suggestion
from controller.runtime.logs import get_logger

ENTRY_POINT_GROUP = "bandplan.radios"
_AGENTS_OWN = ("NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID")


def open_radio(config: AgentConfig, directory: Path) -> Radio:
    """The configured driver. `directory` holds the config file. Raises `InputError`."""
    radio = _driver(config, directory)
    if config.radio.driver in OPTIONS and not config.levels:
        get_logger("agent").warning(
            "this stack reports no neighbours' levels, so no traffic can be reported",
            remedy="set `levels` to a snapshot file",
        )
    if config.levels:
        return RadioWithLevels(radio, config.levels, config.cell, config.handover_hysteresis_db)
    return radio


def _driver(config: AgentConfig, directory: Path) -> Radio:
    radio = config.radio
    withheld = (*_AGENTS_OWN, config.mqtt.password_env)
    environment = {name: value for name, value in os.environ.items() if name not in withheld}
    environment["BANDPLAN_CELL"] = config.cell
    if radio.driver == "program":
        measure = _runnable("measure", radio.measure, directory)
        apply = _runnable("apply", radio.apply, directory)
        return ProgramRadio(measure, apply, directory, environment)
    if radio.driver == "scope":
        return ScopeRadio(ScopeOptions(**radio.options), config.packet_bits)
    if radio.driver == "ocudu":
        from agents.stacks.ocudu import OcuduRadio  # aiohttp is slow to import

        tune = None
        if radio.apply:
            command = _runnable("apply", radio.apply, directory)
            tune = ProgramTuner(command, directory, environment).apply
        # It gives up a little before the agent does, so that the log has its reason.
        patience_s = 0.9 * radio.timeout_s
        return OcuduRadio(OcuduOptions(**radio.options), config.packet_bits, patience_s, tune)
    return _python_radio(config)


def _runnable(key: str, command: tuple[str, ...] | None, directory: Path) -> tuple[str, ...]:
    if command is None:
        raise InputError(f"radio.{key}: missing; give the program and its arguments as a list")
    program = command[0]
    if shutil.which(directory / program if "/" in program else program) is None:
        if os.path.isfile(directory / program):  # noqa: PTH113 - never raises
            remedy = "make it executable" if "/" in program else "write ./ before it"
        elif " " in program:
            remedy = "no shell splits it, so put commas between the words"
        else:
            remedy = "check the path"
        raise InputError(f"radio.{key}: cannot run {shown(program)}; {remedy}")
    return command


def _python_radio(config: AgentConfig) -> Radio:
    name = config.radio.driver
    installed = entry_points(group=ENTRY_POINT_GROUP)
    if name not in installed.names:
        remedy = suggestion(name, ["program", *OPTIONS, *sorted(installed.names)])
        raise InputError(f"radio.driver: {shown(name)} is not installed; {remedy}")
    try:
        radio: Radio = installed[name].load()(cell=config.cell, **config.radio.options)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(
            f"radio.driver: {shown(name)} did not start: {cause}; check radio.options"
        ) from None
    for method in ("measure", "apply"):
        if not inspect.iscoroutinefunction(getattr(radio, method, None)):
            raise InputError(f"radio.driver: {shown(name)} lacks `async def {method}`; add it")
    return radio
