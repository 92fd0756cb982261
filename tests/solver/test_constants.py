"""The constants for the paper's cells, on networks that they were not fitted on."""

from benchmarks import fit_coupling
from controller.allocation.methods import cross_check
from controller.delay import coupling


def test_load_couplings_exponent_beats_mean_power():
    errors = fit_coupling.load_errors(range(500, 501), 30, 40_000)
    assert errors[coupling._ACTIVITY_EXPONENT] < min(errors[1.0], 0.03)


def test_the_cross_check_chooses_nearly_the_better_plan():
    found = fit_coupling.choices(range(500, 502), 40_000)
    limits = (cross_check._HEAVY_LOAD, cross_check._SEARCH_WINS, cross_check._FULL_REUSE_WINS)
    assert fit_coupling.regrets(found, limits)[0] < 1.05
