"""Which of the controllers on one prefix commands. No I/O and no clock: `now_s` is passed in.

All of them hear the heartbeats in the one order that the broker gives them. When nobody holds the
lease, a controller claims the next term; the first claim to a term wins. The winner repeats its
heartbeat, and commands only while it hears it come back. It counts its lease from when it sent a
heartbeat and the others from when they heard it, so it stops before another starts.
"""

from typing import Literal

from controller.protocol.heartbeat import Heartbeat
from controller.protocol.limits import MAX_PLAN_ID

Role = Literal["standby", "claiming", "active"]


class Leadership:
    """One controller's view of the lease, from one connection to the next.

    `claim` takes it from standby to claiming, and hearing that claim come back makes it active. A
    heartbeat that outranks ours, or a lost connection, puts it back on standby.
    """

    def __init__(self, instance: str) -> None:
        self.instance = instance
        self.role: Role = "standby"
        self.rival: str | None = None
        """Who held the lease when we last heard of another controller."""
        self._lease_s = 0.0
        self._highest_term = 0
        self._term = 0
        self._beat = 0
        self._sent_at_s: dict[int, float] = {}
        self._ours_until_s = 0.0
        self._theirs_until_s = 0.0
        self._their_last: Heartbeat | None = None

    def connected(self, now_s: float, lease_s: float) -> None:
        """A new connection starts with no rights."""
        self.role, self._lease_s = "standby", lease_s
        if self.rival is not None:
            # A broker that comes back empty says nothing of the rival, who gets time to return.
            self._theirs_until_s = now_s + lease_s

    def disconnected(self, now_s: float) -> None:
        """Without a broker nobody commands. A rival whose lease we saw run out is forgotten."""
        self.role = "standby"
        if self.vacant(now_s):
            self.rival = None

    def commands(self, now_s: float) -> bool:
        """Whether we may publish plans at this instant."""
        return self.role == "active" and now_s < self._ours_until_s

    def vacant(self, now_s: float) -> bool:
        """Whether no other controller holds the lease."""
        return now_s >= self._theirs_until_s

    def claim(self, now_s: float) -> Heartbeat:
        """Ask for the next term. Publish the result."""
        self.role, self.rival = "claiming", None
        self._term = self._highest_term = min(self._highest_term + 1, MAX_PLAN_ID)
        self._beat, self._sent_at_s = -1, {}
        return self.beat(now_s)

    def beat(self, now_s: float) -> Heartbeat:
        """Renew the lease. Publish the result."""
        self._beat += 1
        self._sent_at_s = {n: at for n, at in self._sent_at_s.items() if now_s < at + self._lease_s}
        self._sent_at_s[self._beat] = now_s
        return Heartbeat(
            online=True,
            instance=self.instance,
            term=self._term,
            beat=self._beat,
            lease_s=self._lease_s,
        )

    def farewell(self) -> Heartbeat:
        """Our will."""
        return Heartbeat(online=False, instance=self.instance)

    def heard(self, heartbeat: Heartbeat, now_s: float) -> None:
        """Take in a message of the heartbeat topic, ours or another's."""
        self._highest_term = max(self._highest_term, heartbeat.term)
        if heartbeat.instance == self.instance:
            self._heard_ourselves(heartbeat)
        elif not heartbeat.online:
            if heartbeat.instance == self.rival:
                self.rival, self._theirs_until_s = None, now_s
        # A vanished controller's last beat stays retained, and comes again at each connection.
        elif heartbeat != self._their_last and self._yields_to(heartbeat):
            self.role, self.rival, self._their_last = "standby", heartbeat.instance, heartbeat
            self._theirs_until_s = now_s + (heartbeat.lease_s or self._lease_s)

    def _heard_ourselves(self, heartbeat: Heartbeat) -> None:
        sent_at_s = self._sent_at_s.pop(heartbeat.beat, None) if heartbeat.online else None
        if self.role != "standby" and heartbeat.term == self._term and sent_at_s is not None:
            self.role = "active"
            self._ours_until_s = sent_at_s + self._lease_s

    def _yields_to(self, other: Heartbeat) -> bool:
        if self.role != "active":
            return True  # whoever the broker let speak before our claim came back
        if other.beat == 0:
            return other.term > self._term  # a later claim to our own term has heard us, and yields
        # Two commanders, as after a freeze or when two brokers are joined again.
        return (other.term, other.instance) > (self._term, self.instance)
