"""Starting and stopping the testbed's tasks so that nothing is left behind."""

import asyncio
import contextlib
import signal
from collections.abc import AsyncIterator, Coroutine
from typing import Any

Work = Coroutine[Any, Any, None]


@contextlib.asynccontextmanager
async def meanwhile(*work: Work) -> AsyncIterator[None]:
    """Run work beside the block, and end it with the block. A failure ends both, unwrapped."""
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(coroutine) for coroutine in work]
            try:
                yield
            finally:
                for task in tasks:
                    task.cancel()
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from failures.exceptions[0].__cause__


def run_until_interrupted(work: Work) -> bool:
    """Run to the end, or stop cleanly on Ctrl-C, SIGTERM or a hang-up. True if it was stopped."""

    async def watched() -> bool:
        task = asyncio.create_task(work)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
                asyncio.get_running_loop().add_signal_handler(
                    number, lambda: task.cancelling() or task.cancel()
                )
        await asyncio.wait([task])
        if not task.cancelled():
            task.result()
        return task.cancelled()

    return asyncio.run(watched())
