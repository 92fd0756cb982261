"""`bandplan solve`, as a real process."""

import json
import subprocess

import pytest

from tests.servers import script
from tests.solver.networks import at_load, loaded


def run(*arguments):
    command = [script("bandplan"), "solve", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, snapshot = tmp_path_factory.mktemp("snapshots"), loaded(0, 4, 0.6)
    (folder / "[red]calm.json").write_text(snapshot.to_json(), "utf-16")
    (folder / "busy.json").write_text(at_load(snapshot, 1.5).to_json(), "utf-8-sig")
    return folder / "[red]calm.json", folder / "busy.json"


def test_json_is_one_plan_a_line_and_overload_is_an_answer(files):
    result = run(*files, "--scheme", "Conservative", "--blocks", 10, "--weight", "c1=2", "--json")
    calm, busy = map(json.loads, result.stdout.splitlines())
    assert (result.returncode, calm["status"], busy["status"]) == (0, "optimal", "overloaded")
    assert calm["lower_bound_s"] == pytest.approx(calm["weighted_delay_s"])
    assert (busy["delay_s"], busy["mask_delay_s"], len(busy["masks"]["c0"])) == (None, None, 10)


def test_the_table_shows_verdict_cells_and_band(files):
    text = run(*files).stdout
    assert "[red]calm.json: 4 cells, refined, feasible" in text
    assert "Falling short: c" in text
    assert sum(line.startswith("c0 ") and "█" in line for line in text.splitlines()) == 2


def test_a_config_gives_carrier_and_limits(files, tmp_path):
    config = tmp_path / "controller.yaml"
    config.write_text(
        "carrier: {standard: lte, bandwidth_hz: 20e6}\ncells: {c0: {forbidden_blocks: [0-4]}}\n"
    )
    plan = json.loads(run(files[0], "--config", config, "--json").stdout)
    assert plan["prbs"]["c0"][0][0] >= 20


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        (None, ["--scheme", "refind"], "did you mean refined?"),
        (None, ["--weight", "c9=2"], 'no snapshot has a cell "c9"'),
        (None, ["--blocks", "0"], "1 to 1024"),
        (
            '{"v": 1, "bandwidth_hz": 20e6, "reports": [{"cell": "a"}]}',
            [],
            "reports[0].arrival_rate",
        ),
        ('{"v": 2}', [], "version 2 is unknown"),
        ("{\n  'v': 1}", [], "line 2"),
    ],
)
def test_bad_input_exits_with_2_and_says_why(files, tmp_path, text, flags, words):
    (tmp_path / "bad.json").write_text(text or "")
    result = run(files[0], *([tmp_path / "bad.json"] if text else []), *flags)
    assert (result.returncode, result.stdout) == (2, "")
    assert words in result.stderr
