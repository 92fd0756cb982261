"""A damaged or full cache costs one warning. Each start is a process of its own."""

import os
import subprocess
import sys

PROGRAM = """
import resource, sys
from controller.model.compiled import kernel

@kernel
def double(x):
    return 2 * x

@kernel
def square(x):
    return x * x

if sys.argv[1:]:  # every write fails, as on a full disk
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
print(double(3), square(3), len(double.stats.cache_hits) + len(square.stats.cache_hits))
"""


def test_a_full_disk_and_cut_files(tmp_path):
    def start(*words):
        """How many kernels came from the cache, and the warnings."""
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, tmp_path / "program.py", *words]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert done.stdout.startswith("6 9 "), done.stderr
        return int(done.stdout.split()[2]), done.stderr.splitlines()

    (tmp_path / "program.py").write_text(PROGRAM)
    hits, [warning] = start("full")
    assert hits == 0 and "cannot keep compiled code" in warning
    assert start() == (0, [])
    [index], [code] = tmp_path.rglob("*double*.nbi"), tmp_path.rglob("*square*.nbc")
    index.write_bytes(b"")
    code.write_bytes(code.read_bytes()[:500])
    hits, [warning] = start()
    assert hits == 0 and "compiling afresh" in warning
    assert start() == (2, [])
