"""Verdicts and change lists, on networks so small that the answers can be worked out by hand."""

import csv
import math

import pytest

from sim_bts.scenario.config import Scenario
from sim_bts.scenario.world import World
from sim_bts.studies.compare import change_lists, study
from sim_bts.studies.compare.capacity import busiest_window
from sim_bts.studies.compare.hardest import hardest_window
from sim_bts.studies.executor import open_executor
from sim_bts.studies.pages.tables import Rows, Verbatim, write_csv

NOISE_DBM = -123
CARRIER = {"standard": "lte", "bandwidth_hz": 5e6}


def rate(sinr_db):
    """Packets of 1 Mbit a second, on the carrier's 25 PRBs."""
    return 4.5 * math.log2(1 + 10 ** (sinr_db / 10))


@pytest.fixture
def world(tmp_path):
    def made(drive, traffic, **controller):
        rows = "".join(",".join(map(str, row)) + "\n" for row in drive * 10)
        (tmp_path / "drive.csv").write_text("cell,rsrp,n1 cell,n1 rsrp\n" + rows, encoding="utf-8")
        (tmp_path / "trace.csv").write_text(traffic, encoding="utf-8")
        scenario = {
            "network": {"measurements": tmp_path / "drive.csv"},
            "traffic": {"file": tmp_path / "trace.csv", "unit": "Mbit/s"},
            "controller": {"carrier": CARRIER, "link_model": "shannon", "period_s": 20}
            | controller,
        }
        return World.of(Scenario.model_validate(scenario))

    return made


def verdict_on(world, runs=1, target_s=None):
    with open_executor(workers=1) as executor:
        return study.compare(world, executor, ["full-reuse"], runs, target_s, True).verdict


def read_back(path, rows):
    write_csv(path, rows)
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_cells_that_do_not_interfere_have_nothing_to_gain(world):
    drive = [("a", -93, "", ""), ("b", -93, "", ""), ("c", -93, "", "")]
    traffic = "time,a,b\n09:00,15,0.1\n09:02,15,0.1"
    verdict = verdict_on(world(drive, traffic, max_handover_offset_db=0), 2, 0.05)
    warning, headline = verdict.sentences[:2]
    assert warning.startswith("Do not act on this verdict, for the network makes no sense: no cell")
    assert headline.startswith("There is nothing to gain from masks:")
    assert verdict.sentences[2].endswith('cells taken to be idle (1): "c".')
    today = verdict.carried["full-reuse"]
    assert 15 * today.factor.mean == pytest.approx(rate(30) - 1 / 0.05, rel=0.05)  # M/M/1
    assert today.limiting_cells == ("a",)
    assert "leaves every cell on full reuse" in " ".join(verdict.sentences)


def test_an_hourly_list_follows_the_traffic_under_the_operator_s_names(world, tmp_path):
    # Each drowns the other, so the band is best split by need. The rush moves at 08:00.
    drive = [("Brücke 1", -83, "010", -83), ("010", -83, "Brücke 1", -83)]
    traffic = "time,Brücke 1,010\n07:58,24,6\n08:00,6,22"
    made = world(drive, traffic, max_handover_offset_db=0)
    verdict = verdict_on(made, target_s=0.5)
    masks = verdict.carried["masks"]
    assert (
        f"With masks, this network could carry {masks.gain.mean:.0%} ± 3%" in verdict.sentences[0]
    )
    assert 30 < 29 * masks.factor.mean < rate(40)
    busy_hour, hourly = verdict.change_lists
    assert hourly.delay_s < min(busy_hour.delay_s, verdict.full_reuse_delay_s) / 3
    rows = read_back(tmp_path / "list.csv", change_lists.cell_rows(hourly, made.topology.names))
    prbs = {}
    for row in rows:
        ranges = [[int(end) for end in text.split("..")] for text in row["prbs"].split()]
        own = {prb for first, last in ranges for prb in range(first, last + 1)}
        assert own == {prb for prb in range(25) if row["mask"].removeprefix("'")[prb // 2] == "1"}
        prbs[row["hour"], row["cell"]] = len(own)
    assert prbs["7", "Brücke 1"] > 15 > 10 > prbs["7", "'010"]
    assert prbs["8", "'010"] > 15 > 10 > prbs["8", "Brücke 1"]


def test_offsets_are_tried_and_move_users_off_a_cell_that_its_counters_show_to_be_slow(
    world, tmp_path
):
    drive = [("a", -93, "b", -95), ("b", -93, "a", -140)]
    rows = "".join(f"09:0{k},a,5,37\n09:0{k},b,1,2.23\n" for k in (0, 1))
    made = world(
        drive,
        "time,cell,traffic,DL PRB Usage (%)\n" + rows,
        control={"handover_dwell_s": 30},
        period_s=30,
    )
    verdict = verdict_on(made, target_s=0.25)
    assert "leaves offsets off, so up to 6 dB was tried" in " ".join(verdict.sentences)
    assert verdict.loads["a"].factor == pytest.approx(5 / 0.37 / rate(30), rel=0.1)
    carried = {name: 6 * each.factor.mean for name, each in verdict.carried.items()}
    assert max(carried["full-reuse"], carried["masks"]) < 6 / 0.37
    # With a silent, b serves all at 28 dB or more. Live control queues up while its offsets walk.
    assert carried["change-list"] == pytest.approx(rate(28) - 1 / 0.25, rel=0.1)
    for name in ("offsets", "both"):
        assert 1.5 * 6 / 0.37 < carried[name] < rate(30)
    pairs = read_back(tmp_path / "n.csv", change_lists.neighbour_rows(verdict.change_lists[0], {}))
    offsets_db = {(row["cell"], row["neighbour"]): int(row["offset_db"]) for row in pairs}
    assert 2 < offsets_db["a", "b"] == -offsets_db["b", "a"] <= 6


def test_the_hardest_time_is_not_the_one_with_most_traffic(world):
    drive = [("a", -93, "b", -140), ("b", -93, "a", -140)]
    made = world(drive, "time,a,b\n09:00,20,20\n10:00,1,30\n11:00,5,5")
    busiest = busiest_window(made)
    hardest = hardest_window(made, busiest)
    assert busiest.start_s < 3600 <= hardest.start_s <= 7200 - hardest.duration_s
    assert hardest.bits_per_s == pytest.approx(31e6)


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    altered = ["010", "3-1", "12E3", "1.10", "MAR1", "1:30", "310260123456789", "TRUE", "=A1", "-x"]
    safe = ["101", "0", "A1", "E3", "L18-7", "Market 2", "12_1"]
    table = Rows(["cell"], [[Verbatim(name)] for name in altered + safe])
    names = [row["cell"] for row in read_back(tmp_path / "names.csv", table)]
    assert names == ["'" + name for name in altered] + safe
