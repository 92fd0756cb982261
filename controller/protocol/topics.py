"""The names of the MQTT topics under one prefix."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

from controller.protocol.errors import shown

CellTopic = Literal["report", "plan", "state"]
ANY_CELL = "+"
"""Stands for a cell's id in a subscription."""

_LEVEL = r"[A-Za-z0-9._:-]+"
_LONGEST_PREFIX = 200


def checked_prefix(prefix: str) -> str:
    """Refuse a prefix that a broker would read as a wildcard or as one of its own topics."""
    if len(prefix) > _LONGEST_PREFIX or not re.fullmatch(f"{_LEVEL}(/{_LEVEL})*", prefix):
        raise ValueError(
            f"{shown(prefix)} is no topic prefix; "
            "use names of A-Z a-z 0-9 . _ : - with / between them, such as bandplan/north"
        )
    return prefix


def name_warnings(prefix: str, cells: Iterable[str]) -> Iterator[str]:
    """A sentence for each kind of name that is legal, and yet fails on a common broker."""
    dots = "RabbitMQ and NATS read as the end of a topic level, so that cells may never join there"
    colons = "Mosquitto's password file cannot hold in a user name"
    if "." in prefix:
        yield f"mqtt.prefix {shown(prefix)} has a '.', which {dots}; use '-' or '/'"
    ids = sorted(set(cells))
    for sign, trouble in ((":", colons), (".", dots)):
        if found := [cell for cell in ids if sign in cell]:
            more = f" (and {len(found) - 1:,} more)" if found[1:] else ""
            yield f"cell id {shown(found[0])}{more} has a '{sign}', which {trouble}; use '-' or '_'"


@dataclass(frozen=True)
class Topics:
    """One network's topics."""

    prefix: str = "bandplan"

    @property
    def plan(self) -> str:
        """Where the plan for the whole network is retained."""
        return f"{self.prefix}/plan"

    @property
    def controller(self) -> str:
        """Where the commanding controller's heartbeat is retained."""
        return f"{self.prefix}/controller"

    def cell(self, cell: str, kind: CellTopic) -> str:
        """One of a cell's three topics."""
        return f"{self.prefix}/cells/{cell}/{kind}"

    def split(self, topic: str) -> tuple[str, str] | None:
        """The cell and the kind that a cell's topic names. The id is not checked."""
        start = f"{self.prefix}/cells/"
        levels = topic.removeprefix(start).split("/")
        return (levels[0], levels[1]) if topic.startswith(start) and len(levels) == 2 else None
