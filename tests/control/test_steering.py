"""The loop's handover offsets, on radios that hand users over by A3, and fail as a test says."""

import random
from dataclasses import replace
from itertools import pairwise, permutations

import pytest

from controller import Carrier, Report, Settings, Solver
from controller.control.inbox import Inbox
from controller.control.planner import Planner
from controller.control.policy import Policy, Setup
from controller.protocol.cell import CellState
from controller.recording.replay import replay
from controller.recording.segments import Recorder, read_recording
from tests.solver.test_handover import NO_USERS, hot, sinr_db, users_of

HYSTERESIS_DB = 1.0
DWELL = 3  # periods


def setup(dry_run=False, **settings):
    given = {"max_handover_offset_db": 6, "min_control_sinr_db": -9} | settings
    return Setup(
        carrier=Carrier(20e6, 8),
        settings=Settings(handover_hysteresis_db=HYSTERESIS_DB, **given),
        policy=Policy(handover_dwell_s=5 * DWELL),
        dry_run=dry_run,
    )


class Air:
    """A macro and three picos. After each radio's switch it checks that nobody can ping-pong."""

    def __init__(self, config=None, load=1.1):
        reports = hot(3, load)
        self.users = [[home, *rest] for home, *rest in users_of(reports)]
        self.cells = [report.cell for report in reports]
        self.used, self.commands, self.sent = {}, {}, []
        self.old, self.silent, self.deaf, self.traffic, self.now_s = set(), set(), set(), 1.0, 0.0
        self.hysteresis_db, self.floor_rise_db = HYSTERESIS_DB, 0
        self.restart(config or setup())

    def restart(self, config, plan=None, commands=None):
        self.inbox, self.planner = Inbox(config, self.now_s), Planner(Solver())
        self.planner.resume(plan, commands or {}, self.now_s)
        self.inbox.expect(commands or (), self.now_s)

    def table(self, cell):
        used = self.used.get(cell)
        return (used.neighbour_offsets_db or {}) if used and cell not in self.old else {}

    def own_db(self, cell):
        return (self.used[cell].handover_offset_db or 0.0) if cell in self.used else 0.0

    @property
    def offsets_db(self):
        return {cell: self.own_db(cell) for cell in self.cells}

    def run(self, periods):
        return [self.period() for _ in range(periods)]

    def period(self):
        self.now_s += 5
        for cell in sorted(set(self.cells) - self.silent):
            self.inbox.add_state(cell, self.state(cell), self.now_s)
            self.sent.append((self.now_s, self.report(cell)))
            self.inbox.add_report(self.sent[-1][1], self.now_s)
        decision = self.planner.decide(self.inbox.view(self.now_s), least_plan_id=int(self.now_s))
        self.inbox.expect_handovers(decision.handed_over)
        self.commands |= decision.commands
        for cell in sorted(self.commands.keys() - self.silent - self.deaf):
            self.used[cell] = self.commands[cell]
            for other, offset_db in self.table(cell).items():
                assert offset_db + self.table(other).get(cell, 0) <= 0
            self.hand_over()
        return decision

    def hand_over(self):
        for user in self.users * 3:
            cell, _, floor_dbm, levels = user
            table = {**self.table(cell), cell: self.hysteresis_db}
            user[0] = max(levels, key=lambda c: (levels[c] + table.get(c, 0), c == cell))
            if levels[user[0]] < levels[cell]:
                least_db = self.inbox.setup.settings.min_control_sinr_db
                assert sinr_db(user[0], floor_dbm, levels) >= least_db

    def state(self, cell):
        fields = (
            self.used[cell].model_dump(include={"plan_id", "mask"}) if cell in self.used else {}
        )
        offset_db = None if cell in self.old else self.own_db(cell)
        return CellState(online=True, handover_offset_db=offset_db, **fields)

    def report(self, cell):
        groups = [
            {
                "weight": rate,
                "signal_dbm": levels[cell],
                "floor_dbm": floor_dbm + self.floor_rise_db * (cell != "macro-1"),
                "neighbours": {other: dbm for other, dbm in levels.items() if other != cell},
            }
            for serving, rate, floor_dbm, levels in self.users
            if serving == cell
        ]
        return Report(
            cell=cell,
            arrival_rate=self.traffic * sum(group["weight"] for group in groups),
            packet_bits=1e6,
            interval_s=5,
            handover_offset_db=None if cell in self.old else self.own_db(cell) or None,
            **({"users": groups, "per_user": True} if groups else {"efficiency": NO_USERS}),
        )

    def is_settled(self):
        """Every cell holds the differences to its neighbours."""
        offsets_db = self.offsets_db
        return all(
            self.table(cell).get(other, 0) == offsets_db[other] - offsets_db[cell]
            for pico in self.cells[1:]
            for cell, other in permutations(["macro-1", pico])
        )


def steps(decisions):
    return [k for k, decision in enumerate(decisions) if decision.stepped]


@pytest.mark.parametrize("scheme", ["refined", "full-reuse"])
def test_offsets_walk_to_a_gain_in_small_steps_and_stay(scheme):
    air = Air(setup(scheme=scheme))
    decisions = air.run(40)
    assert steps(decisions) and steps(decisions)[0] >= DWELL and steps(decisions)[-1] < 28
    assert all(later - earlier >= DWELL for earlier, later in pairwise(steps(decisions)))
    for earlier, later in pairwise(d.plan.handover_offsets_db for d in decisions):
        assert max(abs(later[cell] - earlier[cell]) for cell in later) <= 2
        assert max(later.values()) - min(later.values()) <= 6
    assert air.is_settled() and air.offsets_db == decisions[-1].plan.handover_offsets_db
    assert decisions[-1].delay_s < 0.8 * (decisions[1].delay_s or 1e9)
    assert scheme == "refined" or {c.mask for c in air.commands.values()} == {"1" * 8}


def test_the_reason_says_what_moves_and_the_estimate_expects_it():
    air = Air()
    before = air.report("macro-1").arrival_rate
    decision = next(one for one in (air.period() for _ in range(20)) if one.handed_over)
    lost = before - air.report("macro-1").arrival_rate
    assert lost > 0 and decision.handed_over["macro-1"] == pytest.approx(-lost, rel=0.01)
    largest = decision.plan.handovers[0]
    assert (
        f"{largest.bits_per_s / 1e6:.3g} Mbit/s from macro-1 to {largest.target}" in decision.reason
    )
    after = air.period()
    assert after.cells["macro-1"].demand == pytest.approx(before - lost, rel=0.01)
    assert "traffic" not in after.reason


def test_offsets_go_back_to_0_when_no_longer_needed():
    air = Air()
    air.run(20)
    assert any(air.offsets_db.values())
    air.traffic = 0.02
    decisions = air.run(30)
    assert not any(air.offsets_db.values()) and air.is_settled() and steps(decisions)[-1] < 24


def test_radios_with_more_hysteresis_than_declared_do_not_keep_the_offsets_swinging():
    air = Air(setup(scheme="full-reuse", max_handover_offset_db=3))
    air.hysteresis_db = 4
    swings = steps(air.run(150))
    assert swings and len([k for k in swings if k >= 50]) <= 4


def test_users_who_were_let_go_are_not_soon_sent_out_again():
    air = Air(setup(scheme="full-reuse", min_control_sinr_db=-4))
    air.run(20)
    reached_db = dict(air.table("macro-1"))
    air.floor_rise_db = 5
    assert any("control channel" in decision.reason for decision in air.run(4 * DWELL + 4))
    air.floor_rise_db, lowered_db = 0, dict(air.table("macro-1"))
    air.run(20 * DWELL)
    assert air.table("macro-1") == lowered_db != reached_db
    air.run(20 * DWELL)
    assert air.table("macro-1") == reached_db


def test_turning_them_off_takes_them_back_without_waiting():
    air = Air()
    air.run(20)
    air.inbox.setup = setup(max_handover_offset_db=0)
    decisions = air.run(9)
    assert not any(air.offsets_db.values()) and air.is_settled()
    assert "to keep to the config" in decisions[steps(decisions)[0]].reason
    assert decisions[-1].cells["macro-1"].handover_offset_db is None


def test_a_pin_is_reached_and_the_others_plan_around_it():
    air = Air(setup(handover_limits_db={"macro-1": (0, 0), "pico-1": (3, 3)}))
    air.run(25)
    found = air.offsets_db
    assert (found["macro-1"], found["pico-1"]) == (0, 3) and air.is_settled()
    assert found["pico-2"] > 0 or found["pico-3"] > 0


@pytest.mark.parametrize("trouble", ["old", "silent", "deaf"])
def test_a_cell_that_cannot_follow_keeps_its_offset_and_its_users(trouble):
    air = Air()
    air.period()
    getattr(air, trouble).add("pico-2")
    own = air.report("pico-2").users
    decision = air.run(30)[-1]
    assert decision.plan.handover_offsets_db["pico-2"] == 0
    assert air.report("pico-2").users == own
    assert any(air.offsets_db.values())


def test_nobody_is_sent_to_a_silent_cell_which_may_have_fallen_back():
    air = Air()
    air.run(20)
    pico = max(air.table("macro-1"), key=air.table("macro-1").get)
    held_db = air.own_db(pico)
    air.silent.add(pico)
    decision = air.run(6)[-1]
    assert air.table("macro-1")[pico] <= 0 and decision.plan.handover_offsets_db[pico] == held_db
    air.silent.clear()
    air.run(20)
    assert air.is_settled() and air.table("macro-1")[pico] > 0


@pytest.mark.parametrize("retained", [True, False])
def test_a_controller_that_takes_over_leaves_the_offsets_as_they_are(retained):
    air = Air()
    last = air.run(30)[-1]
    offsets_db, users = air.offsets_db, [user[0] for user in air.users]
    air.restart(setup(), *((last.plan, last.commands) if retained else ()))
    for _ in range(DWELL):
        air.period()
        assert air.offsets_db == offsets_db and air.is_settled()
    assert [user[0] for user in air.users] == users


def test_a_dry_run_says_what_it_would_move_and_going_live_starts_from_the_air():
    air = Air(setup(dry_run=True))
    decisions = air.run(25)
    assert not air.commands and not any(decision.handed_over for decision in decisions)
    assert "would step the handover offsets" in decisions[steps(decisions)[0]].reason
    assert steps(decisions)[-1] < 20 and decisions[-1].plan.handovers
    air.inbox.setup = setup()
    air.period()
    assert not any(air.offsets_db.values())


def test_a_replay_takes_the_same_steps(tmp_path):
    air = Air(setup(handover_limits_db={"macro-1": (-2, 0)}))
    recorder, decisions = Recorder(tmp_path, 1 << 24), []
    for _ in range(16):
        decisions.append(air.period())
        for t_s, report in air.sent[-len(air.cells) :]:
            recorder.add(report, t_s)
        recorder.write(recorder.end_period(air.inbox.setup, air.now_s))
    periods = list(read_recording(tmp_path, pytest.fail))
    assert periods[0].setup == air.inbox.setup
    again = [decision for _, decision in replay(periods)]
    assert steps(again) == steps(decisions) != []
    assert again[-1].plan.handover_offsets_db == decisions[-1].plan.handover_offsets_db


def test_no_order_of_faults_lets_a_user_ping_pong():
    assert sum(map(steps_under_faults, range(3))) > 10


def steps_under_faults(seed):
    rng, air, moved = random.Random(seed), Air(setup(scheme="full-reuse")), 0
    for _ in range(40):
        air.deaf = {cell for cell in air.cells if rng.random() < 0.2}
        air.silent = {cell for cell in air.cells if rng.random() < 0.1}
        air.traffic = rng.choice([0.05, 1, 1, 1])
        decisions = air.run(rng.choice([1, 2, 5]))
        moved += len(steps(decisions))
        if rng.random() < 0.15:
            most_db = rng.choice([0, 4, 9, 9])
            config = air.inbox.setup
            config = replace(
                config, settings=replace(config.settings, max_handover_offset_db=most_db)
            )
            air.restart(config, decisions[-1].plan, air.commands)
    return moved
