"""The shipped configs of the stacks' drivers, and `levels`, from the config file on."""

import asyncio
import json
import shutil
from pathlib import Path

import pytest

from agents.levels import RadioWithLevels
from agents.process import first_report, prepare
from agents.radio import Measurement
from controller.protocol.errors import InputError
from tests.agents.rig import USERS, FakeRadio, Peer
from tests.agents.stand_ins import Ocudu, Scope, ocudu_cell
from tests.servers import Process, eventually, free_port, script, wait_for

CONFIG = Path(__file__).parents[2] / "config"
REPORTS = json.loads((CONFIG / "snapshot.json").read_text())["reports"]
[MARKET] = [report["users"] for report in REPORTS if report["cell"] == "market"]


def example(stack, directory, port, url="", more=""):
    shutil.copy(CONFIG / "snapshot.json", directory)
    text = (CONFIG / f"agent-{stack}.yaml").read_text().replace("1883", str(port))
    text = text.replace("/root/radio_code/scope_config", "scope").replace(
        "ws://127.0.0.1:8001", url
    )
    (directory / "agent.yaml").write_text(f"{text}  timeout_s: 30\n{more}period_s: 0.1\n")
    return directory / "agent.yaml"


def agent(path):
    return Process([script("bandplan-agent"), "--config", path], path.with_suffix(".log"))


def test_scope_reports_takes_a_plan_and_mends_a_mask_that_was_overwritten(broker, tmp_path):
    scope, mask = Scope(tmp_path / "scope"), "1111100000000000100000000\n"

    def traffic_is_reported():
        scope.run(1, {1: {"mbps": 1.2, "granted": 2500}})
        return any(report["arrival_rate"] for report in peer.heard("report"))

    with Peer(broker.port) as peer, agent(example("scope", tmp_path, broker.port)) as process:
        wait_for(traffic_is_reported)
        peer.plan(5, mask[:17], cell="market")
        wait_for(lambda: peer.state_is(plan_id=5, mask=mask[:17]))
        assert scope.mask_file.read_text() == mask
        scope.mask_file.write_text("1" * 25 + "\n")
        wait_for(lambda: scope.mask_file.read_text() == mask)
        assert process.stop() == 0
    report = next(report for report in peer.heard("report") if report["arrival_rate"])
    assert (report["arrival_rate"], report["utilisation"]) == pytest.approx((100, 0.2))
    assert (report["users"], report["mask"]) == (MARKET, "1" * 17)


@pytest.mark.parametrize("program", [False, True])
async def test_ocudu_reports_and_refuses_a_plan_or_hands_it_on(broker, tmp_path, program):
    more = "  apply: [tee, tuning.json]\n" * program
    async with Ocudu() as stack:
        path = example("ocudu", tmp_path, broker.port, stack.url, more)
        with Peer(broker.port) as peer, agent(path) as process:
            await eventually(lambda: stack.subscribers)
            async with asyncio.timeout(60):
                while not peer.heard("report"):
                    await stack.period(ocudu_cell({0: (1.2e6, 0)}, used=[51] * 7 + [0] * 3))
                    await asyncio.sleep(0.05)
            peer.plan(5, "1100", cell="market")
            answer = {"plan_id" if program else "refused_plan_id": 5}
            await eventually(lambda: peer.state_is(**answer))
            state = peer.heard("state")[-1]
            assert await asyncio.to_thread(process.stop) == 0
    report = peer.heard("report")[0]
    assert (report["arrival_rate"], report["utilisation"], report["users"]) == (100, 1, MARKET)
    assert "Traceback" not in process.log and "Unclosed" not in process.log
    if program:
        assert json.loads((tmp_path / "tuning.json").read_text())["mask"] == "1100"
    else:
        assert state["mask"] is None
        assert "cannot place PRBs" in state["error"]


async def test_levels_serve_a_program_too(tmp_path):
    shutil.copy(CONFIG / "snapshot.json", tmp_path)
    (tmp_path / "agent.yaml").write_text(
        "cell: market\nlevels: snapshot.json\n"
        """radio: {measure: [echo, '{"arrival_rate": 3, "samples": []}'], apply: [cat]}"""
    )
    report = await first_report(*prepare(tmp_path / "agent.yaml"))
    assert (report.arrival_rate, json.loads(report.to_json())["users"]) == (3, MARKET)


async def test_the_file_s_levels_keep_their_meaning_and_give_way_to_the_radio_s(tmp_path):
    entry = {"cell": "a", "arrival_rate": 9, "packet_bits": 9, "users": MARKET, "per_user": True}
    (tmp_path / "s.json").write_text(json.dumps({"bandwidth_hz": 2e7, "reports": [entry]}))
    inner, given = FakeRadio(), iter([{}, {"users": USERS}, {}])

    async def measure():
        return Measurement(arrival_rate=1, **next(given))

    inner.measure = measure
    radio = RadioWithLevels(inner, tmp_path / "s.json", "a")
    got = [await radio.measure() for _ in range(3)]
    assert [(len(m.users or ()), m.per_user) for m in got] == [
        (len(MARKET), True),
        (1, None),
        (0, None),
    ]


@pytest.mark.parametrize(
    ("stack", "old", "new", "words"),
    [
        ("scope", "cell: market", "cell: markt", 'has no cell "markt"; did you mean market?'),
        ("scope", "snapshot.json", "gone.json", "gone.json: no such file"),
        ("scope", "directory: scope", "directory: .", "name SCOPE's scope_config folder"),
        ("scope", "directory:", "directry:", ":9: radio.options.directry: unknown key; did you"),
        ("scope", "prbs: 50", "prbs: 51", ":10: radio.options.prbs: "),
        ("scope", "timeout_s: 30", "apply: [cat]", "runs no program for this"),
        ("ocudu", "ws://", "", ":9: radio.options.url: is no WebSocket address"),
        ("ocudu", "url:", "#", "radio.options.url: missing"),
        ("ocudu", "downlink_slots:", "#", "radio.options.downlink_slots: missing"),
    ],
)
def test_a_slip_in_the_config_is_named(tmp_path, stack, old, new, words):
    Scope(tmp_path / "scope")
    path = example(stack, tmp_path, free_port(), f"ws://127.0.0.1:{free_port()}")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError) as refusal:
        prepare(path)
    assert words in str(refusal.value)
