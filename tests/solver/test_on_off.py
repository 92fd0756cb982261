"""The on-off model against closed forms and an independent simulator, and its plans."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

from controller import Carrier, Plan, Report, Settings, Snapshot, Solver, load_snapshot, solve
from controller.delay.cost import delay_cost
from controller.delay.on_off.model import ON_OFF, predicted_utilisation
from controller.model.allocation import Allocation
from controller.model.network import Network
from sim_bts import simulate
from sim_bts.topology import campus, hall
from tests.shared_files import SHARED, needs_shared
from tests.solver import reference as ref

CARRIER = Carrier(20e6, 12)
SCHEDULERS = ["per-block", "worst-block"]
LOAD_ERROR = {"hall": 0.09, "campus": 0.05, "hetnet": 0.04}  # a hall has many like interferers


def cell(name, arrival_rate, *users):
    """Each user is a weight, an SNR in dB, and its neighbours' levels over the noise."""
    groups = [
        {"weight": w, "signal_dbm": db, "floor_dbm": 0, "neighbours": heard}
        for w, db, heard in users
    ]
    return Report(
        cell=name, arrival_rate=arrival_rate, packet_bits=1e6, users=groups, per_user=True
    )


def predicted(reports, masks, measured, scheduler="per-block", link="shannon"):
    network = Network.from_reports(reports, 20e6, link)
    allocation = Allocation.from_masks(network.cells, masks, Carrier(20e6, 2))
    return predicted_utilisation(network, allocation, scheduler, np.array(measured, float))


def scaled(snapshot, factor):
    reports = [
        r.model_copy(update={"arrival_rate": r.arrival_rate * factor}) for r in snapshot.reports
    ]
    return Snapshot(bandwidth_hz=snapshot.bandwidth_hz, reports=reports)


def full_reuse(snapshot, **settings):
    return Solver().score(snapshot.reports, CARRIER, Settings(link_model="lte", **settings), {})


def crowded(topology, peak_load):
    """With the traffic at which the model gives full reuse's busiest cell about this load."""
    snapshot, low, high = topology.snapshot(topology.population / topology.population.sum()), 1, 4e3
    for _ in range(11):
        middle = math.sqrt(low * high)
        loads = [c.load for c in full_reuse(scaled(snapshot, middle)).cells.values()]
        low, high = (middle, high) if max(loads) < peak_load else (low, middle)
    return scaled(snapshot, low)


@pytest.fixture(scope="module")
def busy():
    return crowded(hall(6, 41, places=60), 0.9)


PAIR = [cell("a", 10, (1, 20, {"b": 17}), (3, 30, {})), cell("b", 5, (1, 20, {}))]
CLEAN, JAMMED, NEAR = math.log2(101), math.log2(1 + 100 / (1 + 10**1.7)), math.log2(1001)


@pytest.mark.parametrize(
    ("masks", "activity", "scheduler", "edge_bps_hz", "share"),
    [
        ({}, 0, "per-block", CLEAN, 1),
        ({}, 1, "per-block", JAMMED, 1),
        ({"b": "10"}, 1, "per-block", (CLEAN + JAMMED) / 2, 1),
        ({"b": "10"}, 1, "worst-block", JAMMED, 1),
        ({"b": "10"}, 0, "worst-block", CLEAN, 1),
        ({"a": "01", "b": "10"}, 1, "worst-block", CLEAN, 0.5),
    ],
)
def test_steady_neighbours_give_the_closed_form(masks, activity, scheduler, edge_bps_hz, share):
    expected = 10 / (20 * share) * (0.25 / edge_bps_hz + 0.75 / NEAR)
    assert predicted(PAIR, masks, [0.5, activity], scheduler)[0] == pytest.approx(expected, 1e-3)


@pytest.mark.parametrize("neighbours", [3, 9, 80])
def test_many_steady_neighbours_on_any_masks_give_the_closed_form(neighbours):
    """With few, blocks are alike and merge. With 80 there are more than a pattern's key holds."""
    rng, names = np.random.default_rng(neighbours), [f"n{k}" for k in range(neighbours)]
    level_db = rng.uniform(-10, 15, (4, neighbours))
    level_db[np.arange(neighbours) // 20 != np.arange(4)[:, None] * (neighbours > 20)] = -np.inf
    heard = [zip(names, row, strict=True) for row in level_db.tolist()]
    users = [(1, 25, {name: db for name, db in own if db > -99}) for own in heard]
    reports = [cell("a", 10, *users), *(cell(name, 1, (1, 20, {})) for name in names)]
    on = rng.random((12, 1 + neighbours)) < 0.7
    on[1], on[2] = on[0], on[0] ^ (np.arange(1 + neighbours) == 1)
    on[:3, 0] = True
    bps_hz = on[:, 0] @ np.log2(1 + 10**2.5 / (1 + on[:, 1:] @ 10 ** (level_db.T / 10))) / 12
    network, masks = Network.from_reports(reports, 20e6), Allocation(on, np.full(12, 1 / 12))
    found = predicted_utilisation(network, masks, "per-block", np.ones(1 + neighbours))
    assert found[0] == pytest.approx(10 / 20 * (1 / bps_hz).mean(), 1e-4)


def test_neighbours_of_any_loudness_cost_nothing_where_they_are_silent():
    loud = {f"n{k}": 200 + 1.37 * k for k in range(6)}
    reports = [cell("a", 10, (1, 20, loud | {"b": 17})), PAIR[1]]
    reports += [cell(name, 1, (1, 20, {})) for name in loud]
    masks = {"a": "10"} | dict.fromkeys(loud, "01")
    assert predicted(reports, masks, [1] * 8)[0] == pytest.approx(1 / JAMMED, 1e-3)


def test_a_neighbour_that_is_on_half_the_time_costs_between_the_two_means():
    edge = (predicted(PAIR, {}, [0.5, 0.5])[0] * 2 - 0.75 / NEAR) / 0.25
    assert 2 / (CLEAN + JAMMED) < edge < (1 / CLEAN + 1 / JAMMED) / 2


def test_a_cell_with_no_measurement_is_as_busy_as_predicted():
    free = predicted(PAIR, {}, [np.nan, np.nan])
    np.testing.assert_allclose(predicted(PAIR, {}, free), free, rtol=1e-3)


def test_utilisation_is_finite_and_uncapped_when_users_are_shut_out():
    reports = [cell("a", 10, (1, 20, {"b": 35}), (1, -30, {})), cell("b", 0, (1, 20, {}))]
    load = predicted(reports, {}, [1, 1], link="lte")
    assert 1 < load[0] < math.inf and load[1] == 0
    # The user with no coverage is left out, with its half of the traffic.
    assert predicted(reports, {}, [1, 0], link="lte")[0] == pytest.approx(5 / 20 / 3.40, 0.01)


@needs_shared
@pytest.mark.parametrize("name", ["hall", "campus", "hetnet"])
def test_full_reuse_against_an_independent_simulator(name):
    snapshot = load_snapshot(SHARED / "networks" / f"{name}.json")
    expected = json.loads((SHARED / "networks" / "expected.json").read_text())[name]
    score = Solver().score(snapshot.reports, CARRIER, Settings(link_model="attenuated"), {})
    for cell_id, utilisation in expected["full_reuse_utilisation"].items():
        assert score.cells[cell_id].load == pytest.approx(utilisation, abs=LOAD_ERROR[name])
    assert score.delay_s == pytest.approx(expected["full_reuse_delay_s"], rel=0.12)


@pytest.mark.parametrize("scheduler", SCHEDULERS)
@pytest.mark.parametrize("kind", [hall, campus])
def test_loads_under_a_plan_on_networks_that_were_not_fitted_on(kind, scheduler):
    snapshot = crowded(kind(7, 40, places=70), 0.75)
    masks = solve(snapshot, blocks=12, link_model="lte").masks
    options = {"link_model": "lte", "scheduler": scheduler}
    snapshot = scaled(snapshot, 0.7) if scheduler == "worst-block" else snapshot
    score = Solver().score(snapshot.reports, CARRIER, Settings(**options), masks)
    run = simulate(snapshot, masks, duration_s=800, **options)
    loads = [min(score.cells[name].load, 1) for name in run.cells]
    np.testing.assert_allclose(loads, run.utilisation, atol=LOAD_ERROR[kind.__name__])


def test_the_papers_cells_and_tables_among_per_user_cells():
    reports = list(ref.network(5, 6, tables=0.4).reports)
    assert {r.users is None for r in reports} == {True, False}
    k = next(k for k, r in enumerate(reports) if r.users and len(r.users) > 1)
    reports[k] = reports[k].model_copy(update={"per_user": True})
    snapshot = Snapshot(bandwidth_hz=20e6, reports=reports)
    snapshot = scaled(snapshot, 0.7 * solve(snapshot, "conservative").headroom)
    plan = solve(snapshot, blocks=12)
    assert plan.models == ("on-off",)
    run = simulate(snapshot, plan, duration_s=500)
    np.testing.assert_allclose([plan.cells[c].load for c in run.cells], run.utilisation, atol=0.06)


def test_prices_are_near_the_slopes_of_the_cost(busy):
    network = Network.from_reports(scaled(busy, 0.85).reports, 20e6, "lte")
    model, nobody = ON_OFF["per-block"], np.zeros(len(network), bool)
    cost = delay_cost(network.arrival_rate, np.ones(len(network)), 0.02)
    everyone = Allocation(~nobody[None], np.ones(1))
    price = np.add.reduceat(model.prices(network, everyone, cost, nobody), network.flows.start[:-1])
    before = model.evaluate(network, everyone, cost, nobody).cost
    for i in np.argsort(-price)[:3]:
        lighter = network.arrival_rate * np.where(np.arange(len(network)) == i, 0.99, 1)
        lower = cost._replace(arrival_rate=lighter)
        after = model.evaluate(network.with_traffic(lighter), everyone, lower, nobody).cost
        assert (before - after) / 0.01 == pytest.approx(price[i], rel=0.25)


@pytest.mark.parametrize("scheduler", SCHEDULERS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"contiguous": True},
        {"pinned": {"cell-2": "001111001100"}, "forbidden": {"cell-1": {0, 5}}},
        {"min_share": {"cell-3": 0.9, "cell-4": 0.7}, "weights": {"cell-5": 8.0}},
        {"power_control": True},
    ],
)
def test_plans_keep_limits_and_are_no_worse_than_the_widest_masks(busy, options, scheduler):
    settings, solver = Settings(link_model="lte", scheduler=scheduler, **options), Solver()
    plan = solver.solve(busy.reports, CARRIER, settings)
    assert plan.models == ("on-off",)
    assert sum(pattern.bandwidth_hz for pattern in plan.patterns) == pytest.approx(20e6)
    for name, mask in plan.masks.items():
        assert mask == settings.pinned.get(name, mask) and "1" in mask
        assert all(mask[block] == "0" for block in settings.forbidden.get(name, ()))
        assert CARRIER.share(mask) >= settings.min_share.get(name, 0)
        assert not settings.contiguous or "0" not in mask.strip("0")
    widest = {
        name: "".join("10"[block in blocks] for block in range(12))
        for name, blocks in settings.forbidden.items()
    }
    ours = solver.score(busy.reports, CARRIER, settings, plan.masks, plan.power_offsets_db)
    assert ours.delay_s == pytest.approx(plan.mask_delay_s)
    assert ours.cost <= solver.score(busy.reports, CARRIER, settings, widest | settings.pinned).cost


@pytest.mark.parametrize("scheduler", SCHEDULERS)
def test_past_the_limit_a_plan_beats_full_reuse_on_the_queues(busy, scheduler):
    snapshot, options = scaled(busy, 1.05), {"link_model": "lte", "scheduler": scheduler}
    assert solve(snapshot, "full-reuse", **options).status == "overloaded"
    plan = solve(snapshot, **options)
    ours, theirs = (simulate(snapshot, p, duration_s=600, **options).tally for p in (plan, None))
    assert plan.status == "feasible"
    assert ours.queue_area.sum() < 0.6 * theirs.queue_area.sum()


def test_columns_reach_what_a_search_finds_and_start_warm(busy):
    settings, solver = Settings(link_model="lte"), Solver()
    cold = solver.solve(busy.reports, Carrier(20e6), settings)
    assert cold.delay_s <= 1.01 * solve(busy, blocks=25, link_model="lte", contiguous=True).delay_s
    # With no time at all, only a warm start can give these patterns again.
    warm = solver.solve(busy.reports, Carrier(20e6), settings, deadline_s=1e-9)
    assert len(warm.patterns) > 1 and warm.delay_s == pytest.approx(cold.delay_s)


@pytest.mark.parametrize("scheduler", SCHEDULERS)
def test_masks_in_force_stay_unless_a_change_pays(busy, scheduler):
    settings, solver = Settings(link_model="lte", scheduler=scheduler, retune_cost=0.1), Solver()
    first = solver.solve(busy.reports, CARRIER, settings)
    assert solver.solve(scaled(busy, 1.002).reports, CARRIER, settings).masks == first.masks
    light = solver.solve(scaled(busy, 0.05).reports, CARRIER, replace(settings, retune_cost=0.005))
    assert light.mask_delay_s <= 1.01 * full_reuse(scaled(busy, 0.05)).delay_s


@pytest.mark.parametrize("scheduler", SCHEDULERS)
def test_past_20_cells_and_with_a_silent_cell(scheduler):
    snapshot = crowded(campus(22, 42, places=130), 0.95)
    reports = [snapshot.reports[0].model_copy(update={"arrival_rate": 0}), *snapshot.reports[1:]]
    pinned = {reports[0].cell: "111100000000"}
    settings = Settings(link_model="lte", scheduler=scheduler, pinned=pinned)
    plan = Solver().solve(reports, CARRIER, settings)
    ours, theirs = (Solver().score(reports, CARRIER, settings, m) for m in (plan.masks, pinned))
    assert ours.cost <= theirs.cost * (0.9 if scheduler == "per-block" else 1)


def test_worst_block_leaves_full_reuse_as_traffic_creeps_up(busy):
    settings, solver = Settings(link_model="lte", scheduler="worst-block"), Solver()
    plans = [
        solver.solve(scaled(busy, x).reports, CARRIER, settings)
        for x in np.linspace(0.69, 0.89, 11)
    ]
    assert len(plans[0].patterns) == 1 and len(plans[-1].patterns) > 1


def test_worst_block_keeps_off_a_silent_neighbours_blocks():
    reports = [cell("a", 10, (1, 30, {"b": 30})), cell("b", 0, (1, 30, {}))]
    settings = Settings(scheduler="worst-block", pinned={"b": "000010010000"})
    assert Solver().solve(reports, CARRIER, settings).masks["a"] == "111101101111"


@pytest.mark.parametrize("seed", range(30))
def test_any_reports_give_a_plan_no_worse_than_full_reuse(seed):
    random = np.random.default_rng(seed)
    names = [f"c{k}" for k in range(random.integers(2, 6))]

    def user():
        heard = {
            name: random.choice([-200, 0, 15, 30, 54]) for name in names if random.random() < 0.6
        }
        return random.choice([1e-9, 1, 1, 5]), random.choice([-20, 5, 30, 30, 250]), heard

    rates = random.choice([0, 1e-9, 3, 10, 30, 1e12], len(names))
    reports = [
        cell(name, rate, *(user() for _ in range(random.integers(2, 5))))
        for name, rate in zip(names, rates, strict=True)
    ]
    link = ["shannon", "rayleigh", "attenuated", "lte", "nr"][seed % 5]
    settings = Settings(link_model=link, scheduler=SCHEDULERS[seed % 2], contiguous=seed % 3 == 0)
    carrier, solver = Carrier(20e6, int(random.choice([1, 2, 9]))), Solver()
    plan = solver.solve(reports, carrier, settings)
    assert Plan.model_validate_json(plan.to_json()).masks == plan.masks
    ours, theirs = (solver.score(reports, carrier, settings, m).cost for m in (plan.masks, {}))
    assert math.isfinite(ours) and ours <= theirs + 1e-9 * abs(theirs)


def test_other_schemes_say_that_they_do_not_model_worst_block_service(busy):
    plan = solve(busy, "conservative", link_model="lte", scheduler="worst-block")
    assert any("rates to add over blocks" in note for note in plan.notes)
