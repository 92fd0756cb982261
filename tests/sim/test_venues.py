"""Shadowing, the venues' formulas, and the thinning of many places to few groups."""

import math

import numpy as np
import pytest

from controller.protocol.errors import InputError
from controller.protocol.parse import parse
from controller.protocol.report import Report
from sim_bts import campus, city, from_sites, hall, hetnet, hexagons
from sim_bts.topology.shadowing import Shadowing

LEVEL_DBM = {
    "cell": lambda m: 24 - 32.4 - 17.3 * np.log10(max(m, 1)) - 20 * np.log10(3.6),
    "pico": lambda m: 35 - 140.7 - 36.7 * np.log10(max(m, 10) / 1000),
    "macro": lambda m: 60 - 128.1 - 37.6 * np.log10(max(m, 35) / 1000),
}


def shadows_db(topology):
    """`[place, k]`: what each level has beyond its path loss."""
    places = topology.places
    away_m = np.linalg.norm(places.xy_m[:, None] - topology.xy_m[places.heard], axis=2)
    kinds = np.array([cell.split("-")[0] for cell in topology.cells])[places.heard]
    return places.level_dbm - np.vectorize(lambda kind, m: LEVEL_DBM[kind](m))(kinds, away_m)


@pytest.mark.parametrize("build", [hall, campus, hetnet])
def test_without_shadowing_levels_follow_the_path_loss(build):
    topology = build(shadowing_db=0)
    assert topology.places.heard.shape == (360, 12)
    assert np.abs(shadows_db(topology)).max() < 0.006
    assert topology.places.floor_dbm.min() >= -92


@pytest.mark.parametrize(("build", "deviation_db", "common"), [(hall, 3, 0), (campus, 8, 0.5)])
def test_shadowing_has_its_spread_and_its_common_part(build, deviation_db, common):
    shadow_db = shadows_db(build(seed=1, places=1000))
    assert shadow_db.std() == pytest.approx(deviation_db, rel=0.04)
    assert abs(shadow_db.mean()) < 0.06 * deviation_db
    own_part = shadow_db.var(axis=1, ddof=1).mean() / deviation_db**2
    assert own_part == pytest.approx(1 - common, abs=0.04)


def test_a_shadow_belongs_to_its_place_and_mast_however_it_is_asked_for():
    users, masts = np.array([[0.0, 0], [-3, 4], [4, -3]]), np.array([[[9.0, 9], [9, 9], [1, 2]]])
    gain_db = Shadowing(8, 0).gain_db(users, masts)
    assert (Shadowing(8, 0).gain_db(users[::-1], masts[:, ::-1]) == gain_db[::-1, ::-1]).all()
    assert (gain_db[:, 0] == gain_db[:, 1]).all() and len(np.unique(gain_db)) == 6
    assert (Shadowing(8, 1).gain_db(users, masts) != gain_db).all()
    assert city(5, shadowing_db=6).users != city(5).users


@pytest.mark.parametrize("build", [hall, campus, hetnet])
@pytest.mark.parametrize(("cells", "places"), [(1, 2), (4, 5), (7, 42), (40, 50)])
def test_any_size_gives_every_cell_a_user_that_hears_it_best(build, cells, places):
    for seed in range(8):
        topology = build(cells, seed, places=places)
        assert len(topology) == cells + (math.ceil(cells / 4) if build is hetnet else 0)
        assert all(topology.users) and sum(map(len, topology.users)) == places
        assert (np.diff(topology.places.level_dbm, axis=1) <= 0).all()
    reports = topology.reports(3)
    assert all(report.per_user for report in reports)
    assert [parse(Report, report.to_json()) for report in reports] == list(reports)
    assert reports == build(cells, seed, places=places).reports(3)
    assert reports != build(cells, 0, places=places).reports(3)


def test_the_venues_have_their_shapes_and_crowds():
    for build, size_m, gain in ((hall, (120, 50), 10), (campus, (360, 270), 5)):
        places = build(places=1200).places
        assert places.xy_m.max(axis=0) == pytest.approx(size_m, rel=0.01)
        assert (places.weight.min(), places.weight.max()) == pytest.approx((1, gain), rel=0.03)
    topology = hetnet()
    macros, picos = topology.xy_m[:3], topology.xy_m[3:]
    assert np.linalg.norm(macros - np.roll(macros, 1, axis=0), axis=1) == pytest.approx(500)
    to_macros_m = np.linalg.norm(picos[:, None] - macros, axis=2)
    assert np.bincount(to_macros_m.argmin(axis=1)).tolist() == [4, 4, 4]
    to_pico_m = np.linalg.norm(topology.places.xy_m[:, None] - picos, axis=2).min(axis=1)
    assert 2 / 3 <= (to_pico_m <= 40).mean() < 0.75


def test_impossible_venues_are_refused():
    for call, name in (
        (lambda: hall(7, places=6), "places"),
        (lambda: hetnet(4, places=4), "places"),
        (lambda: hetnet(4, macros=0), "macros"),
        (lambda: campus(shadowing_db=math.nan), "shadowing_db"),
    ):
        with pytest.raises(InputError, match=name):
            call()


def airtimes(places, cell, on):
    """A cell's mean time for a bit on two links, while the cells marked in `on` transmit."""
    own = places.serving == cell
    power = 10 ** (places.level_dbm[own] / 10)
    heard = (power * on[places.heard[own]])[:, 1:].sum(axis=1) + 10 ** (places.floor_dbm[own] / 10)
    shannon = np.log2(1 + power[:, 0] / heard)
    return [
        np.average(1 / bps_hz, weights=places.weight[own])
        for bps_hz in (shannon, np.minimum(0.6 * shannon, 4.4))
    ]


def test_thinning_keeps_each_cells_airtime_under_any_pattern():
    topology, random = hetnet(8, seed=3, places=1200), np.random.default_rng(0)
    places, few = topology.places, topology.places.thinned(per_user=True)
    crowded = np.flatnonzero(np.bincount(places.serving) > 128)
    assert len(crowded) == 2 and max(map(len, topology.users)) <= 128
    assert np.bincount(few.serving, few.weight) == pytest.approx(topology.population)
    for part in np.linspace(0, 1, 40):
        on = random.random(len(topology)) < part
        for cell in crowded:
            assert airtimes(few, cell, on) == pytest.approx(airtimes(places, cell, on), rel=0.03)


def test_only_the_papers_drops_are_not_per_user_and_any_can_be_switched(tmp_path):
    (tmp_path / "sites.csv").write_text("cell,x,y\na,100,10\nb,200,10\n")
    for topology in (from_sites(tmp_path / "sites.csv"), city(3)):
        assert all(report.per_user for report in topology.reports(1))
        paper = topology.with_per_user(False)
        assert paper.reports(1)[0].per_user is None
        assert (topology.full_reuse_rates() < paper.full_reuse_rates()).all()
    assert hexagons(3).reports(1)[0].per_user is None
    assert hexagons(3).with_per_user(True).network().per_user.all()
