"""Groups that no plan can serve, or should be bent for, are left out with their traffic.

In a per-user cell one group with no rate makes the load infinite, and one with next to none would
decide the whole plan. A sample that was measured wrongly looks just like that.
"""

from dataclasses import replace

import numpy as np

from controller.model.compiled import Bools, Floats
from controller.model.network import IDLE_RATE, Network
from controller.model.rates import mean_efficiencies
from controller.model.reading import LEAST_BPS_HZ, owners

_LEAST_PART = 1e-6  # of a cell's traffic; less is none
_LEAST_SNR_DB = -10.0  # no LTE or NR link holds below this, whatever Shannon's formula gives
_FAR_BELOW = 0.1  # of the cell's mean efficiency
_MOST_NEIGHBOUR_DB = 25.0  # above the serving cell; the standard's offsets end at 24 dB
_FEW = 0.1  # of a cell's traffic


def covered(network: Network, best_bps_hz: Floats | None = None) -> tuple[Network, Bools]:
    """The network without its groups that are out of coverage, and which those are.

    `best_bps_hz` is the most that each group can get, if that is less than with the band alone.
    """
    links = network.links
    if not network.per_user.any():
        return network, np.zeros(len(links.floor), np.bool_)
    cell, alone = owners(links.group_start), network.alone_bps_hz
    whole = np.maximum(np.bincount(cell, links.weight), 1e-300)[cell]
    part = links.weight / whole
    faint = links.floor > 10 ** (-_LEAST_SNR_DB / 10)
    faint &= alone < _FAR_BELOW * np.bincount(cell, part * alone)[cell]
    drowned = np.zeros(len(cell), np.bool_)
    drowned[owners(links.link_start)[links.link_gain > 10 ** (_MOST_NEIGHBOUR_DB / 10)]] = True
    dead = (alone if best_bps_hz is None else best_bps_hz) < LEAST_BPS_HZ
    counts = part >= _LEAST_PART
    out = network.per_user[cell] & counts & (dead | faint | (drowned & (part < _FEW)))
    dropped = out | (network.per_user[cell] & ~counts & (part > 0))
    if not dropped.any():
        return network, out
    kept = np.where(np.bincount(cell, dropped) > 0, np.bincount(cell, part * ~dropped), 1.0)
    weight = np.divide(links.weight, kept[cell], out=np.zeros(len(cell)), where=~dropped * part > 0)
    traffic = network.arrival_rate * kept
    traffic[traffic < IDLE_RATE] = 0.0
    return replace(network, arrival_rate=traffic, links=links._replace(weight=weight)), out


def best_efficiencies(network: Network, width: Floats, required: Bools, allowed: Bools) -> Floats:
    """Each group's b/s/Hz with its cell on every block allowed, and only pinned cells beside it."""
    links = network.links
    cell, best = owners(links.group_start), np.zeros(len(links.floor))
    ones = np.ones((len(network), 1), np.bool_)
    for share, pinned, may in zip(width, required, allowed, strict=True):
        heard = links._replace(link_gain=links.link_gain * pinned[links.link_cell])
        best += share * may[cell] * mean_efficiencies(heard, np.ones(1), ones)
    return best
