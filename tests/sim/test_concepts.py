"""The example that the page of concepts works by hand, against the solver and the queues."""

from pathlib import Path

from pytest import approx

from controller import load_snapshot, solve
from sim_bts import simulate

SNAPSHOT = Path(__file__).resolve().parents[2] / "config/two-cells.json"


def scaled(factor, packet_bits=1e6):
    snapshot = load_snapshot(SNAPSHOT)
    reports = tuple(
        r.model_copy(update={"arrival_rate": factor * r.arrival_rate, "packet_bits": packet_bits})
        for r in snapshot.reports
    )
    return snapshot.model_copy(update={"reports": reports})


def test_the_split_keeps_up_where_full_reuse_does_not():
    plan = solve(scaled(1))
    shares = {tuple(pattern.cells): pattern.share for pattern in plan.patterns}
    assert shares == approx({("A",): 0.642, ("B",): 0.358}, abs=1e-3)
    assert plan.delay_s == approx(0.0748, abs=1e-4)
    assert simulate(scaled(1), plan).delay_s == approx(0.0748, rel=0.05)
    shared = simulate(scaled(1), duration_s=5000, warm_up_s=100)
    assert list(shared.unstable_cells) == ["A"]
    assert shared.tally.departures[0] / 5000 == approx(41.7, rel=0.02)


def test_full_reuse_wins_at_a_tenth_of_the_traffic():
    assert simulate(scaled(0.1)).delay_s == approx(0.011, abs=5e-4)
    assert solve(scaled(0.1), "orthogonal").delay_s == approx(0.021, abs=5e-4)


def test_smaller_packets_change_the_delay_alone():
    large, small = solve(scaled(1)), solve(scaled(1e6 / 12e3, 12e3))
    assert large.delay_s / small.delay_s == approx(83, abs=0.5)
    assert small.headroom == approx(large.headroom)
    assert [p.share for p in small.patterns] == approx([p.share for p in large.patterns], abs=1e-4)
