"""ns-3 behind our bridge, against closed forms and figures measured with its stock channel."""

import contextlib

import numpy as np
import pytest

from controller.model.carrier import Carrier
from sim_bts.engine.ns3.arrivals import Arrivals
from sim_bts.engine.ns3.lte import Lte
from sim_bts.engine.ns3.reuse import Reuse
from sim_bts.engine.ns3.users import Users

pytestmark = pytest.mark.usefixtures("ns3")
both_schedulers = pytest.mark.parametrize("all_groups", [False, True], ids=["pf", "all-groups"])

LTE_10 = Carrier.lte(10e6)
USABLE_HZ = 48 * 180e3
UNHEARD = -np.inf
FULL_BUFFER = 500.0
DELIVERED = {-6: 0, -4: 0.15, 0: 0.4, 3: 0.77, 6: 0.86, 9: 1.41, 12: 1.83, 15: 2.2}
DELIVERED |= {18: 2.94, 21: 4.06}


def network(home, snr_db, carrier=LTE_10, packet_bits=3e5, **options):
    home, snr_db = np.array(home), np.array(snr_db, float)
    cells = tuple("abcdefghijklmnopqrst"[: snr_db.shape[1]])
    users = Users(cells, home, 1 / np.bincount(home)[home], snr_db)
    return contextlib.closing(Lte(users, carrier, packet_bits, **options))


def apart(snrs_db, **options):
    """A cell and a user for each SNR, none hearing another."""
    snr_db = np.where(np.eye(len(snrs_db)), np.array(snrs_db), UNHEARD)
    return network(range(len(snrs_db)), snr_db, **options)


def towards_b(offset_db):
    return {"a": {"b": offset_db}, "b": {"a": -offset_db}}


def saturated_bps_hz(lte, rates=FULL_BUFFER, seconds=0.4):
    rates = np.broadcast_to(rates, len(lte.users.cells)).astype(float)
    lte.advance(0.1, rates)
    return lte.advance(seconds, rates).served_bits / seconds / USABLE_HZ


def shannon(snr_db):
    return np.log2(1 + 10 ** (np.array(snr_db) / 10))


@both_schedulers
def test_a_lone_link_delivers_the_known_table_and_less_than_shannon(all_groups):
    with apart(list(DELIVERED), all_groups=all_groups, control_errors=False) as lte:
        bps_hz = saturated_bps_hz(lte)
    assert bps_hz == pytest.approx(list(DELIVERED.values()), rel=0.04)
    assert (bps_hz < shannon(list(DELIVERED))).all()


@both_schedulers
def test_retransmissions_of_wide_blocks_do_not_beat_shannon(all_groups):
    # Blocks chosen for 30 dB meet -8 dB. Unmended, ns-3 decodes them when they are sent again.
    with apart([30], carrier=Carrier.lte(20e6), all_groups=all_groups) as lte:
        rates = np.array([FULL_BUFFER])
        lte.advance(0.1, rates)
        lte.set_masks({}, {"a": -38})
        lte.advance(0.002, rates)
        tally = lte.advance(0.1, rates)
    assert tally.airtime_s[0] > 0.02
    assert tally.served_bits[0] < tally.airtime_s[0] * 18e6 * shannon(-8)


@both_schedulers
def test_two_users_get_the_harmonic_mean_of_their_rates(all_groups):
    harmonic = 2 / (1 / DELIVERED[0] + 1 / DELIVERED[21])
    with network([0, 0], [[0], [30]], all_groups=all_groups, control_errors=False) as lte:
        tally = lte.advance(20, np.array([0.6 * harmonic * USABLE_HZ / 3e5]))
    per_user_s = lte.offered_bits / USABLE_HZ / [DELIVERED[0], DELIVERED[21]]
    assert tally.backlog[0] <= 3
    assert tally.airtime_s[0] == pytest.approx(per_user_s.sum(), rel=0.05)
    assert tally.served_bits[0] / tally.airtime_s[0] / USABLE_HZ == pytest.approx(
        harmonic, rel=0.15
    )


def test_a_lone_user_waits_as_in_an_mm1_queue():
    service = DELIVERED[21] * USABLE_HZ / 1e6
    with apart([30], packet_bits=1e6) as lte:
        tally = lte.advance(40, np.array([0.3 * service]))
    transit_s = 0.0035  # to the next subframe, two to the air, and one on it
    assert tally.delay_s - transit_s == pytest.approx(1 / (0.7 * service), rel=0.15)
    assert tally.queue_area[0] == pytest.approx(tally.delay_sum_s[0], rel=0.01)
    assert tally.percentile_s(50) == pytest.approx(np.log(2) * tally.delay_s, rel=0.15)


@both_schedulers
@pytest.mark.parametrize("channel_hz", [1.4e6, 5e6, 20e6])
def test_no_prb_is_sent_outside_a_mask(all_groups, channel_hz):
    carrier, random = Carrier.lte(channel_hz), np.random.default_rng(1)
    snr_db = [[20, 17], [12, 5], [17, 20], [5, 12]]
    with network([0, 0, 1, 1], snr_db, carrier, 5e4, all_groups=all_groups, fading=True) as lte:
        for part in (0.9, 0.2, 0.6, 0.1):
            on = random.random((2, carrier.blocks)) < part
            on[:, 0] = True
            lte.set_masks(
                {c: "".join(np.where(m, "1", "0")) for c, m in zip("ab", on, strict=True)}, {}
            )
            rates = np.full(2, 20.0 * carrier.blocks)
            lte.advance(0.003, rates)  # two subframes were already scheduled
            before = lte.sent_subframes.copy()
            lte.advance(0.15, rates)
            sent, allowed = lte.sent_subframes - before, np.repeat(on, carrier.block_prbs, axis=1)
            assert sent[~allowed].sum() == 0 < sent[allowed].sum()


def test_only_the_all_groups_scheduler_gains_from_a_half_clean_mask():
    bps_hz = []
    for all_groups in (False, True):
        with network(
            [0, 1], [[30, 30], [UNHEARD, 30]], all_groups=all_groups, control_errors=False
        ) as lte:
            lte.set_masks({"b": "1" * 8 + "0" * 9}, {})
            bps_hz.append(saturated_bps_hz(lte)[0])
    assert bps_hz[0] == pytest.approx(DELIVERED[0], rel=0.05)
    assert DELIVERED[21] / 2 * 0.97 < bps_hz[1] < (DELIVERED[21] + shannon(0)) / 2


def test_power_changes_during_a_run():
    with apart([6]) as lte:
        for offset_db in (6, -3):
            lte.set_masks({}, {"a": offset_db})
            assert saturated_bps_hz(lte)[0] == pytest.approx(DELIVERED[6 + offset_db], rel=0.04)


@both_schedulers
def test_users_are_handed_over_and_back_and_lose_no_packet(all_groups):
    with network([0, 0, 1], [[20, 17], [20, 5], [5, 20]], all_groups=all_groups) as lte:
        total, rates = lte.advance(0.3, np.full(2, 20.0)), np.full(2, 10.0)
        for offset_db, serving in (
            (3.5, [0, 0, 1]),
            (5, [1, 0, 1]),
            (3, [1, 0, 1]),
            (0, [0, 0, 1]),
        ):
            lte.set_neighbour_offsets(towards_b(offset_db))
            total += lte.advance(0.4, rates)
            assert lte.serving.tolist() == serving
        total += lte.advance(2, np.zeros(2))
    assert lte.handovers.tolist() == [2, 0, 0]
    assert (total.handovers, total.ping_pongs, total.lost_links) == (2, 1, 0)
    assert total.departures.sum() == total.arrivals.sum() > 20
    assert total.served_bits.sum() == lte.offered_bits.sum()


def test_users_sent_where_they_cannot_hear_the_control_channel_are_not_lost_for_good():
    with network([0] * 24 + [1], [[30, 8]] * 24 + [[5, 30]]) as lte:
        lte.set_neighbour_offsets(towards_b(24))
        total = lte.advance(0.8, np.array([10.0, 0]))
        assert total.departures.sum() < total.arrivals.sum()
        lte.set_neighbour_offsets({})
        total += lte.advance(1.5, np.zeros(2))
    assert lte.serving.tolist() == [0] * 24 + [1] and lte.lost_links.any()
    assert total.departures.sum() == total.arrivals.sum()


@pytest.mark.parametrize(
    ("back_db", "hysteresis_db", "handovers"), [(-6, 1, 1), (0, 1, 7), (0, 2.5, 1), (0, 4.5, 0)]
)
def test_a_user_goes_by_its_own_cell_s_table_and_to_and_fro_if_two_allow_it(
    back_db, hysteresis_db, handovers
):
    # b is 2 dB weaker. A turn takes the 256 ms to trigger, and a few more to hand over.
    with network([0], [[20, 18]], hysteresis_db=hysteresis_db) as lte:
        lte.set_neighbour_offsets({"a": {"b": 6, "elsewhere": 6}, "b": {"a": back_db}})
        tally = lte.advance(2, np.zeros(2))
    assert (tally.handovers, tally.ping_pongs) == (handovers, max(handovers - 1, 0))


def test_a_return_after_five_seconds_is_no_ping_pong():
    with network([0], [[20, 18]]) as lte:
        lte.set_neighbour_offsets(towards_b(4))
        total = lte.advance(5.1, np.zeros(2))
        lte.set_neighbour_offsets({})
        total += lte.advance(0.5, np.zeros(2))
    assert (total.handovers, total.ping_pongs) == (2, 0)


@pytest.mark.parametrize("rate", [0.0, 10.0])
@pytest.mark.parametrize(("weaker_db", "lost"), [(4, 0), (6, 1)])
def test_a_link_below_minus_5_db_fails_after_ns3_s_timers_whatever_the_masks(weaker_db, lost, rate):
    # Six times 200 ms out of sync, then T310's second. Offsets turn the errors on.
    with network([0], [[20 + weaker_db, 20]], control_errors=False) as lte:
        lte.set_masks({"a": "1" * 8 + "0" * 9, "b": "0" * 8 + "1" * 9}, {})
        lte.set_neighbour_offsets(towards_b(8))
        before = lte.advance(2.4, np.array([rate, 0]))
        after = lte.advance(1, np.array([rate, 0]))
    assert (before.handovers, before.lost_links) == (1, 0)
    assert (after.handovers, after.ping_pongs, after.lost_links) == (lost, 0, lost)
    assert lte.resent_bits.any() == bool(rate)


@pytest.mark.parametrize(
    ("algorithm", "common", "centre_blocks"),
    [("hard", 0, range(10, 14)), ("strict", 4, range(4)), ("soft", 0, range(16))],
)
def test_ns3_s_reuse_algorithms_put_each_user_on_its_band(algorithm, common, centre_blocks):
    reuse = Reuse(algorithm, {"a": range(10, 14), "b": range(4, 8)}, common, -4.5)
    for neighbour_db, blocks in ((0, centre_blocks), (25, range(10, 14))):
        with network([0], [[25, neighbour_db]], reuse=reuse) as lte:
            saturated_bps_hz(lte, seconds=0.05)
        assert np.unique(lte.sent_subframes[0].nonzero()[0] // 3).tolist() == list(blocks)


def test_fading_varies_the_rate_and_stays_under_shannon():
    with apart([10] * 4, fading=True) as lte:
        bps_hz = np.array([saturated_bps_hz(lte, seconds=0.05) for _ in range(5)])
    assert bps_hz.std() > 0.1 and 0.8 < bps_hz.mean() < shannon(10)


def test_one_seed_repeats_whatever_the_steps_and_another_differs():
    def run(seed, steps_s=(1,)):
        with network([0, 1], [[10, 11], [8, 10]], seed=seed, fading=True) as lte:
            tallies = [lte.advance(step_s, np.full(2, 10.0)) for step_s in steps_s]
        return round(sum(t.delay_sum_s.sum() for t in tallies), 6), lte.sent_subframes.tolist()

    assert run(1) == run(1) == run(1, (0.013, 0.387, 0.6)) != run(2)


def test_twenty_cells_and_160_users_connect_and_are_served():
    random = np.random.default_rng(0)
    home, snr_db = np.arange(160) % 20, random.uniform(-10, 5, (160, 20))
    snr_db[np.arange(160), home] = random.uniform(15, 30, 160)
    with network(home, snr_db, packet_bits=1e4) as lte:
        tally = lte.advance(0.3, np.full(20, 150.0)) + lte.advance(0.2, np.zeros(20))
    assert (lte.serving == home).all() and (tally.departures == tally.arrivals).all()


@pytest.mark.parametrize(("burst_packets", "size_tail"), [(1, None), (4, 2.5)])
def test_arrivals_have_their_rate_and_size_whatever_the_steps(burst_packets, size_tail):
    rates, edges_s = np.array([300.0, 0, 100]), [0, 0.3, 7, 7.001, 30]
    whole, cut = (Arrivals(np.full(3, 8e4), 5, burst_packets, size_tail) for _ in range(2))
    at_once = np.array(whole.between(0, 30, rates))
    in_steps = [p for k in range(4) for p in cut.between(*edges_s[k : k + 2], rates)]
    assert np.allclose(in_steps, at_once)
    assert np.bincount(at_once[:, 1].astype(int)) == pytest.approx(30 * rates, rel=0.15)
    assert at_once[:, 2].mean() == pytest.approx(1e4, rel=0.05)
