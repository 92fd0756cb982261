"""The commanding controller's word that it is there."""

from typing import Annotated

from pydantic import Field, StrictBool

from controller.protocol.fields import Message, Number, PlanId, Version


class Heartbeat(Message):
    """Repeated while the control loop runs; `online` is false in the will and after a stop."""

    v: Version = 1
    online: StrictBool
    instance: Annotated[str, Field(max_length=100)] = ""
    """Names one run of one controller."""
    term: PlanId = 0
    """Grows each time a controller takes command."""
    beat: PlanId = 0
    """0 in the claim to a term, then 1, 2, 3 and so on."""
    lease_s: Annotated[Number, Field(gt=0, le=3600)] | None = None
    """Take the controller to be gone if it says nothing for this long."""
