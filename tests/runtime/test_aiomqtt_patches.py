"""Our patches rest on aiomqtt's private parts. These tests say when those move."""

import asyncio
import hashlib
import inspect
import re
from pathlib import Path

import aiomqtt
import pytest

from controller.runtime import aiomqtt_patches

ROOT = Path(__file__).parents[2]
# What we override, and what uses the attributes and the queue that we meddle with.
READ_AGAINST = {
    "__init__": "14860cbfeb71",
    "__aenter__": "4ce04cfce6db",
    "__aexit__": "55f5a92b7618",
    "_client_connect": "b0deddcf123c",
    "_on_disconnect": "06c47e2b6a3c",
    "_on_message": "f71c95a83129",
    "_on_socket_register_write": "ec93d15d4118",
}


@pytest.mark.parametrize("name", READ_AGAINST)
def test_the_patched_code_is_what_the_patches_were_written_for(name):
    source = inspect.getsource(getattr(aiomqtt.Client, name))
    assert hashlib.sha256(source.encode()).hexdigest()[:12] == READ_AGAINST[name], (
        f"aiomqtt has changed Client.{name}; check aiomqtt_patches.py against it"
    )


def test_every_override_is_watched_and_no_other_module_has_one():
    overrides = {name for name in vars(aiomqtt_patches.Client) if re.match("_[a-z]", name)}
    assert overrides and overrides <= READ_AGAINST.keys()
    sources = [path for name in ("controller", "agents") for path in (ROOT / name).rglob("*.py")]
    users = [path for path in sources if "import aiomqtt" in path.read_text()]
    private = re.compile(r"\(aiomqtt\.Client\)|client\._[a-z]")
    assert [p.name for p in users if private.search(p.read_text())] == ["aiomqtt_patches.py"]


async def test_a_hang_up_before_connack_is_noticed_only_with_the_patch():
    async def hang_up(reader, writer):
        await reader.read(1024)
        writer.close()

    async with await asyncio.start_server(hang_up, "127.0.0.1", 0) as server:
        address = server.sockets[0].getsockname()
        with pytest.raises(aiomqtt_patches.HungUpError):
            await aiomqtt_patches.Client(*address, timeout=60).__aenter__()
        with pytest.raises(aiomqtt.MqttError, match="timed out"):
            await aiomqtt.Client(*address, timeout=0.3).__aenter__()
