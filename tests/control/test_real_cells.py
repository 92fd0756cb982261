"""The closed loop on simulated cells that are not what they report: it gains, and does no harm."""

from dataclasses import replace

import numpy as np
import pytest

from controller.control.offline import OfflineLoop
from controller.control.policy import Policy
from sim_bts.closed_loop.offline import FixedPlan, Run, play
from sim_bts.scenario.config import Scenario
from sim_bts.scenario.truth import shaken
from sim_bts.scenario.world import World

HIDDEN = {"link_model": "attenuated", "efficiency": [0.6, 1.4], "level_error_db": 1}


def run_of(load, truth=HIDDEN, periods=24, seed=500, **controller):
    scenario = {
        "seed": seed,
        "duration_s": 5 * periods,
        "network": {"kind": "hall", "cells": 6, "places": 36},
        "traffic": {"kind": "steady", "full_reuse_load": load, "packet_bits": 3e5},
        "truth": truth,
        "controller": {"carrier": {"standard": "lte", "bandwidth_hz": 20e6}, **controller},
    }
    world = World.of(Scenario.model_validate(scenario))
    return Run(world, world.scenario.controller.setup(), seed)


def watched(run):
    seen = []
    return play(run, lambda tally, decision: seen.append((tally, decision))), seen


def full_reuse_s(run):
    return play(replace(run, contender=FixedPlan())).delay_s


def is_full_reuse(decision):
    return all("0" not in view.mask for view in decision.cells.values())


@pytest.mark.parametrize(
    ("load", "scheme"), [(0.001, "refined"), (0.3, "refined"), (0.3, "conservative")]
)
def test_light_traffic_stays_on_full_reuse(load, scheme):
    outcome, seen = watched(run_of(load, scheme=scheme))
    assert not any(decision.plan.short_cells for _, decision in seen)
    assert outcome.retunes == 0 and all(is_full_reuse(decision) for _, decision in seen)


def test_past_full_reuse_s_limit_it_gains_and_knows_its_loads():
    run = replace(run_of(1.1), warm_up_s=30)
    outcome, seen = watched(run)
    assert outcome.delay_s < 0.3 * full_reuse_s(run)
    predicted = np.mean([[v.forecast.load for v in d.cells.values()] for _, d in seen], axis=0)
    assert np.abs(predicted - outcome.tally.utilisation).mean() < 0.05


def test_a_gain_within_the_error_is_left_and_the_plan_says_so():
    run = run_of(0.7, periods=2)
    first = watched(run)[1][0][1]
    assert is_full_reuse(first) and "full reuse because a gain of" in first.reason
    assert "within the model's error" in first.plan.notes[-1]
    bold = replace(run, contender=replace(run.contender, policy=Policy(do_no_harm=False)))
    assert not is_full_reuse(watched(bold)[1][0][1])


def test_a_change_that_does_harm_is_undone_and_not_soon_tried_again():
    run = run_of(0.85, HIDDEN | {"scheduler": "worst-block"}, periods=50)
    decisions = [decision for _, decision in watched(run)[1]]
    left = next(k for k, decision in enumerate(decisions) if not is_full_reuse(decision))
    (undone,) = (k for k, decision in enumerate(decisions) if decision.undone)
    assert left < undone <= left + 4
    assert decisions[undone].reason.startswith("Undid the last change")
    assert "holding off" in decisions[undone].reason and decisions[undone].action == "replanned"
    assert decisions[undone].plan.masks == dict.fromkeys(run.world.topology.cells, "1" * 25)
    assert all(is_full_reuse(decision) for decision in decisions[undone:])
    assert any("holding off" in decision.reason for decision in decisions[undone + 1 :])

    settled = replace(run, warm_up_s=100, duration_s=100)
    bold = replace(settled, contender=replace(run.contender, policy=Policy(do_no_harm=False)))
    assert play(settled).delay_s < 1.02 * full_reuse_s(settled) < play(bold).delay_s / 2


def test_full_reuse_keeps_to_the_operator_s_limits():
    cells = {"cell-1": {"forbidden_blocks": [3]}, "cell-2": {"pinned_mask": "1" * 20 + "0" * 5}}
    last = watched(run_of(0.05, periods=3, cells=cells, contiguous=True))[1][-1][1]
    assert last.cells["cell-1"].mask == "0000" + "1" * 21
    assert last.cells["cell-2"].mask == cells["cell-2"]["pinned_mask"]


@pytest.mark.parametrize("per_user", [False, True])
def test_levels_shaken_by_1_db_seldom_retune_and_a_real_step_does(per_user):
    scenario = {"network": {"per_user": per_user}, "controller": {"carrier": {"blocks": 25}}}
    world = World.of(Scenario.model_validate(scenario | {"traffic": {"kind": "steady"}}))
    loop = OfflineLoop(world.scenario.controller.setup())
    reports, users = world.topology.reports(world.traffic.rates(0)), world.topology.users
    weaker = tuple(g.model_copy(update={"signal_dbm": g.signal_dbm - 6}) for g in users[2])

    def period(k, true):
        noisy = zip(reports, shaken(true, 1.0, [k]), strict=True)
        return loop.period(5.0 * k, [one.model_copy(update={"users": own}) for one, own in noisy])

    steady = [period(k, users) for k in range(72)][12:]
    assert sum(bool(decision.retuned) for decision in steady) <= 3
    stepped = [period(k, (*users[:2], weaker, *users[3:])) for k in range(72, 78)]
    exact = OfflineLoop(loop.inbox.setup).period(
        0, [*reports[:2], reports[2].model_copy(update={"users": weaker}), *reports[3:]]
    )
    assert any("pico-3" in decision.retuned for decision in stepped)
    assert stepped[-1].delay_s == pytest.approx(exact.delay_s, rel=0.15)


@pytest.mark.parametrize("seed", [0, 3])
def test_masks_that_traffic_has_left_behind_do_not_hold_off_the_next_peak(seed):
    scenario = {
        "duration_s": 650,
        "network": {"kind": "hall", "cells": 7, "places": 42},
        "traffic": {"cycle_s": 600, "full_reuse_load": 0.9, "packet_bits": 3e5},
        "truth": HIDDEN,
        "controller": {"carrier": {"standard": "lte"}},
    }
    world = World.of(Scenario.model_validate(scenario))
    decisions = [d for _, d in watched(Run(world, world.scenario.controller.setup(), seed))[1]]
    undone = next(decision for decision in decisions if decision.undone)
    assert "traffic has moved" in undone.reason and is_full_reuse(undone)
    later = decisions[decisions.index(undone) :]
    again = next(k for k, decision in enumerate(later) if not is_full_reuse(decision))
    assert not any("holding off" in decision.reason for decision in later[:again])
    assert not is_full_reuse(decisions[-1])
