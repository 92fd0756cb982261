"""A very large network is planned from fewer groups and links, which keep each cell's load."""

import numpy as np
import pytest
from pytest import approx
from scipy.cluster.hierarchy import fcluster, linkage

from controller import Carrier, Report, Settings, Solver
from controller.model import merging
from controller.model.merging import Detail, merged
from controller.protocol.groups import PackedGroups
from controller.protocol.report import UserGroup

CELLS = [f"c{k}" for k in range(25)]


def users(seed, own="c12", count=64):
    """On a square grid, with 3 dB of shadowing."""
    random, xy = np.random.default_rng(seed), np.array(np.divmod(np.arange(25), 5)).T
    at = xy[CELLS.index(own)] + random.uniform(-0.5, 0.5, (count, 2))
    dbm = random.normal(-75 - 37 * np.log10(np.linalg.norm(at[:, None] - xy, axis=2) + 0.05), 3)
    heard = [dict(zip(CELLS, row, strict=True)) for row in dbm.tolist()]
    return tuple(
        UserGroup(weight=weight, signal_dbm=row.pop(own), floor_dbm=-95, neighbours=row)
        for weight, row in zip(random.lognormal(0, 0.7, count).tolist(), heard, strict=True)
    )


def airtime(groups, on):
    """By Shannon, which is not the curve that merging goes by."""

    def one(group):
        heard = [group.floor_dbm, *(dbm for cell, dbm in group.neighbours.items() if cell in on)]
        return 1 / np.log2(1 + 10 ** (group.signal_dbm / 10) / sum(10 ** (x / 10) for x in heard))

    return np.average([one(group) for group in groups], weights=[g.weight for g in groups])


@pytest.mark.parametrize("seed", range(4))
def test_airtime_is_kept_whichever_neighbours_are_on(seed):
    given, random = users(seed), np.random.default_rng(seed)
    few = tuple(merged(PackedGroups.of(given), Detail(12, 0.0)).groups)
    assert len(few) == 12 and max(len(group.neighbours) for group in few) == 16
    patterns = [{c for c in CELLS if random.random() < busy} for busy in np.linspace(0, 1, 30)]
    errors = [airtime(few, on) / airtime(given, on) - 1 for on in patterns]
    assert np.abs(errors[10:]).max() < 0.02  # from a third of them on
    assert np.sqrt(np.mean(np.square(errors))) < 0.035


def test_equal_weights_give_ward_s_clusters():
    traits = np.random.default_rng(0).normal(size=(60, 3))
    ours = merging._clusters(traits, np.ones(60), np.ones(60, np.bool_), 9)
    theirs = fcluster(linkage(traits, "ward"), 9, "maxclust")
    assert np.array_equal(ours[:, None] == ours, theirs[:, None] == theirs)


def test_neighbours_within_reach_of_a_handover_stay():
    heard = {f"n{k}": -71 - k / 4 for k in range(30)}
    given = PackedGroups.of([UserGroup(signal_dbm=-70, floor_dbm=-95, neighbours=heard)] * 3)
    for reach_db, kept in ((0.0, 16), (6.1, 21)):
        (group,) = merged(given, Detail(1, reach_db)).groups
        assert list(group.neighbours) == list(heard)[:kept]


@pytest.mark.filterwarnings("error")
def test_groups_at_the_edges_of_every_range_stay_finite():
    random, edges = np.random.default_rng(0), [-300, -80, -79, 300]
    for _ in range(60):
        given = [
            UserGroup(
                weight=random.choice([0, 5e-324, 1, 1e15]) if k else 5e-324,
                signal_dbm=random.choice(edges),
                floor_dbm=random.choice(edges),
                neighbours={c: random.choice(edges[:3]) for c in CELLS[: random.integers(25)]},
            )
            for k in range(20)
        ]
        few = merged(PackedGroups.of(given), Detail(3, 0.0)).groups
        assert np.isfinite(np.frombuffer(few.own + few.link_dbm)).all()
        assert sum(g.weight for g in few) == approx(sum(g.weight for g in given), rel=1e-12, abs=0)


def test_a_plan_from_merged_groups_is_as_good_and_names_a_lost_group_by_its_place(monkeypatch):
    lost = UserGroup(signal_dbm=-125, floor_dbm=-95)
    reports = [
        Report(
            cell=cell,
            arrival_rate=40 if k % 4 == 0 else 15,
            packet_bits=1e6,
            per_user=True,
            users=users(k, cell, 40) + (lost,) * (k == 3),
        )
        for k, cell in enumerate(CELLS)
    ]
    carrier, settings = Carrier(20e6, 8), Settings()
    exact = Solver().solve(reports, carrier, settings)
    with monkeypatch.context() as patch:
        patch.setattr(merging, "_MOST_LINKS", 0)
        patch.setattr(merging, "_GROUPS_IN_ALL", 0)
        plan = Solver().solve(reports, carrier, settings)
    assert "c3 users[40]" in " ".join(plan.notes)
    assert plan.mask_delay_s != exact.mask_delay_s
    ours, plain = (Solver().score(reports, carrier, settings, masks) for masks in (plan.masks, {}))
    assert ours.delay_s == approx(exact.mask_delay_s, rel=0.02)
    assert ours.cost < 0.95 * plain.cost
