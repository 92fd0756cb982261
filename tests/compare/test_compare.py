import itertools
import json
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from controller.protocol.errors import InputError
from sim_bts.closed_loop.offline import FixedPlan, Run, play
from sim_bts.scenario.config import Scenario
from sim_bts.scenario.world import World
from sim_bts.studies.compare import study, words
from sim_bts.studies.compare.baselines import Baselines
from sim_bts.studies.compare.capacity import busiest_window, most_traffic
from sim_bts.studies.compare.colouring import colour, colour_loads
from sim_bts.studies.compare.results import Interval
from sim_bts.studies.executor import open_executor
from sim_bts.topology import hexagons
from tests.servers import script

FULL_REUSE = FixedPlan()


def world_of(**scenario):
    return World.of(Scenario.model_validate(scenario))


def command(*arguments, cwd):
    line = [script("bandplan-sim"), "compare", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, check=False, cwd=cwd)


@pytest.fixture(scope="module")
def lone_cell():
    return world_of(duration_s=900, network={"cells": 1}, traffic={"kind": "steady", "load": 0.6})


@pytest.mark.parametrize("period_s", [5, 12])
def test_every_contender_meets_the_same_packets(period_s):
    world = world_of(duration_s=120, controller={"period_s": period_s, "scheme": "conservative"})
    tracked, fixed = (
        play(Run(world, c, 3)) for c in (world.scenario.controller.setup(), FULL_REUSE)
    )
    assert tracked.retunes > 0 == fixed.retunes
    assert tracked.tally.arrivals.tolist() == fixed.tally.arrivals.tolist()
    assert tracked.bin_arrivals.tolist() == fixed.bin_arrivals.tolist()


def test_one_cell_has_the_delay_of_an_mm1_queue(lone_cell):
    service = lone_cell.network.alone_rate[0]
    delay = Interval.of([play(Run(lone_cell, FULL_REUSE, seed)).delay_s for seed in range(8)])
    assert abs(delay.mean - 1 / (0.4 * service)) < delay.half_width < 0.03 * delay.mean


def test_one_cell_carries_what_an_mm1_queue_does(lone_cell):
    service = lone_cell.network.alone_rate[0]
    job = (Run(lone_cell, FULL_REUSE, 0), busiest_window(lone_cell))
    assert most_traffic((*job, 4 / service)) * 0.6 == pytest.approx(0.75, rel=0.03)
    assert most_traffic((*job, 0.5 / service)) == 0


def test_the_wait_of_packets_that_never_leave_is_counted(lone_cell):
    # At twice the service rate the queue grows in a line, and the mean wait is 100 s / 4.
    outcome = play(Run(lone_cell, FULL_REUSE, 0, duration_s=100, scale=2 / 0.6))
    assert outcome.delay_s == pytest.approx(25, rel=0.05)


def test_the_busiest_window_holds_the_crowd():
    window = busiest_window(world_of(traffic={"kind": "flash-crowd", "start_s": 2000}))
    assert window.start_s <= 2000 + 5 < 2300 - 5 <= window.start_s + window.duration_s


def test_an_interval_is_student_s():
    assert Interval.of([1, 2, 3]).half_width == pytest.approx(4.3027 / 3**0.5, rel=1e-4)
    assert Interval.of([1]).half_width is None


@pytest.mark.parametrize("seed", range(4))
def test_the_colouring_is_the_best_of_all(seed):
    network, rates = hexagons(7, seed).network(), np.random.default_rng(seed).uniform(5, 30, 7)

    def cost(colours):
        return (colour_loads(network, rates, np.array(colours)) ** 2).sum()

    best = min(map(cost, itertools.product(range(3), repeat=7)))
    assert cost(colour(network, rates, 2)) == pytest.approx(best)


def test_coloured_baselines_divide_the_band_and_obey_the_operator():
    cells = {"pico-1": {"forbidden_blocks": ["0-4"]}, "pico-2": {"pinned_mask": "1" + "0" * 24}}
    baselines = Baselines(world_of(controller={"carrier": {"blocks": 25}, "cells": cells}))
    for plan in (*baselines.reuse_3(), *baselines.fractional_reuse()):
        assert plan.tunings.masks["pico-1"].startswith("00000")
        assert plan.tunings.masks["pico-2"] == cells["pico-2"]["pinned_mask"]
        kinds = {mask for cell, mask in plan.tunings.masks.items() if cell not in cells}
        for block in range(25):
            holders = sum(mask[block] == "1" for mask in kinds)
            assert holders == len(kinds) if block in plan.tunings.centre_blocks else holders <= 1


def test_results_do_not_depend_on_the_workers_and_losses_are_told():
    world = world_of(duration_s=100, network={"cells": 4}, traffic={"load": 0.1})
    found = []
    for workers in (1, 2):
        with open_executor(workers=workers) as executor:
            found.append(study.compare(world, executor, ["orthogonal", "full-reuse"], runs=2))
    assert found[0] == found[1]
    findings = " ".join(words.findings(found[0]))
    assert "higher than under full-reuse" in findings
    ours, theirs = (result.delay_s.mean for result in found[0].schemes)
    assert f"better than orthogonal: its mean delay is {1 - theirs / ours:.0%} lower" in findings


def test_the_command_prints_every_scheme_and_writes_the_page(tmp_path):
    scenario = tmp_path / "<b>.yaml"
    scenario.write_text("duration_s: 120\nnetwork: {cells: 5}\ncontroller: {carrier: {blocks: 25}}")
    done = command(scenario, "--json", "--out", "page", "--runs", 2, "--workers", 1, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    results = {result["scheme"]: result for result in json.loads(done.stdout)["schemes"]}
    assert list(results) == study.chosen_schemes(None, "queues") and len(results) == 7
    assert results["refined"]["delay_s"]["mean"] < results["reuse-3"]["delay_s"]["mean"]
    assert results["refined"]["retuning_periods"] > 0 == results["fixed"]["retuning_periods"]
    html = (tmp_path / "page" / "index.html").read_text()
    assert "&lt;b&gt;.yaml" in html
    assert done.stdout.startswith('{"v":1,"verdict":{"sentences":["')
    assert html.index(json.loads(done.stdout)["verdict"]["sentences"][0]) < html.index("<table>")
    assert (tmp_path / "page" / "busy-hour-cells.csv").read_text().count("pico-") == 2 * 5
    for name in ("delay", "over-time", "map"):
        assert f"{name}.png" in html
        assert (tmp_path / "page" / f"{name}.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("text", "arguments", "complaint"),
    [
        ("", ["--schemes", "refind"], "did you mean refined?"),
        ("", ["--target-delay-s", "nan"], "give seconds"),
    ],
)
def test_bad_input_is_named(tmp_path, text, arguments, complaint):
    (tmp_path / "s.yaml").write_text(text)
    done = command("s.yaml", *arguments, cwd=tmp_path)
    assert done.returncode == 2
    assert complaint in done.stderr


def test_a_carrier_with_too_few_blocks_is_named():
    with open_executor(workers=1) as executor, pytest.raises(InputError, match="too few blocks"):
        study.compare(world_of(controller={"carrier": {"blocks": 2}}), executor, ["reuse-3"])


def controlled(seed, **traffic):
    world = world_of(seed=seed, duration_s=900, traffic=traffic)
    return Run(world, world.scenario.controller.setup(), seed, warm_up_s=60)


def test_counts_track_hot_spots_nearly_as_well_as_true_rates():
    runs = [controlled(seed) for seed in range(3)]
    ratios = [play(run).delay_s / play(replace(run, told_true_rates=True)).delay_s for run in runs]
    assert np.mean(ratios) < 1.05


def test_steady_traffic_seldom_retunes():
    outcomes = [play(controlled(seed, kind="steady")) for seed in range(4)]
    assert sum(o.retuning_periods for o in outcomes) <= 0.05 * sum(o.periods for o in outcomes)


def test_a_hopeless_cell_starves_no_neighbour():
    run = controlled(0, kind="flash-crowd", load=1.5, start_s=300, length_s=100)
    *others, crowded = np.sort(play(replace(run, start_s=250, duration_s=150)).tally.backlog)
    assert max(others) < 200 < 5000 < crowded


def test_overload_that_passes_drains():
    outcome = play(controlled(0, kind="flash-crowd", load=1.5, start_s=300, length_s=100))
    delay_s = outcome.bin_wait_s / outcome.bin_arrivals
    before, after = delay_s[outcome.bin_end_s < 300], delay_s[outcome.bin_end_s > 700]
    assert delay_s.max() > 50 * before.mean()
    assert after.mean() == pytest.approx(before.mean(), rel=0.15)
