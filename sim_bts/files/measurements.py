"""Drive tests and measurement exports, as each serving cell's user groups."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from agents.grouping import NOISE_DBM
from controller.protocol.errors import InputError
from controller.protocol.limits import MAX_CELLS
from controller.protocol.report import UserGroup
from sim_bts.files import positions
from sim_bts.files.choice import EVERYTHING, Choice
from sim_bts.files.drive_columns import MEASUREMENTS
from sim_bts.files.groups import user_groups
from sim_bts.files.names import cell_ids, one_spelling
from sim_bts.files.numbers import Decimal, Floats, Numbers
from sim_bts.files.pcis import with_site_names
from sim_bts.files.reader import Files, read_table
from sim_bts.files.samples import Samples, read_samples
from sim_bts.files.sites import Sites
from sim_bts.files.table import Table

_ONE_CELL_WITHIN_M = 20e3


@dataclass(frozen=True, eq=False)
class Measurements:
    users: dict[str, tuple[UserGroup, ...]]
    """Each serving cell's samples, as the groups of a report."""
    samples: dict[str, int]
    """How many samples each serving cell has."""
    xy_m: dict[str, Floats]
    """Where each cell's samples were taken, if that is known; on the site list's plane, if any."""
    warnings: tuple[str, ...]
    names: dict[str, str]
    """By id, the name as the file has it."""


def read_measurements(
    path: Files,
    *,
    floor_dbm: float = NOISE_DBM,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: Decimal | None = None,
    choice: Choice = EVERYTHING,
    sites: Sites | None = None,
    per_user: bool = True,
) -> Measurements:
    """A drive test; with `sites`, under their ids. Raises `InputError`; show its `warnings`."""
    table = read_table(path, MEASUREMENTS, columns, encoding, choice)
    samples, names = _with_ids(table, read_samples(table, decimal))
    xy_m = _positions_m(table, decimal, sites)[samples.rows]
    table = replace(table, columns=[], roles={}, fitting={}, rivals={})  # lets the text go
    if sites is not None:
        rows, samples = samples.rows, with_site_names(table, samples, xy_m, sites)
        xy_m = xy_m[np.searchsorted(rows, samples.rows)]
    itself = samples.heard == samples.serving[samples.heard_in]
    rows = samples.rows[np.unique(samples.heard_in[itself])]
    table.warn_of_rows("ignored a cell listed as its own neighbour", rows)
    order = np.argsort(samples.heard_in, kind="stable")
    order = order[~itself[order]]
    readings = {key: getattr(samples, key)[order] for key in ("heard_in", "heard", "heard_dbm")}
    samples = replace(samples, **readings)
    by_cell = np.argsort(samples.serving, kind="stable")
    runs = np.split(by_cell, np.flatnonzero(np.diff(samples.serving[by_cell])) + 1)
    own = {samples.names[samples.serving[run[0]]]: run for run in sorted(runs, key=lambda r: r[0])}
    if len(own) > MAX_CELLS:
        raise InputError(f"{table.name}: has over {MAX_CELLS} serving cells; check its cell column")
    foreign = sorted({samples.names[k] for k in np.unique(samples.heard)} - own.keys())
    table.warn("heard cells that serve no sample, and are taken to transmit always", foreign)
    places = {cell: xy_m[run] for cell, run in own.items()}
    places = {cell: at[~np.isnan(at).any(axis=1)] for cell, at in places.items()}
    table.warn(
        f"cells serve over {_ONE_CELL_WITHIN_M / 1e3:g} km apart, so their PCIs may repeat; "
        "give the site list too, which tells them apart",
        [c for c, at in places.items() if not sites and _span_m(at) > _ONE_CELL_WITHIN_M],
    )
    return Measurements(
        users=user_groups(samples, own, floor_dbm, per_user),
        samples={cell: len(run) for cell, run in own.items()},
        xy_m=places,
        warnings=tuple(table.warnings),
        names=names,
    )


def _span_m(xy_m: Floats) -> float:
    """How far the positions reach, but for a few false ones."""
    return (
        float(np.hypot(*np.ptp(np.quantile(xy_m, (0.02, 0.98), axis=0), axis=0)))
        if len(xy_m)
        else 0
    )


def _with_ids(table: Table, samples: Samples) -> tuple[Samples, dict[str, str]]:
    serving, heard = (
        [samples.names[code] for code in np.unique(codes)]
        for codes in (samples.serving, samples.heard)
    )
    spelling = one_spelling(table, serving, heard)
    # A neighbour column with gaps is often saved as numbers, and loses the zero of 048.
    managed = {spelling[name] for name in serving}
    uses = Counter(name.lstrip("0") for name in managed)
    padded = {n.lstrip("0"): n for n in managed if n.isdigit() and uses[n.lstrip("0")] == 1}
    for name, kept in spelling.items():
        if kept not in managed:
            spelling[name] = padded.get(kept.lstrip("0"), kept)
    ids = cell_ids(table, spelling.values())
    places = {cell: k for k, cell in enumerate(ids.values())}
    codes = np.array([places[ids[spelling[n]]] if n in spelling else -1 for n in samples.names])
    coded = replace(
        samples, names=list(places), serving=codes[samples.serving], heard=codes[samples.heard]
    )
    return coded, {cell: name for name, cell in ids.items()}


def _positions_m(table: Table, decimal: Decimal | None, sites: Sites | None) -> Floats:
    """By row; NaN where unknown. Levels can do without them, so a fault only gets a warning."""
    nowhere = np.full((len(table), 2), np.nan)
    if not positions.has_positions(table):
        return nowhere
    evidence = [table.roles[role] for role in positions.ROLES if role in table.roles]
    wanted = None if sites is None else bool(sites.origin)
    try:
        numbers = Numbers(table, evidence, decimal)
        points, in_degrees = positions.read_positions(table, numbers, in_degrees=wanted)
    except InputError as error:
        table.warnings.append(f"{error}; no positions are read")
        return nowhere
    known = points[~np.isnan(points).any(axis=1)]
    if not len(known) or wanted not in (None, in_degrees):
        return nowhere
    origin = sites.origin if sites else positions.middle(known) if in_degrees else None
    return positions.to_plane_m(points, origin) if origin else points
