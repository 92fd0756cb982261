"""A thousand real agents with small reports, the controller and Mosquitto, as three processes."""

import json
import resource
import statistics
import subprocess
import tempfile
import time
import urllib.request
from pathlib import Path

import yaml
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.table import Table
from tests.servers import MOSQUITTO, Broker, Process, free_port, script, wait_for

_ROOT = Path(__file__).resolve().parents[1]
_SCENARIO = _ROOT / "config/scenario-city.yaml"
START_WITHIN_S = 600


def shipped_limits() -> str:
    """The shipped broker settings, without its listeners and passwords."""
    lines = (_ROOT / "deploy/mosquitto/bandplan.conf").read_text().splitlines()
    return "\n".join(line for line in lines if line.startswith("max_"))


def metrics_at(port: int) -> dict[str, float]:
    """Each metric, summed over its labels."""
    with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics", timeout=60) as answer:
        families = text_string_to_metric_families(answer.read().decode())
    totals: dict[str, float] = {}
    for sample in (sample for family in families for sample in family.samples):
        name = sample.name.removeprefix("bandplan_")
        totals[name] = totals.get(name, 0) + sample.value
    return totals


def _measure(directory: Path, cells: int, periods: int) -> list[tuple[str, object]]:
    scenario = yaml.safe_load(_SCENARIO.read_text())
    period_s, http_port = scenario["controller"]["period_s"], free_port()
    scenario["network"]["cells"], scenario["duration_s"] = cells, periods * period_s
    with Broker(directory, shipped_limits()) as broker:
        scenario["controller"] |= {
            "mqtt": {"port": broker.port},
            "http": {"port": http_port},
            "log": {"format": "json"},
        }
        scenario_path, config_path = directory / "scenario.yaml", directory / "controller.yaml"
        scenario_path.write_text(yaml.safe_dump(scenario))
        config_path.write_text(yaml.safe_dump(scenario["controller"]))
        command = [script("bandplan"), "run", "--config", config_path]
        with Process(command, directory / "controller.log") as controller:
            wait_for(lambda: '"ready"' in controller.log, START_WITHIN_S)
            idle_cpu_s = metrics_at(http_port)["process_cpu_seconds_total"]
            command = [script("bandplan-sim"), "run", scenario_path, "--json"]
            summary = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
            time.sleep(period_s)  # for the last reports' period to end
            metrics = metrics_at(http_port)
            events = [json.loads(line) for line in controller.log.splitlines() if line[:1] == "{"]
    took_s = [e["took_s"] for e in events if e.get("action") in ("kept", "replanned")]
    due, cpu_s = cells * periods, metrics["process_cpu_seconds_total"] - idle_cpu_s
    return [
        ("Reports due", due),
        ("Reports lost", due - int(metrics["reports_accepted_total"])),
        ("Overruns", int(metrics["period_overruns_total"])),
        ("Solver failures", int(metrics["solve_failures_total"])),
        ("Reconnections of the controller", int(metrics["mqtt_connections_total"]) - 1),
        ("Periods decided", len(took_s)),
        ("Seconds to decide, median", statistics.median(took_s)),
        ("Seconds to decide, longest", max(took_s)),
        ("Seconds that the cells fell behind, at most", summary["most_lag_s"]),
        ("Controller's CPU seconds a period", cpu_s / periods),
        ("Controller's memory, MB", metrics["process_resident_memory_bytes"] / 1e6),
        ("Retunes a cell", summary["retunes"] / cells),
        ("Mean delay, ms", 1e3 * summary["bandplan"]["mean_delay_s"]),
        ("Mean delay under full reuse, ms", 1e3 * summary["full_reuse"]["mean_delay_s"]),
    ]


def run(quick: bool) -> list[Table]:
    cells, periods = (1000, 6) if quick else (1000, 100)
    title = f"Closed loop, {cells:,} agents"
    if MOSQUITTO is None:
        return [Table(title, "Not run: Mosquitto is not installed.", ("Figure", "Value"), [])]
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)  # Mosquitto inherits it
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(4 * cells, hard)), hard))
    with tempfile.TemporaryDirectory() as directory:
        rows = _measure(Path(directory), cells, periods)
    method = (
        f"`config/scenario-city.yaml` for {periods} periods of 5 s in real time. Each cell has a "
        "real agent with its own connection to Mosquitto, which has the shipped limits. The cells "
        "and their full-reuse twin are simulated on the same machine."
    )
    return [Table(title, method, ("Figure", "Value"), rows)]
