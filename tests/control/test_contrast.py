"""What the guard makes of cells' efficiencies before and after a change."""

import numpy as np
import pytest

from controller.control.contrast import factors_either_side
from controller.control.knowledge import pooled
from controller.delay.calibration import Airtime, factors


def measured(factor, packets=50):
    return Airtime(2.5, 2.5 / factor, packets, 1, 1e6 * packets, 5)


def differences(true, seed=0, doubt=0):
    """The logarithm of each cell's factor after over that before, each from one noisy report."""
    noise = np.exp(np.random.default_rng(seed).normal(0, measured(1).error, (2, len(true))))
    sides = [dict(enumerate(map(measured, row))) for row in noise * [np.ones(len(true)), true]]
    before, since = factors_either_side(*sides, doubt)
    return np.log([since[cell] / before[cell] for cell in before])


@pytest.mark.parametrize("seed", range(5))
def test_noise_alone_singles_out_no_cell(seed):
    assert np.abs(differences(np.ones(125), seed)).max() < 0.25  # as measured, about 0.6


def test_a_common_loss_stays_whole():
    assert differences(np.full(125, 0.8)).mean() == pytest.approx(np.log(0.8), abs=0.04)


def test_one_cell_that_really_suffers_still_shows():
    assert differences(np.r_[0.2, np.ones(124)])[0] < np.log(0.45)


def test_doubt_favours_what_is_in_force():
    more = differences(np.ones(7), doubt=0.5) - differences(np.ones(7))
    np.testing.assert_allclose(more, measured(1).error)


@pytest.mark.parametrize(("packets", "least", "most"), [(10, 0.9, 1.0), (10_000, 0.5, 0.6)])
def test_a_factor_forgets_only_what_it_has_packets_to_spare_of(packets, least, most):
    airtime = None
    for factor in [1.0] * 200 + [0.5] * 24:
        airtime = pooled(airtime, measured(factor, packets))
    assert least - 0.05 < factors({"a": airtime})["a"] < most
