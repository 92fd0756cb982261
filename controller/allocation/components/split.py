"""Finding the components, and which earlier one each continues."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controller.allocation.colgen.pool import ColumnPool
from controller.allocation.colgen.pricing import MOST_PATTERN_CELLS, TREE_ROOM
from controller.allocation.methods.method import Warm
from controller.allocation.problem.grid import Grid
from controller.allocation.problem.problem import Problem
from controller.model.compiled import Ints
from controller.model.network import Network, same_array, same_levels
from controller.model.subnetwork import Subnetwork

_MOST_PATTERN_ENTRIES = 4_000_000
_FINE_SEARCH_CELLS = 200


@dataclass(frozen=True, eq=False)
class Split:
    """One problem as its components. Each tuple has an entry for each of them."""

    whole: Problem
    subnetworks: tuple[Subnetwork, ...]
    problems: tuple[Problem, ...]
    warm: tuple[Warm, ...]
    masks_only: bool
    """Whether the masks are to be the patterns too."""

    @classmethod
    def of(cls, whole: Problem, before: "Split | None" = None) -> Self:
        network, old = whole.network, before and before.whole.network
        if not (before and old and _same_neighbours(old, network)):
            subnetworks = _subnetworks(network)
            warm = _inherited(subnetworks, before)
        elif same_levels(old.links, network.links):
            subnetworks, warm = before.subnetworks, before.warm
        else:
            subnetworks = tuple(Subnetwork.of(network, members) for members in before.members)
            warm = before.warm
        sizes = [len(subnetwork.cells) for subnetwork in subnetworks]
        # Exact shares of many components make about a pattern a cell, each with half of the cells.
        patterns = sum(size - 1 for size in sizes if size <= MOST_PATTERN_CELLS)
        masks_only = patterns * len(network) > _MOST_PATTERN_ENTRIES
        masks_only |= whole.with_masks and whole.settings.power_control
        problems = [whole] if len(sizes) == 1 else [whole.restricted(sub) for sub in subnetworks]
        if not whole.with_masks:
            problems = [_on_search_grid(problem, masks_only) for problem in problems]
        return cls(whole, subnetworks, tuple(problems), warm, masks_only)

    @property
    def members(self) -> list[Ints]:
        return [subnetwork.members for subnetwork in self.subnetworks]


def _same_neighbours(one: Network, other: Network) -> bool:
    ends = [(n.links.group_start, n.links.link_start, n.links.link_cell) for n in (one, other)]
    return one.cells == other.cells and all(map(same_array, *ends))


def _on_search_grid(problem: Problem, with_masks: bool) -> Problem:
    cells = len(problem.weight)
    blocks = 100 if cells <= _FINE_SEARCH_CELLS else 25
    grid = Grid.unlimited(cells, np.full(blocks, 1 / blocks))
    return replace(problem, grid=grid, with_masks=with_masks)


def _subnetworks(network: Network) -> tuple[Subnetwork, ...]:
    """Cells with no links at all go together, to save time."""
    components = network.components()
    alone = [members for members in components if len(members) == 1]
    groups = [members for members in components if len(members) > 1]
    groups += [np.concatenate(alone)] if alone else []
    return tuple(Subnetwork.of(network, members) for members in groups)


def _inherited(subnetworks: tuple[Subnetwork, ...], before: Split | None) -> tuple[Warm, ...]:
    """A component with other cells than before takes only the columns of the most similar one."""
    olds = before.subnetworks if before else ()
    home = {cell: k for k, old in enumerate(olds) for cell in old.cells}
    room, result = TREE_ROOM // len(subnetworks), []
    for new in subnetworks:
        votes = Counter(home[cell] for cell in new.cells if cell in home).most_common(1)
        if not (before and votes):
            result.append(Warm(ColumnPool(room)))
        elif olds[k := votes[0][0]].cells == new.cells:
            result.append(before.warm[k])
        else:
            result.append(Warm(replace(before.warm[k].pool, tree_room=room)))
    return tuple(result)
