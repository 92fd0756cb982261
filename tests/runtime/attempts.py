"""One attempt to connect, as the daemon or an agent makes it."""

import asyncio

from controller.runtime.mqtt import Will, stay_connected

WILL = Will("bandplan/will", "gone")


async def first_attempt(config, will=WILL):
    """The cause of its failure, or None if it got in."""
    outcome = asyncio.Queue()

    async def serve(_session):
        outcome.put_nowait(None)

    options = {"client_id": "test", "will": lambda: will, "on_failure": outcome.put_nowait}
    task = asyncio.create_task(stay_connected(config, serve, on_message=print, **options))
    try:
        return await outcome.get()
    finally:
        task.cancel()
        await asyncio.wait([task])
