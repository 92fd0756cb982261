"""The embedded broker, and the faults of amqtt that it mends."""

import asyncio
import socket

import aiomqtt

from sim_bts.closed_loop.broker import embedded_broker


async def test_a_client_gets_only_the_retained_messages_that_it_asks_for():
    async with embedded_broker() as port, aiomqtt.Client("127.0.0.1", port) as first:
        await first.subscribe("cells/a/plan", qos=1)
        await first.publish("cells/a/plan", "for a", qos=1, retain=True)
        await first.publish("cells/b/plan", "for b", qos=1, retain=True)
        await anext(first.messages)
        async with aiomqtt.Client("127.0.0.1", port) as second:
            await second.subscribe("cells/b/plan", qos=1)
            message = await anext(second.messages)
    assert (message.payload, message.retain) == (b"for b", True)


async def test_it_stops_with_clients_attached_and_leaves_nothing():
    before = asyncio.all_tasks()
    async with embedded_broker() as port:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        async with aiomqtt.Client("127.0.0.1", port) as client:
            await client.publish("a", "b", qos=1)
    assert await reader.read() == b""
    writer.close()
    await asyncio.sleep(0)
    assert asyncio.all_tasks() == before
    with socket.socket() as probe:
        assert probe.connect_ex(("127.0.0.1", port)) != 0
