import gzip
import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

from benchmarks.full_city import SETUP, FullCity
from controller.control import knowledge
from controller.control.offline import OfflineLoop
from controller.control.policy import Policy
from controller.model import merging
from controller.protocol.errors import InputError
from controller.protocol.parse import parse
from controller.protocol.report import Report
from controller.recording.replay import replay
from controller.recording.segments import Recorder, read_recording
from tests.control.cells import report, setup
from tests.servers import script

SAMPLE = Path(__file__).parents[1] / "compat" / "samples" / "recording-v1.jsonl"
START_S = 1.8e9


def record(folder, periods=40, max_bytes=10**6, config=None, start_s=START_S):
    """Record as the daemon does, and return the live decisions."""
    config = config or setup(settings={"forbidden": {"a": frozenset({3})}, "weights": {"b": 2.0}})
    random = np.random.default_rng(0)
    recorder, loop, decisions = Recorder(folder, max_bytes, start_s), OfflineLoop(config), []
    for k in range(1, periods + 1):
        for cell, rate in {"a": 60 if k % 20 > 10 else 10, "b": 25}.items():
            sent = report(cell, random.poisson(rate * 5) / 5, interval_s=5, boot="x", seq=k)
            loop.inbox.add_report(sent, 5.0 * k - 1)
            recorder.add(sent, 5.0 * k - 1)
        recorder.write(recorder.end_period(config, 5.0 * k))
        decisions.append(loop.period(5.0 * k))
        assert sum(path.stat().st_size for path in folder.iterdir()) <= max_bytes
    return decisions


def read(path):
    return list(read_recording(path, pytest.fail))


def bandplan(*arguments):
    command = [script("bandplan"), "replay", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_a_replay_makes_the_same_decisions(tmp_path):
    live = record(tmp_path)
    again = [decision for _, decision in replay(read(tmp_path))]
    assert [(d.reason, d.commands) for d in again] == [(d.reason, d.commands) for d in live]
    assert sum(bool(d.retuned) for d in live) >= 3


def test_disk_use_is_bounded_and_the_newest_periods_are_kept(tmp_path):
    record(tmp_path, periods=200, max_bytes=16_000)
    ends = [period.end_s - START_S for period in read(tmp_path)]
    assert 30 < len(ends) < 200
    assert ends == [1000 - 5 * k for k in reversed(range(len(ends)))]


def test_a_lower_limit_holds_from_the_next_write_and_spares_other_files(tmp_path):
    record(tmp_path, periods=100)
    (tmp_path / "notes.txt").write_text("")
    record(tmp_path, periods=1, max_bytes=4000)
    assert (tmp_path / "notes.txt").exists()


def test_a_crash_costs_the_last_period_only(tmp_path):
    record(tmp_path, periods=10)
    (segment,) = tmp_path.iterdir()
    segment.write_bytes(segment.read_bytes()[:-40])
    record(tmp_path, periods=3, start_s=START_S + 100)
    warnings = []
    assert len(list(read_recording(tmp_path, warnings.append))) == 9 + 3
    assert [segment.name in warning for warning in warnings] == [True]


def test_a_clock_set_back_between_runs_silences_no_cell(tmp_path):
    record(tmp_path, periods=10)
    record(tmp_path, periods=10, start_s=START_S - 86400)
    decisions = [decision for _, decision in replay(read(tmp_path))]
    assert len(decisions) == 20
    assert all(cell.report_age_s >= 0 for d in decisions for cell in d.cells.values())


def test_a_reload_is_replayed(tmp_path):
    recorder = Recorder(tmp_path, 10**6)
    configs = [setup(), setup("refined", policy=Policy(min_gain=0.5), allowed=frozenset("a"))]
    for k, config in enumerate(configs):
        recorder.write(recorder.end_period(config, k))
    assert [period.setup for period in read(tmp_path)] == configs


@pytest.mark.parametrize(("period_s", "decisions"), [(20, 10), (2.5, 79)])
def test_a_replay_can_have_another_period(tmp_path, period_s, decisions):
    record(tmp_path)
    times = [t_s for t_s, _ in replay(read(tmp_path), lambda _: setup(period_s=period_s))]
    assert np.diff(times).tolist() == [period_s] * (decisions - 1)


def test_the_command_replays_under_other_settings(tmp_path):
    record(tmp_path / "kept", periods=15)
    config = tmp_path / "other.yaml"
    config.write_text("carrier: {blocks: 8}\n")
    done = bandplan(tmp_path / "kept", "--config", config, "--scheme", "full-reuse", "--json")
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    assert len(lines) == 15
    assert lines[0]["plan"]["masks"] == {"a": "1" * 8, "b": "1" * 8}
    assert "15 periods: " in bandplan(tmp_path / "kept").stdout


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"cell,rate\n", ":1: line 1, column 1: not JSON"),
        (b'{"t_s": 1}\n', "not a recording"),
        (b'{"v": 2, "t_s": 1, "setup": {}}\n', "version 2 is unknown"),
        (gzip.compress(b'{"t_s": 1, "setup": {"settings": 3}}\n', mtime=0), "setup is damaged"),
        (None, "No such file"),
    ],
)
def test_what_is_no_recording_is_refused(tmp_path, content, complaint):
    path = tmp_path / "file"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=complaint):
        read(path)


def test_the_first_release_s_format_still_opens():
    periods = read(SAMPLE)
    assert [len(period.reports) for period in periods] == [2, 2]
    assert periods[0].setup.settings.forbidden == {"a": frozenset({3})}
    assert [set(decision.commands) for _, decision in replay(periods)] == [{"a", "b"}] * 2


def test_a_replay_agrees_when_levels_are_merged_and_read_in_turn(tmp_path, monkeypatch):
    for module, name in ((merging, "_MOST_LINKS"), (merging, "_GROUPS_IN_ALL")):
        monkeypatch.setattr(module, name, 0)
    monkeypatch.setattr(knowledge, "_LINKS_A_SECOND", 300)  # three cells a period
    city, recorder = FullCity(24, groups=24, load=1.2), Recorder(tmp_path, 1 << 24)
    queues, loop, live = city.queues(), OfflineLoop(SETUP), []
    for period in range(1, 5):
        tally = queues.advance(5, city.rates(0))
        reports = [parse(Report, payload) for payload in city.payloads(tally, {}, period)]
        for one in reports:
            recorder.add(one, 5.0 * period)
        recorder.write(recorder.end_period(SETUP, 5.0 * period))
        live.append(loop.period(5.0 * period, reports))
    again = [decision for _, decision in replay(read_recording(tmp_path, pytest.fail))]
    assert "merged" in " ".join(live[-1].plan.notes)
    assert [(d.commands, d.delay_s) for d in again] == [(d.commands, d.delay_s) for d in live]
