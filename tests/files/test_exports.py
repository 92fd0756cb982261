"""The reference exports, each with its right outcome."""

import pytest

from controller.protocol.errors import InputError
from sim_bts.scenario.config import load_scenario
from sim_bts.scenario.world import World
from tests.files.commands import snapshot
from tests.shared_files import SHARED, needs_shared

pytestmark = needs_shared
TRACE = "--sites sites3.csv --unit MB --interval-s 3600 --traffic "
PER_CELL = " ".join(f"--traffic 04-per-cell/{cell}.csv" for cell in ("alder", "birch", "cedar"))


@pytest.fixture(autouse=True)
def among_the_exports(monkeypatch):
    monkeypatch.chdir(SHARED / "inputs/exports")


def run(command):
    return snapshot(*command.split())


@pytest.mark.parametrize(
    "command",
    [
        f"--sites sites3.csv {PER_CELL} --unit bit --interval-s 120 --column traffic.traffic=down",
        "--sites sites3.csv --traffic 04-per-cell --unit bit",
        TRACE + "05-part-a.csv --traffic 05-part-b.csv",
        TRACE + "10a-kpi-lncel.csv",
        "--sites sites3.csv --traffic 10b-kpi-volume.csv",
        TRACE + "11a-book.xlsx",
        TRACE + "13-split-rows.csv --add-rows",
        "--measurements 07-drive.csv --sites 14-sites.csv --traffic 14-trace.csv --unit MB",
        TRACE + "15-no-overlap.csv --align time-of-day",
        TRACE + "20-units-in-values.csv",
    ],
)
def test_the_rates(command):
    rates = {cell: report.arrival_rate for cell, report in run(command)[0].items()}
    assert rates == {"alder": 10, "birch": 20, "cedar": 5}


@pytest.mark.parametrize(
    ("name", "samples", "said"),
    [
        ("06-gnettrack.txt", (5, 4, 3), '"PSC" as cell'),
        ("08a-nr-ue.csv", (5, 4, 3), ""),
        ("08b-detected.csv", (5, 4, 3), ""),
        ("08c-n1-suffix.csv", (5, 4, 3), ""),
        ("09-row-per-heard.csv", (3, 2, 1), "one sample"),
        ("19-averaged-pci.csv", (4, 3, 3), "line 4"),
    ],
)
def test_the_drive(name, samples, said):
    reports, warnings = run(f"--measurements {name}")
    counts = {cell: sum(g.weight for g in report.users) for cell, report in reports.items()}
    assert counts == dict(zip(("101", "202", "303"), samples, strict=True))
    heard = {len(group.neighbours) for report in reports.values() for group in report.users}
    assert heard == {1 if name.startswith("19") else 2}
    assert said in warnings


@pytest.mark.parametrize(
    ("command", "first", "count", "said"),
    [
        ("01-no-header.csv --column cell=#5 --column lon=#7 --column lat=#8", "71001", 12, ""),
        ("02-operators.csv", "K01", 12, '"763.0" in 5 rows; keep one, as with --where tx_freq'),
        ("02-operators.csv --where tx_frequency=2140.0", "K01", 7, ""),
        ("03-bands.csv", "Fern-Lane-0-6300", 12, '"6300" in 6 rows, "1300" in 6 rows'),
        ("03-bands.csv --where EARFCN=1300", "Fern-Lane-0", 6, ""),
        ("11b-sites.csv.gz", "G01", 10, ""),
        ("12a-sites.geojson", "G01", 10, ""),
        ("12b-one-column.csv", "G01", 10, ""),
    ],
)
def test_the_site_lists(command, first, count, said):
    reports, warnings = run(f"--sites {command}")
    assert (next(iter(reports)), len(reports)) == (first, count)
    assert (reports[first].position.lat, reports[first].position.lon) == (47.11, 8.22)
    assert said in warnings


def test_the_azimuth():
    by_hand = run("--sites 18-azimuth.csv --column azimuth=tx_ant_azimuth")[0]
    assert run("--sites 18-azimuth.csv")[0] == by_hand


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("13-split-rows.csv", '"countrycode" differs; .*--add-rows'),
        ("15-no-overlap.csv", "no interval has all cells.*--align time-of-day"),
    ],
)
def test_the_refusals(name, said):
    with pytest.raises(InputError, match=said):
        run(TRACE + name)


def test_the_scenarios():
    with pytest.raises(InputError, match=r"network\.measurements"):
        World.of(load_scenario("07-drive.yaml"))
    window = load_scenario("16-window.yaml")
    assert "played 60 s from 2026-02-17 00:00" in str(World.of(window).warnings)
    busiest = window.traffic.model_copy(update={"start": "busiest"})
    made = World.of(window.model_copy(update={"traffic": busiest}))
    assert made.traffic.rates(0).sum() == pytest.approx(90)
