"""Cells' efficiencies before and after a change, with the noise taken out of their differences.

Among many cells some always measure slower by chance, and near its limit one such cell outweighs
all the rest. So each cell's difference is drawn towards the common one, as far as their scatter is
no more than the counts explain (a random-effects model, by DerSimonian and Laird).
"""

from collections.abc import Mapping

import numpy as np

from controller.delay.calibration import Airtime, factors
from controller.model.compiled import Floats

_MOST_SIGMAS = 2.0  # by which a cell is drawn in, so that one that really suffers still shows


def factors_either_side(
    before: Mapping[str, Airtime], since: Mapping[str, Airtime], doubt: float
) -> tuple[dict[str, float], dict[str, float]]:
    """For cells measured on both. Each moves `doubt` standard errors in favour of `since`."""
    cells = sorted(before.keys() & since.keys())
    if not cells:
        return {}, {}
    sides = [{cell: side[cell] for cell in cells} for side in (before, since)]
    logs = np.log([list(factors(side).values()) for side in sides])
    errors = np.array([[airtime.error for airtime in side.values()] for side in sides])
    variance = (errors**2).sum(axis=0)
    noise = _noise_in(logs[1] - logs[0], variance)
    logs += np.array([[-1], [1]]) * errors * (doubt - errors * noise / variance)
    first, second = (dict(zip(cells, row, strict=True)) for row in np.exp(logs).tolist())
    return first, second


def _noise_in(difference: Floats, variance: Floats) -> Floats:
    weight = 1 / variance
    own = difference - np.average(difference, weights=weight)
    excess = max(float(weight @ own**2) - (len(own) - 1), 0.0)
    real = excess / max(float(weight.sum() - weight @ weight / weight.sum()), 1e-9)
    most = _MOST_SIGMAS * np.sqrt(variance)
    return np.asarray(np.clip(own * variance / (variance + real), -most, most))
