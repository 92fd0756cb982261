"""Three colours for the cells, chosen so that cells of one colour hurt each other least.

Annealing on pairwise harm finds the rough shape. Descent on the cells' real loads finishes it.
"""

import numpy as np
from scipy.sparse import coo_array

from controller.model.compiled import Floats, Ints, kernel
from controller.model.network import Network

COLOURS = 3
_STARTS = 8
_SWEEPS = 400
_MOST_TRIALS = 6000


def colour_loads(network: Network, rates: Floats, colours: Ints) -> Floats:
    """Each cell's traffic over its rate on the whole band, while all of its colour transmit."""
    active = colours == np.arange(COLOURS)[:, None]
    served = network.pattern_rates(active)[colours, np.arange(len(colours))]
    return np.asarray(rates / np.maximum(served, 1e-9))


def colour(network: Network, rates: Floats, power: float, seed: int = 0) -> Ints:
    """Minimise the sum of load to this power; the higher, the more the worst cell counts."""

    def cost(colours: Ints) -> float:
        return float((colour_loads(network, rates, colours) ** power).sum())

    random = np.random.default_rng(seed)
    harm = _pairwise_harm(network, rates, power)
    starts = []
    for _ in range(_STARTS):
        colours = random.integers(COLOURS, size=len(network))
        _anneal(colours, *harm, random.random((_SWEEPS, len(network))))
        starts.append(colours)
    starts.sort(key=cost)

    trials, best, best_cost = 0, starts[0], cost(starts[0])
    for colours in starts:
        now, improved = cost(colours), True
        while improved and trials < _MOST_TRIALS:
            improved = False
            for cell in range(len(colours)):
                for step in (1, 2):
                    trial = colours.copy()
                    trial[cell] = (trial[cell] + step) % COLOURS
                    if (trial_cost := cost(trial)) < now:
                        colours, now, improved = trial, trial_cost, True
            trials += 2 * len(colours)
        if now < best_cost:
            best, best_cost = colours, now
    return best


def _pairwise_harm(network: Network, rates: Floats, power: float) -> tuple[Ints, Ints, Floats]:
    """What each two cells add to the cost by sharing a colour, as a symmetric sparse matrix."""
    links, cells = network.links, len(network)
    group = np.repeat(np.arange(len(links.floor)), np.diff(links.link_start))
    victim = network.link_victim
    alone = links.weight * np.log1p(1 / links.floor)
    lost = alone[group] - links.weight[group] * np.log1p(1 / (links.floor[group] + links.link_gain))
    part = lost / np.add.reduceat(alone, links.group_start[:-1])[victim]
    pairs = coo_array((part, (victim, links.link_cell)), shape=(cells, cells))
    pairs.sum_duplicates()
    load = rates / np.maximum(network.alone_rate, 1e-9)
    pairs.data = load[pairs.row] ** power * (np.maximum(1 - pairs.data, 0.01) ** -power - 1)
    both = (pairs + pairs.T).tocsr()
    return both.indptr.astype(np.int64), both.indices.astype(np.int64), both.data


@kernel
def _anneal(colours: Ints, start: Ints, other: Ints, harm: Floats, chances: Floats) -> None:
    """Each sweep draws every cell's colour afresh, given its neighbours', and cools a little."""
    if len(harm) == 0 or harm.max() <= 0:
        return
    sweeps = len(chances)
    hot, cold = harm.max(), np.median(harm[harm > 0]) / 100
    for sweep in range(sweeps):
        temperature = hot * (cold / hot) ** (sweep / (sweeps - 1))
        for cell in range(len(colours)):
            cost = np.zeros(COLOURS)
            for link in range(start[cell], start[cell + 1]):
                cost[colours[other[link]]] += harm[link]
            odds = np.cumsum(np.exp((cost.min() - cost) / temperature))
            colours[cell] = np.searchsorted(odds, chances[sweep, cell] * odds[-1])
