"""`python faulty.py DIRECTORY run ...` is `bandplan run ...`, with faults that files switch on.

While DIRECTORY holds `throw` the solver throws, and while it holds `hang` the solver does not
return. A number in `skew` is added to the time of day.
"""

import sys
import time
from pathlib import Path

from controller.allocation.solver import Solver
from controller.cli.main import main

if __name__ == "__main__":
    switches, solve, time_of_day = Path(sys.argv.pop(1)), Solver.solve, time.time

    def faulty_solve(*args, **kwargs):
        while (switches / "hang").exists():
            time.sleep(0.02)
        if (switches / "throw").exists():
            raise FloatingPointError("asked to fail")
        return solve(*args, **kwargs)

    def skewed_time():
        skew = switches / "skew"
        return time_of_day() + (float(skew.read_text()) if skew.exists() else 0)

    Solver.solve, time.time = faulty_solve, skewed_time
    main()
