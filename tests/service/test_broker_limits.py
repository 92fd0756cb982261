"""A broker that drops or refuses some of what we send, and stations that share an id."""

import signal

from controller.protocol.report import Report
from controller.service.duplicate_ids import DuplicateIds
from tests.servers import Broker, need, wait_for
from tests.service.rig import Cell, Rig, report, settle, traffic

CAP = "max_packet_size 2000"
TOPICS = ("controller", "plan", "cells/+/plan", "cells/+/report", "cells/+/state")


def alarm(controller, kind):
    return next((a for a in controller.status()["problems"] if a["kind"] == kind), None)


def test_a_network_plan_over_the_packet_limit_is_named_and_cells_are_still_commanded(tmp_path):
    with Broker(tmp_path, CAP) as broker, Rig(tmp_path, broker) as rig:
        cells, controller = rig.client(), rig.controller(mqtt={"keepalive_s": 30}).ready()
        cells.keep_reporting(a=50, b=10)
        wait_for(lambda: cells.last("plan"))
        cells.keep_reporting(others="", **{f"{'long-' * 12}{k}": 1 for k in range(8)})
        remedy = wait_for(lambda: alarm(controller, "network_plan_blocked"))["remedy"]
        assert " bytes for bandplan/plan" in remedy and "max_packet_size" in remedy
        assert controller.metric("network_plan_blocked") == 1
        connections = controller.metric("mqtt_connections_total")
        cells.keep_reporting(a=10, b=50)
        wait_for(lambda: cells.blocks("b") > cells.blocks("a") > 0)
        wait_for(lambda: "plan" not in cells.retained())  # the old one would mislead
        assert controller.metric("mqtt_connections_total") == connections

        broker.kill()
        settings = broker.command[-1]
        settings.write_text(settings.read_text().replace(CAP, ""))
        broker.start()
        wait_for(lambda: len(cells.last("plan").get("masks", ())) == 10)
        wait_for(lambda: not alarm(controller, "network_plan_blocked"))


def test_a_report_over_the_packet_limit_is_named_and_the_agent_still_follows(tmp_path):
    with Broker(tmp_path, CAP) as broker, Rig(tmp_path, broker) as rig:
        peer, a = rig.client(), rig.cell("a", 1, mqtt={"keepalive_s": 30})
        a.offer(1, **traffic("a", 1, [f"{'long-' * 12}{k}" for k in range(40)]))
        wait_for(lambda: "held back a report" in a.log)
        assert " bytes for bandplan/cells/a/report" in a.log
        losses = a.log.count("lost the broker")
        peer.send("cells/a/plan", {"plan_id": 1, "mask": "01"})
        wait_for(lambda: peer.last("cells/a/state").get("mask") == "01")
        a.offer(7)
        wait_for(lambda: peer.last("cells/a/report").get("arrival_rate") == 7)
        assert a.log.count("lost the broker") == losses


def test_what_the_acl_denies_is_noticed_and_heals_when_it_is_mended(tmp_path):
    acl = tmp_path / "acl"

    def allow(*, but=None, cells_read=True):
        ours = [f"topic bandplan/{topic}" for topic in TOPICS if topic != but]
        theirs = ["topic write bandplan/#", *["topic read bandplan/#"] * cells_read]
        acl.write_text("\n".join([*theirs, "user controller", *ours, ""]))
        if broker.running:
            broker.signal(signal.SIGHUP)

    broker = Broker(tmp_path, f"acl_file {acl}")
    allow(but="cells/+/report")
    with broker, Rig(tmp_path, broker) as rig:
        controller = rig.controller(mqtt={"username": "controller"}, control={"silent_after_s": 2})
        controller.ready()
        a, b = rig.cell("a", 50, period_s=0.1), rig.cell("b", 10)
        assert "ACL" in wait_for(lambda: alarm(controller, "cells_silent"))["remedy"]
        wait_for(lambda: "ACL" in a.log)
        controller.reload(control={"silent_after_s": 120})

        allow(but="cells/+/plan")
        remedy = wait_for(lambda: alarm(controller, "plans_blocked"))["remedy"]
        assert "ACL" in remedy and "bandplan/cells/" in remedy
        wait_for(lambda: controller.cell("a")["confirmation"] == "unconfirmed")
        assert "plan_unconfirmed" not in controller.problems()
        assert controller.metric("plans_blocked") == 1

        allow(cells_read=False)
        assert "ACL" in wait_for(lambda: alarm(controller, "plan_unconfirmed"))["remedy"]
        allow()
        settle(controller, a, b)
        wait_for(lambda: not controller.problems())

        allow(but="cells/+/state")
        controller.kill()
        controller.start().ready()
        wait_for(lambda: "ACL lets states" in controller.status()["summary"])


def test_two_stations_with_one_id(rig):
    controller, a = rig.controller().ready(), rig.cell("a", 50)
    wait_for(lambda: a.mask)
    assert controller.metric("cell_duplicate", cell="a") == 0
    with Cell(rig.room("copy"), rig.broker.port, "a", 10, {}) as copy:
        assert "report as a." in wait_for(lambda: alarm(controller, "duplicate_id"))["text"]
        assert controller.metric("cell_duplicate", cell="a") == 1
        need("mosquitto")  # the embedded broker lets both stay connected
        wait_for(lambda: "nobody else uses our id" in a.log + copy.log)


def test_restarts_and_repeats_are_no_second_station_and_one_that_left_is_forgotten():
    def duplicates(words, at_s=0):
        ids = DuplicateIds()
        for boot, seq in words.split():
            ids.add(Report.model_validate(report("a", 1, boot=boot, seq=int(seq))), 0)
        return ids.among("a", at_s)

    assert not duplicates("p1 q1 r1 s1 t1 u1 v1")
    assert not duplicates("p1 q1 p1 q2 p1 q3 p1 q4")
    assert not duplicates("p1 q1 p2 q2 q3 q4")
    assert duplicates("p1 q1 p2 q2 p3 q3") == {"a"}
    assert not duplicates("p1 q1 p2 q2 p3 q3", at_s=61)
