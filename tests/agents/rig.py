"""A test's own end of the broker, and a radio that does as the test says."""

import asyncio
import contextlib
import json

import paho.mqtt.client as paho

from agents.radio import Measurement, RadioError
from tests.servers import wait_for

USERS = [{"signal_dbm": -80, "floor_dbm": -120}]


class Peer:
    """Stands where the controller would, and keeps all that cells publish."""

    def __init__(self, port, prepare=lambda client: None):
        self.messages, self._subscribed = [], False
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe("bandplan/#", 1)
        client.on_subscribe = lambda *_: setattr(self, "_subscribed", True)
        client.on_message = lambda _c, _u, got: self.messages.append((got.topic, got.payload))
        prepare(client)
        client.connect("127.0.0.1", port)

    def __enter__(self):
        self._client.loop_start()
        wait_for(lambda: self._subscribed)
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def send(self, topic, payload, retain=True):
        text = json.dumps(payload) if isinstance(payload, dict) else payload
        self._client.publish(f"bandplan/{topic}", text, 1, retain).wait_for_publish(60)

    def plan(self, plan_id, mask, cell="a", **fields):
        self.send(f"cells/{cell}/plan", {"v": 1, "plan_id": plan_id, "mask": mask, **fields})

    def heard(self, kind):
        return [json.loads(body) for topic, body in self.messages[:] if topic.endswith(f"/{kind}")]

    def state_is(self, **fields):
        states = self.heard("state")
        return bool(states) and all(states[-1].get(key) == value for key, value in fields.items())


class FakeRadio:
    def __init__(self):
        self.tunings = []
        self.faults = {}
        """By method: an exception to raise, or "hang"."""

    async def measure(self):
        await self._misbehave("measure")
        return Measurement.model_validate({"arrival_rate": 5, "users": USERS})

    async def apply(self, tuning):
        await self._misbehave("apply")
        if tuning.mask == "1010":
            raise RadioError("takes one range only")
        self.tunings.append(tuning)

    @property
    def masks(self):
        return [tuning.mask for tuning in self.tunings]

    async def _misbehave(self, method):
        if (fault := self.faults.get(method)) == "hang":
            await asyncio.Event().wait()
        elif fault:
            raise fault


@contextlib.asynccontextmanager
async def running(agent):
    task = asyncio.create_task(agent.run())
    try:
        yield agent
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task
