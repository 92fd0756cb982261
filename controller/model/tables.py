"""Efficiency tables as the user groups that would give them."""

import numpy as np

from controller.model.efficiency import Links
from controller.model.link_curve import SHANNON


def without_tables(links: Links) -> Links:
    """Each table as a user group that has its efficiency with no neighbour on and with all on.

    The rows for single neighbours split the interference among them. Under another link model
    than Shannon's a table stays as it is, and its neighbours count as always busy.
    """
    if len(links.row_set) == 0 or links.link_model != SHANNON:
        return links
    floor, gain = links.floor.copy(), links.link_gain.copy()
    for group in np.flatnonzero(np.diff(links.row_start)):
        rows = slice(links.row_start[group], links.row_start[group + 1])
        heard = slice(links.link_start[group], links.link_start[group + 1])
        bits = gain[heard].astype(np.int64)
        sets = np.r_[0, bits.sum(), bits][:, None]
        bps_hz = np.where(links.row_set[rows] & sets == sets, links.row_bps_hz[rows], 0).max(axis=1)
        interference = 1 / np.expm1(np.clip(bps_hz, 1e-9, 100) * np.log(2))
        floor[group], single = interference[0], interference[2:] - interference[0] + 1e-300
        gain[heard] = single / single.sum() * (interference[1] - interference[0])
    return links._replace(
        floor=floor,
        link_gain=gain,
        row_start=np.zeros_like(links.row_start),
        row_set=links.row_set[:0],
        row_bps_hz=links.row_bps_hz[:0],
    )
