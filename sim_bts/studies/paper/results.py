"""What is measured on one drop. Rates are the mean packets a second of a cell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from controller.model.allocation import Allocation
from controller.model.compiled import Floats
from controller.protocol.plan import Scheme

Shape = Literal["proportional", "equal"]
"""Each cell's traffic is in proportion to its full-reuse rate, or is the same."""

SHAPES: tuple[Shape, ...] = ("proportional", "equal")
SCHEMES: tuple[Scheme, ...] = ("refined", "conservative", "orthogonal", "full-reuse")
PROPOSED, BASELINES = SCHEMES[:2], SCHEMES[2:]
CELLS = 7
RATES = tuple(range(3, 37, 3))
LIGHT, BUSY, HEAVY = PAPER_RATES = (3, 24, 27)
"""The rates at which the paper shows utilisation and queue lengths."""
LOADS = (0.1, 0.5, 0.9)
"""Parts of the way to the edge of a drop's throughput region."""
LONGEST_QUEUE = 100


class Job(NamedTuple):
    seed: int
    shape: Shape
    packets: int
    """In each simulation, after its warm-up."""


@dataclass(frozen=True, eq=False)
class Run:
    """One allocation, simulated under one traffic."""

    rate: float
    allocation: Allocation
    planned_s: float | None
    """The delay in the scheme's own model; None if that calls it overloaded."""
    verdict: str
    delay_s: float
    """Infinite unless the run showed every queue to be stable."""
    error_s: float
    """Half of the 95% confidence interval."""
    unstable_cells: int
    utilisation: Floats
    length_cdf: Floats
    """Of one queue taken at random, at lengths from 0 to `LONGEST_QUEUE`."""


class Limits(NamedTuple):
    """The highest rates that are stable."""

    orthogonal: float
    full_reuse_worst_case: float
    full_reuse_simulated: float
    region: float


class Bracket(NamedTuple):
    """Mean delays of one allocation under one traffic."""

    rate: float
    lower_s: float
    simulated_s: float
    error_s: float
    refined_s: float
    upper_s: float
    conservative_s: float
    cells_outside: int
    """Cells whose refined approximation is not between their second-degree bounds."""


class Descent(NamedTuple):
    """Algorithm 1 under one traffic."""

    delays_s: Sequence[float]
    """At the start, and after each iteration."""
    optimum_s: float


class PowerStep(NamedTuple):
    """Simulated delays in one iteration of power control."""

    after_allocation_s: float
    after_power_s: float


class Line(NamedTuple):
    """The one-dimensional example."""

    x_m: Floats
    arrival_rate: Floats
    allocation: Allocation


@dataclass(frozen=True, eq=False, kw_only=True)
class Drop:
    job: Job
    limits: Limits
    saturated_cells: int
    """Under full reuse, a little past its limit."""
    reaches_edge: bool
    """Whether both proposed schemes have a stable plan at 99.9% of the region."""
    at_rate: Mapping[tuple[Scheme, int], Run]
    near_edge: Mapping[Scheme, Run]
    """At the last of `LOADS`."""
    with_macro: Mapping[tuple[Scheme, float], Run]
    """By load. The macro is the first cell."""
    descents: Mapping[int, Descent]
    brackets: Sequence[Bracket]
    restarts_s: Sequence[float]
    """The refined scheme's own delay from several starting points."""
    power: Mapping[Scheme, Sequence[PowerStep]]
    power_solved_s: Mapping[Scheme, float]
    """Simulated delay of the solver's own plan with power control."""
    line: Line


def quantiles(values: Sequence[float] | Floats) -> tuple[float, float, float]:
    """The 10th, 50th and 90th percentiles. Each is one of the values, so infinities are safe."""
    low, middle, high = np.quantile(values, (0.1, 0.5, 0.9), method="inverted_cdf").tolist()
    return low, middle, high
