import re

import numpy as np
import pytest

from controller.control.offline import OfflineLoop
from controller.control.policy import Policy
from controller.model.carrier import Carrier
from controller.protocol.cell import CellPlan
from controller.protocol.limits import MAX_PLAN_ID
from tests.control.cells import BLOCKS, WHOLE, Rig, blocks, report, setup
from tests.solver.networks import loaded

COUNTED = {"interval_s": 5}


def masks(decision):
    return {cell: command.mask for cell, command in decision.commands.items()}


def overlap(one, other):
    return sum(a == b == "1" for a, b in zip(one, other, strict=True))


def test_nothing_is_planned_before_a_first_report():
    decision = Rig().period()
    assert (decision.action, decision.plan, decision.to_send) == ("waiting", None, ())


def test_first_reports_are_planned_for_at_their_stated_rates():
    decision = Rig(obeying="").period(a=64, b=16)
    # Two M/M/1 queues split the spare 40 packets/s as the roots of their traffic, 8 to 4.
    assert decision.plan.delay_s == pytest.approx((8 + 4) ** 2 / 40 / 80, rel=1e-6)
    assert decision.to_send == ("a", "b")
    assert masks(decision) == decision.plan.masks
    assert {cell.confirmation for cell in decision.cells.values()} == {"unknown"}


def test_reports_sent_once_by_hand_keep_their_plan():
    rig = Rig(obeying="")
    rig.period(a=64)
    rig.periods(15)
    assert overlap(*masks(rig.period(b=16)).values()) == 0
    rig = Rig(obeying="")
    both = rig.period(a=64, b=16)
    for decision in rig.periods(100):
        assert (decision.plan.masks, decision.to_send) == (masks(both), ())


def test_a_client_that_states_no_interval_is_silent_after_three_of_its_usual_gaps():
    rig = Rig(obeying="")
    rig.periods(3, a=1, b=1)
    assert [d.cells["b"].silent for d in rig.periods(4, a=1)] == [False, False, False, True]


def test_the_same_reports_again_need_no_solve_and_send_nothing():
    rig = Rig()
    first, *later = rig.periods(5, a=40, b=20)
    for decision in later:
        assert (decision.action, decision.solved, decision.to_send) == ("kept", None, ())
        assert (decision.plan, decision.plan_is_new) == (first.plan, False)
        assert {cell.confirmation for cell in decision.cells.values()} == {"confirmed"}


def test_a_surge_is_answered_in_its_first_period_and_named():
    rig = Rig()
    rig.periods(30, a=20, b=20, extra=COUNTED)
    decision = rig.period(a=80, b=20, extra=COUNTED)
    assert blocks(decision, "a") * 6 > 80
    assert "traffic at a rose from 20 to 80 Mbit/s" in decision.reason


def test_a_gain_too_small_for_its_retunes_is_left():
    outcomes = {}
    for min_gain in (0.0, 0.2):
        rig = Rig(setup(policy=Policy(min_gain=min_gain)))
        first = rig.period(a=20, b=20)
        outcomes[min_gain] = decision = rig.period(a=30, b=20)
        assert decision.plan.masks == masks(decision)
    assert outcomes[0.0].retuned
    assert masks(outcomes[0.2]) == masks(first)


def test_forecasts_follow_the_traffic_between_solves():
    rig = Rig()
    rig.period(a=20, b=20)
    decision = rig.period(a=21, b=20)
    assert decision.solved is None
    assert decision.cells["a"].forecast.load == pytest.approx(21 / 60)
    assert decision.delay_s == pytest.approx((21 / 39 + 20 / 40) / 41)


def test_a_queue_too_long_for_any_plan_still_wins_band():
    rig = Rig()
    rig.period(a=30, b=30)
    for _ in range(10):
        rig.inbox.add_report(report("a", 30, backlog_packets=1e5), rig.now_s)
        decision = rig.period(b=30)
    assert blocks(decision, "a") >= 13
    assert decision.plan.status != "overloaded"


def test_new_radio_levels_are_planned_for():
    rig = Rig()
    rig.period(a=20, b=20)
    assert masks(rig.period(a=20, b=20, rivals="")) == {"a": WHOLE, "b": WHOLE}


def test_a_queue_counts_as_demand_until_it_has_drained():
    rig = Rig()
    normal = rig.period(a=30, b=30)
    rig.inbox.add_report(report("a", 30, backlog_packets=400), rig.now_s)
    draining = rig.period(b=30)
    assert blocks(draining, "a") == 12  # the best split for 90% of its 60 packets/s, beside 30
    assert "queue at a grew" in draining.reason
    assert blocks(rig.period(a=30, b=30), "a") == blocks(normal, "a")


@pytest.mark.parametrize("scheme", ["conservative", "refined"])
@pytest.mark.parametrize(
    "absurd", [{"arrival_rate": 1e15}, {"backlog_packets": 1e15}, {"packet_bits": 1e15}]
)
def test_absurd_traffic_starves_no_neighbour_and_is_soon_forgotten(scheme, absurd):
    rig = Rig(setup(scheme))
    normal = rig.periods(10, a=30, b=30, extra=COUNTED)[-1]
    for rate in (30, 30, 10, 10, 50, 50):
        rig.inbox.add_report(report("a", 30, **COUNTED | absurd), rig.now_s)
        decision = rig.period(b=rate, extra=COUNTED)
        assert "b" not in decision.plan.short_cells
        assert decision.cells["b"].forecast.load < 1
    decision = rig.periods(2, a=30, b=30, extra=COUNTED)[-1]
    assert decision.plan.status != "overloaded"
    assert abs(blocks(decision, "a") - blocks(normal, "a")) <= 1


def test_a_silent_cell_keeps_its_confirmed_mask_and_is_planned_around():
    rig = Rig()
    first = rig.period(a=30, b=30, extra=COUNTED)
    decision = rig.periods(4, a=5, extra=COUNTED)[-1]
    last = decision.cells["b"].radio_mask
    for decision in rig.periods(3, a=100, extra=COUNTED):
        assert decision.cells["b"].silent
        assert decision.plan.masks["b"] == last != first.commands["b"].mask
        assert "b" not in decision.to_send
        assert "silent b" in decision.reason
    assert not rig.period(a=100, b=5, extra=COUNTED).cells["b"].silent


def test_a_silent_cell_that_confirmed_nothing_is_taken_to_use_the_whole_band():
    rig = Rig(obeying="a")
    first = rig.period(a=1, b=1, extra=COUNTED)
    decision = rig.periods(4, a=1, extra=COUNTED)[-1]
    assert decision.plan.masks["b"] == WHOLE
    assert decision.commands["b"] == first.commands["b"]


def test_a_forgotten_cell_leaves_everything():
    rig = Rig(setup(policy=Policy(forget_after_s=20)))
    rig.period(a=1, b=1, extra=COUNTED)
    decisions = rig.periods(10, a=1, extra=COUNTED)
    assert [d.removed for d in decisions if d.removed] == [("b",)]
    last = decisions[-1]
    assert [*last.cells] == [*last.commands] == [*last.plan.masks] == ["a"]


def refusing_b():
    rig = Rig()
    first = rig.period(a=30, b=30).commands["b"]
    rig.obeying.remove("b")
    asked = rig.period(a=10, b=70).commands["b"]
    assert asked.mask != first.mask
    refusal = {"refused_plan_id": asked.plan_id, "error": "no"}
    rig.state("b", plan_id=first.plan_id, mask=first.mask, **refusal)
    return rig, first, asked


def test_a_refusing_radio_is_planned_around_and_asked_again_without_flapping():
    rig, first, asked = refusing_b()
    decisions = rig.periods(12, a=10, b=70)
    for decision in decisions:
        assert (decision.cells["b"].confirmation, decision.cells["b"].error) == ("refused", "no")
        assert decision.plan.masks["b"] == first.mask
        assert decision.commands["b"].mask == asked.mask
    assert sum("b" in decision.to_send for decision in decisions) == 3
    assert not any(decision.retuned for decision in decisions[1:])

    rig.obeying.add("b")
    decision = rig.periods(6, a=10, b=70)[-1]
    assert decision.cells["b"].confirmation == "confirmed"
    assert decision.plan.status != "overloaded"
    assert decision.plan.masks == masks(decision)


def test_new_limits_give_a_refusing_radio_a_new_offer():
    rig, first, _ = refusing_b()
    rig.periods(2, a=10, b=70)
    rig.inbox.setup = setup(settings={"forbidden": {"b": {0, 19}}})
    decision = rig.period(a=10, b=70)
    offer = decision.commands["b"].mask
    assert offer[0] == offer[19] == "0"
    assert decision.plan.masks["b"] == offer != first.mask
    assert decision.cells["b"].confirmation == "pending"


def test_a_deaf_radio_is_found_out_though_its_command_keeps_changing():
    rig = Rig(setup(policy=Policy(smoothing=False)))
    first = rig.period(a=30, b=30).commands["b"]
    rig.obeying.remove("b")
    decisions = [rig.period(a=80 - rate, b=rate) for rate in (70, 10, 70, 10, 70, 10)]
    seen = [decision.cells["b"].confirmation for decision in decisions]
    assert seen == ["pending"] * 4 + ["unconfirmed"] * 2
    assert decisions[-1].plan.masks["b"] == first.mask


def test_a_radio_that_is_always_one_plan_behind_is_not_called_deaf():
    rig = Rig(setup(policy=Policy(smoothing=False)), obeying="a")
    last = rig.period(a=30, b=30).commands["b"]
    for rate in (70, 10, 40) * 4:
        decision = rig.period(a=80 - rate, b=rate)
        assert decision.cells["b"].confirmation in ("pending", "unknown")
        rig.state("b", plan_id=last.plan_id, mask=last.mask)
        last = decision.commands["b"]


def resumed(decision, obeying="abc"):
    rig = Rig(obeying=obeying, now_s=1000.0)
    rig.planner.resume(decision.plan, decision.commands, rig.now_s)
    rig.inbox.expect(decision.commands, rig.now_s)
    return rig


def test_a_restart_waits_for_the_known_cells_and_then_changes_no_mask():
    rates = {"a": 20, "b": 30, "c": 40}
    before = Rig().period(**rates, rivals="abc", least_plan_id=5000)
    rig = resumed(before)
    for decision in rig.periods(3, a=20, rivals="abc"):
        assert (decision.action, decision.plan, decision.to_send) == ("waiting", before.plan, ())
        assert "b and c" in decision.reason
    decision = rig.period(**rates, rivals="abc")
    assert (decision.to_send, masks(decision)) == ((), masks(before))
    assert decision.plan.plan_id > 5000


def test_a_cell_that_never_returns_holds_up_a_restart_for_a_while_only():
    before = Rig().period(a=30, b=30)
    rig = resumed(before)
    rig.state("b", plan_id=1, mask=before.commands["b"].mask)
    decision = rig.periods(7, a=30)[-1]
    assert decision.action != "waiting"
    assert decision.cells["b"].silent
    assert decision.plan.masks["b"] == before.commands["b"].mask
    assert overlap(decision.plan.masks["a"], decision.plan.masks["b"]) in (0, blocks(before, "b"))


def test_after_an_outage_the_first_cell_back_is_not_planned_for_alone():
    rig = Rig(obeying="")
    before = rig.period(a=30, b=30, extra=COUNTED)
    rig.periods(50)
    rig.inbox.connected(rig.now_s)
    assert rig.period(a=30, extra=COUNTED).action == "waiting"
    assert rig.period(a=30, b=30, extra=COUNTED).commands == before.commands


def test_a_stale_retained_command_yields_to_what_the_radio_says():
    old = Rig().period(a=70, b=10)
    rig = resumed(old)
    halves = {"a": "01" * 10, "b": "10" * 10}
    for cell, mask in halves.items():
        rig.state(cell, plan_id=700, mask=mask)
    decision = rig.period(a=30, b=30)
    assert masks(decision) == halves
    assert decision.plan.plan_id > 700


def test_no_cell_can_use_up_the_plan_ids():
    rig = Rig()
    rig.state("a", plan_id=MAX_PLAN_ID, mask=WHOLE)
    rig.planner.resume(None, {"b": CellPlan(plan_id=MAX_PLAN_ID - 1, mask=WHOLE)}, 0)
    ids = [rig.period(a=rate, b=80 - rate).plan.plan_id for rate in (10, 70, 10)]
    assert ids == [1, 2, 3]


def test_a_dry_run_plans_and_commands_nobody_until_it_ends():
    rig = Rig(setup(dry_run=True))
    rig.state("a", mask=WHOLE)
    decisions = rig.periods(10, a=60, b=20)
    assert all(not d.to_send and not d.commands for d in decisions)
    assert decisions[0].reason.startswith("Dry run: would set")
    shown = decisions[-1].plan.masks
    assert overlap(*shown.values()) == 0
    rig.inbox.setup = setup()
    live = rig.period(a=60, b=20)
    assert (live.to_send, masks(live)) == (("a", "b"), shown)


def test_a_reload_that_changes_no_limit_moves_no_mask():
    rig = Rig()
    before = rig.period(a=60, b=20)
    for config in (setup(period_s=2), setup(settings={"weights": {"x": 2}}), setup()):
        rig.inbox.setup = config
        assert rig.period(a=60, b=20).commands == before.commands


def test_new_limits_are_obeyed_though_they_gain_nothing():
    rig = Rig()
    rig.period(a=60, b=20)
    pin = "0" * 18 + "11"
    rig.inbox.setup = setup(settings={"pinned": {"a": pin}})
    assert rig.period(a=60, b=20).commands["a"].mask == pin


def test_a_cell_that_was_silent_through_a_reload_gets_the_new_limits_on_its_return():
    rig = Rig(setup(policy=Policy(min_gain=1)))
    held = rig.period(a=30, b=30).commands["b"].mask
    rig.state("b", online=False)
    rig.inbox.setup = setup(
        settings={"forbidden": {"b": {held.index("1")}}}, policy=Policy(min_gain=1)
    )
    assert rig.period(a=30).plan.masks["b"] == held
    assert rig.period(a=30, b=30).commands["b"].mask[held.index("1")] == "0"


def test_a_new_carrier_brings_new_masks_with_their_prbs():
    rig = Rig()
    rig.period(a=30, b=30)
    rig.inbox.setup = setup(carrier=(lte := Carrier.lte(20e6)))
    decision = rig.period(a=30, b=30)
    assert decision.to_send == ("a", "b")
    for command in decision.commands.values():
        assert len(command.mask) == 25 != BLOCKS
        assert command.prbs == lte.prb_ranges(command.mask)


def test_all_cells_are_told_to_switch_at_one_time():
    messages = Rig().period(a=30, b=30).messages(1000.0)
    assert {(m.switch_at_s, m.switch_within_s) for m in messages.values()} == {(1000.5, 0.5)}


def test_a_solver_that_throws_changes_nothing(monkeypatch):
    rig = Rig()
    first = rig.period(a=30, b=30)
    with monkeypatch.context() as patch:
        patch.setattr(rig.solver, "solve", lambda *_, **__: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            rig.period(a=80, b=10)
    decision = rig.period(a=80, b=10)
    assert decision.plan.plan_id == first.plan.plan_id + 1
    assert blocks(decision, "a") > blocks(first, "a")


@pytest.mark.parametrize("seed", range(6))
def test_any_run_of_events_keeps_the_promises(seed):
    random = np.random.default_rng(seed)
    rig, plan_id, known = Rig(), 0, {}
    for _ in range(150):
        cell = str(random.choice(list("abcd")))
        event = random.integers(14)
        if event == 0:
            rig.state(cell, online=False)
        elif event == 1:
            rig.obeying ^= {cell}
        elif event == 2:
            rig.state(cell, mask=str(random.choice([WHOLE, "0" * BLOCKS, "101"])))
        elif event == 3:
            rig.inbox.setup = setup(
                str(random.choice(["conservative", "refined", "orthogonal", "full-reuse"])),
                carrier=Carrier(20e6, int(random.choice([BLOCKS, 12]))),
                policy=Policy(silent_after_s=8, forget_after_s=10),
                dry_run=bool(random.random() < 0.2),
            )
        elif event == 4:
            rig.inbox.connected(rig.now_s)
        rates = {c: random.uniform(0, 40) for c in "abcd" if random.random() < 0.6}
        decision = rig.period(**rates, rivals="abcd", extra=COUNTED)

        assert re.fullmatch(r"[A-Z][^\n]*\.", decision.reason)
        assert ". " not in decision.reason
        if decision.plan_is_new:
            assert decision.plan.plan_id > plan_id
            assert decision.plan.masks.keys() == decision.cells.keys()
            plan_id = decision.plan.plan_id
        for cell, command in decision.commands.items():
            assert "1" in command.mask
            if cell in decision.to_send:
                assert command.plan_id == plan_id
                assert len(command.mask) == rig.inbox.setup.carrier.blocks
            else:
                assert command == known[cell]
        known = decision.commands


def test_a_cell_that_goes_silent_is_planned_with_the_power_that_it_confirmed():
    snapshot = loaded(5, 6, 0.7)
    loop = OfflineLoop(setup(settings={"power_control": True}, policy=Policy(silent_after_s=12)))
    first = loop.period(0, snapshot.reports)
    cell = max(first.cells, key=lambda cell: first.cells[cell].power_offset_db)
    others = [r for r in snapshot.reports if r.cell != cell]
    decisions = [loop.period(5 * k, others) for k in range(1, 10)]
    assert decisions[-1].cells[cell].silent
    assert decisions[-1].plan.power_offsets_db[cell] == first.cells[cell].power_offset_db > 1
    assert decisions[-1].plan.mask_delay_s == pytest.approx(first.plan.mask_delay_s)
    assert not any(decision.retuned for decision in decisions)
