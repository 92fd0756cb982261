"""The baselines that set handover offsets keep the controller's limits, and balance load."""

from dataclasses import replace

import numpy as np
import pytest

from controller.protocol.errors import InputError
from controller.runtime.yaml_file import parse_yaml
from sim_bts.closed_loop.balancer import Balancer, Thresholds
from sim_bts.closed_loop.offline import FixedPlan, Run, play
from sim_bts.closed_loop.playback import Playback
from sim_bts.scenario.config import Scenario
from sim_bts.studies.compare import page, study
from sim_bts.studies.compare.baselines import Baselines
from sim_bts.studies.executor import open_executor
from tests.sim.test_handovers import by_hand, period, world

GRID_DB = {*range(-6, 7), *range(-24, 25, 2)}


def hetnet(controller, seed=0):
    return world(
        f"seed: {seed}\nduration_s: 30\nnetwork: {{kind: hetnet, macros: 1, places: 60}}\n"
        f"traffic: {{kind: steady}}\ncontroller: {{carrier: {{blocks: 4}}, {controller}}}"
    )


def least_moved_sinr_db(reports):
    """With all cells on, among the users that are not on their strongest cell."""
    moved = [g for r in reports for g in r.users or () if max(g.neighbours.values()) > g.signal_dbm]
    heard = [sum(10 ** (dbm / 10) for dbm in (g.floor_dbm, *g.neighbours.values())) for g in moved]
    return min(g.signal_dbm - 10 * np.log10(mw) for g, mw in zip(moved, heard, strict=True))


@pytest.mark.parametrize("seed", range(3))
def test_a_static_offset_stays_on_the_grid_and_off_a_weak_control_channel(seed):
    sinrs_db = []
    for limit_db in (-20, -5):
        limits = f"max_handover_offset_db: 9, min_control_sinr_db: {limit_db}"
        made = hetnet(f"{limits}, handover_hysteresis_db: 1", seed)
        plans = Baselines(made).static_offset()
        offsets_db = {plan.tunings.handover_offsets_db.get("pico-1", 0) for plan in plans}
        assert offsets_db == {-8, *range(-6, 7), 8}
        tunings = plans[-1].tunings
        assert {
            db for own in tunings.neighbour_offsets_db.values() for db in own.values()
        } < GRID_DB
        with Playback(made, 0, tunings) as cells:
            tally, reports = period(cells, 5)
        assert tally.ping_pongs == 0
        sinrs_db.append(least_moved_sinr_db(reports))
    assert sinrs_db[0] < -5 <= sinrs_db[1]


def test_a_static_offset_keeps_each_cells_limits():
    cells = "{pico-1: {pinned_handover_offset_db: -2}, pico-2: {max_handover_offset_db: 1}}"
    plans = Baselines(hetnet(f"max_handover_offset_db: 6, cells: {cells}")).static_offset()
    for own_db in (plan.tunings.handover_offsets_db for plan in plans):
        assert own_db["pico-1"] == -2 and own_db.get("pico-2", 0) <= 1
        assert np.ptp([0, *own_db.values()]) <= 6
    assert min(plan.tunings.handover_offsets_db.get("macro-1", 0) for plan in plans) == -6


def two_cells(controller):
    """A far user adds 0.3 to the load of a, which is 0.8 without it."""
    made = by_hand([[(2, -6, {"b": -8}), (106, 20, {})], [(1, 20, {})]], [108, 1])
    text = f"controller: {{max_handover_offset_db: 5, min_control_sinr_db: -20, {controller}}}"
    return replace(made, scenario=parse_yaml(Scenario, text, "s.yaml"))


@pytest.mark.parametrize(
    ("controller", "there", "back"),
    [
        ("", [{"a": -2}, {"a": -4}, {"a": -5}], [{"a": -3}, {"a": -1}, {}]),
        (
            "cells: {a: {min_handover_offset_db: -1}, b: {max_handover_offset_db: 3}}",
            [{"a": -1}, {"a": -1, "b": 2}, {"a": -1, "b": 3}],
            [{"b": 1}, {}],
        ),
    ],
)
def test_balancing_steps_once_a_dwell_within_the_limits_and_comes_back(controller, there, back):
    made = two_cells(controller)
    balancer = Balancer(Thresholds(0.3, 0.6, 2), "ab", made.scenario.controller.setup())

    def steps(*loads):
        pairs = zip(made.topology.reports(1), loads, strict=True)
        reports = [report.model_copy(update={"utilisation": load}) for report, load in pairs]
        found = [balancer.period(reports) for _ in range(30)]
        assert all(k % 6 == 5 for k, tunings in enumerate(found) if tunings)
        return [tunings.handover_offsets_db for tunings in found if tunings]

    assert steps(0.9, 0.4) == steps(0.5, 0.1) == []
    assert steps(0.9, 0.1) == there
    assert steps(0.5, 0.1) == []
    assert steps(0.2, 0.1) == back


def test_balancing_saves_a_cell_that_full_reuse_overloads():
    made = two_cells("")
    run = Run(made, Thresholds(0.5, 0.7, 2), 0, duration_s=100, warm_up_s=150)
    balanced, alone = play(run), play(replace(run, contender=FixedPlan()))
    assert balanced.tally.arrivals.sum() == alone.tally.arrivals.sum()
    assert alone.tally.utilisation[0] == pytest.approx(1) and balanced.delay_s < alone.delay_s / 5


def test_compare_tunes_both_and_says_what_they_need():
    made, schemes = hetnet("max_handover_offset_db: 2"), ["static-offset", "load-balancing"]
    with open_executor(None, 1) as executor:
        tuned = study._tuned(made, executor, schemes, 1800)
        with pytest.raises(InputError, match=r"load-balancing needs .*max_handover_offset_db"):
            study.compare(hetnet(""), executor, schemes[1:])
    assert [plan.setting.split(",")[0] for plan in tuned.values()] == ["on full reuse"] * 2


def test_the_page_can_describe_every_scheme():
    assert page._ABOUT.keys() == set(study.SCHEMES)
