"""What the radio is asked for, and when. Time is a number here, so nothing sleeps."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agents.config import Fallback
from agents.follower import Follower, Memory
from controller.protocol.cell import CellPlan
from controller.protocol.heartbeat import Heartbeat

WALL_S = 1.8e9
FALLBACK = Fallback(after_s=30, mask="0001")
BEAT = Heartbeat(online=True, lease_s=5)


def follower(fallback=None, memory=None, now_s=0.0):
    return Follower(fallback, now_s, memory or Memory())


def offer(cell, plan_id, mask, now_s=0.0, *, skew_s=0.0, retained=False, **fields):
    plan = CellPlan(plan_id=plan_id, mask=mask, **fields)
    return cell.offer(plan, now_s, WALL_S + now_s + skew_s, retained=retained)


def obey(cell, now_s):
    """A willing radio; gives the mask that it was asked for, if any."""
    tuning = cell.due(now_s)
    if tuning:
        cell.applied(tuning, now_s)
    return tuning and tuning.mask


def test_a_plan_is_confirmed_only_once_the_radio_has_it():
    cell = follower()
    offer(cell, 7, "1100", power_offset_db=3.0, prbs=((0, 7),))
    tuning = cell.due(0)
    assert (tuning.power_offset_db, tuning.prbs) == (3.0, ((0, 7),))
    assert (cell.state().plan_id, cell.state().mask) == (None, None)
    cell.applied(tuning, 0)
    state = cell.state()
    assert (state.plan_id, state.mask, state.power_offset_db) == (7, "1100", 3.0)


def test_repeated_and_older_plans_change_nothing():
    cell = follower()
    offer(cell, 7, "1100")
    obey(cell, 0)
    assert not offer(cell, 7, "0011")
    assert not offer(cell, 6, "0011")
    assert cell.due(1e6) is None


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(1, 12), st.floats(0, 3), st.floats(-1e9, 1e9)), min_size=1))
def test_any_order_and_any_clock_end_on_the_newest_plan_and_never_go_back(deliveries):
    cell, now_s, used = follower(), 0.0, [0]
    for plan_id, gap_s, skew_s in deliveries:
        now_s += gap_s
        timing = {"switch_at_s": WALL_S + now_s + 1, "switch_within_s": 2}
        offer(cell, plan_id, f"{plan_id:04b}", now_s, skew_s=skew_s, **timing)
        obey(cell, now_s)
        used.append(cell.state().plan_id or 0)
    obey(cell, now_s + 2)
    newest = max(plan_id for plan_id, *_ in deliveries)
    assert used == sorted(used)
    assert (cell.state().plan_id, cell.state().mask) == (newest, f"{newest:04b}")


@pytest.mark.parametrize(
    ("skew_s", "within_s", "wait_s"),
    [(0, 2, 1), (-0.5, 2, 1.5), (-86400, 2, 2), (86400, 2, 0), (-86400, 1e12, 60)],
)
def test_the_switch_is_on_time_or_bounded_whatever_the_clock(skew_s, within_s, wait_s):
    cell = follower()
    offer(cell, 1, "10", skew_s=skew_s, switch_at_s=WALL_S + 1, switch_within_s=within_s)
    if wait_s:
        assert cell.due(wait_s - 0.01) is None
        assert cell.wake_at_s(0) == wait_s
    assert obey(cell, wait_s) == "10"


def test_a_stream_of_plans_cannot_put_off_every_switch():
    cell = follower()
    for second in range(100):
        offer(cell, second, "10", second, switch_at_s=WALL_S + second + 5, switch_within_s=5)
        obey(cell, second)
    assert cell.state().plan_id >= 89


def test_a_refusal_is_told_and_retried_with_back_off():
    cell = follower()
    offer(cell, 1, "1100")
    obey(cell, 0)
    offer(cell, 2, "0011")
    tried, now_s = [], 0.0
    for _ in range(9):
        cell.refused(cell.due(now_s), "busy\x1b[2J" + "x" * 900, now_s)
        tried.append(now_s)
        assert cell.due(now_s + 0.9) is None
        now_s = cell.wake_at_s(now_s)
    assert tried == [0, 1, 3, 7, 15, 31, 63, 123, 183]
    state = cell.state()
    assert (state.plan_id, state.mask, state.refused_plan_id) == (1, "1100", 2)
    assert state.error.startswith("busy\\x1b")
    assert obey(cell, now_s) == "0011"
    assert (cell.state().refused_plan_id, cell.state().error) == (None, None)


def test_a_newer_plan_does_not_wait_for_the_back_off():
    cell = follower()
    offer(cell, 1, "10")
    cell.refused(cell.due(0), "no", 0)
    offer(cell, 2, "01")
    assert obey(cell, 0.1) == "01"


def test_a_radio_that_accepts_and_does_nothing_is_never_confirmed_again():
    cell = follower()
    offer(cell, 1, "1100")
    obey(cell, 0)
    asked = 0
    for now_s in range(5, 300, 5):
        cell.read_back("1111", now_s)
        asked += obey(cell, now_s) == "1100"
        state = cell.state()
        assert (state.plan_id, state.mask, state.refused_plan_id) == (None, "1111", 1)
    assert 5 < asked < 15


def test_a_rebooted_radio_gets_its_plan_back():
    cell = follower()
    offer(cell, 1, "1100")
    obey(cell, 0)
    cell.read_back("1111", 50)
    assert obey(cell, 50) == "1100"
    cell.read_back("1100", 55)
    assert (cell.state().plan_id, cell.state().error) == (1, None)


def test_a_mask_read_back_before_any_plan_is_told():
    cell = follower()
    cell.read_back("0110", 0)
    assert (cell.state().plan_id, cell.state().mask, cell.due(1)) == (None, "0110", None)


def test_without_a_fallback_the_mask_is_held_for_ever():
    cell = follower()
    offer(cell, 1, "1100")
    obey(cell, 0)
    cell.lose_controller(1)
    assert (cell.due(1e9), cell.wake_at_s(1), cell.state().mask) == (None, math.inf, "1100")


@pytest.mark.parametrize(
    ("vanish", "gone_s"),
    [
        (lambda cell: cell.hear(Heartbeat(online=False), 2, retained=False), 2),
        (lambda cell: cell.lose_controller(2), 2),
        (lambda cell: None, 5),
    ],
    ids=["will", "broker lost", "frozen"],
)
def test_the_fallback_comes_after_its_time_and_goes_with_the_controller_s_return(vanish, gone_s):
    cell = follower(FALLBACK)
    cell.hear(BEAT, 0, retained=False)
    offer(cell, 1, "1100")
    obey(cell, 0)
    vanish(cell)
    cell.lose_controller(20)  # a flapping link does not start the time anew
    assert cell.due(gone_s + 29.9) is None
    assert obey(cell, gone_s + 30) == "0001"
    assert cell.state().plan_id is None
    cell.hear(BEAT, 100, retained=True)
    offer(cell, 2, "1110", 100, retained=True)
    assert cell.due(100) is None, "stored messages are no sign of life"
    cell.hear(BEAT, 101, retained=False)
    assert obey(cell, 101) == "1110"


def test_a_quiet_controller_that_is_there_causes_no_fallback():
    cell = follower(FALLBACK)
    for now_s in range(1000):
        cell.hear(BEAT, now_s, retained=False)
        assert cell.due(now_s) is None


def test_a_restart_keeps_the_plan_and_refuses_an_older_one():
    before = follower()
    offer(before, 9, "1100")
    obey(before, 0)
    cell = follower(memory=before.memory)
    assert not offer(cell, 8, "0011", retained=True)
    assert (obey(cell, 0), cell.state().plan_id) == ("1100", 9)


def test_a_restart_in_fallback_stays_in_fallback():
    before = follower(FALLBACK)
    offer(before, 9, "1100")
    obey(before, 0)
    obey(before, 31)
    cell = follower(FALLBACK, before.memory)
    assert obey(cell, 0) == "0001"
    cell.hear(BEAT, 1, retained=False)
    assert obey(cell, 1) == "1100"
