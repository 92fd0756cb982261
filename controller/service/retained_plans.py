"""What should be retained on the plan topics, and which of it the broker lacks. No I/O.

The controller listens to its own plan topics. A plan that is newer than ours is another run's
work, and we carry on from it. Anything else that differs from ours is stale or lost, and is owed
to the broker again. That one rule covers a restart, a takeover, a broker that comes back empty
or with old messages, and a late message from a deposed controller.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from controller.control.orders import MOST_RESUMED_PLAN_ID
from controller.protocol.cell import CellPlan
from controller.protocol.limits import MAX_CELLS, MAX_PLAN_BYTES
from controller.protocol.parse import MessageError, parse
from controller.protocol.plan import Plan

WHOLE_NETWORK = ""
"""Stands for the network's plan among the ids of cells."""


class _Entry(NamedTuple):
    plan_id: int
    message: Plan | CellPlan | None
    """None for a topic that is to be cleared."""
    payload: bytes
    """Empty too for a message that is withheld."""


class RetainedPlans:
    """The newest message of each plan topic, keyed by cell id or `WHOLE_NETWORK`.

    `record` puts in our decisions and `heard` what the broker holds. A topic on which the two
    differ is owed, until `take` hands it out to be published.
    """

    def __init__(self) -> None:
        self._entries: dict[str, _Entry] = {}
        self._owed: set[str] = set()
        self._undo: dict[str, _Entry | None] = {}
        """What came before each of our entries that the broker has never had."""
        self.newest_plan_id = 0
        """Of all that we have made or adopted."""
        self.adopted = False
        """Another run's plans have come in. Whoever carries on from them resets this."""

    @property
    def plan(self) -> Plan | None:
        """The newest plan for the whole network."""
        entry = self._entries.get(WHOLE_NETWORK)
        return entry.message if entry and isinstance(entry.message, Plan) else None

    @property
    def commands(self) -> dict[str, CellPlan]:
        """Each cell's newest plan."""
        messages = ((cell, entry.message) for cell, entry in self._entries.items())
        return {cell: message for cell, message in messages if isinstance(message, CellPlan)}

    @property
    def owes(self) -> bool:
        """Whether there is anything to publish."""
        return bool(self._owed)

    def record(
        self, plan: Plan | None, commands: Mapping[str, CellPlan], standing: Collection[str]
    ) -> None:
        """Take a decision's new messages. Cells that are not in `standing` lose their plans."""
        for cell in self.commands.keys() - standing:
            self.withdraw(cell)
        news: dict[str, Plan | CellPlan] = {**commands, **({WHOLE_NETWORK: plan} if plan else {})}
        for key, message in news.items():
            self._put(key, _Entry(message.plan_id or 0, message, message.to_json().encode()))

    def connected(self) -> None:
        """Until it shows otherwise, the broker has nothing."""
        self._owed = set(self._entries)
        for key, entry in self._entries.items():
            if entry.message is not None and not entry.payload:
                self._entries[key] = entry._replace(payload=entry.message.to_json().encode())

    def lost(self, key: str) -> None:
        """The broker dropped what we published."""
        if key in self._entries:
            self._owed.add(key)

    def withhold(self, key: str) -> None:
        """The broker cannot take this plan. Clear its topic, where an older one would mislead."""
        if key in self._entries:
            self._entries[key] = self._entries[key]._replace(payload=b"")
            self._owed.add(key)

    def withdraw(self, key: str) -> None:
        """Clear a topic for good."""
        if key in self._entries:
            self._put(key, _Entry(self._entries[key].plan_id, None, b""))

    def heard(self, key: str, payload: bytes, *, commanding: bool) -> None:
        """Take a message of a plan topic. Raises `MessageError`, having noted it as damage."""
        ours = self._entries.get(key)
        if not payload and (not commanding or ours is None or ours.message is None):
            self._settle(key, None)
        elif ours is not None and payload == ours.payload:
            self._settle(key, ours)
        elif ours is not None or len(self._entries) <= MAX_CELLS:
            if ours is not None:
                self._owed.add(key)
            theirs = _read(key, payload) if payload else None
            if theirs is not None and (ours is None or theirs.plan_id > ours.plan_id):
                self._settle(key, theirs)
                self.newest_plan_id = max(self.newest_plan_id, theirs.plan_id)
                self.adopted = True
                if key == WHOLE_NETWORK:
                    self._drop_unpublished()

    def take(self, most: int) -> dict[str, bytes]:
        """The next payloads to publish. The network's plan comes alone, after every cell's."""
        keys = sorted(self._owed - {WHOLE_NETWORK})[:most] or list(self._owed)
        self._owed.difference_update(keys)
        return {key: self._entries[key].payload for key in keys}

    def _put(self, key: str, entry: _Entry) -> None:
        self._undo.setdefault(key, self._entries.get(key))
        self._entries[key] = entry
        self._owed.add(key)
        self.newest_plan_id = max(self.newest_plan_id, entry.plan_id)

    def _settle(self, key: str, entry: _Entry | None) -> None:
        """This is what the broker holds."""
        self._owed.discard(key)
        self._undo.pop(key, None)
        if entry is None:
            self._entries.pop(key, None)
        else:
            self._entries[key] = entry

    def _drop_unpublished(self) -> None:
        """Another controller has planned since, without knowing of these."""
        for key, before in list(self._undo.items()):
            self._settle(key, before)


def _read(key: str, payload: bytes) -> _Entry:
    message = parse(CellPlan, payload) if key else parse(Plan, payload, MAX_PLAN_BYTES)
    plan_id = message.plan_id or 0
    if plan_id > MOST_RESUMED_PLAN_ID:
        raise MessageError("invalid", f"plan_id: {plan_id} leaves no room to grow; use less")
    return _Entry(plan_id, message, payload)
