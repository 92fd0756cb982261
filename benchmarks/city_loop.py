"""A city of full-size reports, live: Mosquitto, the controller and the cells as three processes."""

import json
import statistics
import tempfile
import time
from pathlib import Path

import paho.mqtt.client as paho
import psutil
import yaml

from benchmarks.agents_loop import START_WITHIN_S, metrics_at, shipped_limits
from benchmarks.full_city import CARRIER, PERIOD_S, SETUP, FullCity, peak_mb
from benchmarks.table import Table
from tests.servers import MOSQUITTO, Broker, Process, free_port, script, wait_for

_WARM_AFTER = 15  # periods: a search that its deadline cuts short goes on for 12
_SENDING_S = 3.0


class _Cells:
    """All of them on one connection. Each confirms its plan at once, and obeys from its report."""

    def __init__(self, port: int) -> None:
        self.masks: dict[str, str] = {}
        self.retunes = 0
        self.client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe("bandplan/cells/+/plan", 1)
        client.on_message = self._obey
        client.connect("127.0.0.1", port)
        client.loop_start()

    def _obey(self, client: paho.Client, _: object, message: paho.MQTTMessage) -> None:
        cell, plan = message.topic.split("/")[2], json.loads(message.payload)
        self.retunes += self.masks.get(cell, SETUP.whole_band) != plan["mask"]
        self.masks[cell] = plan["mask"]
        state = {"online": True, "plan_id": plan["plan_id"], "mask": plan["mask"]}
        client.publish(f"bandplan/cells/{cell}/state", json.dumps(state), 1, retain=True)


def _cpu_s(process: psutil.Process) -> tuple[float, float]:
    """Of the event loop, and of all other threads."""
    loop = next(t.user_time + t.system_time for t in process.threads() if t.id == process.pid)
    return loop, sum(process.cpu_times()[:2]) - loop


def _play(
    city: FullCity, cells: _Cells, process: psutil.Process, periods: int
) -> list[tuple[str, object]]:
    queues, total, lag_s, marks = city.queues(), None, 0.0, []
    queues.advance(PERIOD_S, city.rates(0))  # it may have to compile
    began_s = time.monotonic()
    for period in range(periods):
        due_s, masks = began_s + period * PERIOD_S, dict(cells.masks)
        lag_s = max(lag_s, time.monotonic() - due_s)
        queues.set_masks(masks, SETUP.carrier)
        tally = queues.advance(PERIOD_S, city.rates(period * PERIOD_S))
        total = total + tally if total else tally
        for k, payload in enumerate(city.payloads(tally, masks, period)):
            at_s = due_s + PERIOD_S - _SENDING_S * (1 - k / len(city.cells))
            time.sleep(max(at_s - time.monotonic(), 0))
            cells.client.publish(f"bandplan/cells/{city.cells[k]}/report", payload, 1)
        marks.append(_cpu_s(process))
    warm = marks[min(_WARM_AFTER, periods // 2) :]
    loop_s, decision_s = ((b - a) / (len(warm) - 1) for a, b in zip(warm[0], warm[-1], strict=True))
    return [
        ("Event loop's CPU seconds a period, once warm", loop_s),
        ("Decision's CPU seconds a period, once warm", decision_s),
        ("Seconds that the cells fell behind, at most", lag_s),
        ("Retunes a cell", cells.retunes / len(city.cells)),
        ("Mean delay, ms", 1e3 * total.delay_s),
    ]


def _under_full_reuse(city: FullCity, periods: int) -> float:
    queues = city.queues()
    _, first, *rest = (
        queues.advance(PERIOD_S, city.rates(max(k, 0) * PERIOD_S)) for k in range(-1, periods)
    )
    return 1e3 * sum(rest, first).delay_s


def _measure(directory: Path, city: FullCity, periods: int) -> list[tuple[str, object]]:
    config_path, http_port = directory / "controller.yaml", free_port()
    with Broker(directory, shipped_limits()) as broker:
        config = {
            "mqtt": {"port": broker.port},
            "http": {"port": http_port},
            "log": {"format": "json"},
            "carrier": CARRIER,
            "link_model": SETUP.settings.link_model,
        }
        config_path.write_text(yaml.safe_dump(config))
        command = [script("bandplan"), "run", "--config", config_path]
        with Process(command, directory / "controller.log") as controller:
            wait_for(lambda: '"ready"' in controller.log, START_WITHIN_S)
            cells = _Cells(broker.port)
            played = _play(city, cells, psutil.Process(controller.popen.pid), periods)
            time.sleep(PERIOD_S)  # for the last reports' period to end
            cells.client.disconnect()
            metrics, memory_mb = metrics_at(http_port), peak_mb(controller.popen.pid)
            events = [json.loads(line) for line in controller.log.splitlines() if line[:1] == "{"]
    took_s = [e["took_s"] for e in events if e.get("action") in ("kept", "replanned")]
    due = len(city.cells) * periods
    return [
        ("Reports due", due),
        ("Reports lost", due - int(metrics["reports_accepted_total"])),
        ("Reconnections of the controller", int(metrics["mqtt_connections_total"]) - 1),
        ("Overruns", int(metrics["period_overruns_total"])),
        ("Solver failures", int(metrics["solve_failures_total"])),
        ("Periods that solved", int(metrics["solve_duration_seconds_count"])),
        ("Seconds to decide, median", statistics.median(took_s)),
        ("Seconds to decide, longest", max(took_s)),
        ("Controller's peak memory, MB", memory_mb),
        *played,
        ("Mean delay under full reuse, ms", _under_full_reuse(city, periods)),
    ]


def run(quick: bool) -> list[Table]:
    cells, periods = (1000, 10) if quick else (1000, 100)
    title = f"Live, {cells:,} cells"
    if MOSQUITTO is None:
        return [Table(title, "Not run: Mosquitto is not installed.", ("Figure", "Value"), [])]
    with tempfile.TemporaryDirectory() as directory:
        rows = _measure(Path(directory), FullCity(cells), periods)
    method = (
        f"{periods} periods of 5 s in real time, through Mosquitto with the shipped limits. The "
        "cells share one connection, and are simulated on the same machine. The event loop takes "
        "in reports and states, and publishes plans."
    )
    return [Table(title, method, ("Figure", "Value"), rows)]
