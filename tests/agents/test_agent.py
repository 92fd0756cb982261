"""The agent in this process, on a real broker."""

import asyncio
import contextlib
import signal
import time

import pytest

from agents.agent import Agent
from agents.config import AgentConfig
from agents.process import serve
from agents.radio import Measurement
from tests.agents.rig import USERS, FakeRadio, Peer, running
from tests.servers import eventually


@pytest.fixture
def peer(broker):
    with Peer(broker.port) as connected:
        yield connected


@pytest.fixture
def radio():
    return FakeRadio()


def agent(broker, radio, timeout_s=30, **keys):
    usual = {"cell": "a", "period_s": 0.05, "mqtt": {"port": broker.port}}
    return Agent(
        AgentConfig.model_validate({**usual, "radio": {"timeout_s": timeout_s}, **keys}), radio
    )


async def more_reports(peer, count=3):
    enough = len(peer.heard("report")) + count
    await eventually(lambda: len(peer.heard("report")) >= enough)


async def test_it_reports_obeys_and_says_goodbye_with_its_mask(broker, peer, radio):
    async with running(agent(broker, radio, position={"lat": 48.2, "lon": 11.3})):
        await more_reports(peer)
        peer.plan(5, "1100", power_offset_db=2.5, prbs=[[0, 7]], field_of_the_future=1)
        await eventually(lambda: peer.state_is(plan_id=5, mask="1100", power_offset_db=2.5))
    await eventually(lambda: peer.state_is(online=False, plan_id=5, mask="1100"))
    assert [(t.power_offset_db, t.prbs) for t in radio.tunings] == [(2.5, ((0, 7),))]
    reports = peer.heard("report")
    assert reports[0]["position"].items() >= {"lat": 48.2, "lon": 11.3}.items()
    assert [r["seq"] for r in reports] == sorted({r["seq"] for r in reports})
    assert "power_offset_db" not in reports[-1], "nominal levels must not be corrected"


async def test_utilisation_is_never_reported_under_a_mask_that_it_was_not_measured_under(
    broker, peer, radio
):
    in_force = []

    async def measure():
        mask = radio.masks[-1] if radio.masks else "1111"
        in_force.append(mask)
        mixed = len(set(in_force[-2:])) > 1
        busy = 0.99 if mixed else 1 / mask.count("1")
        return Measurement(arrival_rate=5, users=USERS, utilisation=busy, mask=mask)

    radio.measure = measure
    async with running(agent(broker, radio)):
        await more_reports(peer)
        peer.plan(5, "1100")
        await eventually(lambda: peer.heard("report")[-1].get("mask") == "1100")
    told = {(r.get("mask"), r.get("utilisation")) for r in peer.heard("report")}
    assert told - {(None, None)} == {("1111", 0.25), ("1100", 0.5)}


async def test_only_new_and_sound_plans_reach_the_radio(broker, peer, radio):
    peer.plan(5, "1100")
    async with running(agent(broker, radio)):
        await eventually(lambda: peer.state_is(plan_id=5))
        peer.plan(5, "0110")
        peer.plan(4, "0110")
        peer.plan(99, "0000")
        peer.plan(99, "0110", v=2)
        for junk in (b"", b"\xff", b"[" * 5000, b'{"plan_id": 99}'):
            peer.send("cells/a/plan", junk)
        peer.plan(6, "0011")
        await eventually(lambda: peer.state_is(plan_id=6))
    assert radio.masks == ["1100", "0011"]


async def test_it_waits_for_the_switch_but_not_for_a_wrong_clock(broker, peer, radio):
    async with running(agent(broker, radio)):
        switch_at_s = time.time() + 0.5
        peer.plan(1, "1100", switch_at_s=switch_at_s, switch_within_s=30)
        await eventually(lambda: radio.masks)
        assert time.time() >= switch_at_s - 0.01
        peer.plan(2, "0011", switch_at_s=time.time() + 86400, switch_within_s=0.2)
        await eventually(lambda: peer.state_is(plan_id=2), patience_s=30)


async def test_a_clock_set_back_during_the_wait_delays_nothing(broker, peer, radio, monkeypatch):
    wall, reads = time.time, []

    class Jumping:
        monotonic = staticmethod(time.monotonic)

        @staticmethod
        def time():
            reads.append(1)
            return wall() - (86400 if len(reads) > 1 else 0)

    monkeypatch.setattr("agents.agent.time", Jumping)
    async with running(agent(broker, radio)):
        peer.plan(1, "1100", switch_at_s=wall() + 0.5, switch_within_s=60)
        await eventually(lambda: peer.state_is(plan_id=1), patience_s=30)
        await more_reports(peer)


async def test_a_refusal_is_published_beside_the_mask_that_stands(broker, peer, radio):
    peer.plan(1, "1100")
    async with running(agent(broker, radio)):
        await eventually(lambda: peer.state_is(plan_id=1))
        peer.plan(2, "1010")
        error = "apply: takes one range only"
        await eventually(lambda: peer.state_is(mask="1100", refused_plan_id=2, error=error))


@pytest.mark.parametrize(("fault", "said"), [("hang", "no answer"), (KeyError("x"), "KeyError")])
async def test_a_broken_driver_stalls_nothing_and_is_tried_again(broker, peer, radio, fault, said):
    radio.faults = {"apply": fault}
    async with running(agent(broker, radio, timeout_s=0.2)) as cell:
        peer.plan(1, "1100")
        await eventually(lambda: peer.state_is(refused_plan_id=1))
        assert said in cell.state.error
        await more_reports(peer)
        radio.faults = {"measure": fault}
        await eventually(lambda: peer.state_is(plan_id=1, error=None))
        radio.faults = {}
        await more_reports(peer)
        assert not cell.stalled


async def test_it_holds_its_mask_while_the_broker_is_away_and_tells_it_anew(broker, radio):
    broker.kill()
    async with running(agent(broker, radio)) as cell:
        await asyncio.to_thread(broker.start)
        with Peer(broker.port) as peer:
            peer.plan(1, "1100")
            await eventually(lambda: peer.state_is(plan_id=1))
        broker.kill()
        await eventually(lambda: not cell.connected)
        await asyncio.to_thread(broker.start)
        with Peer(broker.port) as peer:
            await eventually(lambda: peer.state_is(online=True, plan_id=1, mask="1100"))
            await more_reports(peer)
    assert radio.masks == ["1100"]


@pytest.mark.parametrize("loss", ["will", "broker killed", "broker frozen"])
async def test_it_falls_back_and_returns_with_the_controller(broker, radio, loss):
    keys = {
        "fallback": {"after_s": 0.3, "mask": "0001"},
        "mqtt": {"port": broker.port, "keepalive_s": 1 if loss == "broker frozen" else 30},
    }
    async with running(agent(broker, radio, **keys)) as cell:
        with Peer(broker.port) as peer:
            peer.send("controller", {"online": True})
            peer.plan(1, "1100")
            await eventually(lambda: peer.state_is(plan_id=1))
            if loss == "will":
                peer.send("controller", {"online": False})
                await eventually(lambda: peer.state_is(online=True, plan_id=None, mask="0001"))
        if loss != "will":
            broker.freeze() if loss == "broker frozen" else broker.kill()
        await eventually(lambda: cell.state.mask == "0001")
        broker.kill()
        await asyncio.to_thread(broker.start)
        with Peer(broker.port) as peer:
            peer.send("controller", {"online": True})
            await eventually(lambda: peer.state_is(plan_id=1, mask="1100"))


async def test_a_stale_retained_plan_does_not_win_after_a_restart(broker, peer, radio, tmp_path):
    state_file = tmp_path / "state.json"
    peer.plan(9, "1100")
    async with running(agent(broker, FakeRadio(), state_file=state_file)):
        await eventually(state_file.exists)
    peer.plan(8, "0011")
    async with running(agent(broker, radio, state_file=state_file)) as cell:
        await eventually(lambda: cell.connected)
        await more_reports(peer)
    assert radio.masks == ["1100"]


async def test_a_ruined_or_unwritable_state_file_stops_nothing(broker, peer, radio, tmp_path):
    (tmp_path / "state.json").write_text('{"v": 1, "pla')
    (tmp_path / "state.json.new").mkdir()
    async with running(agent(broker, radio, state_file=tmp_path / "state.json")):
        for plan_id in (1, 2):
            peer.plan(plan_id, "1100")
            await eventually(lambda plan_id=plan_id: peer.state_is(plan_id=plan_id))


async def test_the_first_release_s_state_file_is_applied_with_no_broker(broker, radio, request):
    broker.kill()
    sample = request.config.rootpath / "tests/compat/samples/agent-state-v1.json"
    async with running(agent(broker, radio, state_file=sample)) as cell:
        await eventually(lambda: cell.state.plan_id == 1772438400123)
    assert [(t.mask, t.power_offset_db, t.prbs) for t in radio.tunings] == [
        ("110001", 1.5, ((0, 1), (5, 5)))
    ]


async def test_the_watchdog_starves_while_a_driver_ignores_its_timeout(broker, radio, monkeypatch):
    fed, release = [], asyncio.Event()

    async def stubborn():
        while not release.is_set():
            with contextlib.suppress(asyncio.CancelledError):
                await release.wait()
        return await FakeRadio().measure()

    radio.measure = stubborn
    monkeypatch.setattr("agents.agent._GRACE_S", 0)
    monkeypatch.setattr("agents.process._STATUS_EVERY_S", 0.01)
    monkeypatch.setattr("agents.process.Notifier.alive", lambda _: fed.append("fed"))
    monkeypatch.setattr("agents.process._status", lambda _: fed.append("round") or "")
    keys = {"mqtt": {"port": broker.port}, "radio": {"timeout_s": 0.1}}
    serving = asyncio.create_task(serve(AgentConfig(cell="a", **keys), radio))
    try:
        await eventually(lambda: fed[-5:] == ["round"] * 5)
    finally:
        release.set()
    await eventually(lambda: "fed" in fed[-2:])
    signal.raise_signal(signal.SIGTERM)
    await serving
