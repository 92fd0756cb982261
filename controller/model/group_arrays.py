"""Packed user groups as NumPy arrays, and back."""

from collections.abc import Sequence

import numpy as np

from controller.model.compiled import Bools, Floats, Ints
from controller.protocol.groups import PackedGroups


def own_of(groups: PackedGroups) -> Floats:
    """Weight, signal and floor, each by group. They cannot be written to."""
    return np.frombuffer(groups.own).reshape(-1, 3).T


def links_in(groups: PackedGroups) -> tuple[Ints, Ints, Floats]:
    """Each link's group, the place of its neighbour in `names`, and its level."""
    counts = np.frombuffer(groups.link_counts, np.int32)
    name = np.frombuffer(groups.link_name, np.int32).astype(np.int64)
    return np.repeat(np.arange(len(counts)), counts), name, np.frombuffer(groups.link_dbm)


def packed(
    names: Sequence[str], own: Sequence[Floats], level_dbm: Floats, heard: Bools
) -> PackedGroups:
    """From what `own_of` gives, and the levels `[group, name]` where they are heard."""
    named = np.flatnonzero(heard.any(axis=0))
    return PackedGroups(
        tuple(names[k] for k in named.tolist()),
        np.column_stack(own).tobytes(),
        heard.sum(axis=1, dtype=np.int32).tobytes(),
        np.nonzero(heard[:, named])[1].astype(np.int32).tobytes(),
        level_dbm[heard].tobytes(),
    )
