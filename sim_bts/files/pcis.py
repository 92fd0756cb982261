"""Gives the cells of a drive test the ids of a site list, by name or by PCI.

A PCI recurs across a network, so each reading goes to the nearest cell that has it.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from controller.protocol.errors import InputError, shown
from sim_bts.files.directory import loosely
from sim_bts.files.numbers import Floats
from sim_bts.files.samples import Samples
from sim_bts.files.sites import Sites
from sim_bts.files.table import Ints, Table, listed

_HEARD_WITHIN_M = 35e3
_SAME_MAST_M = 30.0
_UNLISTED, _UNDECIDED = -1, -2


def with_site_names(table: Table, samples: Samples, xy_m: Floats, sites: Sites) -> Samples:
    """`xy_m` are by sample. A cell that the list lacks keeps its own name."""
    options, by_pci = _options(table, samples, sites)
    xy_m = _placed(samples, xy_m, sites, options)
    reach_m = _HEARD_WITHIN_M if by_pci else np.inf

    def sites_of(names: Ints, of_sample: Ints) -> Ints:
        keys = names * len(samples.channels) + samples.channel[of_sample]
        order, site = np.argsort(keys, kind="stable"), np.full(len(names), _UNLISTED)
        for run in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else ():
            name, channel = divmod(int(keys[run[0]]), len(samples.channels))
            cells = _on_channel(sites, options[name], samples.channels[channel], samples.channels)
            if cells:
                site[run] = _nearest(table, sites, cells, xy_m[of_sample[run]], reach_m)
        return site

    serving = sites_of(samples.serving, np.arange(len(xy_m)))
    if (serving < 0).all():
        raise _no_match(table, samples, sites, options, serving)
    heard = sites_of(samples.heard, samples.heard_in)
    undecided = serving == _UNDECIDED
    undecided[samples.heard_in[heard == _UNDECIDED]] = True
    what = "skipped samples with no position and a PCI that repeats in the site list"
    table.warn_of_rows(what, samples.rows[undecided])
    unlisted = np.unique(samples.serving[serving == _UNLISTED])
    what = "cells that the site list lacks, or has only far away, keep their own ids"
    table.warn(what, [samples.names[name] for name in unlisted])
    for site, names in ((serving, samples.serving), (heard, samples.heard)):
        site[site < 0] = len(sites.ids) + names[site < 0]
    taken = set(sites.ids)
    own = [f"pci-{name}"[:64] if name in taken else name for name in samples.names]
    named = replace(samples, names=[*sites.ids, *own], serving=serving, heard=heard)
    if undecided.all():
        remedy = "add the samples' lat and lon, or keep one with --where"
        raise InputError(f"{table.name}: each sample hears a PCI that two cells have; {remedy}")
    return named.keeping(~undecided) if undecided.any() else named


def _placed(samples: Samples, xy_m: Floats, sites: Sites, options: list[list[int]]) -> Floats:
    """A sample with no position is taken to be amid those of its cells that are beyond doubt."""
    unplaced, count = np.isnan(xy_m.sum(axis=1)), len(xy_m)
    if not unplaced.any():
        return xy_m
    only = np.array([some[0] if len(some) == 1 else _UNLISTED for some in options])
    sure = only[np.r_[samples.serving, samples.heard]]
    at, its = np.r_[np.arange(count), samples.heard_in][sure >= 0], sites.xy_m[sure[sure >= 0]]
    sums = np.column_stack([np.bincount(at, its[:, axis], count) for axis in (0, 1)])
    known = np.bincount(at, minlength=count)[:, None]
    return np.where(unplaced[:, None], sums / np.where(known, known, np.nan), xy_m)


def _options(table: Table, samples: Samples, sites: Sites) -> tuple[list[list[int]], bool]:
    """The listed cells that each name could be, and whether names are PCIs."""
    with_pci = defaultdict(list)
    for place, pci in enumerate(sites.pcis):
        if pci:
            with_pci[loosely(pci)].append(place)
    by_pci = [with_pci.get(loosely(name), []) for name in samples.names]
    places = {cell: place for place, cell in enumerate(sites.ids)}
    found = sites.directory.find(samples.names).ids
    by_name = [[places[found[name]]] if name in found else [] for name in samples.names]
    pcis = any(by_pci) and sum(map(bool, by_pci)) >= sum(map(bool, by_name))
    matched = sum(map(bool, by_pci if pcis else by_name))
    if matched:
        how = "PCI" if pcis else "name"
        table.note(f"found {matched} of its {len(by_name)} ids in the site list, by {how}")
    return (by_pci, True) if pcis else (by_name, False)


def _on_channel(sites: Sites, cells: list[int], channel: str, driven: list[str]) -> list[int]:
    """Channels decide only if both files write them alike."""
    if not channel or not {*driven[1:]} & {*sites.channels}:
        return cells
    return [cell for cell in cells if sites.channels[cell] in ("", channel)]


def _nearest(table: Table, sites: Sites, cells: list[int], xy_m: Floats, reach_m: float) -> Ints:
    if len(cells) == 1:
        return np.where(np.hypot(*(xy_m - sites.xy_m[cells[0]]).T) > reach_m, _UNLISTED, cells[0])
    placed = ~np.isnan(xy_m).any(axis=1)
    site = np.full(len(xy_m), _UNDECIDED)
    tree = cKDTree(sites.xy_m[cells])
    away_m, nearest = tree.query(xy_m[placed])
    site[placed] = np.where(away_m <= reach_m, np.array(cells)[nearest], _UNLISTED)
    for pair in sorted(tree.query_pairs(_SAME_MAST_M)):
        one, other = (cells[k] for k in pair)
        if np.isin(site, (one, other)).any():
            raise InputError(
                f"{table.name}: PCI {sites.pcis[one]} may be {shown(sites.ids[one])} or "
                f"{shown(sites.ids[other])}, which share a mast; keep one carrier with --where"
            )
    return site


def _no_match(
    table: Table, samples: Samples, sites: Sites, options: list[list[int]], site: Ints
) -> InputError:
    if (site == _UNDECIDED).any():
        name = samples.serving[(site == _UNDECIDED).argmax()]
        both = " or ".join(shown(sites.ids[cell]) for cell in options[name][:2])
        remedy = "add the samples' lat and lon, or keep one with --where"
        return InputError(f"{table.name}: PCI {samples.names[name]} may be {both}; {remedy}")
    serving = listed([samples.names[name] for name in np.unique(samples.serving)])
    if any(options[name] for name in np.unique(samples.serving)):
        return InputError(
            f"{table.name}: the site list has {serving} only on another channel, or over "
            f"{_HEARD_WITHIN_M / 1e3:g} km away; check the channels and positions in both"
        )
    return InputError(
        f"{table.name}: has {serving}, but the site list has {listed(sites.ids)}; "
        "use the same ids in both, or give the site list a column PCI"
    )
