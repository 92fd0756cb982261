"""`bandplan-sim snapshot`, on the sample files."""

import json
import math
from pathlib import Path

import pytest

from controller.protocol.errors import InputError
from controller.protocol.parse import parse
from controller.protocol.report import Snapshot
from tests.files.commands import snapshot
from tests.shared_files import SHARED, needs_shared

CONFIG = Path(__file__).parents[2] / "config"
SITES, DRIVE = ["--sites", CONFIG / "sites.csv"], ["--measurements", CONFIG / "drive-test.csv"]
TRACE = ["--traffic", CONFIG / "traffic.csv", "--unit", "GB", "--interval-s", "3600"]


def test_sites_users_and_the_busiest_hour():
    reports, said = snapshot(*SITES, "--users", CONFIG / "users.csv", *TRACE)
    rows = [line.split(",") for line in (CONFIG / "traffic.csv").read_text().splitlines()[1:]]
    when, *gigabytes = max(rows, key=lambda row: sum(map(float, row[1:])))
    expected = [float(amount) * 8e9 / 1e6 / 3600 for amount in gigabytes]
    assert [report.arrival_rate for report in reports.values()] == pytest.approx(expected, rel=1e-5)
    assert when in said
    assert sum(group.weight for report in reports.values() for group in report.users) == 92
    assert (reports["market"].position.lat, reports["market"].position.lon) == (48.20085, 11.3011)


def test_the_unit_and_the_interval_come_from_the_file():
    reports, said = snapshot(*SITES, *TRACE[:2])
    assert reports == snapshot(*SITES, *TRACE)[0]
    assert all(text in said for text in ("interval to be 3600 s", "to be in GB", "a guess"))


@pytest.mark.parametrize("network", [SITES, DRIVE])
def test_reports_are_per_user_unless_turned_back(network):
    for flags, expected in (([], True), (["--no-per-user"], None)):
        assert {report.per_user for report in snapshot(*network, *flags)[0].values()} == {expected}


def test_made_up_traffic_is_said_to_be_so(write):
    path = write("pci,rsrp,n1 pci,n1 rsrp\nb,-80,a,-90\na,-90,,")
    reports, said = snapshot("--measurements", path, "--floor-dbm", "-100")
    efficiencies = [math.log2(1 + 100 / 11), math.log2(11)]
    assert [r.arrival_rate / 14 for r in reports.values()] == pytest.approx(efficiencies, rel=1e-5)
    assert "made up" in said


def test_the_seed_decides_and_columns_are_mapped(write):
    sites = ["--sites", write("A,B,C\nx,0,0\ny,90,0\nz,900,0"), "--arrival-rate", 3, "--nearest", 2]
    mapped = [*sites, "--column", "cell=A", "--column", "x=B", "--column", "Y=#3"]
    mapped += ["--users", write("P,Q\n5,5", "u.csv"), "--column=users.x=P", "--column=users.y=Q"]
    reports, _ = snapshot(*mapped)
    assert {cell: report.arrival_rate for cell, report in reports.items()} == {"x": 3, "y": 3}
    assert len(reports["x"].users) == 1
    assert snapshot(*mapped)[0] == reports != snapshot(*mapped, "--seed", 1)[0]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ([], "give one of"),
        ([*SITES, *DRIVE], "give the site list a column PCI"),
        ([*SITES, *DRIVE, "--users", "u.csv"], "both give the users"),
        ([*SITES, "--add-rows"], "--add-rows goes with --traffic"),
        ([*SITES, "--where", "band"], "COLUMN=VALUE"),
        ([*SITES, "--where", "band=3"], 'no file has a fitting column "band"; use one of "cell"'),
        ([*SITES, "--sheet", "One"], 'no file has a fitting sheet "One"'),
        ([*DRIVE, "--nearest", 3], "--nearest goes with --sites"),
        ([*DRIVE, *TRACE], "use the same ids"),
        ([*DRIVE, "--column", "rsrp"], "ROLE=HEADER"),
        ([*DRIVE, "--bandwidth-hz", 20], "20e6"),
        ([*DRIVE, "--arrival-rate", "nan"], "^arrival_rate: got NaN"),
        ([*DRIVE, "--encoding", "rot13"], "encoding .* unknown"),
    ],
)
def test_bad_usage_is_named(arguments, said):
    with pytest.raises(InputError, match=said):
        snapshot(*arguments)


def test_the_shipped_snapshot_is_valid():
    text = (CONFIG / "snapshot.json").read_text()
    assert len(parse(Snapshot, text).reports) == len(json.loads(text)["reports"]) == 7


@needs_shared
@pytest.mark.parametrize(
    ("flag", "name", "cells"),
    [
        ("--sites", "data/melbourne-sites.csv", 125),
        ("--sites", "data/san-francisco-cells.csv", 1999),
        ("--sites", "inputs/sites-spreadsheet.csv", 4),
        ("--sites", "inputs/sites-null-island.csv", 3),
        ("--measurements", "inputs/drive-test-sparse.csv", 2),
    ],
)
def test_the_reference_files(flag, name, cells):
    assert len(snapshot(flag, SHARED / name)[0]) == cells
