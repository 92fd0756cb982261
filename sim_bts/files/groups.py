"""From a drive test's samples to each cell's user groups."""

from collections.abc import Mapping

import numpy as np

from agents.grouping import Levels, group_samples
from controller.protocol.report import UserGroup
from sim_bts.files.numbers import Floats
from sim_bts.files.samples import Samples
from sim_bts.files.table import Ints

_LONG_DRIVE = 60_000
"""Past so many samples `group_samples` would take minutes, so they are thinned ahead of it."""
_FEW_CELLS, _BANDS_OF_FEW, _BANDS_OF_MANY = 20, 1000, 64
_LEAST_SINR = 0.1


def user_groups(
    samples: Samples, own: Mapping[str, Ints], floor_dbm: float, per_user: bool
) -> dict[str, tuple[UserGroup, ...]]:
    """`own` has each cell's samples. Readings must be sorted by sample."""
    count = len(samples.rows)
    starts = np.searchsorted(samples.heard_in, np.arange(count + 1))
    picks = {cell: (run, samples.weight[run]) for cell, run in own.items()}
    if count > _LONG_DRIVE:
        heard_mw = np.bincount(samples.heard_in, 10 ** (samples.heard_dbm / 10), count)
        sinr = 10 ** (samples.signal_dbm / 10) / (heard_mw + 10 ** (floor_dbm / 10))
        rate = np.log2(1 + np.maximum(sinr, _LEAST_SINR))
        strongest_dbm, rival = np.full(count, -np.inf), np.full(count, -1)
        np.maximum.at(strongest_dbm, samples.heard_in, samples.heard_dbm)
        on_top = samples.heard_dbm == strongest_dbm[samples.heard_in]
        rival[samples.heard_in[on_top]] = samples.heard[on_top]
        most = _BANDS_OF_FEW if len(own) <= _FEW_CELLS else _BANDS_OF_MANY
        kept = 1 / rate if per_user else rate
        picks = {c: _thinned(run, samples.weight, kept, rival, most) for c, run in own.items()}

    def levels(sample: int, weight: float) -> Levels:
        some = slice(starts[sample], starts[sample + 1])
        names = [samples.names[code] for code in samples.heard[some].tolist()]
        # Where a neighbour is listed twice, the stronger reading comes last and stands.
        pairs = sorted(zip(samples.heard_dbm[some].tolist(), names, strict=True))
        heard = {name: level_dbm for level_dbm, name in pairs}
        return weight, float(samples.signal_dbm[sample]), heard

    return {
        cell: group_samples(
            list(map(levels, run.tolist(), weights.tolist())), floor_dbm, per_user=per_user
        )
        for cell, (run, weights) in picks.items()
    }


def _thinned(
    run: Ints, weight: Floats, kept: Floats, rival: Ints, most: int
) -> tuple[Ints, Floats]:
    """Bands of samples that are alike in their strongest neighbour and in `kept`. Each becomes the
    sample that is nearest to the band's mean of `kept`, with the band's weight."""
    if len(run) <= most or not weight[run].any():
        return run[:most], weight[run[:most]]
    # Up for one neighbour and down for the next, so that a band across both is narrow too.
    turn = np.unique(rival[run], return_inverse=True)[1]
    run = run[np.lexsort((np.where(turn % 2, -kept[run], kept[run]), turn))]
    run = run[weight[run] > 0]
    mass = np.cumsum(weight[run] * np.sqrt(kept[run]))
    cuts = np.unique(np.searchsorted(mass, np.linspace(0, mass[-1], most, endpoint=False)))
    weights = np.add.reduceat(weight[run], cuts)
    means = np.add.reduceat(weight[run] * kept[run], cuts) / weights
    bands = zip(cuts, np.split(kept[run], cuts[1:]), means, strict=True)
    return run[[cut + np.abs(band - mean).argmin() for cut, band, mean in bands]], weights
