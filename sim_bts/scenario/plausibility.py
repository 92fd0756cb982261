"""Plain warnings about a user's network: what is guessed, and what no real one looks like."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.spatial import cKDTree

from sim_bts.files.carriers import ONE_CARRIER
from sim_bts.files.numbers import Floats
from sim_bts.files.sites import ALL_PICOS
from sim_bts.files.table import listed
from sim_bts.topology import Topology

NO_SENSE = "makes no sense"
UNMET = "cells were full at times, and so had more demand than their counters show"
IDLE = "taken to be idle"
_GUESSED = (
    "the levels are a guess from a path-loss model that knows no buildings, terrain or tilt, "
    "and so is every result; add a drive test with --measurements or network.measurements"
)
_FEW = "samples, which say little about their users"
_MOST_ON_A_MAST = 12
_LEAST_SPACING_M, _MOST_PICO_SPACING_M = 10.0, 400.0
_FEW_SAMPLES = 10
_HANDOVER_DB = 10.0
_MOST_BPS_HZ, _LEAST_BPS_HZ = 30.0, 1e-3


def doubts(warnings: Sequence[str]) -> list[str]:
    """Those of a network's warnings that bear on every result."""
    marks = (NO_SENSE, UNMET, _GUESSED, ALL_PICOS, _FEW, IDLE, ONE_CARRIER)
    return [warning for warning in warnings if any(mark in warning for mark in marks)]


def of_guessed_levels(topology: Topology) -> list[str]:
    """For a network that comes from a site list alone."""
    said = [_GUESSED]
    masts, counts = np.unique(topology.xy_m, axis=0, return_counts=True)
    if counts.max() > _MOST_ON_A_MAST:
        said.append(
            f"the network {NO_SENSE}: {counts.max()} cells stand on one spot; check the "
            "positions, and keep one operator and carrier with --where"
        )
    if len(masts) > 2:
        spacing_m = float(np.median(cKDTree(masts).query(masts, [2])[0]))
        if spacing_m < _LEAST_SPACING_M:
            said.append(
                f"the network {NO_SENSE}: its masts are typically {spacing_m:.2g} m apart; "
                "check that the rows are cells and not samples, and the positions' unit"
            )
        elif spacing_m > _MOST_PICO_SPACING_M and Counter(topology.tiers)["macro"] == 0:
            said.append(
                f"the masts are typically {spacing_m:,.0f} m apart, too far for picos to "
                f"interfere, yet {ALL_PICOS}"
            )
    return said


def of_samples(samples: Mapping[str, int]) -> list[str]:
    few = [cell for cell, count in samples.items() if count < _FEW_SAMPLES]
    what = f"cells have under {_FEW_SAMPLES} {_FEW}"
    return [f"{what} ({len(few)}): {listed(few)}"] if few else []


def of_network(topology: Topology) -> list[str]:
    cells, groups = set(topology.cells), [group for own in topology.users for group in own]
    said = []
    if len(cells) == 1:
        said.append("the network has one cell, so there is no spectrum to share out")
    elif not any(cells & group.neighbours.keys() for group in groups):
        said.append(
            f"the network {NO_SENSE}: no cell is heard in another, so there is no interference "
            "to plan for; check that serving cells and neighbours have the same kind of id"
        )
    outshone = sum(
        group.weight
        for group in groups
        if max(group.neighbours.values(), default=-300) > group.signal_dbm + _HANDOVER_DB
    )
    if outshone > 0.5 * sum(group.weight for group in groups):
        said.append(
            f"the network {NO_SENSE}: most users hear a neighbour over {_HANDOVER_DB:g} dB "
            "above their own cell; check the RSRP columns, and that all are on one channel"
        )
    return said


def of_traffic(cells: Sequence[str], peak_bps: Floats, bandwidth_hz: float) -> list[str]:
    """`peak_bps` is each cell's most."""
    remedy = "check the trace's unit and interval, and the bandwidth"
    most = f"{peak_bps.max() / 1e6:.3g} Mbit/s in {cells[int(peak_bps.argmax())]}"
    band = f"{bandwidth_hz / 1e6:g} MHz"
    if peak_bps.max() > _MOST_BPS_HZ * bandwidth_hz:
        return [f"the traffic {NO_SENSE}: {most} is more than {band} can carry; {remedy}"]
    if peak_bps.max() < _LEAST_BPS_HZ * bandwidth_hz:
        return [f"there is next to no traffic for {band}: at most {most}; {remedy}"]
    return []
