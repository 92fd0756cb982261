"""The lumped chain: its state is the set A of busy cells.

Cell i joins at rate λ_i and leaves at rate r_i(A) − λ_i; while it is in, its mean queue is
r_i(A) / (r_i(A) − λ_i). Each state has only n neighbours, so Gauss-Seidel sweeps solve the chain
in n · 2^n steps each, and start well from the last answer.
"""

import numpy as np

from controller.delay.cost import Cost, cell_cost
from controller.model.compiled import Floats, inlined, kernel

_MOST_SWEEPS = 2000
_PLAIN_SWEEPS = 40  # past these, some cell is much slower than the rest and gets its own correction


@inlined
def _overshoot(cells: int, sweep: int) -> float:
    """Over-relaxation, near the best for a cube of this size, until it is plainly not helping."""
    return cells / (cells + 18) if sweep < _PLAIN_SWEEPS else 0.0


@kernel
def transitions(cost: Cost, rates: Floats) -> tuple[Floats, Floats, Floats]:
    """The rate at which each cell flips, `[state, cell]`; their sum; and each state's cost.

    Past its knee a cell leaves slowly instead of never, so every allocation has a finite cost.
    """
    states, cells = rates.shape
    arrivals, weight, knee = cost.arrival_rate, cost.weight, cost.knee
    flip, leaving, queued = np.empty((states, cells)), np.empty(states), np.empty(states)
    for state in range(states):
        out = length = 0.0
        for i in range(cells):
            flip[state, i] = arrivals[i]
            if state >> i & 1:
                rate = rates[state, i]
                flip[state, i] = max(rate - arrivals[i], knee[i] * rate, 1e-18)
                length += weight[i] + cell_cost(rate, arrivals[i], weight[i], knee[i], 0.0, 0.0)
            out += flip[state, i]
        leaving[state], queued[state] = out, length
    return flip, leaving, queued


@kernel
def independent_guess(flip: Floats) -> Floats:
    """A start for `stationary`: exact if the chain is reversible."""
    states, cells = flip.shape
    p = np.ones(states)
    for i in range(cells):
        for state in range(1 << i, 2 << i):
            p[state] = min(p[state ^ 1 << i] * flip[0, i] / flip[state, i], 1e200)
    return p


@kernel
def stationary(flip: Floats, leaving: Floats, queued: Floats, p: Floats, tolerance: float) -> float:
    """Turn a guess `p` into the stationary distribution, in place. Returns the mean cost."""
    states, cells = flip.shape
    inflow = np.empty((states, cells))
    for state in range(states):
        for i in range(cells):
            inflow[state, i] = flip[state ^ 1 << i, i]
    mean = 0.0
    for sweep in range(_MOST_SWEEPS):
        for i in range(cells if sweep >= _PLAIN_SWEEPS and sweep % 4 == 0 else 0):
            up = down = 0.0
            for state in range(states):
                flow = p[state] * flip[state, i]
                up, down = (up, down + flow) if state >> i & 1 else (up + flow, down)
            for state in range(states):
                p[state] *= up / down if state >> i & 1 else 1.0
        mass = change = mean = 0.0
        overshoot = _overshoot(cells, sweep)
        for state in range(states):
            flow = 0.0
            for i in range(cells):
                flow += p[np.uint64(state ^ 1 << i)] * inflow[state, i]
            flow /= leaving[state]
            change += abs(flow - p[state]) * queued[state]
            flow = max(flow + overshoot * (flow - p[state]), flow / 2)
            p[state] = flow
            mass += flow
            mean += flow * queued[state]
        for state in range(states):
            p[state] /= mass
        settled, mean = change <= tolerance * mean, mean / mass
        if settled and (sweep < _PLAIN_SWEEPS or sweep % 4 == 0):
            break
    return mean


@kernel
def relative_values(
    flip: Floats, leaving: Floats, excess: Floats, p: Floats, h: Floats, tolerance: float
) -> None:
    """Turn a guess `h` into the cost to come from each state, Q h = −excess, in place."""
    states, cells = flip.shape
    for sweep in range(_MOST_SWEEPS):
        for i in range(cells if sweep >= _PLAIN_SWEEPS and sweep % 4 == 0 else 0):
            residual = down = 0.0
            for state in range(states):
                if state >> i & 1:
                    drift = excess[state]
                    for j in range(cells):
                        drift += flip[state, j] * (h[state ^ 1 << j] - h[state])
                    residual += p[state] * drift
                    down += p[state] * flip[state, i]
            for state in range(states):
                h[state] += residual / down if state >> i & 1 else 0.0
        change = size = 0.0
        overshoot = _overshoot(cells, sweep)
        for state in range(states):
            value = excess[state]
            for i in range(cells):
                value += flip[state, i] * h[np.uint64(state ^ 1 << i)]
            change += p[state] * abs(value - leaving[state] * h[state])
            size += p[state] * abs(excess[state])
            h[state] += (1 + overshoot) * (value / leaving[state] - h[state])
        if change <= tolerance * size:
            break


@kernel
def rate_slopes(cost: Cost, flip: Floats, p: Floats, h: Floats) -> Floats:
    """∂(mean cost) / ∂r_i(A), `[state, cell]`, where every cell is short of its knee."""
    states, cells = flip.shape
    slopes = np.zeros((states, cells))
    for state in range(states):
        for i in range(cells):
            if state >> i & 1:
                shorter_queue = cost.weight[i] * cost.arrival_rate[i] / flip[state, i] ** 2
                slopes[state, i] = p[state] * (h[state ^ 1 << i] - h[state] - shorter_queue)
    return slopes


@kernel
def cell_means(cost: Cost, flip: Floats, p: Floats) -> tuple[Floats, Floats]:
    """Each cell's mean queue, and the part of the time that it is busy."""
    states, cells = flip.shape
    queue, busy = np.zeros(cells), np.zeros(cells)
    for state in range(states):
        for i in range(cells):
            if state >> i & 1:
                queue[i] += p[state] * (1 + cost.arrival_rate[i] / flip[state, i])
                busy[i] += p[state]
    return queue, busy
