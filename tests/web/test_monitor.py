"""The status and the metrics, from what the daemon feeds the monitor."""

import pytest

from controller.control.decision import Measured
from controller.model.carrier import Carrier
from controller.protocol.cell import CellState
from tests.web.scenes import Scene, cell, decision


def kinds(scene):
    return [alarm.kind for alarm in scene.monitor.status().problems]


def test_the_contracts_metrics_are_there_before_any_period(scene):
    samples = scene.samples()
    assert samples["bandplan_mqtt_connected"] == 1
    assert samples["bandplan_config_last_reload_successful"] == 1
    assert samples["bandplan_reports_rejected_total not_json"] == 0
    assert samples["bandplan_solve_duration_seconds_count"] == 0
    assert "bandplan_headroom_ratio" not in samples
    assert scene.monitor.status().health == "waiting"


def test_figures_of_a_period(scene):
    scene.period(
        cell("a", "1110", rate=30, delay_s=0.010, load=0.7),
        cell("b", rate=10, delay_s=0.050),
        cell("c", rate=1000, delay_s=9.0, silent=True, report_age_s=90),
        retuned=("a", "b"),
    )
    expected = {
        "reported_delay_seconds": 0.020,  # by packets, and without the silent cell's old news
        "predicted_delay_seconds": 0.025,
        "optimality_gap_ratio": 0.2,
        "headroom_ratio": 1.5,
        "cell_share_ratio a": 0.75,
        "cell_load_ratio a": 0.7,
        "cell_report_age_seconds c": 90,
        "cell_silent c": 1,
        "cell_silent a": 0,
        "cells confirmed": 3,
        "retunes_total": 2,
        "solve_duration_seconds_sum": 0.004,
    }
    samples = scene.samples()
    assert {name: samples[f"bandplan_{name}"] for name in expected} == pytest.approx(expected)


def test_a_period_without_a_solve_keeps_the_gap_and_times_nothing(scene):
    scene.period(cell("a"), weighted_delay_s=0.04)
    scene.period(cell("a"), action="kept", solves=False)
    assert scene.samples()["bandplan_optimality_gap_ratio"] == pytest.approx(0.5)
    assert scene.samples()["bandplan_solve_duration_seconds_count"] == 1


def test_a_removed_cells_series_go_away(scene):
    scene.period(cell("stays"), cell("leaves"))
    assert sum(name.endswith(" leaves") for name in scene.samples()) == 13
    scene.period(cell("stays"))
    assert not any(name.endswith(" leaves") for name in scene.samples())


def test_what_is_unknown_has_no_sample(scene):
    never_heard = cell("a", None, report=None, report_age_s=None, forecast=None, silent=True)
    scene.period(never_heard, delay_s=None, headroom=None, lower_bound_s=None)
    assert not [name for name in scene.samples() if "delay" in name or "_ratio" in name]


def test_a_dry_run_retunes_nothing_and_says_so(scene):
    scene.configure(dry_run=True)
    scene.period(cell("a"), retuned=("a",))
    assert scene.samples()["bandplan_retunes_total"] == 0
    assert scene.monitor.status().summary.startswith("Dry run")


@pytest.mark.parametrize(
    ("trouble", "kind", "health"),
    [
        ({"load": 1.0}, "overloaded", "critical"),
        ({"load": None}, "overloaded", "critical"),
        ({"silent": True, "confirmation": "unconfirmed"}, "cells_silent", "warning"),
        ({"confirmation": "refused"}, "plan_refused", "warning"),
        ({"confirmation": "unconfirmed"}, "plan_unconfirmed", "warning"),
    ],
)
def test_a_cell_in_trouble_is_named_until_it_recovers(scene, trouble, kind, health):
    scene.period(cell("fine", confirmation="pending"), cell("ill", **trouble))
    status = scene.monitor.status()
    assert (kinds(scene), status.health) == ([kind], health)
    assert "ill" in status.summary and "fine" not in status.summary
    scene.period(cell("fine"), cell("ill"))
    assert scene.monitor.status().health == "ok"


def test_a_lost_broker_is_one_problem_not_one_a_cell(scene):
    scene.period(*(cell(f"c{k}", silent=True) for k in range(1000)))
    assert scene.monitor.status().summary == "No reports from c0, c1, c2 and 997 more."
    scene.monitor.broker(False)
    assert kinds(scene) == ["broker_down"]
    assert scene.monitor.healthy


def test_faults_of_the_controller_show_and_pass(scene):
    for _ in range(3):
        scene.period(cell("a", load=0.9), overrun=True, headroom=1.05)
    scene.monitor.failed("timeout", "too slow")
    scene.monitor.reloaded("line 3: no")
    scene.monitor.report_rejected("invalid", "x" * 10**6)
    expected = ["solver_failing", "reload_failed", "overruns", "low_headroom", "messages_refused"]
    assert kinds(scene) == expected
    assert len(scene.monitor.status().model_dump_json()) < 5000
    samples = scene.samples()
    assert samples["bandplan_period_overruns_total"] == 3
    assert samples["bandplan_solve_failures_total timeout"] == 1
    assert samples["bandplan_config_last_reload_successful"] == 0

    assert scene.monitor.status().health == "warning"
    scene.monitor.failed("error", "again")
    scene.monitor.failed("error", "and again")
    assert scene.monitor.status().summary == "The last 3 periods made no plan."
    assert scene.monitor.status().health == "critical"

    scene.monitor.reloaded(None)
    for _ in range(13):
        scene.period(cell("a", load=0.2), headroom=0.7)  # a loose figure, in a quiet network
    scene.monitor.report_rejected("out_of_order", "a repeat")
    assert kinds(scene) == []


def test_a_confirmation_shows_before_the_next_period(scene):
    def confirmation():
        return scene.monitor.status().cells[0].confirmation

    switching = cell("a", "0011", radio_mask="1100", confirmation="pending")
    scene.period(switching)
    scene.monitor.state_accepted("a", CellState(online=True, plan_id=6, mask="1100"))
    scene.monitor.state_accepted("a", CellState(online=True, mask="0011", power_offset_db=3))
    assert confirmation() == "pending"
    scene.monitor.state_accepted("a", CellState(online=True, plan_id=7, mask="0011"))
    assert confirmation() == "confirmed"


def test_quiet_periods_do_not_push_a_change_off_the_list(scene):
    scene.period(cell("a"), reason="The change.")
    for _ in range(1000):
        scene.period(cell("a"), action="kept", reason="Quiet.")
    status = scene.monitor.status()
    events = [(event.reason, event.periods, event.age_s) for event in status.decisions]
    assert events == [("Quiet.", 1000, 0), ("The change.", 1, 5000)]
    assert [sample.age_s for sample in status.history] == list(range(1795, -1, -5))


def test_masks_of_the_old_carrier_have_no_share(scene):
    scene.configure(Carrier.lte(20e6))
    scene.period(cell("a", "1100"))
    assert scene.monitor.status().cells[0].share is None


def test_compiling_at_the_first_start_is_no_stall(scene):
    scene.monitor.loading(True)
    scene.now_s += 100
    assert scene.monitor.healthy
    assert scene.monitor.status().summary.startswith("Starting")
    scene.monitor.loading(False)
    assert scene.monitor.healthy
    scene.now_s += 21
    assert not scene.monitor.healthy


def test_a_controller_that_holds_its_masks_does_not_call_the_network_well(scene):
    scene.period(cell("a"))
    scene.period(cell("a"), action="waiting", reason="The broker takes none of our messages.")
    status = scene.monitor.status()
    assert (status.health, status.summary) == ("waiting", "The broker takes none of our messages.")


@pytest.mark.parametrize(
    ("sign", "kind", "series"),
    [
        ("saturated", "cells_saturated", "congested"),
        ("backlog_growing", "backlog_growing", "congested"),
        ("model_mismatch", "model_mismatch", "model_mismatch"),
    ],
)
def test_what_is_measured_overrules_a_model_that_sees_room(sign, kind, series):
    scene = Scene()
    scene.period(cell("a", load=0.18, measured=Measured(load=0.99, **{sign: True})), cell("b"))
    status, found = scene.monitor.status(), scene.samples()
    assert (status.health, [alarm.kind for alarm in status.problems]) == ("warning", [kind])
    assert status.summary.endswith(" at a.")
    assert (found[f"bandplan_cell_{series} a"], found[f"bandplan_cell_{series} b"]) == (1, 0)
    assert found["bandplan_cell_measured_load_ratio a"] == 0.99
    assert "bandplan_cell_measured_load_ratio b" not in found


@pytest.mark.parametrize(
    ("factors", "calibrated"), [(None, 0), ({"a": 1}, 0), ({"a": 1, "b": 2}, 1)]
)
def test_headroom_is_calibrated_only_if_every_cell_with_traffic_is(factors, calibrated):
    loads = {"a": 0.5, "b": 0.5, "idle": 0}
    cells = {name: {"share": 1, "load": load, "delay_s": None} for name, load in loads.items()}
    scene = Scene()
    scene.monitor.decided(decision(cell("a"), calibration=factors, cells=cells))
    assert scene.samples()["bandplan_calibrated"] == calibrated
