"""Raw counters and RSRP samples in, a bounded report out."""

import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agents.config import AgentConfig
from agents.grouping import MOST_GROUPS, MOST_NEIGHBOURS, group_samples
from agents.radio import Measurement
from agents.reporter import Reporter
from controller.protocol.errors import InputError
from controller.protocol.parse import parse
from controller.protocol.report import Report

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
    sizes = [len(r.users) for r in reports(one, one, *[none] * 20, one)]
    assert sizes == [1, *[2] * 21, 1]


def test_levels_under_an_offset_say_so_and_are_never_mixed_with_others():
    nominal, raised = {"arrival_rate": 1}, {"arrival_rate": 1, "power_offset_db": 3}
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


def efficiency(groups, on):
    """The protocol's formula, for (weight, signal, floor, neighbours) in dBm."""
    total = 0.0
    for weight, signal, floor, heard in groups:
        noise = 10 ** (floor / 10) + sum(10 ** (heard[name] / 10) for name in on & heard.keys())
        total += weight * math.log2(1 + 10 ** (signal / 10) / noise)
    return total / sum(group[0] for group in groups)


def street_samples(seed, count, cells):
    """Users round one cell among others, with 6 dB of shadowing; each hears its best eight."""
    rng = random.Random(seed)
    places = {
        f"n{k}": complex(rng.uniform(-250, 250), rng.uniform(-250, 250)) for k in range(cells)
    }
    for _ in range(count):
        spot = complex(rng.uniform(-60, 60), rng.uniform(-60, 60))
        levels = {
            name: -30 - 36.7 * math.log10(10 + abs(spot - place)) + rng.gauss(0, 6)
            for name, place in {"own": 0j, **places}.items()
        }
        own = levels.pop("own")
        yield rng.uniform(0.5, 2), own, dict(sorted(levels.items(), key=lambda x: -x[1])[:8])


@pytest.mark.parametrize("seed", range(3))
def test_groups_keep_the_efficiency_of_the_samples_under_any_pattern(seed):
    samples = list(street_samples(seed, 1000, cells=16))
    exact = [(weight, signal, -123, heard) for weight, signal, heard in samples]
    groups = [(g.weight, g.signal_dbm, g.floor_dbm, g.neighbours) for g in group_samples(samples)]
    names, rng = [f"n{k}" for k in range(16)], random.Random(seed)
    patterns = [set(rng.sample(names, size)) for size in range(17)]
    errors, of_a_plain_sample = (
        [abs(efficiency(few, on) / efficiency(exact, on) - 1) for on in patterns]
        for few in (groups, exact[:MOST_GROUPS])
    )
    assert len(groups) <= MOST_GROUPS
    assert sum(errors) / len(errors) < 0.015
    assert max(errors) < 0.05
    assert sum(errors) < sum(of_a_plain_sample) / 3


def test_the_largest_measurement_gives_a_bounded_report_and_loses_no_interference():
    samples = list(street_samples(0, 10_000, cells=60))
    given = [{"weight": w, "rsrp_dbm": s, "neighbours": heard} for w, s, heard in samples]
    [report] = reports({"arrival_rate": 1, "samples": given})
    named = {name for group in report.users for name in group.neighbours}
    assert len(report.users) <= MOST_GROUPS
    assert len(named) <= MOST_NEIGHBOURS
    assert len(report.to_json()) < 50_000
    everyone = {f"n{k}" for k in range(60)}
    groups = [(g.weight, g.signal_dbm, g.floor_dbm, g.neighbours) for g in report.users]
    exact = efficiency([(w, s, -123, heard) for w, s, heard in samples], everyone)
    assert efficiency(groups, everyone) == pytest.approx(exact, rel=0.05)


LEVEL = st.floats(-300, 300)
SAMPLE = st.fixed_dictionaries(
    {
        "rsrp_dbm": LEVEL,
        "weight": st.floats(0, 1e15),
        "neighbours": st.dictionaries(st.sampled_from("abcd"), LEVEL),
    }
)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(SAMPLE, min_size=1, max_size=12), st.sampled_from([1, 70]))
def test_any_valid_samples_give_a_valid_report(samples, copies):
    [report] = reports({"arrival_rate": 1, "samples": samples * copies})
    assert parse(Report, report.to_json()).users == report.users
