"""Who commands, in jumped time, over a broker that is a list."""

from collections import deque

from hypothesis import given, settings
from hypothesis import strategies as st

from controller.protocol.heartbeat import Heartbeat
from controller.service.leadership import Leadership

LEASE_S = 15.0


def connected(name, now_s=0.0):
    made = Leadership(name)
    made.connected(now_s, LEASE_S)
    return made


def broadcast(heartbeat, now_s, *hearers):
    for hearer in hearers:
        hearer.heard(heartbeat, now_s)


def test_a_claim_counts_only_once_it_comes_back():
    a = connected("a")
    claim = a.claim(0)
    assert not a.commands(0)
    a.heard(claim, 1)
    assert a.commands(1)
    assert not a.commands(LEASE_S)  # counted from when it was sent


def test_the_first_of_two_claims_wins_whatever_the_names():
    for names in ("ab", "ba"):
        first, second = map(connected, names)
        for claim in (first.claim(0), second.claim(0)):
            broadcast(claim, 0, first, second)
        assert (first.commands(0), second.commands(0)) == (True, False)
        assert second.rival == first.instance


def test_a_will_frees_the_lease_at_once_but_only_the_commanders():
    a, b = connected("a"), connected("b")
    broadcast(a.claim(0), 0, a, b)
    b.heard(connected("c").farewell(), 1)
    assert not b.vacant(1)
    b.heard(a.farewell(), 2)
    assert b.vacant(2)


def test_a_frozen_commander_is_replaced_and_yields_when_it_thaws():
    a, b = connected("a"), connected("b")
    broadcast(a.claim(0), 0, a, b)
    assert not b.vacant(LEASE_S - 1)
    claim = b.claim(LEASE_S)
    b.heard(claim, LEASE_S)
    assert (a.commands(LEASE_S), b.commands(LEASE_S)) == (False, True)
    late = a.beat(20)
    a.heard(claim, 20)
    broadcast(late, 20, a, b)
    assert (a.commands(20), b.commands(20)) == (False, True)


def test_after_a_broker_restart_the_standby_gives_the_commander_time():
    a, b = connected("a"), connected("b")
    broadcast(a.claim(0), 0, a, b)
    for controller in (a, b):
        controller.disconnected(1)
        controller.connected(100, LEASE_S)
    assert (a.vacant(100), b.vacant(100), b.vacant(100 + LEASE_S)) == (True, False, True)
    assert not a.commands(100)


def test_the_retained_beat_of_a_vanished_commander_counts_once():
    b, last_beat = connected("b"), connected("a").claim(0)
    b.heard(last_beat, 0)
    b.disconnected(LEASE_S)
    b.connected(LEASE_S, LEASE_S)
    b.heard(last_beat, LEASE_S)
    assert b.vacant(LEASE_S)


def test_a_hand_typed_heartbeat_holds_the_lease_only_for_a_while():
    a = connected("a")
    a.heard(Heartbeat(online=True), 0)
    assert (a.vacant(1), a.vacant(LEASE_S)) == (False, True)


STEPS = st.tuples(
    st.integers(0, 2), st.sampled_from(["speak", "send", "hear", "wait"]), st.floats(0, 10)
)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.lists(STEPS, max_size=80))
def test_whatever_the_delays_one_commander_is_left_once_messages_flow(steps):
    controllers = [connected(name) for name in "abc"]
    outgoing, incoming = [deque() for _ in "abc"], [deque() for _ in "abc"]
    now_s = 0.0

    def step(index, what):
        controller = controllers[index]
        if what == "speak" and controller.role == "active":
            outgoing[index].append(controller.beat(now_s))
        elif what == "speak" and controller.role == "standby" and controller.vacant(now_s):
            outgoing[index].append(controller.claim(now_s))
        elif what == "send" and outgoing[index]:
            heartbeat = outgoing[index].popleft()
            for queue in incoming:
                queue.append(heartbeat)
        elif what == "hear" and incoming[index]:
            controller.heard(incoming[index].popleft(), now_s)

    for index, what, wait_s in steps:
        now_s += wait_s * (what == "wait")
        step(index, what)
    for second in range(3 * int(LEASE_S)):
        now_s += 1
        for index in range(3):
            step(index, "speak")
        while any(outgoing) or any(incoming):
            for index in range(3):
                step(index, "send")
                step(index, "hear")
        commanders = sum(controller.commands(now_s) for controller in controllers)
        assert commanders <= 1 or second == 0
    assert commanders == 1
