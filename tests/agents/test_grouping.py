"""Thinning, judged by the benchmark's own links and patterns, on seeds that it was not tuned on."""

import math
import random

import pytest

from agents.grouping import MOST_GROUPS, MOST_NEIGHBOURS, group_samples
from benchmarks.thinning import airtime_errors, levels_kept, periods, users


def worst(samples, groups):
    return max(airtime_errors(samples, groups).values())


@pytest.mark.parametrize(("seed", "count", "cells"), [(501, 300, 6), (502, 600, 9), (503, 900, 16)])
def test_groups_keep_the_airtime_under_any_pattern_and_link(seed, count, cells):
    samples = users(seed, count, cells)
    groups = group_samples(samples)
    assert len(groups) <= MOST_GROUPS
    assert sum(g.weight for g in groups) == pytest.approx(sum(s[0] for s in samples), rel=1e-3)
    assert worst(samples, groups) < 0.03
    assert worst(samples, group_samples(samples[:64])) > 0.06


def test_so_they_do_when_offsets_hold_users_far_below_their_best_cell():
    samples = users(505, 600, 16, bias_db=9)
    assert worst(samples, group_samples(samples)) < 0.03


def test_the_papers_cell_keeps_its_mean_rate():
    def mean_rate(rows, on):
        total = 0.0
        for weight, signal, heard in rows:
            noise = 10**-12.3 + sum(10 ** (heard[name] / 10) for name in on & heard.keys())
            total += weight * math.log2(1 + 10 ** (signal / 10) / noise)
        return total / sum(row[0] for row in rows)

    samples, rng = users(504, 600, 12), random.Random(0)
    few = [(g.weight, g.signal_dbm, g.neighbours) for g in group_samples(samples, per_user=False)]
    for size in range(13):
        on = {f"n{k}" for k in rng.sample(range(12), size)}
        assert mean_rate(few, on) == pytest.approx(mean_rate(samples, on), rel=0.03)


@pytest.mark.parametrize(
    "absurd",
    [
        (1.0, -250.0, {"n0": -60.0}),
        (1.0, -80.0, {f"ghost{k}": 100.0 for k in range(100)}),
        (1e15, -60.0, {"n0": -100.0}),
        (1e15, -140.0, {"n0": -100.0}),
    ],
)
def test_an_absurd_sample_takes_one_group_at_its_own_weight(absurd):
    samples = users(505, 200, 6)
    groups = group_samples([*samples, absurd])
    assert [g.weight for g in groups if g.signal_dbm == absurd[1]] == [absurd[0]]
    assert worst(samples, [g for g in groups if g.signal_dbm != absurd[1]]) < 0.03


def test_many_samples_out_of_coverage_keep_their_weight_in_a_few_groups():
    samples, lost = users(506, 200, 6), [(1.0, -140.0 - k / 10, {}) for k in range(100)]
    groups = group_samples(samples + lost)
    outside = [g.weight for g in groups if g.signal_dbm <= -140]
    assert len(outside) <= 6
    assert sum(outside) == pytest.approx(100, rel=1e-3)
    assert worst(samples, [g for g in groups if g.signal_dbm > -140]) < 0.03


def test_groups_stay_while_their_users_do_and_go_when_they_go():
    source = periods(507, 15, 6)
    batches, reports = [next(source) for _ in range(17)], [()]
    for end in range(12, 18):
        pool = [sample for batch in batches[end - 12 : end] for sample in batch]
        reports.append(group_samples(pool, last=reports[-1]))
        assert worst(pool, reports[-1]) < 0.03
    before, after = reports[-2:]
    assert levels_kept(before, after) > max(0.7, levels_kept(before, group_samples(pool)))
    again = group_samples(pool, last=after)
    assert levels_kept(after, again) > 0.9
    stronger = [(w, s + 60, {n: x + 60 for n, x in heard.items()}) for w, s, heard in pool]
    assert levels_kept(after, group_samples(stronger, last=after)) == 0


def test_many_samples_and_neighbours_give_bounded_groups_and_lose_no_interference():
    def airtime(weight, signal, floor, heard):
        noise = sum(10 ** (level / 10) for level in [floor, *heard.values()])
        return weight / math.log2(1 + 10 ** (signal / 10) / noise)

    samples = users(508, 2500, 45)
    groups = group_samples(samples)
    assert len(groups) <= MOST_GROUPS
    assert len({name for group in groups for name in group.neighbours}) == MOST_NEIGHBOURS
    thinned = sum(airtime(g.weight, g.signal_dbm, g.floor_dbm, g.neighbours) for g in groups)
    assert thinned == pytest.approx(sum(airtime(w, s, -123, n) for w, s, n in samples), rel=0.03)
