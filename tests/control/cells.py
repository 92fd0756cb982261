"""Small networks whose right plans are plain to see, and a loop with radios that a test steers."""

from controller.allocation.solver import Solver
from controller.control.inbox import Inbox
from controller.control.planner import Planner
from controller.control.policy import Setup
from controller.model.carrier import Carrier
from controller.model.settings import Settings
from controller.protocol.cell import CellState
from controller.protocol.report import Report

BLOCKS = 20
WHOLE = "1" * BLOCKS


def setup(scheme="conservative", settings=None, **more):
    more.setdefault("carrier", Carrier(20e6, BLOCKS))
    return Setup(settings=Settings(scheme=scheme, **settings or {}), **more)


def report(cell, rate, rivals="ab", **more):
    """Alone the cell serves 120 packets/s on the whole band, and beside any rival only 4."""
    others = [other for other in rivals if other != cell]
    table = [{"with": [], "bps_hz": 6.0}, {"with": others, "bps_hz": 0.2}]
    fields = {"cell": cell, "arrival_rate": rate, "packet_bits": 1e6, "efficiency": table}
    return Report.model_validate(fields | more)


class Rig:
    """Cells in `obeying` confirm every command; the others send only what the test sends."""

    def __init__(self, config=None, obeying="abcd", now_s=0.0):
        self.now_s = now_s
        self.inbox = Inbox(config or setup(), now_s)
        self.solver = Solver()
        self.planner = Planner(self.solver)
        self.obeying = set(obeying)

    def period(self, *, extra=None, least_plan_id=0, rivals="ab", **rates):
        self.now_s += self.inbox.setup.period_s
        for cell, rate in rates.items():
            self.inbox.add_report(report(cell, rate, rivals, **extra or {}), self.now_s)
        decision = self.planner.decide(self.inbox.view(self.now_s), least_plan_id=least_plan_id)
        for cell in self.obeying.intersection(decision.to_send):
            command = decision.commands[cell]
            self.state(cell, plan_id=command.plan_id, mask=command.mask)
        return decision

    def periods(self, count, **arguments):
        return [self.period(**arguments) for _ in range(count)]

    def state(self, cell, online=True, **fields):
        return self.inbox.add_state(cell, CellState(online=online, **fields), self.now_s)


def blocks(decision, cell):
    return decision.cells[cell].mask.count("1")
