"""Scenario files, and the worlds that they describe."""

import re
from pathlib import Path

import numpy as np
import pytest

from controller import Carrier, InputError, Settings, Solver
from sim_bts import hexagons, rates_at_load
from sim_bts.scenario.config import load_scenario
from sim_bts.scenario.plausibility import doubts
from sim_bts.scenario.world import World

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def world(tmp_path):
    def build(text, **files):
        for name, content in files.items():
            (tmp_path / f"{name}.csv").write_text(content)
        (tmp_path / "s.yaml").write_text(text)
        return World.of(load_scenario(tmp_path / "s.yaml"))

    return build


def load_of(topology, rates):
    settings = Settings(scheme="conservative")
    return 1 / Solver().solve(topology.reports(rates), Carrier(20e6), settings).headroom


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/scenario*.yaml")), ids=lambda p: p.name)
def test_shipped_scenarios_run(path):
    scenario = load_scenario(path)
    if scenario.network.cells > 100:
        smaller = scenario.network.model_copy(update={"cells": 12})
        scenario = scenario.model_copy(update={"network": smaller})
    made = World.of(scenario)
    guessed = made.scenario.network.kind == "sites"
    if scenario.network.measurements:  # its warnings say what was taken from the files
        assert made.topology.efficiency is not None and not doubts(made.warnings)
    else:
        assert ["levels are a guess" in warning for warning in made.warnings] == [True] * guessed
    assert made.queues().advance(10, made.traffic.rates(0)).departures.sum() > 0


def test_the_first_releases_scenario_still_opens():
    scenario = load_scenario(ROOT / "tests/compat/samples/scenario-v1.yaml")
    assert (scenario.seed, scenario.network.macro, scenario.traffic.spots) == (3, True, 2)
    assert scenario.controller.carrier.blocks == 25


@pytest.mark.parametrize("spread", ["equal", "rate", "users"])
def test_load_is_the_inverse_of_headroom(spread):
    topology = hexagons(6, seed=2)
    rates = rates_at_load(topology, 0.7, spread)
    assert load_of(topology, rates) == pytest.approx(0.7, rel=1e-5)
    shape = {"equal": 1, "rate": topology.full_reuse_rates(), "users": topology.population}[spread]
    assert np.ptp(rates / shape) < 1e-9


@pytest.mark.parametrize("kind", ["hot-spots, cycle_s: 1200", "day, cycle_s: 1200", "flash-crowd"])
def test_the_load_is_reached_at_the_peak_and_never_passed(world, kind):
    made = world(f"seed: 4\nnetwork: {{cells: 5}}\ntraffic: {{kind: {kind}, load: 0.8}}")
    loads = [load_of(made.topology, made.traffic.rates(t_s)) for t_s in np.arange(0, 1200, 20)]
    assert max(loads) == pytest.approx(0.8, rel=0.01)
    assert min(loads) < 0.75


def test_hot_spots_move_smoothly_and_come_back(world):
    traffic = world("").traffic
    rates = np.array([traffic.rates(t_s) for t_s in range(901)])
    assert len(set(rates.argmax(axis=1))) >= 4
    assert np.abs(np.diff(np.log(rates), axis=0)).max() < 0.1
    assert rates[900] == pytest.approx(rates[0])


def test_a_day_is_quiet_at_night_and_peaks_at_different_hours(world):
    made = world("network: {kind: city, cells: 12}\ntraffic: {kind: day}")
    rates = np.array([made.traffic.rates(3600 * hour) for hour in range(24)])
    assert made.duration_s == 86400
    assert (rates[3] < 0.25 * rates.max(axis=0)).all()
    assert rates.argmax(axis=0).min() <= 15 and rates.argmax(axis=0).max() >= 20


def test_a_flash_crowd_comes_and_goes_at_once(world):
    traffic = world("traffic: {kind: flash-crowd, start_s: 50, length_s: 20, gain: 8}").traffic
    surge = [(traffic.rates(t_s) / traffic.rates(0)).max() for t_s in (49.9, 50, 69.9, 70)]
    assert surge == pytest.approx([1, 8, 8, 1])


SITES = "cell,x,y\nnorth,10,100\nsouth,10,10\nwest,-90,10\n"
TRACE = "time,south,North,east\n2026-03-02 00:00,75,0,1\n2026-03-02 00:01,,150,1\n2026-03-02 00:02,225,0,1\n"  # noqa: E501
FILES = "network: {file: sites.csv}\ntraffic: {file: trace.csv, unit: MB, interval_s: 60%s}"


def test_a_trace_drives_the_cells_that_it_names(world):
    made = world(FILES % "", sites=SITES, trace=TRACE)
    assert made.duration_s == 180
    rates = np.array([made.traffic.rates(t_s) for t_s in (0, 60, 179, 180)])
    assert rates == pytest.approx(np.array([[0, 10, 0], [20, 20, 0], [0, 30, 0], [0, 10, 0]]))
    assert made.peak_load == pytest.approx(max(load_of(made.topology, r) for r in rates), rel=0.003)
    assert all(any(name in line for line in made.warnings) for name in ('"west"', '"east"'))
    scaled = world(FILES % ", load: 0.5")
    assert scaled.traffic.rates(60) == pytest.approx(rates[1] * 0.5 / made.peak_load)


def test_a_trace_of_other_cells_is_refused(world):
    with pytest.raises(InputError, match="use the same ids"):
        world(FILES % "", sites="cell,x,y\na,1,1\n", trace=TRACE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("v: 2", "is unknown; this release reads version 1"),
        ("traffic:\n  laod: 1", "s.yaml:2: traffic.laod: unknown key; did you mean load?"),
        ("traffic: {load: 85}", "for 85% write 0.85"),
        ("traffic:\n  kind: steady\n  gain: 3", "s.yaml:3: traffic.gain: has no effect on steady"),
        ("traffic: {kind: hotspot}", "did you mean hot-spots?"),
        ("traffic: {kind: trace}", "traffic.file: a trace needs it"),
        ("network: {kind: sites}", "add `file: sites.csv`"),
        ("network: {file: sites.csv, cells: 3}", "network.cells: has no effect on sites"),
        ("network: {file: absent.csv}", "absent.csv"),
        ("duration_s: 100\ntraffic: {kind: flash-crowd}", "start_s: 300 is after the end"),
        ("network: {places: 40}", "network.places: has no effect on hexagons"),
        ("network: {kind: hetnet, places: 14}", "network.places: got 14; use at least one a cell"),
        ("network: {kind: hetnet, cells: 2, macros: 3}", "network.macros: got 3"),
        ("traffic: {load: 1, full_reuse_load: 1}", "keep one"),
        ("traffic: {full_reuse_load: 110}", "for 110% write 1.1"),
        ("truth: {efficiency: [1.4, 0.6]}", "truth.efficiency: runs downwards; write [0.6, 1.4]"),
        ("truth: {efficiency: [1, 2, 3]}", "write a factor, or a range"),
        ("truth: {link_model: {max_cqi: 9}}", "truth.link_model: limits on CQI need a standard"),
        ("truth: {scheduler: worst}", "did you mean worst-block?"),
        ("duration_s: 1", "at least one period"),
        ("controller: {carrier: {bandwidth_hz: 20}}", "20e6"),
        (
            "traffic: {packet_bits: 1000}\ncontroller: {carrier: {bandwidth_hz: 1e12}}",
            "packet_bits",
        ),
    ],
)
def test_mistakes_are_named_with_a_remedy(world, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        world(text)
