"""A few weighted points with nearly the mean of many, in pure Python.

A point is given as its *error*: its difference from the wanted mean. The first picks are those that
best cancel each other's errors (herding), and they are weighted to close the gap. While it stays
too wide, the lightest picks make way for points that lie most nearly along it (matching pursuit).
A run may start from the last run's picks, and then changes no more of them than it must.
"""

import math
import operator
from collections.abc import Sequence

Vector = Sequence[float]

_CLOSE_ENOUGH, _STILL_CLOSE = 0.008, 0.018
"""The widest gap that ends a search, and the widest that held picks may have and start none."""
_FIRST_PICKS = 40
_ROUNDS = ((6, 6), (0, 16), (4, 20), (4, 20), (4, 24), (8, 32), (12, 32), (12, 32), (12, 32))
"""How many picks each one drops and adds. The first only swaps, or warm runs would keep growing."""
_RIDGE = 0.0005
_LEAST_PIVOT = 1e-12
_SLIGHT = 0.05


def balanced_picks(errors: Sequence[Vector], most: int, held: Vector = ()) -> dict[int, float]:
    """At most `most` indices, with positive parts that add up to 1.

    `held` is the last run's parts, in any unit, of the points that come first.
    """
    products: dict[tuple[int, int], float] = {}
    sizes = [math.hypot(*error) for error in errors]

    def weighted(parts: dict[int, float]) -> tuple[float, dict[int, float], list[float]]:
        for one in parts:
            for other in parts:
                if (one, other) not in products:
                    product = 1 + _long_dot(errors[one], sizes[one], errors[other], sizes[other])
                    products[one, other] = products[other, one] = product
        gram = [[products[one, other] for other in parts] for one in parts]
        parts = _balanced(list(parts), gram, _RIDGE * len(errors[0]))
        gap = _sum(parts, errors)
        return max(map(abs, gap)), parts, gap

    total, fewest = sum(held) or 1.0, min(_FIRST_PICKS, most)
    first = {k: part / total for k, part in enumerate(held[:most])}
    warm = len(first) >= fewest / 2
    if not warm:
        first = dict.fromkeys(_herded(list(first), errors, fewest), 1 / fewest)
    tried = [weighted(first)]
    if warm and tried[0][0] <= _STILL_CLOSE:
        return tried[0][1]
    for dropped, added in _ROUNDS:
        widest, parts, gap = tried[-1]
        if widest <= _CLOSE_ENOUGH:
            break
        staying = sorted(parts, key=parts.__getitem__, reverse=True)
        del staying[max(len(parts) - dropped, len(parts) * 3 // 4, 1) :]
        free = {k: size or 1.0 for k, size in enumerate(sizes) if k not in parts}
        new = _pursued(gap, errors, free, min(added, most - len(staying)))
        tried.append(weighted({k: parts[k] for k in staying} | new))
    return min(tried, key=operator.itemgetter(0))[1]


def _herded(picks: list[int], errors: Sequence[Vector], count: int) -> list[int]:
    free = {k: error for k, error in enumerate(errors) if k not in picks}
    wanted = _sum(dict.fromkeys(picks, -1.0), errors)
    while free and len(picks) < count:
        _, best = min((math.dist(wanted, error), k) for k, error in free.items())
        picks = [*picks, best]
        wanted = list(map(operator.sub, wanted, free.pop(best)))
    return picks


def _pursued(
    gap: Vector, errors: Sequence[Vector], free: dict[int, float], count: int
) -> dict[int, float]:
    """Up to `count` more picks, each with the part that best narrows what is left of the gap.

    `free` has the size of each point that may be picked, and loses those that are.
    """
    new: dict[int, float] = {}
    while free and len(new) < count:
        wide = math.hypot(*gap)
        along, best = min(
            (_long_dot(gap, wide, errors[k], size) / size, k) for k, size in free.items()
        )
        new[best] = part = max(-along / free.pop(best), 0.0)
        gap = [value + part * error for value, error in zip(gap, errors[best], strict=True)]
    return new


def _balanced(picks: list[int], gram: list[list[float]], ridge: float) -> dict[int, float]:
    """Minimising |sum of w e|^2 + (sum of w - 1)^2 gives the parts up to a factor.

    Picks that get next to nothing, or less, go, and the rest are weighted again.
    """
    kept = list(range(len(picks)))
    while True:
        parts = _solved([[gram[a][b] + ridge * (a == b) for b in kept] for a in kept])
        least = _SLIGHT * sum(parts) / len(parts)
        if min(parts) >= least:
            total = sum(parts)
            return {picks[k]: part / total for k, part in zip(kept, parts, strict=True)}
        kept = [k for k, part in zip(kept, parts, strict=True) if part >= least]


def _solved(matrix: list[list[float]]) -> list[float]:
    """The x for which matrix x is all ones, by Cholesky's method."""
    lower: list[list[float]] = []
    x: list[float] = []
    for row in matrix:
        new: list[float] = []
        for value, above in zip(row, lower, strict=False):
            new.append((value - _dot(new, above)) / above[-1])
        diagonal = row[len(lower)]
        new.append(math.sqrt(max(diagonal - _dot(new, new), _LEAST_PIVOT * diagonal)))
        x.append((1 - _dot(new, x)) / new[-1])
        lower.append(new)
    for k in reversed(range(len(x))):
        x[k] /= lower[k][k]
        x[:k] = [value - x[k] * entry for value, entry in zip(x[:k], lower[k], strict=False)]
    return x


def _sum(parts: dict[int, float], errors: Sequence[Vector]) -> list[float]:
    weights = list(parts.values())
    columns = zip(*(errors[k] for k in parts), strict=True)
    return [_dot(weights, column) for column in columns] or [0.0] * len(errors[0])


def _long_dot(one: Vector, size: float, other: Vector, other_size: float) -> float:
    """By the law of cosines, since `dist` is the one loop that runs in C."""
    return (size**2 + other_size**2 - math.dist(one, other) ** 2) / 2


def _dot(one: Vector, other: Vector) -> float:
    return float(sum(map(operator.mul, one, other)))
