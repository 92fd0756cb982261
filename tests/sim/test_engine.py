"""The engine against closed forms and an exactly solved chain, and its promises on seeds."""

import math

import numpy as np
import pytest

from controller.model.allocation import Allocation
from controller.model.carrier import Carrier
from controller.protocol.errors import InputError
from controller.protocol.report import Snapshot
from sim_bts import hexagons, simulate
from sim_bts.engine import Queues
from sim_bts.engine import queues as queues_module
from tests.sim.networks import exact_chain, network_of, single, tables, with_idle_cells

BOTH_WAYS = pytest.mark.parametrize("idle_cells", [0, 9], ids=["remembered", "sampled"])


def two_cells():
    """Two user groups each, and levels at which sharing a block costs much."""

    def cell(name, other, arrivals, levels):
        users = [
            {"weight": w, "signal_dbm": s, "floor_dbm": -90, "neighbours": {other: i}}
            for w, s, i in levels
        ]
        return {"cell": name, "arrival_rate": arrivals, "packet_bits": 1e6, "users": users}

    reports = [
        cell("a", "b", 25, [(1, -70, -72), (3, -75, -85)]),
        cell("b", "a", 18, [(1, -78, -74), (1, -65, -70)]),
    ]
    return Snapshot.model_validate({"bandwidth_hz": 20e6, "reports": reports})


def by_hand(snapshot, masks, offsets_db, busy):
    """Service rates straight from Shannon's formula, sharing no code with the model."""
    on = {report.cell for report, bit in zip(snapshot.reports, busy, strict=True) if bit}

    def milliwatts(dbm, cell=None):
        return 10 ** ((dbm + offsets_db.get(cell, 0)) / 10)

    def bps_hz(cell, user, block):
        heard = [
            milliwatts(dbm, other)
            for other, dbm in user.neighbours.items()
            if other in on and masks[other][block] == "1"
        ]
        return math.log2(1 + milliwatts(user.signal_dbm, cell) / (milliwatts(-90) + sum(heard)))

    return [
        sum(
            20 / len(masks[r.cell]) * user.weight * bps_hz(r.cell, user, block)
            for block, bit in enumerate(masks[r.cell])
            for user in r.users
            if bit == "1"
        )
        / sum(user.weight for user in r.users)
        for r in snapshot.reports
    ]


def test_one_cell_is_an_mm1_queue():
    run = simulate(single(30, 50), duration_s=60_000)
    assert run.delay_s == pytest.approx(1 / 20, rel=0.015)
    assert run.utilisation[0] == pytest.approx(0.6, rel=0.005)
    for percent in (10, 50, 95, 99):
        assert run.percentile_s(percent) == pytest.approx(-math.log(1 - percent / 100) / 20, 0.025)
    assert run.queue_length_pmf[0, :10] == pytest.approx(0.4 * 0.6 ** np.arange(10), abs=0.002)
    assert run.tally.queue_area[0] == pytest.approx(run.tally.delay_sum_s[0], rel=1e-4)  # Little


@BOTH_WAYS
@pytest.mark.parametrize("offsets_db", [{}, {"a": -3.0, "b": 6.0}], ids=["nominal", "offsets"])
def test_two_cells_follow_the_exact_chain(idle_cells, offsets_db):
    snapshot, masks = two_cells(), {"a": "11110", "b": "01111"}
    law = exact_chain([25, 18], lambda busy: by_hand(snapshot, masks, offsets_db, busy), most=70)
    marginals = np.array([law.sum(axis=1), law.sum(axis=0)])
    assert marginals[:, -1].max() < 1e-7  # so the cut does not matter

    queues = Queues(network_of(with_idle_cells(snapshot, idle_cells)), seed=1, lengths=70)
    queues.set_masks(masks, Carrier(20e6, 5), offsets_db)
    tally = queues.advance(60_000)
    assert tally.cell_delay_s[:2] == pytest.approx(marginals @ np.arange(71) / [25, 18], rel=0.02)
    assert tally.length_s[:2] / 60_000 == pytest.approx(marginals, abs=0.003)
    # The test would notice an engine that ignored who is busy.
    worst_case_s = 1 / (queues.worst_rate[:2] - [25, 18])
    assert (tally.cell_delay_s[:2] < 0.9 * worst_case_s).all()


@BOTH_WAYS
def test_three_cells_with_tables_follow_the_exact_chain(idle_cells):
    rates = {
        "a": {"": 60, "b": 30, "c": 45, "bc": 20},
        "b": {"": 50, "a": 25},
        "c": {"": 40, "ab": 22},  # a partial table: either neighbour alone counts as both
    }
    snapshot = tables(("a", 10, rates["a"]), ("b", 9, rates["b"]), ("c", 8, rates["c"]))

    def rates_when(busy):
        a, b, c = busy
        return [rates["a"]["b" * b + "c" * c], rates["b"]["a" * a], 22 if a or b else 40]

    law = exact_chain([10, 9, 8], rates_when, most=13)
    lengths = [law.sum(axis=tuple({0, 1, 2} - {k})) @ np.arange(14) for k in range(3)]
    run = simulate(with_idle_cells(snapshot, idle_cells), duration_s=50_000)
    assert run.cell_delay_s[:3] == pytest.approx(np.divide(lengths, [10, 9, 8]), rel=0.015)


@BOTH_WAYS
def test_worst_case_rates_make_independent_mm1_queues(idle_cells):
    snapshot, masks = two_cells(), {"a": "11110", "b": "01111"}
    run = simulate(with_idle_cells(snapshot, idle_cells), masks, adaptive=False, duration_s=60_000)
    expected_s = 1 / (np.array(by_hand(snapshot, masks, {}, (1, 1))) - [25, 18])
    assert run.cell_delay_s[:2] == pytest.approx(expected_s, rel=0.02)


def test_bursts_follow_the_batch_queue_formula():
    run = simulate(single(20, 50), burst_packets=4, duration_s=150_000)
    assert run.tally.arrivals[0] / 150_000 == pytest.approx(20, rel=0.01)
    assert run.delay_s == pytest.approx(4 / 30, rel=0.02)


def test_heavy_tailed_sizes_follow_pollaczek_khinchine():
    tail = 4.5
    second_moment = 2 * (tail - 1) ** 2 / (tail * (tail - 2)) / 50**2
    run = simulate(single(35, 50), size_tail=tail, duration_s=200_000)
    assert run.utilisation[0] == pytest.approx(0.7, rel=0.005)
    assert run.delay_s == pytest.approx(1 / 50 + 35 * second_moment / (2 * 0.3), rel=0.012)
    assert run.delay_s > 1.015 / 15


def test_one_seed_gives_the_same_arrivals_under_any_masks_and_steps():
    network = hexagons(12, seed=3).network()
    random = np.random.default_rng(0)
    plain, busy = Queues(network, 5, burst_packets=2), Queues(network, 5, burst_packets=2)
    for _ in range(20):
        rates = random.uniform(0, 20, 12) * (random.random(12) < 0.8)
        whole, parts = plain.advance(4, rates), []
        for _ in range(4):
            busy.set_allocation(Allocation(random.random((6, 12)) < 0.5, np.full(6, 1 / 6)))
            parts.append(busy.advance(1, rates))
        assert (whole.arrivals == sum(part.arrivals for part in parts)).all()
        assert not whole.arrivals[rates == 0].any()
    other = Queues(network, 6).advance(10, rates)
    assert (other.arrivals != Queues(network, 5).advance(10, rates).arrivals).any()


def test_cutting_time_into_steps_changes_nothing():
    network = network_of(hexagons(7, seed=1).snapshot(15))
    whole, queues = Queues(network).advance(64), Queues(network)
    total = queues.advance(1)
    for _ in range(63):
        queues.set_masks({}, Carrier(20e6, 1))
        total += queues.advance(1)
    assert (total.delay_counts == whole.delay_counts).all()
    assert total.queue_area == pytest.approx(whole.queue_area)
    assert (total.arrivals - total.departures == total.backlog).all()


def test_changing_rates_give_poisson_counts():
    queues, rates = Queues(network_of(single(0, 1000))), np.tile([2.0, 0.0, 30.0], 2000)
    counts = np.array([queues.advance(0.5, [rate]).arrivals[0] for rate in rates]).reshape(-1, 3)
    assert counts.mean(axis=0) == pytest.approx([1, 0, 15], rel=0.06)
    assert counts.var(axis=0) == pytest.approx([1, 0, 15], rel=0.12)


def test_a_cell_without_blocks_waits_and_drains_when_it_gets_some():
    queues, carrier = Queues(network_of(single(100, 500))), Carrier(1e6, 2)
    queues.set_masks({"a": "00"}, carrier)
    starved = queues.advance(50)
    assert starved.departures[0] == 0 and starved.backlog[0] > 4000
    assert starved.delay_s is None and starved.percentile_s(50) is None
    queues.set_masks({"a": "11"}, carrier)
    drained = queues.advance(30)
    assert drained.backlog[0] < 10
    assert drained.percentile_s(100) == pytest.approx(50, rel=0.03)


def test_endless_overload_drops_and_counts_instead_of_filling_memory(monkeypatch):
    monkeypatch.setattr(queues_module, "_MOST_PACKETS", 3000)
    tally = Queues(network_of(single(100, 10))).advance(200)
    assert 2990 < tally.backlog[0] <= 3000
    assert tally.dropped[0] == tally.arrivals[0] - tally.departures[0] - tally.backlog[0] > 0


def test_fractional_reuse_puts_the_least_hurt_users_on_the_common_band():
    queues = Queues(network_of(two_cells()))
    queues.set_masks({"a": "1110", "b": "1101"}, Carrier(20e6, 4), centre_blocks=range(2))

    def bps_hz(signal_dbm, *others_dbm):
        return math.log2(1 + 10 ** (signal_dbm / 10) / sum(10 ** (x / 10) for x in others_dbm))

    # Cell a holds 15 MHz. Its users keep their 1/4 and 3/4 of that, and the second hears b least.
    expected = 10 * bps_hz(-75, -90, -85) + 1.25 * bps_hz(-75, -90) + 3.75 * bps_hz(-70, -90)
    assert queues.worst_rate[0] == pytest.approx(expected)


def test_fractional_reuse_gains_nothing_without_interference():
    network, carrier = hexagons(7, seed=2).network(), Carrier(20e6, 10)
    masks = {
        cell: "1111" + ["110000", "001100", "000011"][k % 3] for k, cell in enumerate(network.cells)
    }
    plain, strict = Queues(network), Queues(network)
    plain.set_masks(masks, carrier)
    strict.set_masks(masks, carrier, centre_blocks=range(4))
    assert strict.best_rate == pytest.approx(plain.best_rate)
    assert (strict.worst_rate >= plain.worst_rate - 1e-9).all()
    assert strict.worst_rate.sum() > 1.01 * plain.worst_rate.sum()


@pytest.mark.parametrize("rates", [[-1.0], [math.nan], [math.inf], [1.0, 2.0]])
def test_impossible_rates_are_refused(rates):
    with pytest.raises(InputError, match="arrival_rate"):
        Queues(network_of(single(1, 2))).advance(1, rates)
