"""Handover offsets: to the radio and back, and the samples of the users whom they move."""

import json
import random
import sys
from unittest.mock import AsyncMock

import pytest

from agents.agent import Agent
from agents.config import AgentConfig, Fallback
from agents.follower import Follower, Memory
from agents.levels import RadioWithLevels
from agents.radio import Measurement, RadioError, Tuning
from agents.reporter import Reporter
from controller.protocol.cell import CellPlan
from controller.protocol.errors import InputError
from controller.runtime.yaml_file import parse_yaml
from tests.agents.rig import USERS, FakeRadio, Peer, running
from tests.agents.test_command import conforms, example, process
from tests.servers import eventually, wait_for

# Keeps each neighbour's offset until it is told another, as a real radio does. It has no masks.
RADIO = """
import json, pathlib, sys
line, table = sys.stdin.read(), pathlib.Path("table")
with open("given", "a") as given:
    given.write(line)
held = json.loads(table.read_text()) if table.exists() else {}
table.write_text(json.dumps(held | json.loads(line).get("offsets_by_name_db", {})))
"""


def offsets(own_db, **table_db):
    return {"handover_offset_db": own_db, "neighbour_offsets_db": table_db}


def test_a_program_gets_offsets_by_pci_and_loses_them_again_across_a_crash(broker, tmp_path):
    command = example(tmp_path, broker.port, more="fallback: {after_s: 0.1, mask: '1111'}\n")
    config = tmp_path / "agent.yaml"
    apply = f"[{sys.executable}, -S, radio.py]"
    config.write_text(config.read_text().replace("[./agent-radio.py, apply]", apply))
    (tmp_path / "radio.py").write_text(RADIO)
    saved = tmp_path / "agent-market.json"

    def table_under(plan_id, **fields):
        peer.plan(plan_id, "1111", "market", **fields)
        wait_for(lambda: peer.state_is(online=True, plan_id=plan_id))
        return json.loads((tmp_path / "table").read_text())

    agent = process(command, tmp_path, STATE_DIRECTORY=str(tmp_path))
    with Peer(broker.port) as peer, agent:
        peer.send("controller", {"v": 1, "online": True})
        assert table_under(1) == {} and peer.state_is(handover_offset_db=0)
        assert table_under(2, **offsets(0, library=-2, pier=1)) == {"102": -2, "pier": 1}
        assert table_under(3, **offsets(2, library=-2)) == {"102": -2, "pier": 0}
        wait_for(
            lambda: peer.heard("report")[-1:] and "handover_offset_db" in peer.heard("report")[-1]
        )
        wait_for(lambda: '"plan_id":3' in saved.read_text())
        agent.kill()
        peer.plan(4, "1111", "market", **offsets(2, pier=-2))
        agent.start()
        assert table_under(4, **offsets(2, pier=-2)) == {"102": 0, "pier": -2}
        assert peer.state_is(handover_offset_db=2)
        peer.send("controller", {"v": 1, "online": False})
        wait_for(lambda: peer.state_is(online=True, plan_id=None, handover_offset_db=0))
    assert json.loads((tmp_path / "table").read_text()) == {"102": 0, "pier": 0}
    given = (tmp_path / "given").read_text().splitlines()
    assert '{"v":1,"plan_id":1,"mask":"1111","power_offset_db":0.0,"prbs":null}' in given
    assert json.loads(given[-1]).items() >= offsets(0, pier=0).items()
    for line in given:
        conforms(json.loads(line), "tuning")


async def test_a_new_table_alone_is_a_retuning_and_is_confirmed_only_by_the_radio(broker):
    radio, tables = FakeRadio(), []

    async def measure():
        tables.append(len(radio.tunings))
        return Measurement(arrival_rate=5, users=USERS, utilisation=len(set(tables[-2:])) / 2)

    radio.measure = measure
    config = AgentConfig(cell="a", period_s=0.02, mqtt={"port": broker.port})
    with Peer(broker.port) as peer:
        async with running(Agent(config, radio)):
            peer.plan(1, "1111")
            await eventually(lambda: peer.state_is(plan_id=1) and peer.heard("report"))
            radio.faults["apply"] = RadioError("busy")
            peer.plan(2, "1111", **offsets(0, b=-1, c=-1))
            await eventually(lambda: peer.state_is(plan_id=1, refused_plan_id=2))
            radio.faults.clear()
            peer.plan(3, "1111", **offsets(0, b=-1))
            await eventually(lambda: peer.state_is(plan_id=3))
            enough = len(peer.heard("report")) + 3
            await eventually(lambda: len(peer.heard("report")) > enough)
    assert radio.tunings[-1].neighbour_offsets_db == {"b": -1, "c": 0}, "it may have got half way"
    assert {report.get("utilisation") for report in peer.heard("report")} == {0.5, None}
    assert not any("handover_offset_db" in report for report in peer.heard("report"))


@pytest.mark.parametrize(
    ("radio", "sets"),
    [
        ("{}", True),
        ("{handover_offsets: false}", False),
        ("{driver: scope, options: {directory: x}}", False),
        ("{driver: ocudu, options: {url: 'ws://127.0.0.1:1'}}", False),
        ("{driver: ocudu, options: {url: 'ws://127.0.0.1:1'}, apply: [x]}", True),
    ],
)
def test_the_state_says_whether_the_radio_sets_offsets(radio, sets):
    config = parse_yaml(AgentConfig, f"cell: a\nradio: {radio}", "agent.yaml")
    assert ("handover_offset_db" in Agent(config, FakeRadio()).state.to_json()) == sets


def test_a_driver_cannot_be_told_that_it_does():
    text = "cell: a\nradio: {driver: scope, options: {directory: x}, handover_offsets: true}"
    with pytest.raises(InputError, match=r":2: radio.handover_offsets: got true.*; remove it"):
        parse_yaml(AgentConfig, text, "agent.yaml")


def given(cell, plan_id, **fields):
    cell.offer(CellPlan(plan_id=plan_id, mask="11", **fields), 0, 0, retained=False)
    tuning = cell.due(0)
    spelt_out = cell.spelt_out(tuning)
    cell.applied(tuning, 0)
    return spelt_out


def test_a_radio_that_sets_none_is_shown_none_and_confirms_none():
    cell = Follower(None, 0, Memory(), sets_offsets=False)
    assert given(cell, 1, **offsets(0, b=0)) == given(Follower(None, 0, Memory()), 1)
    with pytest.raises(RadioError, match="sets no handover offsets"):
        given(cell, 2, **offsets(0, b=1))


def test_a_plan_with_no_offsets_takes_them_away_once():
    cell = Follower(Fallback(after_s=9, mask="11"), 0, Memory())
    given(cell, 1, **offsets(3, b=-3))
    assert Follower(None, 0, cell.memory).state().handover_offset_db == 3
    assert given(cell, 2).model_dump().items() >= offsets(0, b=0).items()
    assert given(cell, 3).neighbour_offsets_db is None


def test_a_radio_that_has_lost_its_offsets_gets_them_again():
    cell = Follower(None, 0, Memory())
    sent = given(cell, 1, **offsets(3, b=-3))
    cell.read_back(None, 1, 3.0)
    assert cell.due(1) is None
    cell.read_back(None, 2, 0.0)
    assert (cell.state().plan_id, cell.state().handover_offset_db) == (None, 0)
    assert "reads back 0 dB" in cell.state().error and cell.due(2) == sent
    cell.applied(sent, 2)
    cell.read_back(None, 3, 3.0)
    assert (cell.state().plan_id, cell.state().handover_offset_db) == (1, 3)


class Cell:
    """Users are known by their level, and have a neighbour so many dB above it."""

    def __init__(self, noise_db=0.0):
        self._reporter = Reporter(AgentConfig(cell="a", handover_hysteresis_db=1), "x")
        self._random, self._noise_db, self._now_s = random.Random(1), noise_db, 0

    def report(self, users, offset_db=0):
        samples = [
            {
                "rsrp_dbm": level,
                "neighbours": {"b": level + round(self._random.gauss(above, self._noise_db))},
                "weight": weight,
            }
            for level, above, weight in users
        ]
        self._now_s += 5
        measurement = Measurement(arrival_rate=len(users), samples=samples)
        return self._reporter.report(
            measurement, self._now_s, neighbour_offsets_db={"b": offset_db}
        )

    def parts(self, users, offset_db=0):
        groups, parts = self.report(users, offset_db).users, {}
        for group in groups:
            part = group.weight / sum(group.weight for group in groups)
            parts[group.signal_dbm] = parts.get(group.signal_dbm, 0) + part
        return parts


INNER, EDGE = (-70, -20, 1), (-80, -5, 1)


def test_users_who_were_handed_over_leave_the_pool_though_noise_hid_them():
    cell, leaver, earlier = Cell(noise_db=1.4), (-90, -1, 6), (-60, -30, 13)
    for _ in range(13):
        cell.parts([INNER, EDGE, leaver])
    cell.parts([INNER, EDGE, leaver, earlier])
    for _ in range(3):
        parts = cell.parts([INNER, EDGE], 3)
        assert parts == pytest.approx({-70: 1 / 3, -80: 1 / 3, -60: 1 / 3}, abs=0.05)


def test_a_leaver_s_last_sample_is_dropped_but_one_who_stays_on_is_the_cell_s_load():
    cell, users = Cell(), [INNER, (-85, -2, 1), (-90, -1, 1)]
    assert [set(cell.parts(users, offset_db)) for offset_db in (0, 3, 3)] == [
        {-70, -85, -90},
        {-70, -85},
        {-70, -85, -90},
    ]


@pytest.mark.parametrize("late", [0, 1, 2])
def test_new_users_have_their_true_part_by_their_second_report(late):
    cell = Cell(noise_db=1.4)
    for offset_db in [0] * 15 + [-3] * late:
        cell.parts([INNER, EDGE], offset_db)
    reports = [cell.parts([INNER, EDGE, (-90, 1, 6)], -3) for _ in range(30)]
    for parts in reports[1:]:
        assert parts == pytest.approx({-70: 1 / 8, -80: 1 / 8, -90: 6 / 8}, abs=0.05)


def test_a_cell_that_gave_all_its_users_away_reports_and_takes_new_ones():
    cell = Cell()
    cell.report([(-90, -1, 1)])
    for _ in range(2):
        empty = json.loads(cell.report([], 3).to_json())
        assert (empty["arrival_rate"], empty["efficiency"]) == (0, [{"with": [], "bps_hz": 1}])
    assert cell.parts([INNER], 3) == {-70: 1}


async def test_users_from_a_file_go_where_the_offsets_send_them(tmp_path):
    def report(cell, rate, *users):
        groups = [{"signal_dbm": dbm, "floor_dbm": -120, "neighbours": n} for dbm, n in users]
        return {"cell": cell, "arrival_rate": rate, "packet_bits": 1e4, "users": groups}

    a = report("a", 2, (-70, {"b": -90}), (-80, {"c": -81}))
    b = report("b", 9, (-60, {"a": -62}), (-65, {"a": -68.5}), (-75, {"a": -77, "c": -78}))
    c = report("c", 1, (-50, {}))
    (tmp_path / "levels.json").write_text(
        json.dumps({"v": 1, "bandwidth_hz": 1e7, "reports": [a, b, c]})
    )
    bare = FakeRadio()
    bare.measure = AsyncMock(return_value=Measurement(arrival_rate=1))
    radio = RadioWithLevels(bare, tmp_path / "levels.json", "a", hysteresis_db=1)

    async def users_under(**table_db):
        await radio.apply(Tuning(mask="1", neighbour_offsets_db=table_db))
        users = (await radio.measure()).users
        return [(u.signal_dbm, u.neighbours, round(u.weight / users[0].weight)) for u in users]

    assert await users_under(b=-4, c=3) == [(-70, {"b": -90}, 1), (-62, {"b": -60}, 3)]
    assert await users_under(b=0, c=0) == [(-70, {"b": -90}, 1), (-80, {"c": -81}, 1)]
