"""Drops, site lists and cities, against the formulas that they claim to follow."""

import math

import numpy as np
import pytest

from controller.protocol.errors import InputError
from controller.protocol.parse import parse
from controller.protocol.report import Report
from sim_bts import city, from_sites, hexagons, line
from tests.shared_files import SHARED, needs_shared


def users_of(topology):
    """Each user's cell, position and levels."""
    for cell, groups in enumerate(topology.users):
        places = topology.user_xy_m[topology.user_cell == cell]
        yield from ((cell, xy_m, group) for xy_m, group in zip(places, groups, strict=True))


def pico_dbm(distance_m):
    return 30 - 140.7 - 36.7 * np.log10(np.maximum(distance_m, 10) / 1000)


def written(tmp_path, text, name="sites.csv"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("macro", [False, True])
def test_hexagon_drops_have_the_papers_geometry_and_radio(seed, macro):
    topology = hexagons(7, seed, macro=macro)
    assert len(topology) == 7 + macro and all(topology.users)
    power = np.array([10.0] * macro + [1.0] * 7)  # µW/Hz
    exponent = np.array([2.8] * macro + [3.4 if macro else 3.0] * 7)
    for cell, xy_m, group in users_of(topology):
        distance_m = np.hypot(*(topology.xy_m - xy_m).T)
        assert distance_m[cell] == pytest.approx(distance_m.min())
        snr_db = 10 * np.log10(power * distance_m**-exponent / 0.125e-6)
        heard = {**group.neighbours, topology.cells[cell]: group.signal_dbm}
        assert [heard[name] - group.floor_dbm for name in topology.cells] == pytest.approx(
            snr_db, abs=0.011
        )
    apart_m = np.linalg.norm(topology.user_xy_m[:, None] - topology.user_xy_m, axis=2)
    assert np.sort(apart_m)[:, 1] == pytest.approx(20)
    to_users_m = np.linalg.norm(topology.xy_m[macro:, None] - topology.user_xy_m, axis=2)
    assert to_users_m.min(axis=1) == pytest.approx(20 / math.sqrt(3))
    assert topology.xy_m.min() >= 0 and topology.xy_m.max() <= 100


@pytest.mark.parametrize("build", [hexagons, line, city])
@pytest.mark.parametrize("cells", [1, 2, 40])
def test_made_up_networks_are_seeded_and_give_valid_reports(build, cells):
    reports = build(cells, 4).reports(3)
    assert len({report.cell for report in reports}) == cells
    assert [parse(Report, report.to_json()) for report in reports] == list(reports)
    assert reports == build(cells, 4).reports(3)
    assert reports != build(cells, 5).reports(3) or cells == 1


def test_a_city_lists_16_neighbours_and_keeps_the_rest_in_the_floor():
    topology, errors_db = city(1500, seed=1), []
    for cell, xy_m, group in list(users_of(topology))[::20]:
        levels = pico_dbm(np.hypot(*(topology.xy_m - xy_m).T))
        others = np.sort(np.delete(levels, cell))[::-1]
        assert group.signal_dbm == pytest.approx(levels[cell], abs=0.006)
        assert list(group.neighbours.values()) == pytest.approx(others[:16], abs=0.006)
        floor_dbm = 10 * np.log10(10**-9.2 + np.sum(10 ** (others[16:] / 10)))
        errors_db.append(group.floor_dbm - floor_dbm)
    assert abs(np.mean(errors_db)) < 0.05 and np.abs(errors_db).max() < 0.5


def test_sectors_on_one_mast_serve_the_way_they_face(tmp_path):
    rows = "".join(f"s{deg},500,500,{deg},macro\n" for deg in (0, 120, 240))
    topology = from_sites(written(tmp_path, f"cell,x,y,azimuth,tier\n{rows}small,900,500,,pico\n"))
    assert topology.tiers == ("macro", "macro", "macro", "pico")
    for cell, xy_m, group in users_of(topology):
        if cell < 3:
            east, north = xy_m - 500
            off_deg = (math.degrees(math.atan2(east, north)) - 120 * cell + 180) % 360 - 180
            loss_db = 128.1 + 37.6 * math.log10(max(math.hypot(east, north), 35) / 1000)
            assert abs(off_deg) <= 60
            assert group.signal_dbm == pytest.approx(
                46 - loss_db - 12 * (off_deg / 65) ** 2, abs=0.01
            )
        assert group.signal_dbm >= max(group.neighbours.values())


def test_cells_on_one_spot_all_get_users_and_jam_each_other(tmp_path):
    topology = from_sites(written(tmp_path, "cell,x,y\na,5,5\nb,5,5\nc,5,5\n"))
    assert all(len(groups) == 4 for groups in topology.users)
    assert (topology.full_reuse_rates() <= 20 * math.log2(1.5)).all()
    assert (topology.network().alone_rate > 20).all()


def test_given_users_go_to_the_strongest_cell_and_none_vanish_silently(tmp_path):
    sites = written(tmp_path, "cell,x,y\na,100,10\nb,200,10\nc,300,10\nfar,5000,10\n")
    crowd = "".join(f"{80 + k / 5},30,2\n" for k in range(100))
    users = written(tmp_path, f"x,y,weight\n{crowd}210,20,5\n5001,20,1\n200,3000,1\n", "users.csv")
    topology = from_sites(sites, users, nearest=3)
    assert topology.cells == ("a", "b", "c")
    assert topology.population.tolist() == [200, 5, 0]
    assert [len(groups) for groups in topology.users] == [100, 1, 4]
    paper = topology.with_per_user(False)
    assert [len(groups) for groups in paper.users] == [32, 1, 4]
    assert sum(group.weight for group in paper.users[0]) == 200
    assert sum(group.weight for group in topology.users[0]) == 200
    assert topology.users[1][0].signal_dbm == pytest.approx(pico_dbm(math.hypot(10, 10)), abs=0.01)
    assert any("2 of 103 user positions" in warning for warning in topology.warnings)
    assert any("1 of 3 cells" in warning for warning in topology.warnings)


def test_a_sites_own_power_counts(tmp_path):
    sites = written(tmp_path, "cell,x,y,power\na,100,10,36\n")
    for _, xy_m, group in users_of(from_sites(sites)):
        assert group.signal_dbm == pytest.approx(6 + pico_dbm(math.dist(xy_m, (100, 10))), abs=0.01)


def test_bad_sizes_and_rates_are_refused():
    for call in (lambda: hexagons(0), lambda: city(10**6), lambda: line(3, -1)):
        with pytest.raises(InputError):
            call()
    for rates in ([1, 2], -1, math.nan):
        with pytest.raises(InputError, match="arrival_rate"):
            hexagons(3).reports(rates)


@needs_shared
@pytest.mark.parametrize(
    ("name", "users", "nearest", "cells"),
    [
        ("data/melbourne-sites.csv", "data/melbourne-users.csv", None, 125),
        ("data/melbourne-sites.csv", None, 12, 12),
        ("data/san-francisco-cells.csv", None, None, 1999),
        ("inputs/sites-spreadsheet.csv", None, 50, 4),
    ],
)
def test_real_site_lists(name, users, nearest, cells):
    topology = from_sites(SHARED / name, users and SHARED / users, nearest=nearest)
    assert len(topology) == cells
    assert (topology.full_reuse_rates() > 0).all()
    assert topology.reports(1)[0].position.lat is not None
