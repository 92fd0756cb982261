"""`bandplan-sim paper`: its measurements against closed forms, its verdicts, and the command."""

import csv
import math
import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

from controller.model.allocation import Allocation
from sim_bts.studies.paper import measures
from sim_bts.studies.paper.claims import CLAIMS
from sim_bts.studies.paper.results import RATES, Job
from sim_bts.studies.paper.study import study
from sim_bts.studies.paper.verdicts import Claim, Holds, Near, judge
from sim_bts.topology import hexagons
from tests.servers import script

FIGURES = (
    "topology line convergence bounds delay limits allocations-picos allocations-macro "
    "utilisation queue-lengths power"
)


@pytest.fixture(scope="module")
def drop():
    return study(Job(3, "equal", 40_000))


def verdict(rule, figures):
    return judge(Claim("", "", "", len, rule), figures).verdict


def test_orthogonal_runs_match_the_closed_form(drop):
    alone = hexagons(7, 3).network().alone_rate
    assert drop.limits.orthogonal == pytest.approx(1 / (1 / alone).sum())
    load = 15 / alone
    run = drop.at_rate["orthogonal", 15]
    assert run.planned_s == pytest.approx(np.sqrt(load).sum() ** 2 / (1 - load.sum()) / (7 * 15))
    assert run.delay_s == pytest.approx(run.planned_s, abs=2 * run.error_s)
    busy = load / run.allocation.cell_share
    assert run.utilisation == pytest.approx(busy, rel=0.06)
    assert run.length_cdf[2] == pytest.approx(1 - (busy**3).mean(), abs=0.01)


def test_an_unstable_run_quotes_no_delay(drop):
    assert drop.limits.orthogonal < 33
    run = drop.at_rate["orthogonal", 36]
    assert (run.verdict, run.delay_s, run.planned_s) == ("unstable", math.inf, None)


def test_algorithm_1_descends_to_the_solvers_proved_optimum(drop):
    assert len(drop.descents) == 4
    for delays_s, optimum_s in drop.descents.values():
        assert delays_s[0] > 1.001 * optimum_s
        assert (np.diff(delays_s) <= 1e-12).all()
        assert delays_s[-1] == pytest.approx(optimum_s, rel=1e-6)


def test_the_theorems_hold_and_their_checks_can_fail(drop):
    def verdicts(of):
        return [judge(claim, [claim.measure(of)]).verdict for claim in CLAIMS[:4]]

    assert verdicts(drop) == ["reproduced"] * 4
    nested = Allocation(np.vstack([np.eye(7), [1, 1, 0, 0, 0, 0, 0]]) > 0, np.full(8, 1 / 8))
    key = "conservative", RATES[0]
    broken = replace(
        drop,
        at_rate={**drop.at_rate, key: replace(drop.at_rate[key], allocation=nested)},
        brackets=[drop.brackets[0]._replace(cells_outside=1)],
        reaches_edge=False,
    )
    assert verdicts(broken) == ["not reproduced"] * 4


def test_a_lag_counts_only_beyond_noise(drop):
    def run(delay_s, verdict="stable"):
        return replace(drop.near_edge["refined"], delay_s=delay_s, error_s=0.1, verdict=verdict)

    assert measures.excess(run(1.1), [run(1.0)]) == 0
    assert measures.excess(run(1.5), [run(2.0), run(1.0)]) == 0.5
    assert measures.excess(run(math.inf, "unstable"), [run(1.0)]) == math.inf
    assert measures.excess(run(math.inf, "undecided"), [run(1.0)]) == 0


def test_verdicts_follow_the_stated_rules():
    nine_of_ten = [1] * 9 + [5]
    assert verdict(Holds(most=2), nine_of_ten) == "reproduced"
    assert verdict(Holds(most=2, always=True), nine_of_ten) == "in part"
    assert verdict(Holds(least=2), nine_of_ten) == "not reproduced"
    assert verdict(Holds(most=2), [math.nan]) == "not measured"
    assert [verdict(Near(value), range(10, 31)) for value in (21, 27, 29)] == [
        "reproduced",
        "in part",
        "not reproduced",
    ]


def test_the_command_writes_every_figure_with_its_data(tmp_path):
    command = [script("bandplan-sim"), "paper", "--quick", "--drops", "1", "--workers", "1"]
    result = subprocess.run([*command, "--out", tmp_path], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert result.stderr.splitlines()[-1].endswith("2/2") and "Warning" not in result.stderr

    def rows(name):
        with (tmp_path / f"{name}.csv").open(encoding="utf-8") as file:
            return list(csv.DictReader(file))

    html = (tmp_path / "index.html").read_text()
    linked = set(re.findall(r'(?:src|href)="([^"#]+)"', html)) - {"data:,"}
    assert linked == {path.name for path in tmp_path.iterdir()} - {"index.html"}
    for name in FIGURES.split():
        assert imread(tmp_path / f"{name}.png").std() > 0.05
        assert len(rows(name)) > 1

    claims = rows("claims")
    failed = [row for row in claims if "not reproduced" in row.values()]
    assert len(claims) == len(CLAIMS)
    listed = re.findall(r"\(claim (\d+);", html)
    assert listed == [row["No."] for row in failed]
    limit = next(row for row in rows("limits") if row["traffic"] == "equal")["orthogonal"]
    assert [row["Ours, equal"] for row in claims if row["Claim"].startswith("Orthogonal")] == [
        f"{float(limit):.1f}"
    ]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [(["--workers", "0"], "use 1 or more"), (["--drops", "0"], "--drops")],
)
def test_bad_options_write_nothing(tmp_path, arguments, complaint):
    command = [script("bandplan-sim"), "paper", "--out", tmp_path / "out", *arguments]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 2 and complaint in result.stderr
    assert not (tmp_path / "out").exists()
