"""Handovers on the queues, against networks that were associated that way from the start."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from agents.radio import Tuning
from controller.protocol.errors import InputError
from controller.protocol.parse import parse
from controller.protocol.report import Report, UserGroup
from controller.runtime.yaml_file import parse_yaml
from sim_bts.closed_loop.engines import Tunings
from sim_bts.closed_loop.playback import Playback
from sim_bts.closed_loop.queue_engine import QueueEngine
from sim_bts.engine import Queues
from sim_bts.scenario.config import Scenario
from sim_bts.scenario.traffic import Steady
from sim_bts.scenario.world import World
from sim_bts.topology import Topology, campus
from sim_bts.topology.walking import Walk

HETNET = "network: {kind: hetnet, macros: 1, places: 60}\ncontroller: {carrier: {blocks: 4}}\n"


@cache
def world(text):
    """A packet a second for each user, which needs no solver."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sim_bts.scenario.world.peak_load", lambda network, rates: 0.85)
        return World.of(parse_yaml(Scenario, text, "s.yaml"))


def by_hand(users, rates, truth="{}"):
    """Cells a, b and so on. A user is its weight, and its levels over the noise from its own on."""
    cells = tuple("abc"[: len(users)])
    groups = tuple(
        tuple(UserGroup(weight=w, signal_dbm=db, floor_dbm=0, neighbours=n) for w, db, n in own)
        for own in users
    )
    xy_m, count = np.zeros((len(cells), 2)), np.arange(len(cells))
    topology = Topology(cells, xy_m, cells, groups, xy_m, count, count, per_user=True)
    scenario = parse_yaml(Scenario, f"truth: {truth}", "s.yaml")
    return World(scenario, topology, Steady(np.array(rates, float)), 100, 0.5, ())


def tables(own_db):
    return {i: {j: own_db[j] - own_db[i] for j in own_db if j != i} for i in own_db}


def period(cells, duration_s):
    cells.advance(duration_s)
    return cells.end_period(), cells.reports()


def levels(report):
    return [{report.cell: g.signal_dbm, **g.neighbours} for g in report.users or ()]


@pytest.mark.parametrize("seed", range(3))
def test_offsets_give_the_network_that_was_associated_so_from_the_start(seed):
    truth = "truth: {handover_hysteresis_db: 0, efficiency: [0.6, 1.4]}"
    made = world(f"{HETNET}seed: {seed}\ntraffic: {{kind: steady}}\n{truth}")
    names, random = made.topology.cells, np.random.default_rng(seed)
    own_db = dict(zip(names, [0, *random.integers(2, 7, 4).tolist()], strict=True))
    users = {cell: [] for cell in names}
    for heard in (row for report in made.topology.reports(1) for row in levels(report)):
        cell = max(heard, key=lambda c: heard[c] + own_db[c])
        signal_dbm = heard.pop(cell)
        users[cell].append(UserGroup(signal_dbm=signal_dbm, floor_dbm=-92, neighbours=heard))
    other = replace(made, topology=replace(made.topology, users=tuple(map(tuple, users.values()))))
    masks = {names[0]: "0111", names[1]: "1101"}

    with Playback(made, 0, Tunings(masks, neighbour_offsets_db=tables(own_db))) as cells:
        tally, reports = period(cells, 1500)
    queues = Queues(other.network, seed=1)
    queues.set_masks(masks, made.scenario.controller.carrier)
    expected = queues.advance(1500, np.array([len(own) for own in users.values()], float))

    assert tally.handovers > 3 and tally.ping_pongs == 0
    assert tally.arrivals == pytest.approx(expected.arrivals, rel=0.05)
    assert tally.utilisation == pytest.approx(expected.utilisation, rel=0.08)
    assert tally.delay_s == pytest.approx(expected.delay_s, rel=0.08)
    for ours, theirs in zip(reports, other.topology.reports(1), strict=True):
        assert levels(ours) == levels(theirs)
        assert parse(Report, ours.to_json()) == ours


def test_a_cell_that_takes_every_user_is_one_processor_sharing_queue():
    made = by_hand([[(1, 20, {"b": 17})], [(3, 10, {"a": 0}), (1, 30, {"a": 0})]], [20, 20])
    with Playback(made, 0, Tunings(neighbour_offsets_db=tables({"a": 0, "b": 6}))) as cells:
        tally, (empty, full) = period(cells, 3000)
    rates = {17: 20, 10: 15, 30: 5}
    load = sum(rate / (20 * math.log2(1 + 10 ** (db / 10))) for db, rate in rates.items())
    assert tally.utilisation == pytest.approx([0, load], rel=0.02)
    assert tally.delay_s == pytest.approx(load / (1 - load) / 40, rel=0.04)
    assert {g.signal_dbm: 40 * g.weight for g in full.users} == pytest.approx(rates)
    assert (empty.arrival_rate, empty.users) == (0, None)
    assert [(row.with_, row.bps_hz) for row in empty.efficiency] == [((), 1)]
    assert parse(Report, empty.to_json()) == empty


@pytest.mark.parametrize(
    ("table", "hysteresis_db", "serving"),
    [
        ({"b": 4}, 1, "a"),
        ({"b": 5}, 1, "b"),
        ({"b": 5}, 2, "a"),
        ({"b": 5, "c": 8}, 1, "c"),
        ({"elsewhere": 24}, 1, "a"),
    ],
)
def test_a_user_goes_to_the_best_neighbour_that_clears_the_hysteresis(
    table, hysteresis_db, serving
):
    users = [[(1, 20, {"b": 17, "c": 15, "elsewhere": 19})], [(1, 20, {})], [(1, 20, {})]]
    made = by_hand(users, [10, 0, 0], f"{{handover_hysteresis_db: {hysteresis_db}}}")
    # The way back is shut, as it is in a plan.
    offsets_db = {"a": table, "b": {"a": -5}, "c": {"a": -8, "b": -3}}
    with Playback(made, 0, Tunings(neighbour_offsets_db=offsets_db)) as cells:
        tally, reports = period(cells, 10)
    assert [r.cell for r in reports if r.arrival_rate] == [serving]
    assert tally.handovers == (serving != "a")


def test_one_sided_offsets_bounce_a_user_and_a_late_return_is_no_ping_pong():
    made = by_hand([[(1, 20, {"b": 17})], [(1, 20, {})]], [5, 5])
    with Playback(made, 0, Tunings(neighbour_offsets_db={"a": {"b": 6}})) as cells:
        tally = period(cells, 10)[0]
    assert (tally.handovers, tally.ping_pongs) == (10, 9)
    with Playback(made, 0, Tunings(neighbour_offsets_db=tables({"a": 0, "b": 6}))) as cells:
        cells.retune({}, after_s=6)
        tally = period(cells, 10)[0]
    assert (tally.handovers, tally.ping_pongs) == (2, 0)


def test_a_user_that_was_measured_on_a_weak_cell_stays_until_an_offset_moves_it():
    made = by_hand([[(1, 10, {"b": 20})], [(1, 20, {})], [(1, 20, {})]], [5, 5, 5])
    for own_db, handovers in (({"a": 0, "b": 0, "c": 3}, 0), ({"a": 0, "b": 1, "c": 0}, 1)):
        with Playback(made, 0, Tunings(neighbour_offsets_db=tables(own_db))) as cells:
            assert period(cells, 5)[0].handovers == handovers


def test_queued_packets_follow_their_user_with_the_work_that_they_have_left():
    def drained(neighbour_offsets_db):
        engine = QueueEngine(by_hand([[(1, 10, {"b": 10})], [(1, 10, {})]], [0, 0]), seed=3)
        queued = engine.advance(2, np.array([200.0, 0])).backlog
        engine.tune(Tunings(neighbour_offsets_db=neighbour_offsets_db))
        return queued, engine.advance(60, np.zeros(2))

    (queued, stayed), (_, went) = drained({}), drained(tables({"a": 0, "b": 2}))
    assert queued[0] > 200 and went.departures.tolist() == [0, queued[0]]
    assert went.delay_sum_s == pytest.approx(stayed.delay_sum_s[::-1], rel=1e-9)


@pytest.mark.parametrize(
    "extra",
    [
        "traffic: {kind: hot-spots, burst_packets: 3}",
        "traffic: {kind: moving-crowd, cycle_s: 60}\nwalking: {part: 0.5}",
    ],
)
def test_every_scheme_meets_the_same_packets_and_loses_none(extra):
    made, random = world(HETNET + extra), np.random.default_rng(0)
    names = made.topology.cells
    with Playback(made, 7) as still, Playback(made, 7) as moved:
        total = None
        for _ in range(12):
            own_db = dict(zip(names, random.integers(-12, 13, 5).tolist(), strict=True))
            tunings = {
                cell: Tuning(mask=random.choice(["1111", "0110"]), neighbour_offsets_db=table)
                for cell, table in tables(own_db).items()
            }
            moved.retune(tunings, after_s=random.choice([1, 0.3]))
            ours, theirs = period(moved, 3)[0], period(still, 3)[0]
            assert ours.arrivals.sum() == theirs.arrivals.sum()
            total = total + ours if total else ours
        assert total.handovers > 100
        assert total.arrivals.sum() == total.departures.sum() + total.backlog.sum()


def test_lasting_errors_stay_with_the_place_and_a_changed_cell_gives_no_utilisation():
    made = world(HETNET + "traffic: {kind: steady}\ntruth: {level_error_db: 2}")
    own_db = dict.fromkeys(made.topology.cells, 0) | {"pico-1": 8}
    tunings = {
        cell: Tuning(mask="1111", handover_offset_db=own_db[cell], neighbour_offsets_db=table)
        for cell, table in tables(own_db).items()
        if cell in ("macro-1", "pico-1")
    }
    with Playback(made, 0) as cells:
        before = period(cells, 5)[1]
        cells.retune(tunings, 1)
        during, after = period(cells, 5)[1], period(cells, 5)[1]

    def everyone(reports):
        return sorted(sorted(row.items()) for report in reports for row in levels(report))

    assert len(after[1].users) > len(before[1].users)
    assert everyone(after) == everyone(before) != everyone(made.topology.reports(1))
    assert [r.utilisation is None for r in during] == [True, True, False, False, False]
    assert [r.handover_offset_db for r in after] == [None, 8, None, None, None]
    assert None not in [r.utilisation for r in after]


def test_a_cell_with_more_users_than_a_report_holds_thins_them():
    many = [(1, 20 + k / 100, {"b": 18.0}) for k in range(1024)]
    made = by_hand([many, [(1, 20, {})]], [5, 5])
    with Playback(made, 0, Tunings(neighbour_offsets_db=tables({"a": 0, "b": 24}))) as cells:
        report = period(cells, 1)[1][1]
    assert parse(Report, report.to_json()) == report
    assert sum(g.weight for g in report.users if g.neighbours) == pytest.approx(0.5, abs=0.02)


def test_walkers_keep_their_speed_and_range_and_the_drops_shadowing():
    drop = campus(4, places=300)
    places, area_m = drop.places, np.array([[-1e3, -1e3], [1e3, 1e3]])
    walk = Walk(drop.radios, places.xy_m, area_m, 2.0, 50.0, np.random.default_rng(0))
    path = [walk.places(t_s, places.serving, 3) for t_s in range(60)]
    assert path[0].level_dbm == pytest.approx(places.level_dbm)
    xy_m = np.array([at.xy_m for at in path])
    assert np.linalg.norm(np.diff(xy_m, axis=0), axis=2) == pytest.approx(2.0)
    assert 45 < np.linalg.norm(xy_m - places.xy_m, axis=2).max() <= 50
    to_mast_km = np.linalg.norm(xy_m - drop.xy_m[places.serving], axis=2).clip(10) / 1e3
    shadow_db = [at.level_dbm[:, 0] for at in path] - (35 - 140.7 - 36.7 * np.log10(to_mast_km))
    assert shadow_db[15::10].std() == pytest.approx(8, rel=0.06)  # halfway along the legs
    assert np.diff(shadow_db, axis=0).std() < 1.5


def test_walkers_are_handed_over_and_hysteresis_saves_ping_pongs():
    counts = []
    for hysteresis_db in (0, 4):
        truth = f"truth: {{handover_hysteresis_db: {hysteresis_db}}}"
        made = world(f"{HETNET}traffic: {{kind: steady}}\nwalking: {{speed_m_s: 5}}\n{truth}")
        with Playback(made, 0) as cells:
            tally, reports = period(cells, 40)
        groups = [group for report in reports for group in report.users or ()]
        leads_db = [max(group.neighbours.values()) - group.signal_dbm for group in groups]
        assert len(leads_db) == 60 and hysteresis_db - 2 < max(leads_db) <= hysteresis_db + 1e-6
        counts.append((tally.handovers, tally.ping_pongs))
    assert counts[0][0] > counts[1][0] > 0 and counts[0][1] > 1.5 * counts[1][1]


def test_a_moving_crowd_brings_its_traffic_to_the_places_under_it():
    made = world(
        "network: {kind: campus, cells: 4, places: 60}\n"
        "traffic: {kind: moving-crowd, gain: 9, radius_m: 40, cycle_s: 400}"
    )
    drop, seen = made.topology, []
    for t_s in (0, 130):
        away_m = np.linalg.norm(drop.user_xy_m - made.crowd.spots.centres_xy_m(t_s), axis=1)
        rates = 1 + 8 * np.exp(-((away_m / 40) ** 2))
        with Playback(made, 0, moment_s=lambda _, t_s=t_s: t_s, scale=4) as cells:
            tally, reports = period(cells, 300)
        rates_by_cell = np.bincount(drop.user_cell, rates)
        assert tally.arrivals == pytest.approx(1200 * rates_by_cell, rel=0.03)
        for k, report in enumerate(reports):
            parts = rates[drop.user_cell == k] / rates_by_cell[k]
            assert [group.weight for group in report.users] == pytest.approx(parts, rel=1e-4)
        seen.append(rates_by_cell.argmax())
    assert seen[0] != seen[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("controller: {max_handover_offset_db: 6}", "offset_db is 6: .* network.per_user: true"),
        ("traffic: {kind: moving-crowd}", "moving-crowd: .* network.per_user: true"),
        ("network: {kind: city, per_user: false}\nwalking: {}", "walking: the paper's cells"),
        ("walking: {}", "walking: hexagons gives no levels between its users; remove it"),
        ("network: {measurements: d.csv}\nwalking: {}", "walking: a drive test gives no levels"),
        ("network: {measurements: d.csv}\ntraffic: {kind: moving-crowd}", "use hot-spots"),
        ("network: {kind: hall}\nwalking: {part: 30}", "walking.part"),
    ],
)
def test_what_cannot_move_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        world(text)


def test_the_papers_cells_refuse_offsets():
    offsets = Tunings(neighbour_offsets_db={"pico-1": {"pico-2": 3}})
    with pytest.raises(InputError, match="handover offsets: the paper's cells have no users"):
        Playback(world("traffic: {kind: steady}"), 0, offsets)
