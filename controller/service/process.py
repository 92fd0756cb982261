"""The daemon as a process: signals, reloads, logging and what systemd is told."""

import asyncio
import signal
from pathlib import Path

from controller.protocol.errors import InputError
from controller.runtime import logs
from controller.runtime.command import version
from controller.runtime.notify import Notifier
from controller.service.config import Config, load_config
from controller.service.daemon import Daemon
from controller.service.threads import in_thread

_STATUS_EVERY_S = 2.0
_SLOW_START_S = 5.0

_log = logs.get_logger("process")


async def serve(config: Config, path: Path | None) -> None:
    """Run until SIGTERM or SIGINT. SIGHUP reads `path` again."""
    logs.configure(config.log.level, config.log.format)
    notifier, daemon = Notifier(), Daemon(config)
    stop, hangup = asyncio.Event(), asyncio.Event()
    loop = asyncio.get_running_loop()
    for number, event in ((signal.SIGTERM, stop), (signal.SIGINT, stop), (signal.SIGHUP, hangup)):
        loop.add_signal_handler(number, event.set)
    _log.info("starting", version=version(), config=path and str(path))
    _warn_of_names(config)
    work = (daemon.run(), _reload(daemon, path, hangup, notifier), _report(daemon, notifier))
    tasks = [asyncio.create_task(coroutine) for coroutine in (*work, stop.wait())]
    ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    notifier.stopping()
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)
    for task in ended:
        task.result()
    _log.info("stopped; cells keep their masks")


async def _report(daemon: Daemon, notifier: Notifier) -> None:
    """Say when we are ready, then feed the watchdog for as long as periods end."""
    try:
        async with asyncio.timeout(_SLOW_START_S):
            await daemon.ready.wait()
    except TimeoutError:
        _log.info("still loading the solver; the first start compiles it, and later ones do not")
        notifier.status("Loading the solver")
        await daemon.ready.wait()
    _log.info("ready", page=daemon.http_url)
    notifier.ready()
    every_s = min(_STATUS_EVERY_S, (notifier.watchdog_s or 60) / 4)
    said, was_healthy = None, True
    while True:
        if healthy := daemon.monitor.healthy:
            notifier.alive()
        elif was_healthy:
            _log.error("the control loop has stalled; restart the controller if systemd does not")
        status = daemon.decision.reason if daemon.decision else "Starting"
        if (status := status if healthy else "The control loop has stalled.") != said:
            notifier.status(status)
        said, was_healthy = status, healthy
        await asyncio.sleep(every_s)


async def _reload(
    daemon: Daemon, path: Path | None, hangup: asyncio.Event, notifier: Notifier
) -> None:
    await daemon.ready.wait()
    while await hangup.wait():
        hangup.clear()
        notifier.reloading()
        before = daemon.config
        try:
            config = await in_thread("config", lambda: load_config(path))
            await daemon.reconfigure(config)
        except Exception as error:  # not even a bug of ours may turn a reload into an outage
            _log.error(
                "reload refused; the running config stays in force",
                cause=str(error),
                exc_info=not isinstance(error, InputError),
            )
            daemon.monitor.reloaded(str(error))
        else:
            logs.configure(config.log.level, config.log.format)
            _log.info("reloaded", changed=_changed_keys(before, config))
            _warn_of_names(config)
            daemon.monitor.reloaded(None)
        notifier.ready()


def _warn_of_names(config: Config) -> None:
    for warning in config.warnings():
        _log.warning(warning)


def _changed_keys(before: Config, after: Config) -> list[str]:
    fields = Config.model_fields.items()
    return [f.alias or key for key, f in fields if getattr(before, key) != getattr(after, key)]
