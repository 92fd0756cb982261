"""Prometheus, Chromium and `bandplan status` on the running testbed: real processes throughout."""

import json
import math
import shutil
import signal
import subprocess
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest
import yaml

from tests.servers import Broker, Process, free_port, need, script, wait_for
from tests.web.scenes import fetch

DEPLOY = Path(__file__).parents[2] / "deploy"
CELLS = [f"pico-{k}" for k in range(1, 8)]
FIRST_START_S = 240  # the solver may have to compile


def answer(url):
    try:
        code, _, body = fetch(url)
    except OSError:
        return {}
    return json.loads(body) if code == 200 else {}


@pytest.fixture(scope="module")
def testbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("testbed")
    config, scenario, port = folder / "controller.yaml", folder / "scenario.yaml", free_port()
    scenario.write_text(
        "network: {per_user: true}\ntraffic: {kind: hot-spots, load: 0.5, cycle_s: 30}\n"
    )
    run = [script("bandplan"), "run", "--config", config]
    simulate = [script("bandplan-sim"), "run", scenario, "--config", config, "--seconds", 0]
    url = f"http://127.0.0.1:{port}/"

    def confirmed():
        cells = answer(url + "api/v1/status").get("cells", [])
        return [cell["cell"] for cell in cells if cell["confirmation"] == "confirmed"]

    with Broker(folder) as broker:
        settings = {"mqtt": {"port": broker.port}, "http": {"port": port}}
        config.write_text(yaml.safe_dump(settings | {"period_s": 0.5, "scheme": "conservative"}))
        with Process(run, folder / "run.log") as controller, Process(simulate, folder / "sim.log"):
            wait_for(lambda: confirmed() == CELLS, FIRST_START_S)
            yield SimpleNamespace(
                url=url, port=port, config=config, broker=broker, controller=controller
            )


@pytest.fixture(scope="module")
def query(testbed, tmp_path_factory):
    """Debian's Prometheus on the shipped config, with only the port and the pace changed."""
    folder, port = tmp_path_factory.mktemp("prometheus"), free_port()
    config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    config["global"]["evaluation_interval"] = config["scrape_configs"][0]["scrape_interval"] = "1s"
    config["scrape_configs"][0]["static_configs"][0]["targets"] = [f"127.0.0.1:{testbed.port}"]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    shutil.copy(DEPLOY / "prometheus/alerts.yml", folder)
    command = [
        need("prometheus"),
        f"--config.file={folder}/prometheus.yml",
        f"--storage.tsdb.path={folder}/data",
        f"--web.listen-address=127.0.0.1:{port}",
    ]

    def values(expression):
        found = answer(f"http://127.0.0.1:{port}/api/v1/query?{urlencode({'query': expression})}")
        series = found.get("data", {}).get("result", [])
        return [s["metric"] for s in series if math.isfinite(float(s["value"][1]))]

    with Process(command, folder / "log"):
        yield values


def test_status_shows_the_cells(testbed):
    command = [script("bandplan"), "status", "--config", testbed.config]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert [line.split()[0] for line in lines[-7:]] == CELLS
    assert "Broker      connected" in lines


def test_the_page_shows_the_testbed_and_asks_nobody_else(testbed, page):
    page.open(testbed.url)
    page.shows("#summary", "all 7 cells are served")
    assert page.texts("#rows th") == CELLS
    page.shows("#delay-note", "measured")
    assert page.inked("#map") > 0.005 and page.inked("#history") > 0.005
    before = page.text("#rows")
    wait_for(lambda: page.text("#rows") != before)
    asked = page.run("return performance.getEntriesByType('resource').map((entry) => entry.name)")
    assert asked and all(url.startswith(testbed.url) for url in asked)


def test_the_page_shows_a_frozen_controller(testbed, page):
    page.open(testbed.url)
    testbed.controller.freeze()
    try:
        page.shows("#summary", "The controller does not answer")
    finally:
        testbed.controller.thaw()
    wait_for(lambda: page.health != "lost")


def test_a_killed_broker_shows_on_the_page_and_starts_its_alert(testbed, page, query):
    page.open(testbed.url)
    testbed.broker.kill()
    try:
        page.shows("#verdict", "no link to its broker")
        wait_for(lambda: query('ALERTS{alertname="BandplanBrokerDown"}'))
        assert fetch(testbed.url + "healthz")[0] == 200
    finally:
        testbed.broker.start()
    page.shows("#freshness", "broker connected")


def test_a_cell_that_a_reload_removes_leaves_prometheus(testbed, query):
    def reload(text):
        testbed.config.write_text(text)
        testbed.controller.signal(signal.SIGHUP)

    original = testbed.config.read_text()
    wait_for(lambda: query('{cell="pico-7"}'))
    try:
        reload(original + f"allowed_cells: {CELLS[:6]}\n")
        wait_for(lambda: not query('{__name__=~"bandplan_.*", cell="pico-7"}'))
        assert query('bandplan_cell_share_ratio{cell="pico-6"}')
        reload(original + "periods: 3\n")
        wait_for(lambda: query("bandplan_config_last_reload_successful == 0"))
    finally:
        reload(original)


def test_every_panel_gets_data(testbed, query):
    """Last, since it turns handover offsets on. Plans then have no bound, and so no gap."""
    dashboard = json.loads((DEPLOY / "grafana/bandplan.json").read_text())
    variable = dashboard["templating"]["list"][1]
    selector, label = variable["query"].removeprefix("label_values(")[:-1].rsplit(", ", 1)
    instance = wait_for(lambda: query(selector))[0][label]
    expressions = {
        target["expr"].replace("$instance", instance).replace("$__rate_interval", "1m")
        for panel in dashboard["panels"]
        for target in panel["targets"]
    }
    assert len(expressions) >= len(dashboard["panels"]) > 0
    for expression in sorted(expressions, key=lambda text: "handover_offset_db" in text):
        if "handover_offset_db" in expression:
            offsets = {
                "max_handover_offset_db": 2,
                "cells": {CELLS[0]: {"pinned_handover_offset_db": 2}},
            }
            testbed.config.write_text(testbed.config.read_text() + yaml.safe_dump(offsets))
            testbed.controller.signal(signal.SIGHUP)
        try:
            wait_for(lambda expression=expression: query(expression))
        except AssertionError:
            pytest.fail(f"no data from {expression}")
