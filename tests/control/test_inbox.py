import pytest

from controller.control import inbox as inbox_module
from controller.control.inbox import Inbox
from controller.control.policy import Policy
from controller.protocol.cell import CellState
from tests.control.cells import report, setup


def rate(inbox, cell="a"):
    return inbox.view(0).cells[cell].report.arrival_rate


def test_a_view_does_not_change_when_the_inbox_does():
    inbox = Inbox(setup())
    inbox.add_report(report("a", 1), 0)
    view = inbox.view(0)
    inbox.add_report(report("a", 2), 1)
    inbox.add_report(report("b", 2), 1)
    assert [heard.report.arrival_rate for heard in view.cells.values()] == [1]
    assert rate(inbox) == 2


@pytest.mark.parametrize("seq", [4, 5])
def test_a_repeated_or_late_report_is_dropped(seq):
    inbox = Inbox(setup())
    inbox.add_report(report("a", 1, boot="x", seq=5), 0)
    assert inbox.add_report(report("a", 2, boot="x", seq=seq), 1) == "out_of_order"
    assert rate(inbox) == 1


def test_a_restarted_sender_counts_afresh_and_its_former_self_is_dropped():
    inbox = Inbox(setup())
    inbox.add_report(report("a", 1, boot="x", seq=500), 0)
    assert inbox.add_report(report("a", 2, boot="y", seq=0), 1) is None
    assert inbox.add_report(report("a", 3, boot="x", seq=501), 2) == "out_of_order"
    assert rate(inbox) == 2


@pytest.mark.parametrize("boot", [None, "always the same"])
def test_a_sender_that_restarts_without_saying_so_is_not_shut_out_for_ever(boot):
    inbox = Inbox(setup())
    inbox.add_report(report("a", 1, boot=boot, seq=500, interval_s=5), 0)
    taken = [
        inbox.add_report(report("a", 2, boot=boot, seq=k, interval_s=5), 5 * k) is None
        for k in range(1, 7)
    ]
    assert taken == [False] * 3 + [True] * 3


def test_an_old_state_does_not_override_a_new_one():
    inbox = Inbox(setup())
    inbox.add_state("a", CellState(online=True, plan_id=9, mask="10"), 0)
    assert inbox.add_state("a", CellState(online=True, plan_id=8, mask="01"), 1) == "out_of_order"
    inbox.add_state("a", CellState(online=False, plan_id=3, mask="11"), 2)
    heard = inbox.view(2).cells["a"]
    assert (heard.state.mask, heard.offline) == ("10", True)


def test_a_radio_that_falls_back_is_believed_and_so_is_its_return_to_the_plan():
    inbox = Inbox(setup())
    for plan_id, mask in [(9, "10"), (None, "11"), (9, "10")]:
        assert inbox.add_state("a", CellState(online=True, plan_id=plan_id, mask=mask), 0) is None
        assert inbox.view(0).cells["a"].state.mask == mask


def test_a_report_outranks_a_stale_will():
    inbox = Inbox(setup())
    inbox.add_report(report("a", 1), 0)
    inbox.add_state("a", CellState(online=False), 1)
    view = inbox.view(1)
    assert not view.is_reporting(view.cells["a"])
    inbox.add_report(report("a", 1), 2)
    view = inbox.view(2)
    assert view.is_reporting(view.cells["a"])


def test_the_will_of_an_unknown_cell_does_not_bring_it_in():
    inbox = Inbox(setup())
    inbox.add_state("gone", CellState(online=False), 0)
    assert not inbox.view(0).cells


def test_only_allowed_cells_are_kept_and_they_are_never_forgotten():
    inbox = Inbox(setup())
    inbox.add_report(report("c", 1), 0)
    inbox.setup = setup(allowed=frozenset("ab"))
    assert inbox.add_report(report("d", 1), 0) == "not_allowed"
    assert inbox.add_state("d", CellState(online=True), 0) == "not_allowed"
    assert list(inbox.view(0).cells) == list(inbox.view(1e9).cells) == ["a", "b"]


def test_a_cell_is_forgotten_after_its_time_of_silence():
    inbox = Inbox(setup(policy=Policy(silent_after_s=10, forget_after_s=100)))
    inbox.add_report(report("a", 1), 0)
    assert "a" in inbox.view(110).cells
    assert "a" not in inbox.view(111).cells


def test_the_number_of_cells_is_bounded(monkeypatch):
    monkeypatch.setattr(inbox_module, "MAX_CELLS", 2)
    inbox = Inbox(setup())
    outcomes = [inbox.add_report(report(cell, 1), 0) for cell in "abca"]
    assert outcomes == [None, None, "too_many_cells", None]


def test_a_farewell_counts_only_for_a_cell_that_something_else_shows():
    inbox = Inbox(setup())
    for cell in ("retired", "planned"):
        inbox.add_state(cell, CellState(online=False, plan_id=3, mask="10"), 0)
    inbox.expect(["planned"], 1)
    [(cell, heard)] = inbox.view(1).cells.items()
    assert (cell, heard.offline, heard.state.mask) == ("planned", True, "10")


@pytest.mark.parametrize("silent_after_s", [None, 3000])
@pytest.mark.parametrize(("interval_s", "wait_s"), [(900, 15), (None, 15), (10, 30)])
def test_no_cell_is_waited_for_long(interval_s, wait_s, silent_after_s):
    inbox = Inbox(setup(policy=Policy(silent_after_s=silent_after_s)))
    inbox.add_report(report("a", 1, interval_s=interval_s), 0)
    inbox.connected(100)
    views = inbox.view(100 + wait_s), inbox.view(101 + wait_s)
    assert [view.is_awaited(view.cells["a"]) for view in views] == [True, False]
