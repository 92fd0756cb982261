"""The monitoring page and the shipped Prometheus files, against the code."""

import json
import re
import subprocess
from pathlib import Path

import yaml
from prometheus_client.parser import text_string_to_metric_families

from controller.control.decision import Measured
from controller.protocol import status
from controller.service.web import health, metrics
from tests.servers import need
from tests.web.scenes import Scene, cell

ROOT = Path(__file__).parents[2]
PROMETHEUS = ROOT / "deploy/prometheus"


def families():
    scene = Scene()
    scene.period(cell("a", measured=Measured(load=0.5, calibration=1.0), handover_offset_db=2))
    text = scene.monitor.metrics.exposition(scene.monitor.status()).decode()
    return [f for f in text_string_to_metric_families(text) if f.name.startswith("bandplan_")]


def alerts():
    return yaml.safe_load((PROMETHEUS / "alerts.yml").read_text())["groups"][0]["rules"]


def metric_rows():
    rows = []
    for family in families():
        name = family.name + "_total" * (family.type == "counter")
        labels = ",".join(label for label in family.samples[0].labels if label != "le")
        series = f"{name}{{{labels}}}" if labels else name
        rows.append(f"| `{series}` | {family.type} | {family.documentation} |")
    return sorted(rows)


def alert_rows():
    return [
        f"| `{rule['alert']}` | {rule['labels']['severity']} | {rule['annotations']['remedy']} |"
        for rule in alerts()
    ]


def field_rows():
    parts = {
        "": status.Status,
        "problems[].": status.Alarm,
        "plan.": status.PlanSummary,
        "cells[].": status.CellStatus,
        "history[].": status.Sample,
        "decisions[].": status.Event,
    }
    return [
        f"| `{prefix}{name}` | {field.description} |"
        for prefix, model in parts.items()
        for name, field in model.model_fields.items()
    ]


def section(title):
    return (ROOT / "docs/monitoring.md").read_text().split(f"\n## {title}\n")[1].split("\n## ")[0]


def documented(title):
    return [line for line in section(title).splitlines() if line.startswith("| `")]


def test_the_metrics_reference_is_the_registry():
    assert documented("Metrics") == metric_rows()
    assert all(f"`{reason}`" in section("Metrics") for reason in metrics.REASONS)


def test_every_reason_that_the_daemon_gives_starts_at_zero():
    source = "".join(path.read_text() for path in (ROOT / "controller/service").glob("*.py"))
    given = set(re.findall(r'RefusedError\(\s*"(\w+)"', source))
    assert given and given <= set(metrics.REASONS)


def test_the_alerts_reference_is_the_rule_file():
    assert documented("Alerts") == alert_rows()


def test_the_status_reference_is_the_message():
    assert documented("The status route") == field_rows()
    kinds = re.findall(r'alarm\(\s*"(\w+)"', Path(health.__file__).read_text())
    assert kinds and all(f"`{kind}`" in section("The status route") for kind in kinds)


def test_alerts_and_panels_name_only_metrics_that_exist():
    known = {sample.name for family in families() for sample in family.samples}
    dashboard = json.loads((ROOT / "deploy/grafana/bandplan.json").read_text())
    queries = [rule["expr"] for rule in alerts()]
    queries += [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    assert set(re.findall(r"bandplan_\w+", " ".join(queries))) - known == set()


def test_every_alert_has_a_case_that_promtool_passes():
    cases = (PROMETHEUS / "alerts_test.yml").read_text()
    assert [rule["alert"] for rule in alerts() if rule["alert"] not in cases] == []
    for arguments in (["check", "config", "prometheus.yml"], ["test", "rules", "alerts_test.yml"]):
        result = subprocess.run(
            [need("promtool"), *arguments], cwd=PROMETHEUS, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stdout + result.stderr
