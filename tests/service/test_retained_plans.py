"""What is owed to the broker, and the limits at the gate."""

import pytest

from controller.protocol.cell import CellPlan
from controller.protocol.errors import InputError
from controller.protocol.limits import MAX_PLAN_ID
from controller.protocol.plan import Plan
from controller.service.config import LimitsConfig
from controller.service.gate import Gate, RefusedError
from controller.service.retained_plans import WHOLE_NETWORK, RetainedPlans


def plan(plan_id):
    figures = {"delay_s": 0, "lower_bound_s": None, "headroom": None, "solve_s": 0, "patterns": ()}
    return Plan(plan_id=plan_id, scheme="refined", status="feasible", **figures)


def command(plan_id, mask="10"):
    return CellPlan(plan_id=plan_id, mask=mask)


def hear(plans, key, message, commanding=True):
    plans.heard(key, message.to_json().encode(), commanding=commanding)


def published(plans):
    """Publish all that is owed, and hear it back."""
    sent = {}
    while plans.owes:
        sent |= plans.take(1)
    for key, payload in sent.items():
        plans.heard(key, payload, commanding=True)
    return list(sent)


@pytest.fixture
def plans():
    made = RetainedPlans()
    made.record(plan(5), {"a": command(5), "b": command(5)}, standing="ab")
    assert published(made) == ["a", "b", WHOLE_NETWORK]
    return made


def test_after_a_reconnection_only_what_the_broker_lacks_is_owed(plans):
    plans.connected()
    hear(plans, "a", command(5))
    hear(plans, WHOLE_NETWORK, plan(4))
    assert published(plans) == ["b", WHOLE_NETWORK]
    assert not plans.adopted


@pytest.mark.parametrize("damage", [b"{", command(MAX_PLAN_ID).to_json().encode()])
def test_a_damaged_plan_is_written_over(plans, damage):
    with pytest.raises(InputError):
        plans.heard("a", damage, commanding=True)
    assert published(plans) == ["a"]
    assert plans.commands["a"] == command(5)


def test_a_cleared_topic_is_restored_by_the_commander_and_believed_by_a_standby(plans):
    plans.heard("a", b"", commanding=True)
    plans.heard("b", b"", commanding=False)
    assert published(plans) == ["a"]
    assert list(plans.commands) == ["a"]


def test_a_cell_that_left_while_the_broker_was_away_does_not_come_back(plans):
    plans.record(None, {}, standing="a")
    plans.connected()
    hear(plans, "b", command(5), commanding=False)
    assert plans.take(9)["b"] == b""
    assert list(plans.commands) == ["a"]


def test_what_a_deposed_controller_never_published_is_dropped(plans):
    plans.record(plan(6), {"a": command(6, "01"), "c": command(6)}, standing="abc")
    plans.connected()
    hear(plans, WHOLE_NETWORK, plan(9), commanding=False)
    hear(plans, "a", command(5), commanding=False)
    hear(plans, "b", command(9, "11"), commanding=False)
    assert plans.adopted
    assert not plans.owes
    assert plans.commands == {"a": command(5), "b": command(9, "11")}


def taken(gate, now_s, cell="a", kind="report", size=100):
    try:
        gate.check(cell, kind, size, now_s)
    except RefusedError:
        return False
    gate.admitted(cell, size if kind == "report" else None)
    return True


def test_the_rate_limit_is_each_topics_own_and_counts_size():
    gate = Gate(LimitsConfig(max_messages_per_s=8))
    assert sum(taken(gate, 0) for _ in range(100)) == 16
    assert taken(gate, 0, cell="b")
    assert taken(gate, 0, kind="state")
    assert sum(taken(gate, tick / 100) for tick in range(1, 1001)) == 80
    assert sum(taken(gate, 100 + tick / 100, size=1 << 20) for tick in range(1000)) == 2


def test_cells_that_leave_give_up_their_room():
    gate = Gate(LimitsConfig(max_cells=2, max_total_bytes=2000))
    assert taken(gate, 0, "a", size=1500)
    assert not taken(gate, 0, "b", size=600)
    assert taken(gate, 0, "b", size=500)
    assert taken(gate, 0, "a", size=1400)
    assert not taken(gate, 0, "c", size=1)
    gate.keep(["b"])
    assert taken(gate, 0, "c", size=1500)
