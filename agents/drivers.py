"""From a config to its radio: our `program` driver, or a Python one found by entry point."""

import inspect
import os
import shutil
from importlib.metadata import entry_points
from pathlib import Path

from agents.config import AgentConfig
from agents.program import ProgramRadio
from agents.radio import Radio
from controller.protocol.errors import InputError, shown, suggestion

ENTRY_POINT_GROUP = "bandplan.radios"
_AGENTS_OWN = ("NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID")


def open_radio(config: AgentConfig, directory: Path) -> Radio:
    """The configured driver. `directory` holds the config file. Raises `InputError`."""
    if config.radio.driver != "program":
        return _python_radio(config)
    withheld = (*_AGENTS_OWN, config.mqtt.password_env)
    environment = {name: value for name, value in os.environ.items() if name not in withheld}
    return ProgramRadio(
        _runnable("measure", config.radio.measure, directory),
        _runnable("apply", config.radio.apply, directory),
        directory,
        {**environment, "BANDPLAN_CELL": config.cell},
    )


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
        remedy = suggestion(name, ["program", *sorted(installed.names)])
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
