"""What the controller is not told, what the cells report, and full reuse's limit."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

from controller.protocol.errors import InputError
from controller.protocol.parse import parse
from controller.protocol.report import Report
from controller.runtime.yaml_file import parse_yaml
from sim_bts import full_reuse_limit
from sim_bts.engine.limit import full_reuse_factor
from sim_bts.scenario.config import Scenario
from sim_bts.scenario.world import World
from tests.sim.networks import network_of, tables
from tests.sim.test_per_user import cell, near_and_far, rate_by_hand, snapshot_of

CAMPUS = "network: {kind: campus, cells: 4, places: 40}\n"


def world(text):
    return World.of(parse_yaml(Scenario, text, "s.yaml"))


def levels_dbm(users):
    return np.array([[g.signal_dbm, *g.neighbours.values()] for own in users for g in own])


def test_a_venues_traffic_follows_its_users_unless_told_otherwise():
    made = world(CAMPUS + "traffic: {kind: steady}")
    assert np.ptp(made.traffic.rates(0) / made.topology.population) < 1e-9
    assert np.ptp(world(CAMPUS + "traffic: {kind: steady, spread: equal}").traffic.rates(0)) == 0
    small = world("network: {kind: hetnet, macros: 1, places: 30}\ntraffic: {kind: steady}")
    assert small.topology.tiers == ("macro", "pico", "pico", "pico", "pico")


def test_per_user_cells_report_what_they_counted_and_the_papers_as_before():
    made = world(CAMPUS + "traffic: {kind: steady, load: 0.3}\ncontroller: {carrier: {blocks: 4}}")
    queues, masks, rates = made.queues(), {"pico-1": "1101"}, made.traffic.rates(0)
    queues.set_masks(masks, made.scenario.controller.carrier)
    tally = queues.advance(1000, rates)
    reports = made.reports(tally, masks, 0)
    assert [report.mask for report in reports] == ["1101", "1111", "1111", "1111"]
    assert [report.utilisation for report in reports] == pytest.approx(tally.busy_s / 1000)
    assert [report.served_bps for report in reports] == pytest.approx(1e6 * rates, rel=0.08)
    assert tuple(report.users for report in reports) == made.topology.users
    assert [parse(Report, report.to_json()) for report in reports] == list(reports)
    paper = world("network: {kind: city, cells: 3, per_user: false}\ntraffic: {kind: steady}")
    told = paper.reports(paper.queues().advance(5, paper.traffic.rates(0)), {}, 0)[0]
    assert (told.per_user, told.utilisation, told.served_bps, told.mask) == (None,) * 4
    assert told.arrival_rate > 0


def test_the_true_link_and_hidden_factors_set_the_rates_and_leave_no_trace_in_reports():
    told = world(CAMPUS + "traffic: {kind: steady}\ncontroller: {link_model: lte}")
    hidden = world(
        CAMPUS + "traffic: {kind: steady}\ntruth: {link_model: lte, efficiency: [0.6, 1.4]}"
    )
    factor = hidden.queues().best_rate / told.queues().best_rate
    assert factor.min() >= 0.6 and factor.max() <= 1.4 and np.ptp(factor) > 0.1
    assert hidden.queues().worst_rate == pytest.approx(factor * told.queues().worst_rate)
    assert hidden.topology.reports(1) == told.topology.reports(1)
    assert hidden.scenario.controller.link == "shannon"


def test_the_true_scheduler_is_the_declared_one_unless_given():
    def worst_rate(text):
        made = world(CAMPUS + "traffic: {kind: steady}\n" + text)
        queues = made.queues()
        queues.set_masks({"pico-2": "1" * 12 + "0" * 13}, made.scenario.controller.carrier)
        return queues.worst_rate[0]

    declared = "controller: {carrier: {blocks: 25}, scheduler: worst-block}\n"
    plain = "controller: {carrier: {blocks: 25}}\n"
    assert worst_rate(declared) == worst_rate(plain + "truth: {scheduler: worst-block}")
    assert worst_rate(plain) == worst_rate(declared + "truth: {scheduler: per-block}")
    assert worst_rate(declared) < 0.99 * worst_rate(plain)


def test_the_error_on_levels_stays_and_the_noise_is_new_in_each_period_of_each_run():
    text = "network: {kind: hall, cells: 6}\ntraffic: {kind: steady}\n"
    made = world(text + "truth: {level_error_db: 2, level_noise_db: 1}")
    tally, true_dbm = made.queues().advance(1), levels_dbm(made.topology.users)

    def error_db(period, seed):
        return levels_dbm(r.users for r in made.reports(tally, {}, period, seed)) - true_dbm

    first = error_db(0, 7)
    assert (first == error_db(0, 7)).all()
    assert first.std() == pytest.approx(math.sqrt(5), rel=0.07)
    for other in (error_db(1, 7), error_db(0, 8)):
        assert (other - first).std() == pytest.approx(math.sqrt(2), rel=0.07)
    assert (made.network.links.link_gain == world(text).network.links.link_gain).all()


def test_a_scenario_names_cells_with_users_out_of_coverage_and_reports_all_that_was_offered():
    link = "truth: {link_model: {table: [[32, 4], [40, 5]]}}"
    made = world(CAMPUS + "traffic: {kind: steady, load: 0.1}\n" + link)
    assert any("out of coverage" in line and "pico-" in line for line in made.warnings)
    tally = made.queues().advance(10, np.full(4, 100.0))
    offered = sum(report.arrival_rate for report in made.reports(tally, {}, 0))
    assert offered == pytest.approx(400, rel=0.05) and tally.unreached.sum() > 200


def test_one_cells_limit_is_where_its_airtime_is_full():
    assert full_reuse_limit(near_and_far(0.01)) == pytest.approx(100 / 0.035, rel=0.02)
    assert full_reuse_limit(near_and_far(0)) == math.inf


def test_two_cells_limit_counts_the_time_that_the_lighter_one_is_idle():
    snapshot = snapshot_of(
        cell("a", 10, (1, 6, {"b": 18}), (2, 4, {"b": 3})), cell("b", 4, (1, 5, {"a": 12}))
    )
    masks = {"a": "1", "b": "1"}

    def load(factor):
        """Once a is full, b is a plain queue, and each of a's packets lasts through many of b's."""
        b_busy = 4 * factor / rate_by_hand(snapshot, "b", 0, masks, "a", {})
        rates = [[rate_by_hand(snapshot, "a", g, masks, on, {}) for on in "ba"] for g in (0, 1)]
        return factor * 10 * np.dot([1 / 3, 2 / 3], 1 / np.dot(rates, [b_busy, 1 - b_busy]))

    limit = brentq(lambda factor: load(factor) - 1, 1, 4)
    assert full_reuse_limit(snapshot) == pytest.approx(limit, rel=0.02)


def test_a_fast_cell_near_its_own_limit_does_not_hide_a_slow_ones():
    snapshot = snapshot_of(cell("slow", 1, (1, 0.5, {})), cell("fast", 19.6, (1, 10, {})))
    assert full_reuse_limit(snapshot) == pytest.approx(5, rel=0.02)


def test_full_reuse_carries_nothing_where_cells_jam_each_other_for_good():
    snapshot = snapshot_of(cell("a", 9, (1, 3, {"b": 30})), cell("b", 9, (1, 3, {"a": 30})))
    assert full_reuse_limit(snapshot, "attenuated") == 0
    with pytest.raises(InputError, match=r"use traffic\.load"):
        world(
            "network: {kind: hall, cells: 3}\ntraffic: {kind: steady, full_reuse_load: 1}\n"
            "truth: {link_model: {table: [[20, 4], [40, 5]]}}"
        )


def test_changing_traffic_is_limited_by_its_hardest_moment_not_its_busiest():
    network = network_of(tables(("a", 0, {"": 100}), ("b", 0, {"": 10})))
    rates = np.array([[40.0, 1], [20, 5], [0, 0], [30, 2]])
    assert full_reuse_factor(network, rates) == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize(("load", "stable"), [(0.96, True), (1.04, False)])
def test_a_scenario_sets_its_traffic_against_what_full_reuse_truly_carries(load, stable):
    made = world(
        "network: {kind: hall, cells: 6, places: 60}\n"
        f"traffic: {{kind: steady, full_reuse_load: {load}}}\n"
        "truth: {link_model: attenuated, efficiency: [0.6, 1.4]}"
    )
    queues, rates = made.queues(seed=5), made.traffic.rates(0)
    tally = queues.advance(200_000 / rates.sum(), rates)
    assert (tally.backlog.max() < 200) if stable else (tally.backlog.max() > 1000)
    assert (rates > 1.1 * queues.worst_rate).any()  # more than the worst case would allow
