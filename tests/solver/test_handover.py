"""Handover offsets, against users that the test moves by itself."""

import itertools
import json
import random

import numpy as np
import pytest

from benchmarks.offsets import over_the_best
from controller import Carrier, InputError, Report, Settings, Snapshot, Solver, solve
from controller.model import association
from controller.protocol import offsets
from sim_bts import simulate
from sim_bts.scenario.load import full_reuse_limit
from sim_bts.topology import campus

CARRIER = Carrier(20e6, 12)
FREE = {"min_control_sinr_db": -20}
NO_USERS = [{"with": [], "bps_hz": 1}]


def loaded(topology, load):
    part = topology.population / topology.population.sum()
    limit = full_reuse_limit(topology.snapshot(part), "shannon")
    return topology.reports(part * limit * load)


def users_of(reports):
    """Each user's home, packets a second, floor and levels."""
    for report in reports:
        whole = sum(group.weight for group in report.users or ())
        for g in report.users or ():
            levels = {report.cell: g.signal_dbm, **g.neighbours}
            yield report.cell, report.arrival_rate * g.weight / whole, g.floor_dbm, levels


def serving(levels, offsets_db):
    return max(levels, key=lambda cell: levels[cell] + offsets_db[cell])


def by_hand(reports, offsets_db):
    """The reports that cells would send under these offsets."""
    groups = {report.cell: [] for report in reports}
    for _, rate, floor_dbm, levels in users_of(reports):
        cell = serving(levels, offsets_db)
        own = {"weight": rate, "signal_dbm": levels.pop(cell), "floor_dbm": floor_dbm}
        groups[cell].append(own | {"neighbours": levels})
    return [
        Report(
            cell=cell,
            arrival_rate=sum(group["weight"] for group in own),
            packet_bits=1e6,
            handover_offset_db=offsets_db[cell],
            **({"users": own, "per_user": True} if own else {"efficiency": NO_USERS}),
        )
        for cell, own in groups.items()
    ]


def sinr_db(cell, floor_dbm, levels):
    rest = [floor_dbm, *(dbm for other, dbm in levels.items() if other != cell)]
    return levels[cell] - 10 * np.log10(sum(10 ** (dbm / 10) for dbm in rest))


def planned(reports, **settings):
    return Solver().solve(reports, CARRIER, Settings(**settings))


def pair(rate_b=1.0, **b):
    """Cell a is busy. Its far user hears b 2.5 dB less well, and would have -4.6 dB there."""
    users = [
        {"weight": 3, "signal_dbm": -98, "floor_dbm": -100, "neighbours": {"b": -100.5}},
        {"weight": 52, "signal_dbm": -90, "floor_dbm": -100, "neighbours": {"b": -120}},
    ]
    own = {"users": [{"signal_dbm": -60, "floor_dbm": -100, "neighbours": {"a": -90}}]}
    return [
        Report(cell="a", arrival_rate=55, packet_bits=1e6, per_user=True, users=users),
        Report(cell="b", arrival_rate=rate_b, packet_bits=1e6, **b or own | {"per_user": True}),
    ]


def hot(picos=4, load=1.1):
    """A macro past its limit. Near each pico it has users whom it reaches by 0.3 to 7.3 dB more."""
    names = [f"pico-{k + 1}" for k in range(picos)]

    def user(signal_dbm, **neighbours):
        return {"signal_dbm": signal_dbm, "floor_dbm": -92, "neighbours": neighbours}

    edge = [user(-88, **{name: -88.3 - db}) for name in names for db in range(8)]
    users = {"macro-1": edge + [user(-80)] * 8}
    users |= {name: [user(dbm, **{"macro-1": -88}) for dbm in (-70, -75)] for name in names}

    def at(rate):
        common = {"packet_bits": 1e6, "per_user": True}
        return [
            Report(cell=c, arrival_rate=rate * len(u), users=u, **common) for c, u in users.items()
        ]

    return at(load * full_reuse_limit(Snapshot(bandwidth_hz=20e6, reports=at(1)), "shannon"))


def test_offsets_are_off_by_default():
    assert "handover" not in planned(hot()).to_json()


@pytest.mark.parametrize("seed", range(4))
def test_a_plan_is_for_the_users_that_its_offsets_move(seed):
    rng = random.Random(seed)
    reports = loaded(campus(6, seed, places=90), rng.uniform(0.4, 0.5))
    reports = [
        report.model_copy(update={"arrival_rate": report.arrival_rate * (3.5, 0.2, 1)[k % 3]})
        for k, report in enumerate(reports)
    ]
    most_db, least_db = rng.choice([3, 6, 9, 12]), rng.choice([-6, -8, -20])
    options = {"scheme": ("refined", "conservative")[seed % 2], "power_control": seed == 2}
    plan = planned(reports, max_handover_offset_db=most_db, min_control_sinr_db=least_db, **options)
    found = plan.handover_offsets_db
    apart = {a - b for a in found.values() for b in found.values()}
    assert 0 < max(apart) <= most_db and all(abs(d) in range(7) or d % 2 == 0 for d in apart)
    moved = {}
    for home, rate, floor_dbm, levels in users_of(reports):
        if (cell := serving(levels, found)) != home:
            assert sinr_db(cell, floor_dbm, levels) >= least_db
            moved[home, cell] = moved.get((home, cell), 0) + rate * 1e6
    assert {(h.source, h.target): h.bits_per_s for h in plan.handovers} == pytest.approx(moved)
    after, settings = by_hand(reports, found), Settings(**options)
    score = Solver().score(after, CARRIER, settings, plan.masks, plan.power_offsets_db)
    for report in after:
        forecast = plan.cells[report.cell]
        assert forecast.load == pytest.approx(score.cells[report.cell].load, rel=2e-3)
        assert forecast.arrival_rate in (None, pytest.approx(report.arrival_rate))
    assert plan.status != "optimal" and plan.lower_bound_s is None


@pytest.mark.parametrize("scheme", ["refined", "full-reuse"])
def test_offsets_carry_a_hetnet_that_full_reuse_cannot(scheme):
    reports = hot()
    plan = planned(reports, scheme=scheme, max_handover_offset_db=6, **FREE)
    assert scheme == "refined" or set(plan.masks.values()) == {"1" * 12}

    def delay_s(reports, masks):
        run = simulate(Snapshot(bandwidth_hz=20e6, reports=reports), masks, duration_s=100)
        return run.tally.queue_area.sum() / run.tally.arrivals.sum()

    ours = delay_s(by_hand(reports, plan.handover_offsets_db), plan.masks)
    assert ours < delay_s(reports, None) / 5
    assert plan.mask_delay_s == pytest.approx(ours, rel=0.35)


@pytest.mark.parametrize("seed", range(2))
def test_no_set_of_offsets_is_2_percent_better(seed):
    reports = loaded(campus(3, seed, places=24), 0.9)
    settings = Settings(scheme="full-reuse", max_handover_offset_db=4, **FREE)
    cells, solver, delays = [report.cell for report in reports], Solver(), []
    for each in itertools.product(range(5), repeat=3):
        if min(each) == 0:
            after = by_hand(reports, dict(zip(cells, each, strict=True)))
            delays.append(solver.score(after, CARRIER, settings, {}).delay_s or np.inf)
    assert Solver().solve(reports, CARRIER, settings).mask_delay_s <= 1.02 * min(delays)
    assert min(delays) < 0.9 * delays[0]


@pytest.mark.parametrize("seed", [28, 43])
def test_a_hall_that_is_best_served_by_one_cell_is_found_out(seed):
    """No small move leads there."""
    assert over_the_best(seed, "full-reuse") <= 1.02


def test_the_control_channel_stops_a_move_that_would_pay():
    for least_db, moves in ((-5, True), (-4, False)):
        plan = planned(pair(), max_handover_offset_db=6, min_control_sinr_db=least_db)
        assert bool(plan.handovers) == moves
        assert sum(map(abs, plan.handover_offsets_db.values())) == 3 * moves


def test_hysteresis_takes_a_larger_offset():
    found = planned(
        pair(), max_handover_offset_db=6, handover_hysteresis_db=2, **FREE
    ).handover_offsets_db
    assert found["b"] - found["a"] == 5


def test_a_user_that_offsets_hold_out_of_reach_of_its_control_channel_is_let_go():
    stranded = by_hand(pair(), {"a": 0, "b": 6})
    plan = planned(stranded, max_handover_offset_db=6, min_control_sinr_db=-3)
    assert [(h.source, h.target) for h in plan.handovers] == [("b", "a")]
    assert not planned(stranded, max_handover_offset_db=6, min_control_sinr_db=-4).handovers


def test_a_cell_with_no_users_is_given_some_and_one_that_sends_a_table_is_not():
    plan = planned(pair(0, efficiency=NO_USERS), max_handover_offset_db=6, **FREE)
    assert plan.cells["b"].arrival_rate == pytest.approx(3) and 0 < plan.cells["b"].load < 1
    table = [{"with": [], "bps_hz": 6}, {"with": ["a"], "bps_hz": 5}]
    plan = planned(pair(efficiency=table), max_handover_offset_db=6, **FREE)
    assert plan.handover_offsets_db == {"a": 0, "b": 0} and not plan.handovers


def test_a_cell_may_lose_all_its_users():
    reports = pair()
    plan = Solver().solve(reports, CARRIER, Settings(), handover_offsets_db={"a": -12, "b": 12})
    assert plan.cells["a"].arrival_rate == pytest.approx(52)
    near = reports[0].model_copy(update={"users": reports[0].users[:1], "arrival_rate": 5})
    plan = Solver().solve([near, reports[1]], CARRIER, Settings(), handover_offsets_db={"b": 4})
    assert (plan.cells["a"].load, plan.cells["b"].arrival_rate) == (0, 6)


def test_limits_pins_and_fixed_cells_hold():
    reports, limits = hot(), {"macro-1": (0, 0), "pico-1": (-1, 1), "pico-2": (5, 5)}
    settings = Settings(max_handover_offset_db=9, handover_limits_db=limits, **FREE)
    plan = Solver().solve(reports, CARRIER, settings, fixed_handover={"pico-3"})
    found = plan.handover_offsets_db
    assert (found["macro-1"], found["pico-2"], found["pico-3"]) == (0, 5, 0)
    assert abs(found["pico-1"]) <= 1 and 0 < found["pico-4"] <= 9
    assert not any("pico-3" in (h.source, h.target) for h in plan.handovers)


def test_offsets_that_move_nobody_go_back_to_0():
    reports = [r.model_copy(update={"handover_offset_db": 2.0}) for r in pair()]
    reports[0] = reports[0].model_copy(update={"users": reports[0].users[1:], "arrival_rate": 9})
    assert planned(reports, max_handover_offset_db=6).handover_offsets_db == {"a": 0, "b": 0}


@pytest.mark.parametrize("scheme", ["refined", "conservative", "orthogonal", "full-reuse"])
@pytest.mark.parametrize("per_user", [True, None])
def test_every_scheme_takes_offsets_on_a_continuous_band(scheme, per_user):
    reports = [report.model_copy(update={"per_user": per_user}) for report in pair()]
    snapshot = Snapshot(bandwidth_hz=20e6, reports=reports)
    plain, plan = solve(snapshot, scheme), solve(snapshot, scheme, max_handover_offset_db=6, **FREE)
    assert json.loads(plan.to_json())["handover_offsets_db"].keys() == {"a", "b"}
    assert (plan.delay_s or np.inf) <= (plain.delay_s or np.inf) * (1 + 1e-9)


def test_the_grid_is_the_standard_s():
    standard = {*range(-24, -7, 2), *range(-6, 7), *range(8, 25, 2)}
    given = np.arange(-30, 30.1, 0.5)
    expected = [
        max((g for g in standard if 0 <= g <= abs(x)), default=0) * np.sign(x) for x in given
    ]
    assert list(association.on_grid(given)) == list(map(offsets.on_grid, given)) == expected


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"max_handover_offset_db": 30}, "max_handover_offset_db: got 30; use 0 to 24"),
        ({"handover_limits_db": {"a": (3, 1)}}, "swap them"),
        ({"handover_limits_db": {"a": 3}}, "the least and the greatest"),
        ({"handover_limits_db": {"a": (0, 1.5)}}, "use whole dB"),
        ({"max_handover_offset_db": 3, "handover_limits_db": {"a": (5, 6)}}, "5 dB apart"),
    ],
)
def test_bad_settings_are_named(settings, words):
    with pytest.raises(InputError, match=words):
        Settings(**settings)
