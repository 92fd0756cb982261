"""Which of our messages the broker does not pass on. No I/O and no clock."""

_HEARTBEATS_OF_GRACE = 2


class Deliveries:
    """MQTT 3.1.1 acknowledges a forbidden message like any other, and drops it.

    But the controller subscribes to all that it writes, and its heartbeats travel the same way. A
    message that has not come back when later heartbeats have was dropped, however slow the broker
    is. Its topic then stands in `blocked`, until a message on it does come back.
    """

    def __init__(self) -> None:
        self.blocked: dict[str, str] = {}
        """By topic, a clause on the cause and its remedy."""
        self._beat = 0
        self._awaited: dict[str, int] = {}

    def heartbeat_sent(self, beat: int) -> None:
        self._beat = beat

    def sent(self, topic: str) -> None:
        self._awaited.setdefault(topic, self._beat)

    def heard(self, topic: str) -> None:
        self._awaited.pop(topic, None)
        self.blocked.pop(topic, None)

    def heartbeat_heard(self, beat: int) -> list[str]:
        """The topics that are now known to have lost a message."""
        lost = [t for t, sent in self._awaited.items() if beat >= sent + _HEARTBEATS_OF_GRACE]
        for topic in lost:
            del self._awaited[topic]
            self.blocked[topic] = not_echoed(topic)
        return lost


def not_echoed(topic: str) -> str:
    return (
        f"what we write to {topic} does not come back; check the ACL, which must let the "
        "controller write and read it, and any limit on a message's size"
    )
