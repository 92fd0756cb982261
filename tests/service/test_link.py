"""The link that the daemon and the agent share."""

import asyncio
import contextlib
import logging
from pathlib import Path

from controller.runtime.mqtt import Will, stay_connected
from controller.runtime.mqtt_config import MqttConfig
from tests.servers import eventually, wait_for


def start(port, heard, keepalive_s=10, on_message=None):
    async def serve(session):
        await session.subscribe("bandplan/echo")
        while True:
            await session.publish("bandplan/echo", "x")
            await asyncio.sleep(0.01)

    link = stay_connected(
        MqttConfig(port=port, keepalive_s=keepalive_s),
        serve,
        on_message=on_message or heard.append,
        client_id="test",
        will=lambda: Will("bandplan/will", '{"gone": true}'),
        longest_wait_s=0.1,
    )
    return asyncio.create_task(link)


async def stop(task):
    task.cancel()
    await eventually(task.done)
    assert task.cancelled()


def sockets():
    links = []
    for descriptor in Path("/proc/self/fd").iterdir():
        with contextlib.suppress(OSError):
            links.append(str(descriptor.readlink()))
    return {link for link in links if link.startswith("socket:")}


async def test_a_clean_stop_leaves_the_will_too(rig):
    heard, spy = [], rig.client()
    link = start(rig.broker.port, heard)
    await eventually(lambda: heard)
    assert not spy.last("will")
    await stop(link)
    wait_for(lambda: spy.retained().get("will"))


async def test_a_cancellation_at_any_moment_ends_it_and_leaves_no_socket(broker, caplog):
    before = sockets()
    for step in range(30):
        link = start(broker.port, [])
        await asyncio.sleep(step / 5000)
        await stop(link)
    await eventually(lambda: sockets() <= before)
    assert [record for record in caplog.records if record.levelno >= logging.ERROR] == []


async def test_attempts_on_a_frozen_broker_do_not_pile_up(mosquitto):
    heard, before, seen = [], sockets(), set()
    mosquitto.freeze()
    link = start(mosquitto.port, heard, keepalive_s=1)

    def three_attempts():
        seen.update(now := sockets() - before)
        assert len(now) <= 2
        return len(seen) >= 3

    await eventually(three_attempts)
    mosquitto.thaw()
    await eventually(lambda: heard)
    await stop(link)


async def test_a_handler_that_throws_does_not_end_the_connection(broker, caplog):
    heard = []

    def on_message(message):
        heard.append(message)
        raise KeyError

    link = start(broker.port, heard, on_message=on_message)
    await eventually(lambda: len(heard) > 3)
    await stop(link)
    assert "could not handle a message" in caplog.text
    assert "lost the broker" not in caplog.text
