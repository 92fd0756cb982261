"""Which simulator gave a result. Every result says so."""

from typing import Self

from controller.protocol.fields import Message
from sim_bts.engine.ns3.build import VERSION
from sim_bts.scenario.config import EngineName, Ns3Scheduler, Scenario

_SCHEDULERS = {
    "pf": "its stock PF scheduler, which sends at the MCS of a user's worst group",
    "all-groups": "the all-groups scheduler, which takes a user's MCS from all its groups",
}


class Judge(Message):
    """All but `engine` are null for the queues."""

    engine: EngineName
    scheduler: Ns3Scheduler | None = None
    fading: bool | None = None
    control_errors: bool | None = None

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        ns3 = scenario.ns3.model_dump() if scenario.engine == "ns3" else {}
        return cls(engine=scenario.engine, **ns3)

    def sentence(self) -> str:
        if self.scheduler is None:
            return "Simulated by bandplan's own queues."
        fading = "fading" if self.fading else "no fading"
        errors = "" if self.control_errors else ", and a control channel that never fails"
        return f"Simulated by ns-{VERSION} with {_SCHEDULERS[self.scheduler]}; {fading}{errors}."
