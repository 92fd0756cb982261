"""Networks for the solver's tests, at a stated load."""

import json

import numpy as np
import pytest

from controller import Carrier, Settings, Solver, load_snapshot, solve
from tests.shared_files import SHARED
from tests.solver import reference as ref

_EXPECTED_FILE = SHARED / "cases" / "expected.json"
EXPECTED = json.loads(_EXPECTED_FILE.read_text()) if _EXPECTED_FILE.exists() else {}


def case(name):
    return load_snapshot(SHARED / "cases" / f"{name}.json")


def cases_with(key):
    return pytest.mark.parametrize("name", [name for name, row in EXPECTED.items() if key in row])


def at_load(snapshot, load, **settings):
    factor = load * solve(snapshot, "full-reuse", **settings).headroom
    return ref.with_rates(snapshot, ref.arrivals(snapshot) * factor)


def loaded(seed, cells, load, **options):
    return at_load(ref.network(seed, cells, **options), load)


def jittered(snapshot, seed, by=0.05):
    factors = np.random.default_rng(seed).uniform(1 - by, 1 + by, len(snapshot.reports))
    return ref.with_rates(snapshot, ref.arrivals(snapshot) * factors)


def solving(scheme, blocks=None, **settings):
    """A function that solves one snapshot after another, warm."""
    solver, chosen = Solver(), Settings(scheme=scheme, **settings)
    carrier = Carrier(ref.BANDWIDTH_HZ, blocks)
    return lambda snapshot, **options: solver.solve(snapshot.reports, carrier, chosen, **options)
