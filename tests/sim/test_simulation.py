"""What `simulate` concludes from a run."""

import numpy as np
import pytest

from controller import Carrier, InputError, Settings, Solver
from controller.protocol.report import Snapshot
from sim_bts import hexagons, rates_at_load, simulate
from tests.shared_files import SHARED, needs_shared
from tests.sim.networks import single, tables


def pair(arrivals):
    """Served at 100 alone, and at 20 while the other is busy."""
    return tables(("a", arrivals, {"": 100, "b": 20}), ("b", arrivals, {"": 100, "a": 20}))


def test_confidence_intervals_hold_the_truth_about_as_often_as_they_say():
    intervals = [
        simulate(single(30, 50), duration_s=500, seed=s).delay_interval_s for s in range(200)
    ]
    assert 178 <= sum(low <= 0.05 <= high for low, high in intervals) <= 198


def test_the_warm_up_is_not_counted():
    run = simulate(single(30, 50), duration_s=100, warm_up_s=900)
    assert run.tally.duration_s == pytest.approx(100)
    assert run.tally.arrivals[0] == pytest.approx(3000, rel=0.1)


@pytest.mark.parametrize("snapshot", [single(50, 50), single(50.1, 50), pair(21), pair(30)])
def test_an_unstable_system_is_named_and_gets_no_delay(snapshot):
    run = simulate(snapshot)
    assert run.verdict == "unstable"
    assert run.unstable_cells == run.cells
    assert run.delay_s is run.delay_interval_s is run.percentile_s(95) is None
    assert np.isnan(run.cell_delay_s).all()
    assert str(run).startswith("unstable: a")


def test_cells_that_the_overload_does_not_touch_keep_their_delay():
    run = simulate(tables(("a", 60, {"": 50}), ("b", 30, {"": 50})))
    assert run.unstable_cells == ("a",)
    assert run.cell_delay_s[1] == pytest.approx(0.05, rel=0.05)


def test_a_cell_that_lives_on_its_neighbours_idle_time_is_stable():
    snapshot = tables(("a", 50, {"": 100, "b": 20}), ("b", 25, {"": 50}))
    assert simulate(snapshot).verdict == "stable"
    assert simulate(snapshot, adaptive=False).unstable_cells == ("a",)


def test_a_run_too_short_to_tell_says_so_and_a_free_one_goes_on():
    def edge(arrivals):  # cell a can carry 60
        return tables(("a", arrivals, {"": 100, "b": 20}), ("b", 250, {"": 500}))

    short = simulate(edge(60.3), duration_s=100)
    assert (short.verdict, short.undecided_cells, short.delay_s) == ("undecided", ("a",), None)
    assert simulate(edge(60.6)).verdict == "unstable"
    assert simulate(edge(59.4)).verdict == "stable"


def test_no_traffic_is_stable_with_no_delay():
    run = simulate(single(0, 50))
    assert (run.verdict, run.delay_s, str(run)) == ("stable", None, "stable: no traffic")


@pytest.mark.parametrize(
    ("carrier", "power_control"),
    [(Carrier(20e6), False), (Carrier(20e6, 25), True), (Carrier.lte(15e6), False)],
    ids=["patterns", "masks-with-power", "lte"],
)
def test_worst_case_rates_give_the_delay_that_a_conservative_plan_predicts(carrier, power_control):
    topology = hexagons(5, seed=1)
    band = (carrier.bandwidth_hz, carrier.standard or "shannon")
    snapshot = topology.snapshot(rates_at_load(topology, 0.5, "equal", *band))
    settings = Settings(scheme="conservative", power_control=power_control)
    plan = Solver().solve(snapshot.reports, carrier, settings)
    run = simulate(snapshot, plan, carrier=carrier, adaptive=False, duration_s=20_000)
    assert run.delay_s == pytest.approx(plan.mask_delay_s or plan.delay_s, rel=0.01)
    assert simulate(snapshot, plan, carrier=carrier).delay_s < run.delay_s


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ({"plan": {"z": "1"}}, '"z"'),
        ({"plan": {"a": "1x"}}, "mask"),
        ({"plan": {"a": "1"}, "carrier": Carrier(1e6, 2)}, "write 2 of"),
        ({"plan": {"a": "11"}, "centre_blocks": [2]}, "centre_blocks"),
        ({"duration_s": 0}, "duration_s"),
        ({"warm_up_s": -1}, "warm_up_s"),
        ({"seed": -1}, "seed"),
        ({"size_tail": 1}, "size_tail"),
        ({"burst_packets": 0.5}, "burst_packets"),
        ({"link_model": "shanon"}, "did you mean shannon"),
    ],
)
def test_bad_arguments_are_named(options, word):
    with pytest.raises(InputError, match=word):
        simulate(single(1, 2), **options)


@needs_shared
def test_full_reuse_on_125_real_sites_matches_an_independent_simulation():
    snapshot = Snapshot.model_validate_json((SHARED / "cases/melbourne125.json").read_text())
    lighter = [
        r.model_copy(update={"arrival_rate": 0.6 * r.arrival_rate}) for r in snapshot.reports
    ]
    run = simulate(snapshot.model_copy(update={"reports": lighter}), duration_s=200)
    assert run.delay_s == pytest.approx(0.0171, rel=0.02)
