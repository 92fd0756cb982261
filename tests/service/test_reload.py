"""SIGHUP, and the operator's controls that it changes."""

import contextlib

from tests.servers import Broker, wait_for
from tests.service.rig import BLOCKS, overlap, settle


def steady(rig, **config):
    cells, controller = rig.client(), rig.controller(**config).ready()
    cells.keep_reporting(a=30, b=20)
    wait_for(lambda: len(cells.last("plan").get("masks", ())) == 2)
    return cells, controller


def test_a_bad_file_changes_nothing_and_shows(rig):
    cells, controller = steady(rig)
    masks = cells.last("plan")["masks"]
    refusals = [
        ({"text": "period_s: 1\nsheme: full-reuse\n"}, "controller.yaml:2: sheme"),
        ({"text": "period_s: [\n"}, "controller.yaml:"),
        ({"cells": {"a": {"pinned_mask": "101"}}}, "pinned_mask"),
        ({"http": {"port": 1}}, "http.port: a change needs a restart"),
        ({"mqtt": {"username": "x", "password_file": "absent"}}, "mqtt.password_file"),
        ({"recording": {"directory": "controller.yaml/recording"}}, "recording.directory"),
    ]
    for change, cause in refusals:
        assert cause in controller.reload(scheme="full-reuse", period_s=1, **change)["cause"]
        assert controller.metric("config_last_reload_successful") == 0
    controller.let_periods_pass()
    status = controller.status()
    assert (status["scheme"], status["period_s"]) == ("conservative", controller.config["period_s"])
    assert "reload_failed" in controller.problems()

    sent = len(cells.all("cells/a/plan"))
    assert controller.reload()["changed"] == []
    assert controller.metric("config_last_reload_successful") == 1
    controller.let_periods_pass()
    assert cells.last("plan")["masks"] == masks
    assert len(cells.all("cells/a/plan")) == sent
    assert controller.metric("mqtt_connections_total") == 1


def test_the_problem_and_the_controls_reload(rig):
    cells, controller = steady(rig)
    usual_blocks = cells.blocks("b")

    def plan_after(**changes):
        before = cells.last("plan")["plan_id"]
        controller.config.pop("cells", None)
        assert controller.reload(**changes)["event"] == "reloaded"
        wait_for(lambda: cells.last("plan")["plan_id"] > before)
        return cells.last("plan")

    assert plan_after(scheme="full-reuse")["masks"]["a"] == "1" * BLOCKS
    assert plan_after(scheme="conservative")["masks"]["b"].count("1") == usual_blocks
    plan_after(cells={"b": {"weight": 20}})
    assert cells.blocks("b") > usual_blocks
    plan_after(cells={"b": {"min_share": 0.6}})
    assert cells.blocks("b") >= 0.6 * BLOCKS
    plan_after(cells={"a": {"forbidden_blocks": ["0-7", 19]}})
    assert cells.mask("a")[:8] + cells.mask("a")[19] == "0" * 9
    pin = "0011" * 5
    plan_after(cells={"a": {"pinned_mask": pin}})
    assert cells.mask("a") == pin
    assert not overlap(pin, cells.mask("b"))
    plan_after(contiguous=True)
    assert all("0" not in cells.mask(cell).strip("0") for cell in "ab")
    assert plan_after(contiguous=False, objective="sum-rate")["sum_rate_bps"] > 0
    plan = plan_after(objective="delay", link_model="attenuated", power_control=True)
    assert set(plan["power_offsets_db"]) <= {"a", "b"}

    plan_after(
        power_control=False, carrier={"standard": "nr", "blocks": None, "bandwidth_hz": 40e6}
    )
    prbs = [
        p for c in "ab" for x, y in cells.last(f"cells/{c}/plan")["prbs"] for p in range(x, y + 1)
    ]
    assert sorted(prbs) == list(range(106))

    plan_after(allowed_cells=["a"])
    assert set(cells.last("plan")["masks"]) == {"a"}
    assert "cells/b/plan" not in cells.retained()
    assert controller.metric("cell_share_ratio", cell="b") is None
    wait_for(lambda: controller.metric("reports_rejected_total", reason="not_allowed"))


def test_period_log_level_and_broker_reload(rig):
    cells, controller = steady(rig)
    assert controller.reload(period_s=3600)["changed"] == ["period_s"]
    assert controller.reload(period_s=0.1)["changed"] == ["period_s"]  # and not in an hour
    controller.let_periods_pass()

    with Broker(rig.directory) as other, contextlib.closing(rig.client(other.port)) as moved:
        controller.reload(mqtt={"port": other.port})
        wait_for(lambda: moved.last("plan"))
        assert moved.mask("a") == cells.mask("a")
        assert cells.last("controller")["online"] is False
        moved.keep_reporting(a=10, b=50)
        wait_for(lambda: moved.blocks("b") > moved.blocks("a"))

        controller.config["log"]["level"] = "error"
        assert "did you mean" in controller.reload(shceme="refined")["cause"]
        controller.rewrite()
        wait_for(lambda: controller.metric("config_last_reload_successful") == 1)
        lines = len(controller.events())
        controller.let_periods_pass()
        assert len(controller.events()) == lines


def test_a_dry_run_shows_plans_and_writes_nothing_until_it_goes_live(rig):
    spy = rig.client()
    controller, a, b = rig.controller(dry_run=True), rig.cell("a", 50), rig.cell("b", 10)
    controller.ready()
    wait_for(
        lambda: (controller.cell("a").get("share") or 0) > (controller.cell("b").get("share") or 1)
    )
    controller.let_periods_pass()
    assert {topic.rpartition("/")[2] for topic, _ in spy.heard} == {"report", "state"}
    assert a.applied == b.applied == []

    controller.reload(dry_run=False)
    settle(controller, a, b)

    controller.reload(dry_run=True)
    wait_for(lambda: spy.last("controller")["online"] is False)
    masks = a.mask, b.mask
    a.offer(10)
    b.offer(50)
    wait_for(lambda: controller.cell("b")["share"] > controller.cell("a")["share"])
    controller.let_periods_pass()
    assert (spy.mask("a"), spy.mask("b")) == (a.mask, b.mask) == masks
    controller.reload(dry_run=False)
    settle(controller, b, a)
