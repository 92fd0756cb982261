"""The schedule for worst-block service: a few bands, of which each cell takes some.

A user gains nothing until a neighbour has left every block of its cell, so flips of single blocks
find no slope. A search starts from a colouring, with one band a cell. Then cells choose among all
sets of bands, and the bands' widths follow, in turns.
"""

import zlib

import numpy as np

from controller.allocation.anneal.annealer import Annealer
from controller.allocation.colgen.columns import Columns
from controller.allocation.colgen.master import newton_step
from controller.allocation.on_off.blocks import cells_of, fallbacks, value
from controller.allocation.on_off.choices import choose
from controller.allocation.on_off.field import victims_of
from controller.allocation.problem.blocks import placed
from controller.allocation.problem.deadline import Progress
from controller.allocation.problem.grid import Grid
from controller.allocation.problem.held import Held
from controller.allocation.problem.problem import Problem
from controller.delay.cost import Cost, with_knee
from controller.delay.on_off.fixed_point import Settled
from controller.delay.on_off.model import KNEE
from controller.delay.on_off.tangent import Tangent, tangent_at
from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Floats, Ints
from controller.model.enumeration import from_bits
from controller.model.rates import Flows, flow_rates
from controller.model.reading import owners

__all__ = ["fallbacks", "from_nothing", "improve", "value"]

_LAYOUTS = ((1, 1, 1), (4, 1), (1, 1), (3, 1, 1), (2, 1), (2, 1))  # by seed, in turn
_MOST_BANDS = 3
_COLOURINGS, _ROUNDS = 2, 6
_SOFT_KNEE = 0.2
_SURE = 0.5  # of full reuse's cost: splits that stay overloaded and gain less lose on the queues
_HEAVY_LOAD = 0.45  # below it, splitting the band costs more than it gains
_ROUGH = 1e-2


def from_nothing(problem: Problem, cost: Cost, seed: int, progress: Progress) -> tuple[Bools, int]:
    """Masks. No sweeps are ever owed."""
    layout = np.array(_LAYOUTS[seed % len(_LAYOUTS)][: len(problem.grid.width)])
    colour = np.random.default_rng(seed).integers(len(layout), size=len(problem.weight))
    band = _cut(problem.grid, layout / layout.sum())
    found = [_rounds(problem, cost, None, band, (1 << colour) - 1, _COLOURINGS, progress)]
    if seed % len(_LAYOUTS) == 0:
        found += _around_pins(problem, cost, None, progress)
    on, cells, widest = (
        _best(problem, cost, None, found),
        cells_of(problem),
        problem.grid.widest_masks(),
    )
    at = cells.settle(Allocation(on, problem.grid.width).merged(), None, _ROUGH)
    if at.load.max() < 1 or at.cost(with_knee(cost, KNEE)) < _SURE * value(
        problem, cost, None, widest
    ):
        return on, 0
    return widest, 0


def improve(annealer: Annealer, start: Bools, owed_sweeps: int, progress: Progress) -> Bools:
    """Go on with the start's own bands. If it has none or falls short, try new ones under load."""
    problem, cost, held, grid = (
        annealer.problem,
        annealer.cost,
        annealer.held,
        annealer.problem.grid,
    )
    band, firsts = _classes(start[:, grid.free.all(axis=0)])
    found, banded = _around_pins(problem, cost, held, progress), 1 < len(firsts) <= _MOST_BANDS
    if banded:
        holds = np.array([start[band == b].any(axis=0) for b in range(len(firsts))])
        chosen = (1 << np.arange(len(firsts))) @ holds - 1
        found.append(_rounds(problem, cost, held, band, chosen, 0, progress))
    peak = cells_of(problem).settle(Allocation(start, grid.width).merged(), None, _ROUGH).load.max()
    if peak > (1 if banded else _HEAVY_LOAD):
        seed = zlib.crc32(problem.network.arrival_rate.tobytes())  # another try as traffic moves
        found.append(from_nothing(problem, cost, seed, progress)[0])
    return _best(problem, cost, held, [start, *(placed(on, grid, held) for on in found)])


def _best(problem: Problem, cost: Cost, held: Held | None, found: list[Bools]) -> Bools:
    return min(found, key=lambda on: value(problem, cost, held, on)) if found[1:] else found[0]


def _around_pins(
    problem: Problem, cost: Cost, held: Held | None, progress: Progress
) -> list[Bools]:
    """Masks on the bands that pinned cells cut, if any. A neighbour can gain by leaving one."""
    required = problem.grid.required
    band, firsts = _classes(required)
    if len(firsts) > _MOST_BANDS:
        band, firsts = _classes(required[:, ~required.all(axis=0)].sum(axis=1)[:, None] > 0)
    if len(firsts) == 1:
        return []
    widest = np.full(len(problem.weight), (1 << len(firsts)) - 2)
    return [_rounds(problem, cost, held, band, widest, 0, progress, recut=False)]


def _rounds(
    problem: Problem,
    cost: Cost,
    held: Held | None,
    band: Ints,
    chosen: Ints,
    colourings: int,
    progress: Progress,
    recut: bool = True,
) -> Bools:
    """`band` is by block. A cell that has `chosen` c holds the bands that are the bits of c + 1."""
    grid, cells, cost = problem.grid, cells_of(problem), with_knee(cost, KNEE)
    victims, everyone = victims_of(problem.network, cells), np.arange(len(chosen))
    sets = from_bits(np.arange(1, 2 << band.max()), band.max() + 1)
    at: Settled | None = None
    options, best, least, moved = _options(grid, sets, band), grid.allowed, np.inf, True
    for step in range(colourings + _ROUNDS + 1):
        on = options[chosen, :, everyone].T
        allocation = Allocation(on, grid.width).merged()
        at = cells.settle(allocation, at, _ROUGH if step < colourings else _ROUGH / 10)
        if (now := at.cost(cost) + (held.fees(on) if held else 0.0)) < least:
            best, least = on, now
        if not moved or step == colourings + _ROUNDS or progress() >= 1:
            break
        staged = with_knee(cost, _SOFT_KNEE) if colourings and step <= colourings else cost
        tangent = tangent_at(cells, allocation, at, staged)
        fee = np.zeros((len(chosen), len(sets)))
        if held:
            fee += held.fee * held.known[:, None] * (options != held.on).any(axis=1).T
        if step < colourings:
            fee[:, sets.sum(axis=1) > 1] = np.inf
        kind, firsts = _classes(options.transpose(1, 0, 2).reshape(len(band), -1))
        masks = np.ascontiguousarray(options[:, firsts].transpose(2, 0, 1))
        width = np.asarray(np.bincount(kind, grid.width), np.float64)
        before = chosen.copy()
        choose(tangent.frozen, victims, tangent.cost, tangent.rate, width, masks, fee, chosen)
        moved = step <= colourings or not np.array_equal(before, chosen)
        if recut and step >= colourings:
            allocation = Allocation(options[chosen, :, everyone].T, grid.width).merged()
            at = cells.settle(allocation, at, _ROUGH)
            tangent = tangent_at(cells, allocation, at, staged)
            now_width = np.asarray(np.bincount(band, grid.width), np.float64)
            cut = _cut(grid, _widths(tangent, at, cells.flows, sets[chosen].T, now_width))
            if not np.array_equal(np.bincount(cut), np.bincount(band)):
                band, options, moved = cut, _options(grid, sets, cut), True
    return np.ascontiguousarray(best)


def _options(grid: Grid, sets: Bools, band: Ints) -> Bools:
    """`[option, block, cell]`: each set of bands as a mask, or if that is illegal the widest."""
    return np.array([grid.made_legal(one[band, None] & grid.free | grid.required) for one in sets])


def _widths(tangent: Tangent, at: Settled, flows: Flows, holds: Bools, width: Floats) -> Floats:
    """Better widths. While the same cells overlap, rates go with each one's part of the band."""
    part = (holds / (width @ holds))[:, owners(flows.start)]
    rates = np.ascontiguousarray(part * flow_rates(flows, at.rates.group))
    return newton_step(
        tangent.cost, Columns(flows, np.zeros((len(width), 1), np.int64), rates, width)
    )


def _cut(grid: Grid, width: Floats) -> Ints:
    """Each block's band, for bands of about these widths side by side. Each gets a block."""
    blocks, order = len(grid.width), np.arange(1, len(width))
    edges = np.searchsorted(np.cumsum(grid.width) - grid.width / 2, np.cumsum(width)[:-1])
    edges = np.maximum.accumulate(np.clip(edges - order, 0, blocks - len(width))) + order
    return np.asarray(np.searchsorted(edges, np.arange(blocks), "right"))


def _classes(rows: Bools) -> tuple[Ints, Ints]:
    """Each row's kind, numbered in the order that kinds appear; and each kind's first row."""
    seen: dict[bytes, int] = {}
    kind = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in rows])
    return kind, np.unique(kind, return_index=True)[1]
