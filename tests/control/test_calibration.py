"""The model is corrected by what cells measure, in `solve` and in the loop."""

import numpy as np
import pytest

from controller import Carrier, InputError, Report, Settings, Snapshot, solve
from controller.control.offline import OfflineLoop
from controller.control.policy import Setup
from controller.delay.calibration import LEAST_FACTOR, MOST_FACTOR
from controller.recording.replay import replay
from controller.recording.segments import Recorder, read_recording

SERVICE = 1 / (0.5 / 20 + 0.5 / 80)  # half of the packets at 1 b/s/Hz of 20 MHz, and half at 4
USERS = [{"signal_dbm": -90 + 10 * np.log10(2**bps_hz - 1), "floor_dbm": -90} for bps_hz in (1, 4)]


def report(rate, utilisation=None, cell="a", **more):
    fields = {"arrival_rate": rate, "packet_bits": 1e6, "utilisation": utilisation, **more}
    return Report(cell=cell, per_user=True, users=USERS, interval_s=5, **fields)


def solved(*reports, **settings):
    return solve(Snapshot(bandwidth_hz=20e6, reports=reports), **settings)


class Loop:
    def __init__(self, dry_run=False, **settings):
        setup = Setup(carrier=Carrier(20e6, 4), settings=Settings(**settings), dry_run=dry_run)
        self.loop, self.now_s = OfflineLoop(setup), 0.0

    def after(self, periods, *reports):
        for _ in range(periods):
            self.now_s += 5
            self.last = self.loop.period(self.now_s, [one.model_copy() for one in reports])
        return self.last.cells["a"]


@pytest.mark.parametrize("scheme", ["refined", "conservative", "full-reuse"])
def test_solve_gives_the_measured_load_and_the_headroom_that_follows(scheme):
    plan = solved(report(8, 0.8), scheme=scheme)
    assert plan.calibration["a"] == pytest.approx(8 / SERVICE / 0.8, rel=0.01)
    assert (plan.cells["a"].load, plan.headroom) == pytest.approx((0.8, 1.25), rel=0.01)
    off = solved(report(8, 0.8), scheme=scheme, calibration=False)
    assert off.calibration is None and off.headroom == pytest.approx(SERVICE / 8)
    assert "calibration" not in solved(report(8)).to_json()


def test_a_saturated_cell_is_judged_by_what_it_served():
    plan = solved(report(20, 1.0, served_bps=10e6, backlog_packets=50))
    assert plan.status == "overloaded" and plan.headroom == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize("blocks", [None, 4, 25])
def test_utilisation_is_of_the_mask_that_it_was_measured_under(blocks):
    plan = solved(report(4, 0.8, mask="0100"), blocks=blocks)
    assert plan.cells["a"].load == pytest.approx(0.2, rel=0.01)
    with pytest.raises(InputError, match=r"mask of .b.: has 2 blocks.*one grid"):
        solved(report(4, 0.8, mask="0100"), report(4, 0.8, "b", mask="01"), blocks=blocks)


def test_neighbours_interfere_as_much_as_they_say_that_they_sent():
    def factor(neighbour_utilisation):
        user = {"signal_dbm": -70, "floor_dbm": -70 - 10 * np.log10(15), "neighbours": {"b": -70}}
        ours = Report(cell="a", arrival_rate=5, packet_bits=1e6, per_user=True, users=[user])
        rate = neighbour_utilisation * SERVICE
        other = report(rate, neighbour_utilisation, "b")
        return solved(ours.model_copy(update={"utilisation": 0.25}), other).calibration["a"]

    assert factor(0) == pytest.approx(5 / 80 / 0.25, rel=0.02)
    assert factor(1) == pytest.approx(5 / (20 * np.log2(1 + 15 / 16)) / 0.25, rel=0.02)


@pytest.mark.parametrize(
    "wrong",
    [
        report(16, 0.0),
        report(0, 0.9),
        report(1e15, 0.5, served_bps=1e30),
        report(8, 1.0, served_bps=8e6, backlog_packets=0),
        report(8, 0.5, mask="0000"),
    ],
)
def test_a_counter_that_cannot_be_right_is_ignored_and_named(wrong):
    assert solved(wrong).calibration is None
    seen = Loop().after(4, wrong).measured
    assert seen.calibration is None and seen.model_mismatch


def test_the_factor_is_bounded_and_the_rest_is_an_alarm():
    slow, fast = Loop().after(12, report(2, 0.9)), Loop().after(12, report(96, 0.2))
    assert (slow.measured.calibration, fast.measured.calibration) == (LEAST_FACTOR, MOST_FACTOR)
    assert slow.measured.model_mismatch and fast.measured.model_mismatch


def test_the_loop_keeps_its_factor_through_idle_spells_and_one_wild_count():
    loop = Loop()
    assert loop.after(12, report(8, 0.5)).forecast.load == pytest.approx(0.5, abs=0.01)
    assert loop.after(100, report(0, 0.0)).measured.calibration == pytest.approx(0.5, rel=0.02)
    assert loop.after(1, report(8, 0.02)).measured.calibration == pytest.approx(0.5, rel=0.1)
    seen = loop.after(100, report(8, 0.25))
    assert seen.forecast.load == pytest.approx(0.25, abs=0.02) and not seen.measured.model_mismatch


def test_a_quiet_cell_takes_the_network_s_factor_and_one_with_no_counter_none():
    plan = solved(report(8, 0.5), report(0, 0.0, "b"), report(8, None, "c"))
    assert plan.calibration == pytest.approx({"a": 0.5, "b": 0.5}, rel=0.02)


def test_without_calibration_the_loads_part_and_say_so():
    seen = Loop(calibration=False).after(8, report(8, 0.8))
    assert (seen.forecast.load, seen.measured.load) == pytest.approx((0.25, 0.8))
    assert seen.measured.model_mismatch


def test_saturation_and_a_growing_backlog_are_seen_whatever_the_model_says():
    loop = Loop(calibration=False)
    assert loop.after(1, report(8, 0.99, backlog_packets=3)).measured.saturated
    grows = [loop.after(1, report(8, backlog_packets=n)).measured for n in (5, 40, 80, 20, 2, 2)]
    assert [seen.backlog_growing for seen in grows] == [False, True, True, True, False, False]


def test_a_recording_replays_with_its_calibration(tmp_path):
    loop, recorder, live = Loop(), Recorder(tmp_path, 1 << 20), []
    for utilisation in (0.5, 0.6, 0.4, 0.7):
        one = report(8, utilisation, served_bps=7.5e6, mask="1111")
        live.append(loop.after(1, one).measured.calibration)
        recorder.add(one, loop.now_s)
        recorder.write(recorder.end_period(loop.loop.inbox.setup, loop.now_s))
    again = replay(read_recording(tmp_path, pytest.fail))
    assert [decision.cells["a"].measured.calibration for _, decision in again] == live
    assert len(set(live)) == 4
