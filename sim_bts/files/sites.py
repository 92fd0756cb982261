"""Site lists, a row a cell, and the positions of their users."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controller.protocol.errors import InputError, shown
from sim_bts.files import antennas, carriers, positions
from sim_bts.files.choice import EVERYTHING, Choice
from sim_bts.files.directory import Directory, namings
from sim_bts.files.headers import Layout, Words, folded, words
from sim_bts.files.names import CELL_WORDS, PCI_WORDS, SITE_WORDS, cell_ids, names_in
from sim_bts.files.numbers import Decimal, Floats, Numbers, is_number, within
from sim_bts.files.reader import Files, read_table
from sim_bts.files.table import Table, is_gap

SITES = Layout(
    {
        **positions.ROLES,
        "cell": ("cellname", "cell", "cellid", "eutrancell", "eutrancellfdd", "nrcell", "ecgi",
                 "eci", "nci", "sectorname", "id", "siteid", "name", "sitename", "site", "station",
                 "enodebid", "enbid", "gnbid", "pci"),
        "azimuth": ("azimuth", "azimuthdeg", "azimut", "azi", "az", "antennaazimuth", "bearing",
                    "direction", "dir", "orientation"),
        "tier": ("tier", "celltype", "sitetype", "layer", "type", "class"),
        "power": ("powerdbm", "txpowerdbm", "txpower", "transmitpower", "maxtxpower", "power"),
        "area": ("tac", "area", "lac"),
        "pci": ("pci",),
        "site": (),
        "rsrp": (),
        **carriers.ROLES,
    },
    positions.NEEDS,
    {
        **positions.RULES,
        "cell": (*CELL_WORDS[:2], *SITE_WORDS[:2], *PCI_WORDS, Words("id|name", only="feature")),
        "azimuth": (Words("azimuth", but="rx width nbr"),),
        "power": (Words("power tx|max|total|cell", only="dbm w mw watt watts dl antenna ant"),),
        "pci": PCI_WORDS,
        "site": SITE_WORDS,
        "rsrp": (Words("rsrp|rssi"), Words("signal", only="strength dbm")),
        **carriers.RULES,
    },
    {
        **positions.VALUES,
        "azimuth": lambda text: within(-360, 360)(text) or folded(text).startswith("omni"),
        "power": is_number,
        "rsrp": within(-170, -20),
    },
)  # fmt: skip
USERS = Layout(
    {**positions.ROLES, "weight": ("weight", "users", "count", "population", "traffic", "demand")},
    positions.NEEDS,
    positions.RULES,
    positions.VALUES,
)

_MOST_ALIASES = 30
_FAR_M = 500e3
_MACRO_DBM = 43.0
ALL_PICOS = "all are taken as picos; if they are macros, map by hand tier=macro"


@dataclass(frozen=True, eq=False)
class Sites:
    """Arrays have a row for each of `ids`."""

    ids: tuple[str, ...]
    xy_m: Floats
    lat_lon: Floats | None
    azimuth_deg: Floats
    """Clockwise from north; NaN for an omnidirectional cell."""
    tiers: tuple[str, ...]
    power_dbm: Floats
    """NaN where the file gives none."""
    origin: tuple[float, float] | None
    """The latitude and longitude at which x and y are 0."""
    warnings: tuple[str, ...]
    directory: Directory
    """The other names of the whole list's cells."""
    pcis: tuple[str, ...]
    channels: tuple[str, ...]
    """Like `pcis`, "" where the file gives none."""
    names: Mapping[str, str]
    """By id, the name as the file has it."""

    def nearest(self, count: int) -> Self:
        """The cells nearest to the median position, in the file's order and on the same plane."""
        away_m = np.hypot(*(self.xy_m - np.median(self.xy_m, axis=0)).T)
        return self.only(np.sort(np.argsort(away_m, kind="stable")[:count]).tolist())

    def only(self, kept: list[int]) -> Self:
        return replace(
            self,
            ids=tuple(self.ids[k] for k in kept),
            xy_m=self.xy_m[kept],
            lat_lon=None if self.lat_lon is None else self.lat_lon[kept],
            azimuth_deg=self.azimuth_deg[kept],
            tiers=tuple(self.tiers[k] for k in kept),
            power_dbm=self.power_dbm[kept],
            pcis=tuple(self.pcis[k] for k in kept),
            channels=tuple(self.channels[k] for k in kept),
        )


@dataclass(frozen=True, eq=False)
class Users:
    xy_m: Floats
    weight: Floats
    warnings: tuple[str, ...]


def read_sites(
    path: Files,
    *,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: Decimal | None = None,
    choice: Choice = EVERYTHING,
) -> Sites:
    """A site list. Raises `InputError`; show the result's `warnings` to the user."""
    by_hand = dict(columns or {})
    all_macros = by_hand.get("tier") == "macro"
    table = read_table(
        path, SITES, by_hand | ({"tier": ""} if all_macros else {}), encoding, choice
    )
    table.settle("cell", "azimuth", "tier", "power", optional=True)
    numbers = _numbers(table, decimal, "azimuth", "power")
    points, in_degrees = positions.read_positions(table, numbers)
    _refuse_drive_test(table, points)
    azimuth_deg = antennas.read_azimuths_deg(table, numbers)
    power_dbm = antennas.read_powers_dbm(table, numbers)
    names, tiers, pcis = _names(table, points), antennas.read_tiers(table), _texts(table, "pci")
    if all_macros:
        tiers = ["macro"] * len(table)
    elif "tier" not in table.roles and (strong := power_dbm >= _MACRO_DBM).any():
        table.note(f"{strong.sum()} cells have a macro's power, yet {ALL_PICOS}")
    placed = _placed(table, points, names)
    aimed = np.column_stack([points, azimuth_deg])
    spot_of = {row: (names[row], aimed[row].tobytes()) for row in placed}
    marks = [*(_texts(table, role) for role in carriers.ROLES), pcis]
    marks += [c.coded.tolist() for c in table.fitting.get("cell", ()) if "cell" in words(c.header)]
    first_rows: dict[object, int] = {}
    for row in placed:
        first_rows.setdefault((spot_of[row], *(mark[row] for mark in marks)), row)
    rows = list(first_rows.values())
    table.warn_of_rows("left out rows that repeat a cell", sorted({*placed} - {*rows}))
    sharing = Counter(spot_of[row] for row in rows)
    shared = {row for row in rows if sharing[spot_of[row]] > 1}
    marks = [[text if row in shared else "" for row, text in enumerate(mark)] for mark in marks]
    distinct = _told_apart(table, names, rows, azimuth_deg, marks)
    ids = tuple(cell_ids(table, distinct).values())
    origin = positions.middle(points[rows]) if in_degrees else None
    xy_m = positions.to_plane_m(points[rows], origin) if origin else points[rows]
    far = np.flatnonzero(np.hypot(*(xy_m - np.median(xy_m, axis=0)).T) > _FAR_M)
    table.warn(f"check cells over {_FAR_M / 1e3:g} km from the middle", [ids[k] for k in far])
    spots = Counter(points[row].tobytes() for row in rows)
    table.warn(
        "cells share a position but have no azimuth; if they are sectors, give azimuth=HEADER",
        [
            cell
            for cell, row in zip(ids, rows, strict=True)
            if spots[points[row].tobytes()] > 1 and math.isnan(azimuth_deg[row])
        ],
    )
    carriers.warn_of_mixture(table, np.array(rows))
    channels = _texts(table, "channel")
    return Sites(
        ids=ids,
        xy_m=xy_m,
        lat_lon=points[rows] if in_degrees else None,
        azimuth_deg=azimuth_deg[rows],
        tiers=tuple(tiers[row] for row in rows),
        power_dbm=power_dbm[rows],
        origin=origin,
        warnings=tuple(dict.fromkeys(table.warnings)),
        directory=Directory(ids, _aliases(table, rows)),
        pcis=tuple(pcis[row] for row in rows),
        channels=tuple(channels[row] for row in rows),
        names={cell: names[row] for cell, row in zip(ids, rows, strict=True)},
    )


def read_users(
    path: Files,
    sites: Sites,
    *,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: Decimal | None = None,
    choice: Choice = EVERYTHING,
) -> Users:
    """User positions, on the plane of `sites`. Raises `InputError`."""
    table = read_table(path, USERS, columns, encoding, choice)
    table.settle("weight")
    numbers = _numbers(table, decimal, "weight")
    points, in_degrees = positions.read_positions(table, numbers, in_degrees=bool(sites.origin))
    if in_degrees != bool(sites.origin):
        wanted = "lat and lon" if sites.origin else "x and y in metres"
        raise InputError(f"{table.name}: the site list has {wanted}; give users the same way")
    rows = _placed(table, points, None)
    weight = np.ones(len(points))
    if column := table.roles.get("weight"):
        weight = numbers.read(column, 0, 1e12)
        table.warn_of_rows("took empty weights as 1", [r for r in rows if np.isnan(weight[r])])
    xy_m = positions.to_plane_m(points[rows], sites.origin) if sites.origin else points[rows]
    return Users(xy_m, np.nan_to_num(weight[rows], nan=1.0), tuple(table.warnings))


def _numbers(table: Table, decimal: Decimal | None, *roles: str) -> Numbers:
    numeric = [table.roles[role] for role in (*positions.ROLES, *roles) if role in table.roles]
    return Numbers(table, numeric, decimal)


def _placed(table: Table, points: Floats, names: Sequence[str] | None) -> list[int]:
    """The rows that have a position."""
    unknown = np.isnan(points).any(axis=1)
    if unknown.all():
        raise InputError(f"{table.name}: no row has a position; fill in both coordinates")
    table.warn(
        "left out rows with no position, or at 0, 0",
        [
            (f"{shown(names[row])} on " if names else "") + table.line(row)
            for row in np.flatnonzero(unknown).tolist()
        ],
    )
    return np.flatnonzero(~unknown).tolist()


def _refuse_drive_test(table: Table, points: Floats) -> None:
    """Its rows have levels, and its cells wander, or have neighbours beside them."""
    levels = [column for column in table.fitting.get("rsrp", ()) if column.sample]
    if not levels:
        return
    cell = table.roles.get("cell")
    names = cell.coded.codes if cell else np.zeros(len(table))
    known = ~np.isnan(points).any(axis=1)
    spots = len(np.unique(np.column_stack([names, points])[known], axis=0))
    wander = spots > 1.5 * len(np.unique(names[known]))
    if wander or any("nbr" in words(column.header) for column in levels):
        raise InputError(
            f"{table.name}: is a drive test, with levels in column {shown(levels[0].header)}, and "
            "its samples are no base stations; give it as network.measurements in a scenario, or "
            "with --measurements. If it is a site list, map no column by hand, as rsrp="
        )


def _aliases(table: Table, rows: list[int]) -> dict[str, list[str]]:
    """The columns of ids, and any other of words that differ from row to row."""
    aliases = {naming.title: naming.names(rows) for naming in namings(table)}
    for column in table.others[:_MOST_ALIASES]:
        varied = (
            len(column.sample) >= min(len(rows), 10) and len(column.coded.distinct) > len(rows) / 2
        )
        if column.title and varied and not any(map(is_number, column.sample)):
            texts = column.coded.tolist()
            aliases.setdefault(column.title, [texts[row] for row in rows])
    return aliases


def _texts(table: Table, role: str) -> list[str]:
    """The names in a role's column, be it also the one of the ids."""
    if not (columns := table.fitting.get(role)):
        return [""] * len(table)
    try:
        texts = names_in(table, columns[0]).tolist()
    except InputError:  # these only tell cells apart, which rounded numbers still can
        texts = columns[0].coded.tolist()
    return ["" if is_gap(text) else text for text in texts]


def _names(table: Table, points: Floats) -> list[str]:
    column = table.roles.get("cell")
    names = names_in(table, column).tolist() if column else [""] * len(table)
    nameless = [row for row, name in enumerate(names) if not (name or np.isnan(points[row]).any())]
    table.warn_of_rows("numbered cells that have no name; map the column as cell=HEADER", nameless)
    return [name or f"cell-{row + 1}" for row, name in enumerate(names)]


def _told_apart(
    table: Table, names: list[str], rows: list[int], azimuth_deg: Floats, more: list[list[str]]
) -> list[str]:
    """Cells of one name get their azimuth added, or else their area, `more`, or a number."""
    facing = ["" if math.isnan(degrees) else f"{degrees:g}" for degrees in azimuth_deg]
    marks = (facing, _texts(table, "area"), *more)
    distinct = {row: names[row] for row in rows}
    for mark in marks:
        variety = Counter(name for name, _ in {(distinct[row], mark[row]) for row in rows})
        for row in rows:
            if variety[distinct[row]] > 1 and mark[row]:
                distinct[row] += f"-{mark[row]}"
    taken, uses = set(distinct.values()), Counter[str]()
    for row, name in distinct.items():
        uses[name] += 1
        if uses[name] > 1:
            while f"{name}-{uses[name]}" in taken:
                uses[name] += 1
            distinct[row] = f"{name}-{uses[name]}"
            taken.add(distinct[row])
    renamed = [shown(distinct[row]) for row in rows if distinct[row] != names[row]]
    table.warn("told apart cells that share a name", renamed)
    return list(distinct.values())
