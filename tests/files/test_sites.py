"""Site lists and user positions, and through them the table reader."""

import contextlib
import math

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from controller.protocol.errors import InputError
from controller.protocol.fields import cell_id
from sim_bts.files.sites import read_sites, read_users
from tests.shared_files import SHARED, needs_shared

HEAD, BODY = "name,lat,lon,azimuth\n", "010,48.201,-11.3,90\nSüd,48.202,-11.301,\n"
CLEAN = HEAD + BODY
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

SPELLINGS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": EUROPEAN.encode("cp1252"),
    "separate accents": CLEAN.replace("ü", "u\u0308"),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "title": 'Sites, "north\nExported,2026\n\n' + CLEAN,
    "title of another separator": "Sites, by lat, north\n" + EUROPEAN,
    "blank rows": HEAD + ",,,\n  \n" + BODY + ",,,\n",
    "case and units": "NAME ,Latitude (WGS84),LONG,Azimuth [°]\n" + BODY,
    "wrapped header": 'name,lat,lon,"Azimuth\n[deg]"\n' + BODY,
    "units row": HEAD + ",deg,deg,°\n" + BODY,
    "totals": CLEAN + "Total,96.403,-22.601,90\n",
    "joined files": CLEAN.replace("Süd", HEAD + "Süd"),
    "quoted commas": HEAD + '"=""010""","48,201","−11,3",90°\nSüd, "48,202", "-11,301",omni\n',
    "minutes": HEAD + "'010,48°12'3.6\"N,11°18'W,-270\nSüd,N 48.202,11.301 W,n/a\n",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_sites(write, spelling):
    sites = read_sites(write(SPELLINGS[spelling]))
    assert sites.ids == ("010", "Sud")
    np.testing.assert_allclose(sites.lat_lon, [[48.201, -11.3], [48.202, -11.301]])
    np.testing.assert_equal(sites.azimuth_deg, [90, np.nan])


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("", "is empty"),
        (HEAD, "no rows"),
        (BODY, "no column for lat and lon"),
        ("name,lat,east\n" + "a,1,2", 'no column for lon among "name", "lat", "east"'),
        ("lat,lon,Lat\n1,2,3", "columns 1 and 3 could both be lat"),
        (HEAD + "a,48,2,11,3,90", "csv:2: 6 values under 4 headers"),
        (HEAD + '"a,1,2,3\nb,1,2,3\n', "csv:2: a quote opens"),
        (HEAD + "a,144.9,-37.8,", 'csv:2: column "lat": "144.9" is not within .* swapped'),
        (HEAD + "a,48.2E,11.3N,", "is not a number"),
        (HEAD + "a,0,0,", "no row has a position"),
        (HEAD + "3.11E+14,1,2,", "a spreadsheet has rounded"),
        ("x,y\n11.3,48.2\n11.31,48.2", "lon=x and lat=y"),
        ("x;y\n1.250;70", "may be 1.25 or 1250; set decimal"),
        ((HEAD + "Рынок,1,2,").encode("cp1251"), "csv:2: .* state its encoding"),
        (CLEAN.encode() + b"caf\xe9,1,2,", "neither UTF-8"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_cause(write, content, said):
    with pytest.raises(InputError, match=said):
        read_sites(write(content))


def test_the_user_settles_what_is_ambiguous(write):
    path = write("Имя;A;B;dir\nРынок;1.250;70;up".encode("cp1251"))
    by_hand = {"cell": "имя", "x": "A", "y": "#3", "azimuth": ""}
    sites = read_sites(path, columns=by_hand, encoding="cp1251", decimal="comma")
    assert sites.xy_m.tolist() == [[1250, 70]]
    assert sites.ids == read_sites(write("name,x,y\nРынок,1,2")).ids
    with pytest.raises(InputError, match='no column "C"; the columns are "name"'):
        read_sites(write(CLEAN), columns={"cell": "C"})
    with pytest.raises(InputError, match="did you mean azimuth"):
        read_sites(write(CLEAN), columns={"azimut": "C"})


def test_names_become_valid_distinct_ids_and_valid_ones_stay(write):
    names = [
        "a-b",
        "a b",
        "a/b",
        "北1",
        "南1",
        "x" * 70,
        "x" * 71,
        "+#",
        "",
        "12.0",
        "12.1",
        "20e6",
    ]
    sites = read_sites(write("name,x,y\n" + "".join(f"{n},{k},5\n" for k, n in enumerate(names))))
    assert len({cell_id(cell) for cell in sites.ids}) == len(names)
    assert (sites.ids[0], *sites.ids[-3:]) == ("a-b", "12.0", "12.1", "20e6")


def test_sectors_tiers_and_power(write):
    sites = read_sites(
        write(
            "Site,Easting [km],Northing [km],Az,Cell Type,Tx Power [W]\n"
            "m,1,2,0,Macro,40\nm,1,2,120,MACRO,\nm,1,2,120,Macro,\n"
            "p,3,2,,Small cell,1\np,4,2,,roof,1\n"
        )
    )
    assert sites.ids == ("m-0", "m-120", "p", "p-2")
    assert sites.tiers == ("macro", "macro", "pico", "pico")
    assert sites.xy_m[0].tolist() == [1000, 2000]
    np.testing.assert_allclose(sites.power_dbm, [46.02, np.nan, 30, 30], atol=0.01)
    assert all(word in str(sites.warnings) for word in ("roof", "repeat a cell (1): line 4", "p-2"))


def test_sectors_whose_azimuth_was_not_recognised_are_warned_of(write):
    [warning] = read_sites(write("id,x,y,Richtung\na,5,5,0\nb,5,5,120\nc,90,5,0")).warnings
    assert warning.endswith("azimuth=HEADER (2): a, b")


@pytest.mark.parametrize(("lat", "lon"), [(0.5, 10), (-37.8, 145), (69.6, 179.995)])
def test_distances_agree_with_the_haversine(write, lat, lon):
    far_lat, far_lon = lat + 0.02, (lon + 0.03 + 180) % 360 - 180
    sites = read_sites(write(f"lat,lon\n{lat},{lon}\n{far_lat},{far_lon}"))
    cosines = math.cos(math.radians(lat)) * math.cos(math.radians(far_lat))
    half = math.sin(math.radians(0.01)) ** 2 + cosines * math.sin(math.radians(0.015)) ** 2
    east_m, north_m = sites.xy_m[1] - sites.xy_m[0]
    assert math.hypot(east_m, north_m) == pytest.approx(12_742e3 * math.asin(half**0.5), rel=1e-4)
    assert east_m > 0
    assert north_m == pytest.approx(2224, rel=1e-3)


def test_users_lie_on_the_plane_of_the_sites(write):
    sites = read_sites(write(CLEAN))
    users = read_users(write("lon;lat;users\n-11,301;48,202;1.200\n0;0;1", "users.csv"), sites)
    np.testing.assert_allclose(users.xy_m, sites.xy_m[1:])
    assert users.weight.tolist() == [1200]
    assert "line 3" in users.warnings[0]
    with pytest.raises(InputError, match="the site list has lat and lon"):
        read_users(write("x,y\n1,2"), sites)


def test_nearest_keeps_the_middle_in_the_file_s_order(write):
    sites = read_sites(write("id,x,y\na,900,0\nb,20,0\nc,0,0\nd,10,0\ne,-500,0"))
    assert sites.nearest(3).ids == ("b", "c", "d")
    assert sites.nearest(99).ids == sites.ids


PIECES = [*',;\t\n"#.-°', "1", "48.2", "1e999", "1,234", "a", "total", "9.9E+99", "\n1,2,3,4,5"]


@settings(
    derandomize=True, deadline=None, max_examples=300, suppress_health_check=list(HealthCheck)
)
@given(st.lists(st.sampled_from(PIECES) | st.text(max_size=2), max_size=25).map("".join))
def test_only_our_error_escapes(write, body):
    with contextlib.suppress(InputError):
        sites = read_sites(write("name,lat,lon,azimuth,power\n" + body))
        assert len({cell_id(cell) for cell in sites.ids}) == len(sites.xy_m)
        assert np.isfinite(sites.xy_m).all()


@needs_shared
def test_the_reference_files():
    path = SHARED / "inputs/sites-spreadsheet.csv"
    sheet = read_sites(path)
    assert sheet.ids == ("Kai-Nord", "Kai-Sud", "Brucke-1", "Markt-1")
    assert sheet.lat_lon[:2].tolist() == [[53.5431, 9.9812]] * 2
    assert sheet.azimuth_deg.tolist() == [0, 180, 240, 300]
    assert read_sites(path, columns={"cell": "PCI"}).ids == ("010", "011", "048", "076")
    assert read_sites(path, columns={"cell": "Site"}).ids[:2] == ("Kai-0", "Kai-180")
    island = read_sites(SHARED / "inputs/sites-null-island.csv")
    assert island.ids == ("quay", "bridge", "market")
    assert "unsurveyed" in island.warnings[0]
    melbourne = read_sites(SHARED / "data/melbourne-sites.csv")
    assert (len(melbourne.ids), melbourne.ids[0], melbourne.warnings) == (125, "10003026", ())
    assert len(read_users(SHARED / "data/melbourne-users.csv", melbourne).xy_m) == 816
    assert len(set(read_sites(SHARED / "data/san-francisco-cells.csv").ids)) == 1999


def test_all_cells_can_be_made_macros_with_no_column(write):
    path = write("name,x,y,Power [W]\na,5,5,40\nb,300,5,40\n")
    assert "have a macro's power" in read_sites(path).warnings[0]
    sites = read_sites(path, columns={"tier": "macro"})
    assert (sites.tiers, sites.warnings) == (("macro", "macro"), ())
