"""A limit on what one cell's report can ask of the others.

A cell that says it hears everyone loudly needs them all to be silent for it. But a user is served
by nearly its best cell, and the cells that drown one another's users are mostly mutual. So a report
is *doubted* if it has several loud neighbours whose own reports do not bear that out. It is then
planned as hearing each half as loudly as that one hears it, so that the doubt is at its own cost.

A *claim* is log2(1 + the neighbour's level over the signal), as a mean over the cell's groups: 1
for a neighbour as strong as the signal, and 2 for one that is 5 dB stronger.
"""

import numpy as np
from scipy import sparse

from controller.model.compiled import Bools, Ints
from controller.model.efficiency import Links
from controller.model.tables import without_tables

_BORNE_OUT, _BELIEVED = 2.0, 0.5  # times the neighbour's own claim
_MOST_UNBORNE = 4.0  # without the largest, which a macro may be; generated networks reach 3.3


def within_reason(levels: Links, mute: Bools, leeway_db: float) -> tuple[Links, Ints]:
    """The levels to plan with, and the doubted cells. A `mute` cell is no witness either way.

    Neighbours count as `leeway_db` fainter, since handover offsets hold users in weaker cells.
    """
    cells, groups = len(mute), len(levels.floor)
    group = np.repeat(np.arange(groups), np.diff(levels.link_start))
    victim = np.repeat(np.arange(cells), np.diff(levels.group_start))[group]
    source, leeway = levels.link_cell, 10 ** (leeway_db / 10)
    part = np.log2(1 + without_tables(levels).link_gain / leeway) * levels.weight[group]
    part *= ~mute[source]
    suspect = np.bincount(victim, part, cells) > _MOST_UNBORNE
    if not len(suspects := np.flatnonzero(suspect)):
        return levels, suspects
    near = suspect[victim] | suspect[source]
    claims = sparse.csr_array((part[near], (victim[near], source[near])), (cells, cells))
    borne = _BORNE_OUT * claims.T.tocsr()
    unborne = (claims - borne)[suspects].maximum(0)
    doubted = suspects[unborne.sum(axis=1) - unborne.max(axis=1).toarray().ravel() > _MOST_UNBORNE]
    if not len(doubted):
        return levels, doubted

    cut = np.flatnonzero(np.isin(victim, doubted) & ~mute[source])
    pair, gain = (victim[cut], source[cut]), levels.link_gain.copy()
    in_table = np.diff(levels.row_start)[group[cut]] > 0  # there a neighbour counts, or does not
    most = leeway * (2 ** (_BELIEVED / _BORNE_OUT * borne[pair]) - 1)
    gain[cut] = np.where(
        in_table, gain[cut] * (claims[pair] <= borne[pair]), np.minimum(gain[cut], most)
    )
    kept = gain > 0
    start = np.r_[0, np.cumsum(np.bincount(group[kept], minlength=groups))]
    return levels._replace(link_start=start, link_cell=source[kept], link_gain=gain[kept]), doubted
