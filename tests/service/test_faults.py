"""Each promise of the operating guide's table of faults, with real processes."""

import itertools
import time

from tests.servers import wait_for
from tests.service.rig import BLOCKS, overlap, report, settle

DAY_S = 86_400


def swap_traffic(controller, a, b):
    """Prove that the loop is closed: the radios follow the traffic from a to b."""
    a.offer(10)
    b.offer(50)
    settle(controller, b, a)


def test_broker_down_at_start_then_killed_and_back_with_nothing_retained(rig):
    rig.broker.kill()
    controller, a, b = rig.controller(period_s=0.5), rig.cell("a", 50), rig.cell("b", 10)
    controller.ready().let_periods_pass(1)
    assert controller.get("/healthz")[0] == 200
    assert controller.metric("mqtt_connected") == 0
    rig.broker.start()
    settle(controller, a, b)
    spy = rig.client()
    controller.let_periods_pass()
    before, applied = spy.retained(), (a.applied, b.applied)

    rig.broker.kill()
    wait_for(lambda: "broker_down" in controller.problems())
    controller.let_periods_pass()
    # The agents are held back, so that only the controller's own memory can restore the plans.
    a.freeze()
    b.freeze()
    controller.freeze()
    rig.broker.start()
    spy = rig.client()
    controller.thaw()
    wait_for(lambda: spy.last("plan"))
    after = spy.retained()
    for topic in ("plan", "cells/a/plan", "cells/b/plan"):
        assert after[topic] == before[topic]
    assert after["controller"]["online"]
    assert (a.applied, b.applied) == applied
    # Plans go out the moment that command is taken, and no period's end is waited for.
    log = controller.events()
    events = [line["event"] for line in log]
    connected = len(events) - events[::-1].index("connected to the broker")
    assert (
        sum("action" in line for line in log[connected : events.index("took command", connected)])
        < 3
    )
    a.thaw()
    b.thaw()
    swap_traffic(controller, a, b)


def test_broker_frozen(rig):
    controller, a, b = rig.network(mqtt={"keepalive_s": 1})
    masks = a.mask, b.mask
    rig.broker.freeze()
    wait_for(lambda: controller.metric("mqtt_connected") == 0)
    wait_for(lambda: controller.events("cannot reach the broker"))
    controller.let_periods_pass()
    assert controller.get("/healthz")[0] == 200
    assert (a.mask, b.mask) == masks
    rig.broker.thaw()
    swap_traffic(controller, a, b)
    rig.broker.freeze()
    assert controller.stop() == 0


def test_controller_killed_resumes_and_waits_for_its_cells(rig):
    cells, controller = rig.client(), rig.controller().ready()
    cells.keep_reporting(a=50, b=10)
    wait_for(lambda: len(cells.last("plan").get("masks", ())) == 2)
    controller.kill()
    wait_for(lambda: cells.last("controller")["online"] is False)
    before, cells.heard = cells.retained(), []

    # As if its machine had lost power with the broker's, so that no will was sent.
    cells.send("controller", {"online": True, "instance": "gone", "lease_s": 1}, retain=True)
    cells.keep_reporting(b=None)  # nothing but the retained plans tells of b now
    controller.start().ready()
    wait_for(lambda: len(controller.events("took command")) == 2)
    wait_for(lambda: controller.cell("a").get("arrival_rate"))
    controller.let_periods_pass()
    assert controller.cell("b")["mask"] == before["cells/b/plan"]["mask"]
    assert not cells.last("plan")
    cells.keep_reporting(b=10)
    plan = wait_for(lambda: cells.last("plan"))
    assert plan["plan_id"] > before["plan"]["plan_id"]
    assert plan["masks"] == before["plan"]["masks"]
    assert not cells.all("cells/a/plan")
    cells.keep_reporting(a=10, b=50)
    wait_for(lambda: cells.blocks("b") > cells.blocks("a") > 0)
    assert cells.last("cells/a/plan")["plan_id"] > plan["plan_id"]


def test_controller_gone_for_long(rig):
    fallback = "10" * (BLOCKS // 2)
    controller, a = rig.controller(), rig.cell("a", 50)
    controller.ready()
    b = rig.cell("b", 10, fallback={"after_s": 1, "mask": fallback})
    settle(controller, a, b)
    held = a.mask
    controller.kill()
    wait_for(lambda: b.mask == fallback)
    assert a.mask == held
    settle(controller.start().ready(), a, b)


def test_two_controllers_one_commands_and_the_other_takes_over(rig):
    spy = rig.client()
    first, a, b = rig.network()
    second = rig.controller().ready()
    wait_for(lambda: second.cell("a").get("mask") == a.mask)
    swap_traffic(first, a, b)
    assert (first.status()["role"], second.status()["role"]) == ("active", "standby")
    assert sum(line["sent"] for line in second.periods()) == 0

    second.kill()  # a standby's death is no news
    second.start().ready()
    assert all(heartbeat["online"] for heartbeat in spy.all("controller"))

    first.freeze()
    swap_traffic(second, b, a)
    first.thaw()
    wait_for(lambda: first.status()["role"] == "standby")
    first.let_periods_pass()
    assert spy.retained()["cells/a/plan"]["mask"] == a.mask

    second.kill()
    swap_traffic(first, a, b)
    for topic in ("plan", "cells/a/plan", "cells/b/plan"):
        ids = [plan["plan_id"] for plan in spy.all(topic)]
        assert ids == sorted(ids)


def test_a_silent_cell_is_still_on_the_air(rig):
    controller, a, b = rig.network()
    held = b.mask
    b.kill()
    wait_for(lambda: controller.metric("cell_silent", cell="b") == 1)
    assert "cells_silent" in controller.problems()
    a.offer(95)  # it could use all of the band
    wait_for(lambda: controller.cell("a")["arrival_rate"] == 95)
    controller.let_periods_pass()
    assert controller.cell("b")["mask"] == held
    # On b's blocks a is all but drowned, and the plan knows it.
    assert controller.cell("a")["load"] > 1


def test_a_radio_that_refuses_is_planned_around(rig):
    controller, a, b = rig.network()
    held = a.mask
    a.refuse()
    a.offer(5)
    b.offer(15)
    wait_for(lambda: controller.cell("a")["confirmation"] == "refused")
    wait_for(lambda: controller.cell("a")["mask"] == held)
    wait_for(lambda: b.blocks - overlap(held, b.mask) == held.count("0"))  # all that a leaves
    assert "no such range" in controller.cell("a")["error"]
    assert controller.metric("cell_plan_unconfirmed", cell="a") == 1
    assert "plan_refused" in controller.problems()
    a.refuse(False)
    settle(controller, b, a)
    assert controller.metric("cell_plan_unconfirmed", cell="a") == 0


def test_stale_repeated_and_reordered_messages_override_nothing(rig):
    spy = rig.client()
    spy.send("cells/ghost/report", report("ghost", 90), retain=True)
    controller, a, b = rig.network()
    assert controller.metric("reports_rejected_total", reason="retained") >= 1
    assert not controller.cell("ghost")
    topics = ("plan", "cells/a/plan", "cells/a/state", "cells/a/report")
    wait_for(lambda: spy.last("cells/a/state").get("mask") == a.mask)
    old = {topic: spy.last(topic) for topic in topics}
    swap_traffic(controller, a, b)
    controller.let_periods_pass()
    new, applied = spy.retained(), a.applied

    for topic in topics * 2:
        spy.send(topic, old[topic], retain=topic.endswith("plan"))
    spy.send("cells/b/plan", b"", retain=True)
    wait_for(lambda: controller.metric("reports_rejected_total", reason="out_of_order") >= 2)
    wait_for(lambda: all(spy.retained().get(t) == new[t] for t in new if t.endswith("plan")))
    controller.let_periods_pass()
    assert a.applied == applied
    assert controller.cell("a")["confirmation"] == "confirmed"


def test_a_clock_that_jumps_or_is_skewed(rig):
    spy = rig.client()
    controller, a, b = rig.network(faulty=True)
    controller.fault("skew", DAY_S)
    swap_traffic(controller, a, b)
    assert spy.last("cells/a/plan")["switch_at_s"] > time.time() + DAY_S / 2  # and it did not wait
    controller.fault("skew", -DAY_S)
    swap_traffic(controller, b, a)

    # The worst case: a restart with the clock behind, and a broker that has forgotten all plans.
    controller.kill()
    rig.broker.kill()
    rig.broker.start()
    swap_traffic(controller.start().ready(), a, b)
    ids = [tuning["plan_id"] for tuning in a.applied]
    assert all(earlier < later for earlier, later in itertools.pairwise(ids))


def test_the_solver_throws_or_overruns(rig):
    controller, a, b = rig.network(faulty=True)
    spy = rig.client()

    def survives(fault, kind, larger, smaller):
        controller.let_periods_pass()
        masks, failures = (a.mask, b.mask), controller.metric("solve_failures_total", kind=kind)
        controller.fault(fault)
        larger.offer(10)
        smaller.offer(50)
        wait_for(lambda: controller.metric("solve_failures_total", kind=kind) >= failures + 3)
        reports, beats = controller.metric("reports_accepted_total"), len(spy.all("controller"))
        wait_for(lambda: controller.metric("reports_accepted_total") > reports)
        wait_for(lambda: len(spy.all("controller")) > beats)
        assert controller.get("/healthz")[0] == 200
        assert "solver_failing" in controller.problems()
        assert (a.mask, b.mask) == masks
        controller.fault(fault, None)
        settle(controller, smaller, larger)

    survives("throw", "error", a, b)
    survives("hang", "timeout", b, a)


def test_the_solver_throws_for_one_group_of_cells(rig):
    cells, controller = rig.client(), rig.controller(faulty=True).ready()

    def offer(first, second):
        cells.keep_reporting("ab", a=first, b=second)
        cells.keep_reporting("cd", c=first, d=second)

    offer(50, 10)
    wait_for(lambda: cells.blocks("a") > cells.blocks("b") > 0)
    wait_for(lambda: cells.blocks("c") > cells.blocks("d") > 0)
    held = cells.mask("a"), cells.mask("b")
    controller.fault("throw-for", "a")
    offer(10, 50)
    wait_for(lambda: cells.blocks("d") > cells.blocks("c"))
    wait_for(lambda: cells.last("plan").get("failed_cells") == ["a", "b"])
    assert "FloatingPointError" in " ".join(cells.last("plan")["notes"])
    assert controller.events("holding a and b, for which the solver failed")
    assert "cells_unsolved" in controller.problems()
    assert [controller.metric("cell_unsolved", cell=cell) for cell in "ac"] == [1, 0]
    assert (cells.mask("a"), cells.mask("b")) == held
    controller.fault("throw-for", None)
    wait_for(lambda: cells.blocks("b") > cells.blocks("a"))
    wait_for(lambda: "cells_unsolved" not in controller.problems())


def test_a_cell_claims_to_hear_everyone(rig):
    cells, controller = rig.client(), rig.controller().ready()

    def send(cell, rate, heard):
        users = [{"signal_dbm": -75, "floor_dbm": -90, "neighbours": heard}]
        body = {"cell": cell, "arrival_rate": rate, "packet_bits": 1e6, "users": users}
        cells.send(f"cells/{cell}/report", body)

    for cell in "ab":  # each needs 70% of the band, and can share it
        send(cell, 70, {"x": -110})
    send("x", 50, {"a": -60, "b": -60})
    wait_for(lambda: cells.last("plan").get("doubted_cells") == ["x"])
    wait_for(lambda: "levels_doubted" in controller.problems())
    wait_for(lambda: cells.blocks("a") == cells.blocks("b") == BLOCKS)
    assert [controller.metric("cell_doubted", cell=cell) for cell in "ax"] == [0, 1]
    assert controller.events("doubting the levels of x")


def test_after_an_overload_queues_drain_and_delay_returns(rig):
    controller, a, b = rig.network(control={"smoothing": True, "drain_s": 2})
    normal_delay_s = controller.status()["plan"]["predicted_delay_s"]
    normal_blocks = b.blocks
    queues, most_blocks = {a: 0.0, b: 0.0}, 0

    def one_second(rates):
        """Fluid queues, served by the masks that the radios really have."""
        nonlocal most_blocks
        shared = overlap(a.mask, b.mask)
        for cell, rate in zip(queues, rates, strict=True):
            served = (100 * (cell.blocks - shared) + shared) / BLOCKS
            queues[cell] = max(queues[cell] + rate - served, 0)
            cell.offer(rate, backlog_packets=queues[cell], interval_s=1)
        most_blocks = max(most_blocks, b.blocks) if rates[1] == 10 else 0
        controller.let_periods_pass(1)
        return controller.status()["plan"]

    wait_for(lambda: one_second((50, 120))["status"] == "overloaded" and queues[b] > 300)
    wait_for(lambda: one_second((50, 10)) and not any(queues.values()))
    assert most_blocks > normal_blocks
    wait_for(lambda: (one_second((50, 10))["predicted_delay_s"] or 1e9) < 1.1 * normal_delay_s)
    assert not any(queues.values())
    assert "overloaded" not in controller.problems()


def test_no_cell_can_lift_the_plan_ids_out_of_reach(rig):
    peer = rig.client()
    controller, a, b = rig.network()
    ahead = int(time.time() + 99 * 365 * DAY_S) * 1000  # nearly the most that is believed
    peer.send("cells/a/state", {"online": True, "plan_id": 2**52 - 1, "mask": "1" * BLOCKS})
    peer.send("cells/c/state", {"online": True, "plan_id": ahead})
    wait_for(lambda: controller.metric("states_rejected_total", reason="invalid") == 1)
    swap_traffic(controller, a, b)
    assert ahead < a.applied[-1]["plan_id"] < 2 * ahead
    controller.kill()
    rig.broker.kill()
    rig.broker.start()
    swap_traffic(controller.start().ready(), b, a)


def test_a_cell_that_reports_rarely_does_not_freeze_the_others(rig):
    controller, a, b = rig.network(control={"silent_after_s": None})
    rig.client().send("cells/meter/report", report("meter", 1, "", interval_s=900))
    wait_for(lambda: controller.cell("meter").get("mask"))
    rig.broker.kill()
    rig.broker.start()
    swap_traffic(controller, a, b)


def test_a_retired_cell_stays_gone(rig):
    spy, control = rig.client(), {"silent_after_s": 1, "forget_after_s": 0.1}
    controller, a = rig.controller(), rig.cell("a", 50)
    controller.ready()
    wait_for(lambda: spy.last("cells/a/state").get("mask"))
    assert a.stop() == 0
    controller.reload(control=control)
    wait_for(lambda: not {"plan", "cells/a/plan"} & spy.retained().keys())
    assert spy.retained()["cells/a/state"]["online"] is False
    controller.reload(control={"forget_after_s": 3600})
    controller.kill()
    controller.start().ready()
    wait_for(lambda: len(controller.events("took command")) == 2)
    controller.let_periods_pass()
    assert controller.status()["cells"] == []
