"""The daemon as its users meet it: reports in, plans out."""

import itertools
import json
import math
import subprocess
import time

import pytest

from tests.servers import need, script, wait_for
from tests.service.rig import BLOCKS, overlap, report


def test_hand_typed_reports_bring_a_plan_without_waiting_for_the_period(rig):
    port = ["-h", "127.0.0.1", "-p", str(rig.broker.port)]
    publish, subscribe = need("mosquitto_pub"), need("mosquitto_sub")
    spy = rig.client()
    controller = rig.controller(period_s=3600, scheme="refined").ready()
    wait_for(lambda: spy.last("controller").get("online"))
    for cell, rate in (("a", 50), ("b", 10)):
        topic, text = f"bandplan/cells/{cell}/report", json.dumps(report(cell, rate))
        subprocess.run([publish, *port, "-q", "1", "-t", topic, "-m", text], check=True)
    wait_for(lambda: len(spy.last("plan").get("masks", ())) == 2)

    heard = subprocess.check_output(
        [subscribe, *port, "-t", "bandplan/plan", "-C", "1", "-W", "30"]
    )
    plan = json.loads(heard)
    assert plan["scheme"] == "refined"
    assert sum(pattern["bandwidth_hz"] for pattern in plan["patterns"]) == pytest.approx(20e6)
    assert plan["masks"] == {cell: spy.mask(cell) for cell in "ab"}

    assert controller.stop() == 0
    assert spy.retained()["controller"]["online"] is False
    assert spy.retained()["cells/a/plan"]["mask"] == plan["masks"]["a"]


def test_a_report_that_comes_while_the_solver_compiles_still_gets_a_plan(rig):
    cells, controller = rig.client(), rig.controller(faulty=True)
    controller.fault("loading")
    wait_for(lambda: cells.last("controller"))
    cells.send("cells/a/report", report("a", 0.5))
    wait_for(lambda: controller.metric("reports_accepted_total"))
    assert controller.get("/healthz")[0] == 200
    controller.fault("loading", None)
    wait_for(lambda: cells.mask("a"))


def test_plans_follow_the_closed_form_and_only_changed_masks_are_sent(rig):
    cells = rig.client()
    controller = rig.controller(carrier={"blocks": 100}).ready()
    cells.keep_reporting(a=50, b=10)
    cells.keep_reporting(others="", far=20)
    wait_for(lambda: len(cells.last("plan").get("masks", ())) == 3)
    # Each gets its load, and the rest goes by the square root of traffic.
    share = 0.5 + 0.4 * math.sqrt(50) / (math.sqrt(50) + math.sqrt(10))
    assert cells.blocks("a") == pytest.approx(100 * share, abs=1.5)
    controller.let_periods_pass()
    before = {cell: len(cells.all(f"cells/{cell}/plan")) for cell in ("a", "far")}
    controller.let_periods_pass()
    assert len(cells.all("cells/a/plan")) == before["a"]

    cells.keep_reporting(a=10, b=50)
    wait_for(lambda: cells.last("plan")["masks"]["b"].count("1") > 70)
    a, b = cells.last("cells/a/plan"), cells.last("cells/b/plan")
    assert len(cells.all("cells/far/plan")) == before["far"]
    assert (a["plan_id"], a["switch_at_s"]) == (b["plan_id"], b["switch_at_s"])
    assert abs(a["switch_at_s"] - time.time()) < 120
    assert a["switch_within_s"] > 0
    ids = [plan["plan_id"] for plan in cells.all("plan")]
    assert all(earlier < later for earlier, later in itertools.pairwise(ids))
    assert controller.stop() == 0
    assert all(line["event"].endswith(".") for line in controller.periods())


def test_bad_reports_are_refused_counted_and_logged_and_the_last_good_one_stands(rig):
    cells = rig.client()
    limits = {"max_cells": 2, "max_message_bytes": 10_000}
    controller = rig.controller(limits=limits).ready()
    wait_for(lambda: cells.last("controller").get("online"))
    cells.send("cells/a/report", report("a", 50, boot="x", seq=7))
    cells.send("cells/b/report", report("b", 10))
    wait_for(lambda: cells.blocks("a") > cells.blocks("b") > 0)
    bad = {
        "not_json": ("a", b"\xff\xfe{", "UTF-8"),
        "invalid": ("a", report("a", -1), "arrival_rate"),
        "wrong_cell": ("a", report("b", 99), "its topic's"),
        "unknown_version": ("a", report("a", 1, v=2), "version 2"),
        "too_deep": ("a", "[" * 4000, "nested"),
        "too_large": ("a", report("a", 1, padding="x" * 10_000), "at most 10000"),
        "too_many_cells": ("c", report("c", 1), "limits.max_cells"),
    }
    for reason, (cell, body, cause) in bad.items():
        cells.send(f"cells/{cell}/report", body)
        wait_for(lambda r=reason: controller.metric("reports_rejected_total", reason=r) == 1)
        line = controller.events("refused a report")[-1]
        assert (line["cell"], line["reason"]) == (cell, reason)
        assert cause in line["cause"]
    for topic in ("cells/a b/report", "cells//report", "cells/a/state", "cells/ /plan", "plan"):
        cells.send(topic, "[]")
    controller.let_periods_pass()
    assert {row["cell"]: row["arrival_rate"] for row in controller.status()["cells"]} == {
        "a": 50,
        "b": 10,
    }
    assert cells.blocks("a") > cells.blocks("b")


def test_a_flood_and_absurd_traffic_from_one_cell_do_not_starve_its_neighbour(rig):
    cells, flooder = rig.client(), rig.client(listen=False)
    controller = rig.controller().ready()
    cells.keep_reporting(b=30)
    flooder.send("cells/a/report", report("a", 20))
    wait_for(lambda: cells.mask("a") and cells.mask("b"))
    memory_before = controller.memory_bytes()
    large = json.dumps(report("a", 1e12, padding="x" * 900_000))
    for _ in range(20):
        for _ in range(10):
            flooder.send("cells/a/report", large, wait=False)
        flooder.send("cells/a/report", large)
    wait_for(lambda: cells.last("plan")["status"] == "overloaded")
    assert cells.last("plan")["short_cells"] == ["a"]
    clear_blocks = cells.blocks("b") - overlap(cells.mask("a"), cells.mask("b"))
    assert 100 * clear_blocks / BLOCKS > 30
    assert controller.metric("reports_rejected_total", reason="rate_limited") > 0
    assert controller.memory_bytes() - memory_before < 60e6  # a third of what was sent
    assert len(controller.events("refused a report")) <= len(controller.periods()) + 1


def test_a_recording_replays(rig):
    cells = rig.client()
    controller = rig.controller(recording={"directory": "recording"}).ready()
    cells.keep_reporting(a=50, b=10)
    wait_for(lambda: cells.blocks("a") > cells.blocks("b") > 0)
    controller.let_periods_pass()
    assert controller.stop() == 0
    replay = [script("bandplan"), "replay", controller.directory / "recording", "--json"]
    assert cells.mask("a") in subprocess.check_output(replay, text=True)


def test_two_regions_share_a_broker_and_treat_each_other_as_foreign(rig):
    north, south = rig.client(prefix="bandplan/north"), rig.client(prefix="bandplan/south")
    controllers = [rig.controller(mqtt={"prefix": region.prefix}) for region in (north, south)]
    for controller in controllers:
        controller.ready()
    north.keep_reporting(a=50, b=10)
    south.keep_reporting(others="b", c=0.5)
    wait_for(lambda: len(north.last("plan").get("masks", ())) == 2 and south.last("plan"))
    assert set(south.last("plan")["masks"]) == {"c"}
    # With b taken to be on all of the band, c serves 1 packet/s: M/M/1 gives 1 / (1 - 0.5).
    assert south.last("plan")["delay_s"] == pytest.approx(2)
    assert [controller.status()["role"] for controller in controllers] == ["active", "active"]
    controllers[1].kill()
    wait_for(lambda: south.last("controller")["online"] is False)
    north.keep_reporting(a=10, b=50)
    wait_for(lambda: north.blocks("b") > north.blocks("a"))
    assert all(heartbeat["online"] for heartbeat in north.all("controller"))
