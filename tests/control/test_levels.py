"""Noisy levels are averaged, and real steps are not."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.control import knowledge
from controller.control.inbox import Inbox
from controller.control.levels import Levels
from controller.control.policy import Setup
from controller.protocol.report import Report

OTHERS = "bcdef"


def truth(seed, groups=8):
    random = np.random.default_rng(seed)
    signal = random.uniform(-95, -70, (groups, 1))
    return np.hstack([signal, signal - random.uniform(1, 25, (groups, len(OTHERS)))])


def report(levels_dbm, random=None, noise_db=1.0, present=1.0):
    """With `random`: shaken, in whole dB, in any order, and with some groups missing."""
    if random is not None:
        levels_dbm = random.permutation(random.normal(levels_dbm, noise_db).round())
        levels_dbm = levels_dbm[: max(random.binomial(len(levels_dbm), present), 1)]
    users = [
        {"signal_dbm": own, "floor_dbm": -110, "neighbours": dict(zip(OTHERS, others, strict=True))}
        for own, *others in levels_dbm.tolist()
    ]
    return Report(cell="a", arrival_rate=1, packet_bits=1e6, per_user=True, users=users)


def airtime(of):
    def one(group):
        heard = [group.floor_dbm, *group.neighbours.values()]
        return 1 / np.log2(1 + 10 ** (group.signal_dbm / 10) / sum(10 ** (x / 10) for x in heard))

    return np.average([one(group) for group in of.users], weights=[g.weight for g in of.users])


def followed(reports):
    levels = [Levels(reports[0])]
    for one in reports[1:]:
        levels.append(levels[-1].after(one))
    return levels


def test_levels_that_are_not_noisy_are_taken_at_their_word():
    first, second = report(truth(0)), report(truth(0) + 0.1)
    levels = followed([first, report(truth(0)), *[second] * 20, first])
    assert [one.version for one in levels] == [0, 0, *[1] * 20, 2]
    assert levels[2].planned == second and levels[-1].planned == first


@pytest.mark.parametrize("present", [1.0, 0.7])
def test_noise_is_averaged_while_groups_come_go_and_change_order(present):
    raw, smooth, plans = [], [], 0
    for seed in range(6):
        random, exact = np.random.default_rng(seed), airtime(report(truth(seed)))
        reports = [report(truth(seed), random, present=present) for _ in range(80)]
        levels = followed(reports)
        raw += [airtime(one) / exact - 1 for one in reports[20::4]]
        smooth += [airtime(one.planned) / exact - 1 for one in levels[20::4]]
        plans += levels[-1].version - levels[20].version
        assert len(levels[-1].planned.users) <= 12
    assert np.sqrt(np.mean(np.square(smooth))) < 0.4 * np.sqrt(np.mean(np.square(raw)))
    assert plans <= 0.05 * 6 * 60


@pytest.mark.parametrize("column", [0, 1], ids=["signal", "neighbour"])
@pytest.mark.parametrize("step_db", [-6, 6])
@pytest.mark.parametrize("groups", [1, 8, 64])
def test_a_step_of_6_db_is_followed_within_six_reports(column, step_db, groups):
    for seed in range(3):
        random, before = np.random.default_rng(seed), truth(seed, groups)
        after = before + step_db * (np.arange(6) == column)
        reports = [report(before if k < 24 else after, random) for k in range(30)]
        users = followed(reports)[-1].planned.users
        planned_dbm = [(group.signal_dbm, group.neighbours["b"])[column] for group in users]
        mean_dbm = np.average(planned_dbm, weights=[group.weight for group in users])
        assert mean_dbm == pytest.approx(after[:, column].mean(), abs=2.5 / groups**0.5)


def test_one_wild_report_among_noisy_ones_changes_nothing():
    random = np.random.default_rng(0)
    reports = [report(truth(0), random) for _ in range(24)]
    levels = followed([*reports, report(truth(0) - [30, 0, 0, 0, 0, 0]), reports[0]])
    assert levels[-1].planned is levels[-3].planned


def test_fresh_users_in_every_report_are_pooled_in_bounded_room():
    everyone = truth(1, 2000)
    levels = followed([report(everyone[k : k + 20]) for k in range(0, 2000, 20)])[-1]
    assert len(levels.planned.users) <= 64
    assert airtime(levels.planned) == pytest.approx(airtime(report(everyone[:1000])), rel=0.1)


def test_a_noisy_table_is_averaged_too():
    random = np.random.default_rng(0)

    def table():
        alone, beside = [5, 2] * random.lognormal(0, 0.1, 2)
        rows = [{"with": [], "bps_hz": alone}, {"with": ["b"], "bps_hz": beside}]
        return Report(cell="a", arrival_rate=1, packet_bits=1, efficiency=rows)

    planned = followed([table() for _ in range(64)])[-1].planned
    assert [row.bps_hz for row in planned.efficiency] == pytest.approx([5, 2], rel=0.05)


LEVEL = st.sampled_from([-300, -120, -80.5, 0, 300])
GROUP = st.fixed_dictionaries(
    {
        "weight": st.sampled_from([5e-324, 1, 1e15]),
        "signal_dbm": LEVEL,
        "floor_dbm": LEVEL,
        "neighbours": st.dictionaries(st.sampled_from("abc"), LEVEL),
    }
)
ROWS = st.sampled_from([0, 5e-324, 2, 1000]).map(lambda x: [{"with": [], "bps_hz": x}])
FORM = st.lists(GROUP, min_size=1, max_size=3).map(lambda x: {"users": x}) | ROWS.map(
    lambda x: {"efficiency": x}
)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(FORM, min_size=6, max_size=12))
def test_any_legal_reports_give_legal_levels(forms):
    with np.errstate(all="raise", under="ignore"):
        for one in followed([Report(cell="a", arrival_rate=1, packet_bits=1, **f) for f in forms]):
            Report.model_validate_json(one.planned.to_json())


def test_levels_past_a_period_s_room_are_read_in_turn_and_none_is_lost(monkeypatch):
    monkeypatch.setattr(knowledge, "_LINKS_A_SECOND", 30)  # two of these reports a period
    inbox, known, read = Inbox(Setup()), knowledge.Knowledge(), []
    for period in range(5):
        for cell in "uvwxyz" if period < 2 else "":
            update = {"cell": cell, "utilisation": 0.5 * period}
            inbox.add_report(report(truth(period, 20)).model_copy(update=update), 5.0 * period)
        known = known.after(inbox.view(5.0 * period), (), {})
        assert {one.report.utilisation for one in known.cells.values()} == {0.5 * min(period, 1)}
        newest = report(truth(1, 20)).users
        read.append(sum(one.levels.planned.users == newest for one in known.cells.values()))
    assert read == [0, 2, 4, 6, 6]
