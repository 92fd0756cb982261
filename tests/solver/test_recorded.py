"""Reports that ask for nothing new get release 1's plans: cold, and then warm.

The file holds the figures that release 1 gave for `wild(seed)`. Masks are held by their delay, as
rounding may break a tie between mirror images, or send an annealing down another path.
"""

import json
from pathlib import Path

import pytest
from pytest import approx

from controller import Solver
from tests.solver.networks import jittered
from tests.solver.test_extremes import wild

RECORDED = json.loads((Path(__file__).parent / "recorded_plans.json").read_text())
FIGURES = ("delay_s", "mask_delay_s", "lower_bound_s", "headroom", "sum_rate_bps")


@pytest.mark.parametrize("seed", RECORDED)
def test_release_1s_plans(seed):
    (snapshot, carrier, settings), solver = wild(int(seed)), Solver()
    for one, old in zip((snapshot, jittered(snapshot, 1, 0.1)), RECORDED[seed], strict=False):
        plan = solver.solve(one.reports, carrier, settings)
        annealed = settings.contiguous or len(one.reports) > 20 or "load-coupling" in plan.models
        assert (plan.status, list(plan.models)) == (old["status"], old["models"])
        expected = approx([old.get(name, -1) for name in FIGURES], rel=0.01 if annealed else 2e-5)
        new = plan.model_dump(exclude_none=True)
        assert [new.get(name, -1) for name in FIGURES] == expected
