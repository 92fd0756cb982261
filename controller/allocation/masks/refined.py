"""Masks fitted to the lumped chain's delay.

Each round models the objective around the present masks, as the continuous solver does, moves
blocks from pattern to pattern while the model gains, and keeps the result if the chain agrees.
"""

from itertools import islice

import numpy as np

from controller.allocation.colgen.columns import Columns
from controller.allocation.colgen.pricing import Pricing
from controller.allocation.colgen.refined import Point, Refinement
from controller.allocation.problem.blocks import placed, roundings
from controller.allocation.problem.deadline import Progress
from controller.allocation.problem.held import Held
from controller.allocation.problem.problem import Problem
from controller.delay.cost import Cost, prices, total
from controller.delay.lumped.model import Lumped
from controller.model.compiled import Bools, Floats, Ints, kernel
from controller.model.enumeration import from_bits, rates_of, to_bits

_MOST_ROUNDS = 12
_LEAST_GAIN = 2e-5
_BARRIER = 2e-4  # masks keep clear of the edge of stability, or the next report crosses it
_ROUNDED_STATES = 1 << 15  # of the chain, over all the roundings that are tried
_SMALL_LOSS = 0.002  # masks that have lost no more than this since they were fitted will do


class MaskFit:
    """Descends from one start after another, and keeps the stable masks that it passes.

    It lives for one solve. Only cells that transmit get blocks. A *loss* is how far masks are above
    the `ideal` columns' value.
    """

    def __init__(
        self,
        problem: Problem,
        pricing: Pricing,
        chain: Lumped,
        ideal: Columns,
        ideal_value: float,
        held: Held | None,
    ) -> None:
        self._objective = Refinement(problem, pricing, chain, _BARRIER)
        self._ideal, self._ideal_value, self._held = ideal, ideal_value, held
        self._grid, self._sending = problem.grid, problem.has_traffic | problem.always_on
        self._found: list[tuple[float, float, Bools]] = []  # cost with fees, loss, masks

    @property
    def best(self) -> Bools | None:
        return min(self._found, key=lambda one: one[0])[2] if self._found else None

    @property
    def loss(self) -> float | None:
        return min((loss for _, loss, _ in self._found), default=None)

    @property
    def is_poor(self) -> bool:
        return self.loss is None or self.loss > 10 * _SMALL_LOSS

    def keep_or_round(self, last_loss: float, progress: Progress) -> bool:
        """Mend the masks in force; if that is not enough, round the ideal too, and say so."""
        grid, held, found = self._grid, self._held, self._found
        if held:
            self.start_from(grid.made_legal(held.on), progress, held.fee)
        if found and found[-1][1] <= last_loss + _SMALL_LOSS:
            return False
        count = _ROUNDED_STATES >> int(self._objective.problem.has_traffic.sum())
        starts = roundings(self._ideal.by_zone(grid), grid, 0)
        for on in islice(starts, min(max(count, 1), 2 if held else 8)):
            self.start_from(placed(on, grid, held), progress)
            if found and found[-1][1] <= _SMALL_LOSS:
                break
        return True

    def start_from(self, on: Bools, progress: Progress, fee: float = 0.0) -> None:
        on, objective = on & self._sending, self._objective
        if self._grid.obeyed_by(on)[self._sending].all() and (point := objective.at_masks(on)):
            self._keep(on, point)
            on, point = _descend(objective, on, point, self._ideal.patterns, fee, progress)
            self._keep(placed(on, self._grid, self._held), point)

    def _keep(self, on: Bools, point: Point) -> None:
        held = self._held
        fees = held.fees(np.where(self._sending, on, held.on)) if held else 0.0
        self._found.append((point.value + fees, point.chain.value / self._ideal_value - 1, on))


def _descend(
    objective: Refinement, on: Bools, point: Point, wanted: Ints, fee: float, progress: Progress
) -> tuple[Bools, Point]:
    """Improve stable masks. `wanted[column, zone]` are good patterns; a move must gain `fee`."""
    grid = objective.problem.grid
    zone_of = grid.zones.of_block
    least_share = grid.least_share * objective.problem.has_traffic
    least_gain, most_moves = max(fee, _LEAST_GAIN * point.value), len(on)
    for _ in range(_MOST_ROUNDS):
        if progress() >= 1:
            break
        slopes = objective.zone_slopes(point)
        offered = np.vstack([wanted, objective.steepest(slopes, 2 * on.shape[1])])
        present, choice = to_bits(on), np.empty(len(on), np.int64)
        patterns, slope, root = [], [], []
        zones: list[int] = []
        for zone, zone_slopes in enumerate(slopes):
            own = present[zone_of == zone]
            flips = _best_flips(objective, zone, zone_slopes, np.unique(own))
            menu = np.unique(np.concatenate([own, flips, offered[:, zone]]))
            choice[zone_of == zone] = len(zones) + np.searchsorted(menu, own)
            states = objective.states(menu)
            patterns.append(menu)
            zones += [zone] * len(menu)
            slope.append(zone_slopes[states])
            root.append(objective.root_curvature(point.chain, states, zone))
        menu, roots = np.concatenate(patterns), np.vstack(root)
        rates = rates_of(objective.pricing.network, objective.pricing.flows, menu)
        edge = objective.edge(float(point.chain.p[-1]))
        rest = np.concatenate(slope) + rates @ prices(edge, point.rate)
        moves = _greedy_moves(
            edge, rates, rest, roots @ roots.T, menu, np.array(zones), grid.width, least_share,
            grid.contiguous, choice, least_gain, most_moves,
        )  # fmt: skip
        for count in sorted({len(moves), len(moves) // 3, min(len(moves), 1)} - {0}, reverse=True):
            chosen = choice.copy()
            chosen[moves[:count, 0]] = moves[:count, 1]
            trial = from_bits(menu[chosen], on.shape[1])
            better = objective.at_masks(trial)
            if better and better.value < point.value:
                break
        else:
            break
        gained, on, point = point.value - better.value, trial, better
        most_moves = len(on) if count == len(moves) else 2 * count
        if gained < 10 * least_gain:
            break
    return on, point


def _best_flips(objective: Refinement, zone: int, slopes: Floats, patterns: Ints) -> Ints:
    """For each pattern, its two steepest neighbours; all of them if masks are ranges."""
    free = np.flatnonzero(objective.problem.grid.zones.free[zone] & objective.problem.has_traffic)
    around = patterns[:, None] ^ 1 << free
    if objective.problem.grid.contiguous:
        return np.asarray(around.ravel())
    steepest = np.argsort(slopes[objective.states(around)], axis=1, kind="stable")[:, :2]
    return np.take_along_axis(around, steepest, axis=1).ravel()


@kernel
def _greedy_moves(
    edge: Cost,
    rates: Floats,
    slope: Floats,
    hessian: Floats,
    patterns: Ints,
    zone: Ints,
    width: Floats,
    least_share: Floats,
    contiguous: bool,
    start: Ints,
    least_gain: float,
    most: int,
) -> Ints:
    """Rows of block and new pattern, each the model's best move after those before it."""
    count, cells = rates.shape
    choice, slope = start.copy(), slope.copy()
    rate, share, trial = np.zeros(cells), np.zeros(cells), np.empty(cells)
    for block in range(len(width)):
        for i in range(cells):
            rate[i] += width[block] * rates[choice[block], i]
            share[i] += width[block] * (patterns[choice[block]] >> i & 1)
    moves, tried_width = np.empty((most, 2), np.int64), np.empty(count)
    for move in range(most):
        present, price, best = total(edge, rate), prices(edge, rate), -least_gain
        for j in range(count):
            tried_width[j] = 0.0
        for block in range(len(width)):
            old, w = choice[block], width[block]
            if tried_width[old] == w and not contiguous:
                continue
            tried_width[old] = w
            below = patterns[choice[block - 1]] if block > 0 else 0
            above = patterns[choice[block + 1]] if block + 1 < len(width) else 0
            fixed = ~(below ^ above) if contiguous else 0  # a range changes only at its ends
            for new in range(count):
                bend = hessian[new, new] - 2 * hessian[new, old] + hessian[old, old]
                change = w * (slope[new] - slope[old] + w * bend / 2)
                at_least, legal = (
                    change,
                    zone[new] == zone[old] and not (patterns[old] ^ patterns[new]) & fixed,
                )
                for i in range(cells):
                    trial[i] = rate[i] + w * (rates[new, i] - rates[old, i])
                    at_least -= price[i] * (trial[i] - rate[i])
                    leaves = (patterns[old] & ~patterns[new]) >> i & 1
                    legal &= share[i] - w * leaves >= least_share[i]
                if legal and at_least < best and change + total(edge, trial) - present < best:
                    best = change + total(edge, trial) - present
                    moves[move, 0], moves[move, 1] = block, new
        if best == -least_gain:
            return moves[:move]
        block, new = moves[move, 0], moves[move, 1]
        old, w = choice[block], width[block]
        for j in range(count):
            slope[j] += w * (hessian[new, j] - hessian[old, j])
        for i in range(cells):
            rate[i] += w * (rates[new, i] - rates[old, i])
            share[i] += w * ((patterns[new] >> i & 1) - (patterns[old] >> i & 1))
        choice[block] = new
    return moves
