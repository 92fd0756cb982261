"""Where a sweep runs: in local processes, or on a Dask cluster.

A task is a function of its argument alone, seeds included, and results come back in the order
of the arguments. So they are the same wherever the tasks ran, and in whatever order they ended.
"""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from importlib import metadata
from multiprocessing.process import BaseProcess
from threading import Thread
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from threadpoolctl import threadpool_limits

from controller.protocol.errors import InputError, printable, shown
from controller.runtime.command import CommandError, version

Item = TypeVar("Item")
Result = TypeVar("Result")

_CONNECT_S = 10.0
_LOGGED_STEPS = 10


@contextmanager
def open_executor(
    dask_address: str | None = None, workers: int | None = None
) -> Iterator[Executor]:
    """A Dask cluster if its scheduler's address is given, else `workers` local processes.

    The default is a process a core. One worker runs in this process, which saves starting another.
    """
    if dask_address is not None:
        if workers is not None:
            raise InputError(
                "both --workers and --dask are given; a cluster brings its own workers"
            )
        with _cluster(dask_address) as executor:
            yield executor
        return
    count = _cores() if workers is None else workers
    if count < 1:
        raise InputError(f"workers: got {count}; use 1 or more")
    with _ThisProcess() if count == 1 else _processes(count) as executor:
        yield executor


def sweep(
    executor: Executor, task: Callable[[Item], Result], items: Sequence[Item], description: str
) -> list[Result]:
    """`task(item)` for every item, in order, with progress on standard error.

    `task` must be importable by its name, and items and results must pickle.
    """
    futures: list[Future[Result]] = []
    try:
        with _progress(description, len(items)) as advance:
            running = []
            for item in items:
                futures.append(executor.submit(_on_one_thread, task, item))
                if futures[-1].done():
                    advance()
                else:
                    running.append(futures[-1])
            for future in as_completed(running):
                future.result()  # the first failure ends the sweep
                advance()
        return [future.result() for future in futures]
    finally:
        for future in futures:
            future.cancel()


def _on_one_thread(task: Callable[[Item], Result], item: Item) -> Result:
    # The last digits of a threaded BLAS depend on the number of threads. The limit reaches only
    # libraries that are loaded, and SciPy brings one of its own.
    import scipy.linalg  # noqa: F401

    with threadpool_limits(1):
        return task(item)


class _ThisProcess(Executor):
    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        future: Future[Result] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    spawn = multiprocessing.get_context("spawn")  # a fork would copy our threads' locks
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(count, spawn, initializer=_follow_parent)
    try:
        yield pool
    except BrokenProcessPool:
        raise CommandError("a worker was killed, perhaps for memory; try fewer --workers") from None
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()  # or shutting down would wait for its task
        raise
    finally:
        pool.shutdown()


def _follow_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and ends when that does, however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with(parent: BaseProcess) -> None:
        parent.join()
        os._exit(1)

    Thread(target=end_with, args=(multiprocessing.parent_process(),), daemon=True).start()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--dask needs Dask; install bandplan with its extra `dask`") from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--dask: no scheduler answers at {shown(address)} ({printable(str(error))}); "
            "give the address that `dask scheduler` printed, such as tcp://127.0.0.1:8786"
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_S)
        except TimeoutError:
            raise InputError(
                f"--dask: the scheduler at {shown(address)} has no workers; "
                "start one with `dask worker ADDRESS --nthreads 1`"
            ) from None
        for worker, found in client.run(metadata.version, "bandplan", on_error="return").items():
            if found != version():
                has = f"bandplan {printable(found)}" if isinstance(found, str) else "no bandplan"
                raise InputError(
                    f"--dask: the worker at {shown(worker)} has {has}; install {version()} there"
                )
        yield client.get_executor(pure=False)


@contextmanager
def _progress(description: str, total: int) -> Iterator[Callable[[], None]]:
    """A bar on a terminal; in a log, a line for each tenth."""
    console = Console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn())
    with Progress(
        *columns, TimeElapsedColumn(), console=console, disable=not console.is_terminal
    ) as bar:
        row = bar.add_task(description, total=total)
        done = 0

        def advance() -> None:
            nonlocal done
            done += 1
            bar.advance(row)
            new_step = done * _LOGGED_STEPS // total > (done - 1) * _LOGGED_STEPS // total
            if new_step and not console.is_terminal:
                console.out(f"{description}: {done}/{total}", highlight=False)

        yield advance
