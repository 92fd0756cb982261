"""The shipped alerts on a real Prometheus that scrapes a live controller and a dry run."""

import json
import re
from urllib.parse import urlencode

import yaml

from tests.servers import Process, free_port, need, wait_for
from tests.service.rig import BLOCKS, REPOSITORY
from tests.web.scenes import fetch


def prometheus(directory, port, **controllers):
    """Each controller is an `instance` of that name. Alerts fire without their waiting time."""
    shipped = REPOSITORY / "deploy/prometheus"
    rules = re.sub(r" +for: \w+\n", "", (shipped / "alerts.yml").read_text())
    (directory / "alerts.yml").write_text(rules)
    config = yaml.safe_load((shipped / "prometheus.yml").read_text())
    [job] = config["scrape_configs"]
    config["global"]["evaluation_interval"] = job["scrape_interval"] = "1s"
    job["static_configs"] = [
        {"targets": [f"127.0.0.1:{each.config['http']['port']}"], "labels": {"instance": name}}
        for name, each in controllers.items()
    ]
    (directory / "prometheus.yml").write_text(yaml.safe_dump(config))
    flags = {
        "config.file": directory / "prometheus.yml",
        "storage.tsdb.path": directory / "data",
        "web.listen-address": f"127.0.0.1:{port}",
    }
    command = [need("prometheus"), *(f"--{flag}={value}" for flag, value in flags.items())]
    return Process(command, directory / "log")


def test_a_dry_run_pages_nobody(rig):
    def instances(query):
        try:
            code, _, body = fetch(f"http://127.0.0.1:{port}/api/v1/query?{urlencode(query)}")
        except OSError:
            return set()
        found = json.loads(body)["data"]["result"] if code == 200 else []
        return {series["metric"].get("instance") for series in found}

    def fired(alert):
        return instances({"query": f'count_over_time(ALERTS{{alertname=~"{alert}"}}[1h])'})

    port, starved = free_port(), {"a": {"pinned_mask": "1".ljust(BLOCKS, "0")}}
    live, trial = rig.controller(), rig.controller(dry_run=True, cells=starved)
    rig.client().keep_reporting(a=50, b=10)
    with prometheus(rig.room("prometheus"), port, live=live.ready(), trial=trial.ready()):
        wait_for(lambda: "trial" in instances({"query": "bandplan_cell_overloaded == 1"}))
        wait_for(lambda: instances({"query": "bandplan_active == 1"}) == {"live"})
        rig.broker.kill()
        wait_for(lambda: "trial" in instances({"query": "bandplan_mqtt_connected == 0"}))
        wait_for(lambda: "live" in fired("BandplanBrokerDown"))
        trial.kill()
        wait_for(lambda: "trial" in instances({"query": "up == 0"}))
        live.kill()
        wait_for(lambda: "live" in instances({"query": 'ALERTS{alertname="BandplanDown"}'}))
        assert "trial" not in fired(".+")
