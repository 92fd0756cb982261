import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.control.estimate import Estimate
from controller.protocol.report import Report

PERIOD_S = 5.0
BASE = Report.model_validate(
    {"cell": "a", "arrival_rate": 0, "packet_bits": 1e6, "efficiency": [{"with": [], "bps_hz": 1}]}
)


def estimates(rates, interval_s=PERIOD_S, sizes=None):
    found = []
    for k, rate in enumerate(rates):
        fields = {"arrival_rate": float(rate), "interval_s": interval_s}
        report = BASE.model_copy(update=fields | ({"packet_bits": sizes[k]} if sizes else {}))
        found.append(found[-1].after(report, PERIOD_S) if found else Estimate.first(report, 5))
    return found


def tracked(rates, **arguments):
    return np.array([estimate.arrival_rate for estimate in estimates(rates, **arguments)])


def counted(true, seed=0):
    return np.random.default_rng(seed).poisson(np.asarray(true) * PERIOD_S) / PERIOD_S


def rms(values):
    return math.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("interval_s", [None, PERIOD_S])
def test_a_first_report_is_taken_at_its_stated_rate(interval_s):
    assert tracked([21.4], interval_s=interval_s)[0] == 21.4


def test_rates_typed_by_hand_are_taken_at_their_word():
    rates = [30, 30, 31, 31, 31, 31, 10, 10, 10, 10.5, 10.5]
    assert tracked(rates, interval_s=None).tolist() == rates


@pytest.mark.parametrize("interval_s", [None, PERIOD_S])
def test_steady_counts_lose_most_of_their_noise(interval_s):
    raw = counted([30] * 600)
    assert rms(tracked(raw, interval_s=interval_s)[50:] - 30) < rms(raw - 30) / 3


def test_no_moving_average_does_as_well_at_all_speeds():
    weights, errors = (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.6, 1.0), []
    for cycle_s in (300, 900, 3600, math.inf):
        true = 25 * (1 + 0.6 * np.sin(2 * np.pi * np.arange(900) * PERIOD_S / cycle_s))
        raw = counted(true)
        averages = np.tile(raw, (len(weights), 1))
        for k in range(1, len(raw)):
            averages[:, k] += (1 - np.array(weights)) * (averages[:, k - 1] - raw[k])
        errors.append([rms(guess[20:-1] - true[21:]) for guess in (tracked(raw), *averages)])
    # Each one's worst error, over that of the average that hindsight picks for the speed.
    ours, *others = np.max([np.array(row) / min(row[1:]) for row in errors], axis=0)
    assert ours < 0.75 * min(others)


@pytest.mark.parametrize(("before", "after"), [(20, 60), (60, 20), (0, 15)])
def test_a_surge_or_a_collapse_shows_in_the_first_period(before, after):
    found = tracked(counted([before] * 100 + [after]))
    assert found[-1] == pytest.approx(after, rel=0.25)


def test_bursts_are_learned_to_be_noise():
    raw = 8 * counted([30 / 8] * 600)
    assert rms(tracked(raw)[50:] - 30) < rms(raw - 30) / 2.5


@pytest.mark.parametrize("absurd_periods", [1, 3, 100])
@pytest.mark.parametrize("interval_s", [None, PERIOD_S])
def test_an_absurd_rate_is_forgotten_with_the_next_sane_one(absurd_periods, interval_s):
    rates = [*counted([30] * 50), *[1e15] * absurd_periods, *counted([30] * 30, seed=1)]
    assert np.abs(tracked(rates, interval_s=interval_s)[-30:] - 30).max() < 10


def test_wildly_jumping_rates_are_forgotten_too():
    wild = 10 ** np.random.default_rng(0).uniform(6, 15, 100)
    assert np.abs(tracked([*wild, *counted([30] * 30)])[-28:] - 30).max() < 10


def test_packet_sizes_are_smoothed_and_an_absurd_one_is_forgotten():
    sizes = np.random.default_rng(0).uniform(0.5e6, 1.5e6, 100).tolist()
    found = estimates([30] * 102, sizes=[*sizes, 1e15, 1e6])
    assert all(abs(estimate.packet_bits / 1e6 - 1) < 0.15 for estimate in found[30:100])
    assert found[-1].packet_bits == 1e6


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.lists(st.floats(0, 1e15) | st.floats(0, 50), min_size=1, max_size=40),
    st.none() | st.floats(5e-324, 1e6),
)
def test_any_valid_reports_give_a_finite_estimate(rates, interval_s):
    for estimate in estimates(rates, interval_s):
        assert 0 <= estimate.arrival_rate < math.inf
        assert 0 <= estimate.error < math.inf
