"""`python faulty.py DIRECTORY run ...` is `bandplan run ...`, with faults that files switch on.

While DIRECTORY holds `throw` the solver throws, and while it holds `hang` the solver does not
return. It does not load while there is `loading`. A number in `skew` is added to
the time of day. The group of cells that holds the id in `throw-for` cannot be solved.
"""

import sys
import time
from pathlib import Path

from controller.allocation import select, solver
from controller.cli.main import main

if __name__ == "__main__":
    switches = Path(sys.argv.pop(1))
    solve, load, time_of_day = solver.Solver.solve, solver.compile_kernels, time.time

    method = select.solve

    def stall(switch):
        while (switches / switch).exists():
            time.sleep(0.02)

    def slow_load():
        stall("loading")
        load()

    def faulty_solve(*args, **kwargs):
        stall("hang")
        if (switches / "throw").exists():
            raise FloatingPointError("asked to fail")
        return solve(*args, **kwargs)

    def faulty_method(case, *args):
        named = switches / "throw-for"
        if named.exists() and named.read_text() in case.problem.network.cells:
            raise FloatingPointError("asked to fail")
        return method(case, *args)

    def skewed_time():
        skew = switches / "skew"
        return time_of_day() + (float(skew.read_text()) if skew.exists() else 0)

    solver.Solver.solve, solver.compile_kernels, time.time = faulty_solve, slow_load, skewed_time
    select.solve = faulty_method
    main()
