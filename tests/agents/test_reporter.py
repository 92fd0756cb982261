"""Raw counters and RSRP samples in, a bounded report out."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agents.config import AgentConfig
from agents.radio import Measurement
from agents.reporter import Reporter
from controller.protocol.errors import InputError
from controller.protocol.parse import parse
from controller.protocol.report import Report
from tests.agents.rig import USERS

SAMPLES = [{"rsrp_dbm": -80, "neighbours": {"b": -90}}]


def reports(*measurements, **config):
    """A report, or None, for each measurement; they are 5 s apart."""
    reporter = Reporter(AgentConfig(cell="a", **config), boot="x")
    return [
        reporter.report(Measurement.model_validate({"samples": SAMPLES, **given}), 5.0 * k)
        for k, given in enumerate(measurements)
    ]


def rates(*packets):
    return [r and r.arrival_rate for r in reports(*({"arrived_packets": n} for n in packets))]


def test_counters_give_rate_size_and_interval():
    first, second, idle = reports(
        {"arrived_packets": 100, "arrived_bytes": 5000},
        {"arrived_packets": 150, "arrived_bytes": 55000, "backlog_packets": 3, "delay_s": 0.1},
        {"arrived_packets": 150, "arrived_bytes": 55000},
    )
    assert first is None
    assert (second.arrival_rate, second.packet_bits, second.interval_s) == (10, 8000, 5)
    assert (second.backlog_packets, second.delay_s, second.seq) == (3, 0.1, 1)
    assert (idle.arrival_rate, idle.packet_bits, idle.seq) == (0, 8000, 2)


def test_bytes_alone_are_counted_in_packets_of_the_configured_size():
    _, report = reports({"arrived_bytes": 0}, {"arrived_bytes": 5000}, packet_bits=800)
    assert (report.arrival_rate, report.packet_bits) == (10, 800)


@pytest.mark.parametrize("bits", [32, 64])
def test_a_wrap_loses_nothing(bits):
    assert rates(2**bits - 70, 2**bits - 20, 30, 80) == [None, 10, 10, 10]


@pytest.mark.parametrize("before", [1000, 10**6, 3 * 10**9, 2**32 + 100, 10**15])
def test_a_reset_skips_one_interval_and_invents_no_traffic(before):
    assert rates(before - 50, before, 5, 55) == [None, 10, None, 10]


def test_a_32_bit_byte_counter_keeps_up_with_a_gigabit():
    counts = [500_000 * k for k in range(1, 40)]
    given = ({"arrived_packets": n, "arrived_bytes": n * 1250 % 2**32} for n in counts)
    assert {(r.arrival_rate, r.packet_bits) for r in reports(*given)[1:]} == {(1e5, 1e4)}


def test_uptime_times_the_interval_and_shows_a_reset_that_counters_hide():
    readings = [(1000, 10), (1002, 30), (1002, 30), (1004, 50), (4, 900), (6, 920)]
    given = ({"uptime_s": t, "arrived_packets": n} for t, n in readings)
    assert [r and r.arrival_rate for r in reports(*given)] == [None, 10, None, 10, None, 10]


def test_a_silence_long_enough_for_two_wraps_is_skipped():
    given = ({"uptime_s": t, "arrived_bytes": t * 10**8 % 2**32} for t in (1, 2, 102, 103))
    assert [r and r.arrival_rate for r in reports(*given, packet_bits=8)] == [None, 1e8, None, 1e8]


def test_neighbours_are_renamed_and_the_cell_is_not_its_own():
    sample = {"rsrp_dbm": -80, "neighbours": {"7": -90, "8": -85, "9": -81, "300": -99}}
    [report] = reports(
        {"arrival_rate": 1, "samples": [sample]}, neighbours={"7": "b", "8": "b", "9": "a"}
    )
    assert report.users[0].neighbours == {"b": -85, "300": -99}


def test_samples_are_pooled_for_a_minute_and_stand_while_none_come():
    one, none = {"arrival_rate": 1}, {"arrival_rate": 1, "samples": []}
    other = {**one, "samples": [{"rsrp_dbm": -70}]}
    sizes = [len(r.users) for r in reports(one, other, *[none] * 20, one)]
    assert sizes == [1, *[2] * 21, 1]


def test_levels_under_an_offset_say_so_and_are_never_mixed_with_others():
    nominal, raised = {"arrival_rate": 1}, {"arrival_rate": 1, "power_offset_db": 3}
    raised["samples"] = [{"rsrp_dbm": -77}]
    got = reports(nominal, raised, {**nominal, "samples": []}, nominal)
    assert [(len(r.users), r.power_offset_db) for r in got] == [
        (1, None),
        (1, 3),
        (1, 3),
        (1, None),
    ]


def test_an_idle_cell_with_no_users_joins_but_traffic_needs_levels():
    assert reports({"arrival_rate": 0, "samples": []})[0].arrival_rate == 0
    with pytest.raises(InputError, match="no levels"):
        reports({"arrival_rate": 1, "samples": []})


def test_samples_give_a_per_user_cell_unless_the_config_or_the_driver_says_not():
    idle = {"arrival_rate": 1}
    assert [r.per_user for r in reports(idle, {**idle, "samples": []})] == [True, True]
    for [report] in (reports(idle, per_user=False), reports({**idle, "per_user": False})):
        assert "per_user" not in report.to_json()


def test_ready_made_groups_are_the_papers_cell_unless_they_say_otherwise():
    given = {"arrival_rate": 1, "samples": None, "users": USERS, "mask": "10"}
    old, new = reports(given, {**given, "per_user": True})
    assert json.loads(old.to_json()).keys() == {
        *("v", "cell", "boot", "seq", "arrival_rate", "packet_bits", "users")
    }
    assert new.per_user


def test_utilisation_comes_with_the_one_mask_that_it_was_measured_under():
    reporter = Reporter(AgentConfig(cell="a"), boot="x")
    given = {"arrival_rate": 1, "users": USERS, "utilisation": 0.4, "served_bps": 9e3}
    got = [
        reporter.report(Measurement(**given, mask="01"), 0, confirmed_mask="11"),
        reporter.report(Measurement(**given), 5, confirmed_mask="11"),
        reporter.report(Measurement(**given, mask="10"), 10, retuned=True),
    ]
    assert [(r.utilisation, r.mask, r.served_bps) for r in got] == [
        (0.4, "01", 9e3),
        (0.4, "11", 9e3),
        (None, None, 9e3),
    ]


def test_the_pool_weighs_users_by_their_bytes_of_the_whole_minute():
    def period(near, far):
        users = [(-70, near), (-110, far), *[(-90, 0)] * 9000]
        return {"arrival_rate": 1, "samples": [{"rsrp_dbm": s, "weight": w} for s, w in users]}

    last = reports(period(300, 0), period(0, 100), period(0, 0), period(500, 100))[-1]
    assert [(g.signal_dbm, g.weight) for g in last.users] == [(-70, 800), (-110, 200)]


LEVEL = st.floats(-300, 300)
SAMPLE = st.fixed_dictionaries(
    {
        "rsrp_dbm": LEVEL,
        "weight": st.floats(0, 1e15),
        "neighbours": st.dictionaries(st.sampled_from("abcd"), LEVEL),
    }
)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(SAMPLE, min_size=1, max_size=6), st.sampled_from([1, 35]))
def test_any_valid_samples_give_a_valid_report(samples, copies):
    many = [{**s, "rsrp_dbm": s["rsrp_dbm"] * 0.99**k} for k in range(copies) for s in samples]
    for report in reports(*[{"arrival_rate": 1, "samples": many}] * 2):
        assert parse(Report, report.to_json()).users == report.users
