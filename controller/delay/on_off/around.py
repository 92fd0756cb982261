"""The patterns as one cell meets them: only its own, and those alike in its neighbours as one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.model.compiled import Bools, Floats, Ints, inlined, uncounted_inlined

_KEY_BITS = 63


class Around(NamedTuple):
    """A *row* is one of the cell's neighbours."""

    sends: Floats
    """`[row, pattern]`: 1 or 0."""
    width: Floats
    silent_row: NDArray[np.uint64]
    silent_pattern: NDArray[np.uint64]
    """These two list where `sends` is 0."""
    key: Ints
    everywhere: Bools
    """By cell of the network: whether it is on all patterns."""


@inlined
def room_around(on: Bools, most_rows: int) -> Around:
    """`on` is `[cell, pattern]`."""
    (cells, patterns), everywhere = on.shape, np.ones(len(on), np.bool_)
    for cell in range(cells):
        for k in range(patterns):
            everywhere[cell] &= on[cell, k]
    return Around(
        np.zeros((most_rows, patterns)),
        np.empty(patterns),
        np.empty(most_rows * patterns, np.uint64),
        np.empty(most_rows * patterns, np.uint64),
        np.empty(patterns, np.int64),
        everywhere,
    )


@uncounted_inlined
def look_around(
    around: Around, on: Bools, share: Floats, cell: int, neighbours: Ints
) -> tuple[int, int]:
    """Fill `around` in for this cell. Gives the number of its patterns, and of silences."""
    sends, width, silent_row, silent_pattern, key, everywhere = around
    bits = held = silences = 0
    for k in range(len(share)):
        key[k] = 0
    for neighbour in neighbours:
        if not everywhere[neighbour]:
            bits += 1
            for k in range(len(share)):
                key[k] = key[k] << 1 | on[neighbour, k]
    for k in range(len(share)):
        if not (on[cell, k] and share[k] > 0):
            continue
        like = 0 if bits <= _KEY_BITS else held
        while like < held and key[like] != key[k]:
            like += 1
        if like == held:
            key[held], width[held], held = key[k], 0.0, held + 1
            for row in range(len(neighbours)):
                sends[row, like] = sending = on[np.uint64(neighbours[row]), k]
                silent_row[silences], silent_pattern[silences] = row, like
                silences += not sending
        width[like] += share[k]
    return held, silences
