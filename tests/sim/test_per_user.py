"""Per-user cells against closed forms, a plain simulator, and an independent one's figures."""

import json
import math

import numpy as np
import pytest

from controller.model.carrier import Carrier
from controller.model.network import Network
from controller.protocol.report import Snapshot
from sim_bts import hexagons, simulate
from sim_bts.engine import Queues
from sim_bts.engine import queues as queues_module
from tests.shared_files import SHARED, needs_shared
from tests.sim.networks import exact_chain, network_of

NOISE_DBM = -90


def cell(name, arrivals, *users, per_user=True):
    """Users of (weight, b/s/Hz when alone, {neighbour: its level over the noise in dB})."""
    groups = [
        {
            "weight": weight,
            "signal_dbm": NOISE_DBM + 10 * math.log10(2**bps_hz - 1),
            "floor_dbm": NOISE_DBM,
            "neighbours": {other: NOISE_DBM + db for other, db in heard.items()},
        }
        for weight, bps_hz, heard in users
    ]
    traffic = {"arrival_rate": arrivals, "packet_bits": 1e6, "per_user": per_user}
    return {"cell": name, "users": groups, **traffic}


def snapshot_of(*cells):
    """10 MHz, so that 1 b/s/Hz is 10 packets a second."""
    return Snapshot.model_validate({"bandwidth_hz": 10e6, "reports": cells})


def near_and_far(arrivals):
    """It takes 0.25 / 10 + 0.75 / 75 = 0.035 s to send a mean packet."""
    return snapshot_of(cell("a", arrivals, (1, 1, {}), (0, 3, {}), (3, 7.5, {})))


def rate_by_hand(snapshot, name, group, masks, on, offsets_db, worst_block=False):
    user = next(r for r in snapshot.reports if r.cell == name).users[group]

    def mw(dbm, source=None):
        return 10 ** ((dbm + offsets_db.get(source, 0)) / 10)

    bps_hz = []
    for block in (k for k, bit in enumerate(masks[name]) if bit == "1"):
        heard = [mw(x, c) for c, x in user.neighbours.items() if c in on and masks[c][block] == "1"]
        bps_hz.append(math.log2(1 + mw(user.signal_dbm, name) / (mw(NOISE_DBM) + sum(heard))))
    return 10 / len(masks[name]) * (min(bps_hz) * len(bps_hz) if worst_block else sum(bps_hz))


@pytest.mark.parametrize("size_tail", [None, 3.0])
def test_one_cell_holds_a_geometric_number_of_packets_whatever_their_sizes(size_tail):
    run = simulate(near_and_far(20), duration_s=40_000, size_tail=size_tail)
    assert run.utilisation[0] == pytest.approx(0.7, rel=0.01)
    assert run.delay_s == pytest.approx(0.035 / 0.3, rel=0.03)
    assert run.queue_length_pmf[0, :10] == pytest.approx(0.3 * 0.7 ** np.arange(10), abs=0.005)
    assert run.tally.served_bits[0] / 40_000 == pytest.approx(20e6, rel=0.005)
    assert run.tally.airtime_s == pytest.approx(run.tally.busy_s)


def test_bursts_to_one_group_follow_the_batch_queue_formula():
    run = simulate(snapshot_of(cell("a", 20, (1, 5, {}))), burst_packets=4, duration_s=50_000)
    assert run.delay_s == pytest.approx(4 / 30, rel=0.03)


def test_the_verdict_goes_by_airtime_and_not_by_the_mean_rate():
    assert simulate(near_and_far(0.98 / 0.035), duration_s=100).verdict == "stable"
    assert simulate(near_and_far(1.02 / 0.035), duration_s=100).verdict == "unstable"
    lumped = snapshot_of(cell("a", 1.02 / 0.035, (1, 1, {}), (3, 7.5, {}), per_user=False))
    assert simulate(lumped, duration_s=100).verdict == "stable"


@pytest.mark.parametrize("worst_block", [False, True])
@pytest.mark.parametrize("b_per_user", [False, True], ids=["mixed", "both"])
def test_two_cells_of_one_group_follow_the_exact_chain(b_per_user, worst_block):
    snapshot = snapshot_of(
        cell("a", 14, (1, 6, {"b": 9})), cell("b", 16, (1, 5, {"a": 12}), per_user=b_per_user)
    )
    masks, offsets_db = {"a": "11110", "b": "01111"}, {"a": -1.0, "b": 3.0}

    def rates_when(busy):
        on = {name for name, bit in zip("ab", busy, strict=True) if bit}
        worst = {"a": worst_block, "b": worst_block and b_per_user}
        return [rate_by_hand(snapshot, c, 0, masks, on, offsets_db, worst[c]) for c in "ab"]

    law = exact_chain([14, 16], rates_when, most=60)
    marginals = np.array([law.sum(axis=1), law.sum(axis=0)])
    queues = Queues(network_of(snapshot), worst_block=worst_block, lengths=60)
    queues.set_masks(masks, Carrier(10e6, 5), offsets_db)
    tally = queues.advance(30_000)
    assert tally.cell_delay_s == pytest.approx(marginals @ np.arange(61) / [14, 16], rel=0.03)
    assert tally.length_s / 30_000 == pytest.approx(marginals, abs=0.005)
    assert queues.worst_rate == pytest.approx(rates_when((1, 1)))


def packets_of(snapshot, seed, until_s):
    """[time, cell, group, size] of each packet, drawn again from the engine's own streams."""

    def uniforms(counter):
        while True:
            z = counter = (counter + 0x9E3779B97F4A7C15) % 2**64
            z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
            z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
            yield (((z ^ z >> 31) >> 12) + 0.5) / 2**52

    random, cells, packets = np.random.default_rng([seed, *b"queues"]), len(snapshot.reports), []
    streams = random.integers(2**64, size=(2, cells), dtype=np.uint64).T.tolist()
    for report, first, seeds in zip(
        snapshot.reports, random.exponential(1, cells), streams, strict=True
    ):
        gaps, draws = map(uniforms, seeds)
        ends, t_s = np.cumsum([u.weight for u in report.users]), first / report.arrival_rate
        while t_s < until_s:
            group = int(np.searchsorted(ends / ends[-1], next(draws)))
            packets.append([t_s, report.cell, group, -math.log(next(draws))])
            t_s -= math.log(next(gaps)) / report.arrival_rate
    return sorted(packets)


@pytest.mark.parametrize("worst_block", [False, True])
def test_every_packet_leaves_when_a_plain_simulator_says_as_plans_change(worst_block):
    snapshot = snapshot_of(
        cell("a", 13, (1, 6, {"b": 15, "c": 3}), (2, 4, {"c": 6}), (1, 2, {})),
        cell("b", 16, (1, 5, {"a": 12, "c": 130}), (9, 7, {"a": 1})),
        cell("c", 3, (1, 3, {"a": 4, "b": 5})),
    )
    coming, present, now_s = packets_of(snapshot, 4, 30), [], 0.0
    queues, random = (
        Queues(network_of(snapshot), 4, worst_block=worst_block),
        np.random.default_rng(0),
    )
    for until_s in range(3, 33, 3):
        masks = {c: "1" + "".join(random.choice(["0", "1"], 3)) for c in "abc"}
        offsets_db = {"a": random.uniform(-3, 3)}
        delay_s, sent = dict.fromkeys("abc", 0.0), dict.fromkeys("abc", 0.0)
        while now_s < until_s:
            on = [name for _, name, _, _ in present]
            speeds = [
                rate_by_hand(snapshot, c, g, masks, on, offsets_db, worst_block) / on.count(c)
                for _, c, g, _ in present
            ]
            due_s = [now_s + p[3] / speed for p, speed in zip(present, speeds, strict=True)]
            next_s = min([*due_s, until_s, coming[0][0] if coming else math.inf])
            for packet, speed in zip(present, speeds, strict=True):
                packet[3] -= speed * (next_s - now_s)
                sent[packet[1]] += speed * (next_s - now_s)
            if (now_s := next_s) in due_s:
                born_s, name, _, _ = present.pop(due_s.index(now_s))
                delay_s[name] += now_s - born_s
            elif now_s < until_s:
                present.append(coming.pop(0))
        queues.set_masks(masks, Carrier(10e6, 4), offsets_db)
        tally = queues.advance(3)
        assert tally.delay_sum_s == pytest.approx(list(delay_s.values()), rel=1e-6)
        assert tally.served_bits / 1e6 == pytest.approx(list(sent.values()), rel=1e-6)
        assert tally.backlog.sum() == len(present)


def test_worst_case_rates_make_independent_cells():
    snapshot = snapshot_of(
        cell("a", 12, (1, 6, {"b": 15}), (2, 4, {"b": 3})), cell("b", 9, (1, 5, {"a": 12}))
    )
    masks = {"a": "1", "b": "1"}
    far, near = (rate_by_hand(snapshot, "a", g, masks, "ab", {}) for g in (0, 1))
    load = 4 / far + 8 / near
    run = simulate(snapshot, adaptive=False, duration_s=40_000)
    assert run.cell_delay_s[0] == pytest.approx(load / (1 - load) / 12, rel=0.03)


def test_fractional_reuse_makes_a_queue_of_each_band():
    snapshot = snapshot_of(
        cell("a", 24, (1, 6, {"b": 20}), (3, 6, {})), cell("b", 10, (1, 5, {"a": 20}), (2, 5, {}))
    )
    run = simulate(snapshot, {"a": "1110", "b": "1101"}, centre_blocks=(0, 1), duration_s=30_000)
    edge, centre = 6 / 15, 18 / 30
    held = edge / (1 - edge) + centre / (1 - centre)
    assert run.cell_delay_s[0] == pytest.approx(held / 24, rel=0.02)
    assert run.tally.airtime_s[0] / 30_000 == pytest.approx((edge + 2 * centre) / 3, rel=0.01)
    assert run.utilisation[0] == pytest.approx(1 - (1 - edge) * (1 - centre), rel=0.01)


def test_the_papers_cell_hears_a_per_user_one_only_on_the_band_that_is_in_use():
    snapshot = snapshot_of(
        cell("a", 12, (1, 6, {"b": 20})), cell("b", 20, (1, 4, {"a": 20}), per_user=False)
    )
    run = simulate(snapshot, {"a": "1110", "b": "1101"}, centre_blocks=(0, 1), duration_s=20_000)
    assert run.utilisation[0] == pytest.approx(12 / 15, rel=0.02)  # all on its own block
    assert run.cell_delay_s[1] == pytest.approx(1 / (30 - 20), rel=0.03)


def test_a_group_out_of_coverage_is_named_and_left_out():
    snapshot = snapshot_of(cell("a", 20, (3, 5, {}), (1, 0.1, {})))
    run = simulate(snapshot, link_model="attenuated", duration_s=20_000)
    assert run.out_of_coverage == {"a": (1,)} and "a users[1]" in str(run)
    assert run.delay_s == pytest.approx(1 / (30 - 15), rel=0.02)
    assert run.tally.unreached[0] / 20_000 == pytest.approx(5, rel=0.02)
    nobody = simulate(
        snapshot_of(cell("a", 9, (1, 0.1, {}))), link_model="attenuated", duration_s=9
    )
    assert nobody.verdict == "stable" and nobody.delay_s is None


def test_steps_change_nothing_and_starved_packets_keep_their_place():
    reports = [r.model_copy(update={"per_user": True}) for r in hexagons(7, seed=1).reports(9)]
    network, carrier = Network.from_reports(reports, 20e6), Carrier(20e6, 2)
    whole, queues = Queues(network).advance(64), Queues(network)
    total = sum((queues.advance(1) for _ in range(63)), queues.advance(1))
    assert (total.delay_counts == whole.delay_counts).all()
    assert total.served_bits == pytest.approx(whole.served_bits)
    queues.set_masks(dict.fromkeys(network.cells, "00"), carrier)
    starved = queues.advance(200)
    assert not starved.departures.any() and not starved.served_bits.any()
    queues.set_masks({}, carrier)
    assert (queues.advance(2000, np.zeros(7)).departures == starved.backlog).all()


def test_endless_overload_drops_and_counts(monkeypatch):
    monkeypatch.setattr(queues_module, "_MOST_PACKETS", 6000)
    tally = Queues(network_of(near_and_far(100))).advance(200)
    assert 2990 < tally.backlog[0] <= 3000
    assert tally.dropped[0] == tally.arrivals[0] - tally.departures[0] - tally.backlog[0] > 0


@needs_shared
@pytest.mark.parametrize("name", ["hall", "campus", "hetnet"])
def test_full_reuse_agrees_with_an_independent_simulator(name):
    expected = json.loads((SHARED / "networks/expected.json").read_text())[name]
    snapshot = Snapshot.model_validate_json((SHARED / f"networks/{name}.json").read_text())
    duration_s = 1.5e6 / sum(report.arrival_rate for report in snapshot.reports)
    run = simulate(snapshot, link_model="attenuated", duration_s=duration_s)
    assert run.delay_s == pytest.approx(expected["full_reuse_delay_s"], rel=0.03)
    utilisation = dict(zip(run.cells, run.utilisation, strict=True))
    assert utilisation == pytest.approx(expected["full_reuse_utilisation"], abs=0.01)
