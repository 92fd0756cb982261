"""Each kind of port that is of no use to us gets its own words."""

import asyncio
import contextlib

import pytest
from aiohttp import web

from controller.runtime.mqtt_config import MqttConfig
from controller.runtime.packet_limit import PacketLimit
from tests.runtime.attempts import first_attempt
from tests.servers import Broker, free_port


@contextlib.asynccontextmanager
async def answering(by_level):
    """A server that gives a CONNECT the answer for its protocol level, and hangs up."""

    async def handle(reader, writer):
        packet = await reader.read(1024)
        writer.write(by_level.get(packet.partition(b"MQTT")[2][:1], b""))
        writer.close()

    async with await asyncio.start_server(handle, "127.0.0.1", 0) as server:
        yield MqttConfig(port=server.sockets[0].getsockname()[1])


async def test_a_broker_with_no_retained_messages(tmp_path):
    with Broker(tmp_path, "retain_available false") as broker:
        cause = await first_attempt(MqttConfig(port=broker.port))
    assert "must offer retained messages" in cause and "TLS" not in cause


@pytest.mark.parametrize(
    ("answers", "words"),
    [
        ({b"\x04": b"\x20\x02\x00\x01"}, "MQTT 5 only"),
        ({b"\x04": b"\x20\x03\x00\x84\x00"}, "MQTT 5 only"),
        ({b"\x05": b"\x20\x03\x00\x00\x00"}, "MQTT 5 only"),
        ({b"\x04": b"SSH-2.0-x\r\n"}, "something else, not MQTT"),
        ({}, "without a word"),
    ],
)
async def test_other_protocols(answers, words):
    async with answering(answers) as config:
        cause = await first_attempt(config)
    assert words in cause and "TLS" not in cause


async def test_an_http_port():
    runner, port = web.AppRunner(web.Application()), free_port()
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", port).start()
    try:
        cause = await first_attempt(MqttConfig(port=port))
    finally:
        await runner.cleanup()
    assert "speaks HTTP, not MQTT" in cause and "TLS" not in cause


def test_a_size_is_held_back_after_two_hang_ups_and_tried_again_later():
    limit = PacketLimit()
    limit.taken(5000)
    limit.hung_up(200_000, 0)
    assert limit.allows(200_000, 0)
    limit.hung_up(200_000, 1)
    assert [limit.allows(size, 2) for size in (5000, 90_000, 199_000)] == [True, True, False]
    assert limit.allows(200_000, 700)
    limit.hung_up(200_000, 700)
    assert not limit.allows(200_000, 1400)
    limit.hung_up(0, 1400)  # the broker restarts
    assert limit.allows(200_000, 1401)


def test_hang_ups_with_a_success_between_them_are_chance():
    limit = PacketLimit()
    for size in (200_000, 200_100, 200_200):
        limit.hung_up(size, 0)
        assert limit.allows(size, 0)
        limit.taken(size)
