"""Sweeps give the same results wherever they run, and leave nothing behind."""

import math
import os
import pickle
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from controller.protocol.errors import InputError
from sim_bts.studies import executor
from sim_bts.studies.executor import open_executor, sweep
from sim_bts.studies.paper.claims import CLAIMS
from sim_bts.studies.paper.results import Job
from sim_bts.studies.paper.study import study
from tests.servers import wait_for

JOBS = [Job(0, "equal", 2000), Job(1, "proportional", 2000)]


def figures(drops):
    """Every simulated delay and every claim's figure, bit for bit."""
    return pickle.dumps(
        [[run.delay_s for run in drop.at_rate.values()] for drop in drops]
        + [[float(claim.measure(drop)) for claim in CLAIMS] for drop in drops]
    )


def cluster(workers):
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    )


def test_this_process_local_processes_and_dask_agree():
    with open_executor(workers=1) as here:
        expected = sweep(here, study, JOBS, "here")
    assert figures(expected[:1]) != figures(expected[1:])
    with open_executor(workers=2) as processes:
        assert figures(sweep(processes, study, JOBS, "processes")) == figures(expected)
    with cluster(2) as dask, open_executor(dask.scheduler_address) as remote:
        assert figures(sweep(remote, study, JOBS, "dask")) == figures(expected)
        workers = sweep(remote, os.readlink, ["/proc/self"] * 40, "who")
        assert len(set(workers)) == 2 and str(os.getpid()) not in workers


def test_progress_goes_to_standard_error(capsys):
    with open_executor(workers=1) as here:
        assert sweep(here, math.isqrt, [k * k for k in range(50)], "[roots]") == list(range(50))
    out, err = capsys.readouterr()
    assert (out, err.splitlines()) == ("", [f"[roots]: {k}/50" for k in range(5, 51, 5)])


def test_a_cluster_that_cannot_serve_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(executor, "_CONNECT_S", 0.5)
    with socket.socket() as deaf, pytest.raises(InputError, match="no scheduler answers"):
        deaf.bind(("127.0.0.1", 0))
        open_executor(f"tcp://127.0.0.1:{deaf.getsockname()[1]}").__enter__()
    monkeypatch.setattr(executor, "_CONNECT_S", 3)
    with cluster(0) as empty, pytest.raises(InputError, match="has no workers"):
        open_executor(empty.scheduler_address).__enter__()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_workers_end_with_their_parent(number, tmp_path):
    (tmp_path / "long_task.py").write_text(
        "import os, pathlib, time\n"
        "def work(_):\n"
        "    pathlib.Path(f'{os.getpid()}.busy').touch()\n"
        "    time.sleep(200)\n"
    )
    program = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from long_task import work\n"
        "from sim_bts.studies.executor import open_executor, sweep\n"
        "with open_executor(workers=2) as pool: sweep(pool, work, range(9), 'long')\n"
    )
    parent = subprocess.Popen([sys.executable, "-c", program], cwd=tmp_path)
    try:
        wait_for(lambda: len(list(tmp_path.glob("*.busy"))) == 2)
        workers = [psutil.Process(int(Path(path).stem)) for path in tmp_path.glob("*.busy")]
        parent.send_signal(number)
        parent.wait(60)
        wait_for(lambda: not any(map(alive, workers)))
    finally:
        parent.kill()


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
