"""The loop with no broker: time is what the caller says, and every radio obeys at once."""

from collections.abc import Iterable

from controller.allocation.solver import Solver
from controller.control.decision import Decision
from controller.control.inbox import Inbox
from controller.control.planner import Planner
from controller.control.policy import Setup
from controller.protocol.cell import CellState
from controller.protocol.report import Report


class OfflineLoop:
    """With no deadline for the solver, the same reports always bring the same decisions."""

    def __init__(self, setup: Setup, now_s: float = 0.0) -> None:
        self.inbox = Inbox(setup, now_s)
        self.planner = Planner(Solver())

    def period(
        self, now_s: float, reports: Iterable[Report] = (), deadline_s: float | None = None
    ) -> Decision:
        for report in reports:
            self.inbox.add_report(report, now_s)
        decision = self.planner.decide(self.inbox.view(now_s), deadline_s=deadline_s)
        self.inbox.expect_handovers(decision.handed_over)
        for cell in decision.to_send:
            command = decision.commands[cell]
            state = CellState(
                online=True,
                plan_id=command.plan_id,
                mask=command.mask,
                power_offset_db=command.power_offset_db,
                handover_offset_db=command.handover_offset_db or 0.0,
            )
            self.inbox.add_state(cell, state, now_s)
        return decision
