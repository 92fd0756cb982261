"""Drive tests and measurement exports: a row a sample, with serving and neighbour RSRP."""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

from agents.grouping import NOISE_DBM, Levels, group_samples
from controller.protocol.errors import InputError, shown
from controller.protocol.report import UserGroup
from sim_bts.files.names import cell_ids, names_in, one_spelling
from sim_bts.files.numbers import Decimal, Numbers, is_gap
from sim_bts.files.table import Column, Layout, Table, folded, read_table

_SLOTS = range(33)
_SERVING = ("serving", "servingcell", "serv", "pcell", "sc", "s", "lte", "nr", "")
_NEIGHBOUR = ("neighbour", "neighbor", "neighbourcell", "neighborcell", "neigh", "nbr", "nb",
              "ncell", "nc", "n")  # fmt: skip
_ID = ("pci", "physcellid", "physicalcellid", "cellid", "cellname", "cell", "id", "")
_LEVEL = ("rsrp", "rsrpdbm", "ssrsrp", "rxlev", "level")
_CHANNEL = ("earfcn", "dlearfcn", "nrarfcn", "arfcn", "channel")
_NO_ID = {"-1", "65535", "2147483647"}
_NO_LEVEL = {"0", "255", "32767", "2147483647", "-200", "-999", "-9999", "-32768"}
"""What modems and phones write when they have no reading."""


def _serving_names(words: tuple[str, ...]) -> list[str]:
    pairs = product(words, _SERVING)
    return [name for word, who in pairs for name in (who + word, word + who) if len(name) > 2]


def _neighbour_names(words: tuple[str, ...], slot: int) -> list[str]:
    numbers = (str(slot), f"{slot:02}", *([""] if slot == 1 else []))
    return [
        name
        for word, who, k in product(words, _NEIGHBOUR, numbers)
        for name in (who + word + k, who + k + word, word + who + k)
        if word or len(who) > 2
    ]


MEASUREMENTS = Layout(
    {
        "cell": _serving_names(_ID),
        "rsrp": _serving_names(_LEVEL),
        "channel": _serving_names(_CHANNEL),
        "weight": ("weight", "samples", "count"),
        **{
            f"{role}_{slot}": _neighbour_names(words, slot)
            for slot in _SLOTS
            for role, words in (
                ("neighbour", _ID),
                ("neighbour_rsrp", _LEVEL),
                ("neighbour_channel", _CHANNEL),
            )
        },
    },
    (("cell", "rsrp"),),
)


@dataclass(frozen=True)
class Measurements:
    users: dict[str, tuple[UserGroup, ...]]
    """Each serving cell's samples, as the groups of a report."""
    samples: dict[str, int]
    """How many samples each serving cell has."""
    warnings: tuple[str, ...]


def read_measurements(
    path: str | os.PathLike[str],
    *,
    floor_dbm: float = NOISE_DBM,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: Decimal | None = None,
) -> Measurements:
    """A drive test. Raises `InputError`; show the result's `warnings` to the user."""
    table = read_table(path, MEASUREMENTS, columns, encoding)
    roles, slots = table.roles, _slots(table)
    numbers = Numbers(table, [c for r, c in roles.items() if "rsrp" in r or r == "weight"], decimal)
    serving, signal_dbm = _names(table, roles["cell"]), _levels_dbm(numbers, roles["rsrp"])
    weight = [1.0] * len(serving)
    if "weight" in roles:
        weight = numbers.read(roles["weight"], 0, 1e12).tolist()
    usable = [
        bool(s) and not math.isnan(d + w)
        for s, d, w in zip(serving, signal_dbm, weight, strict=True)
    ]
    rows = [row for row, good in enumerate(usable) if good]
    if not rows:
        raise InputError(f"{table.name}: no row has a serving cell and its RSRP; check the export")
    skipped = [row for row, good in enumerate(usable) if not good]
    table.warn_of_rows("skipped samples with no serving cell, RSRP or weight", skipped)
    heard = _heard(table, numbers, slots, rows)
    ids = _ids(table, [serving[row] for row in rows], [n for row in rows for n, _ in heard[row]])

    samples: dict[str, list[Levels]] = defaultdict(list)
    hearing_itself = []
    for row in rows:
        cell = ids[serving[row]]
        # Where a neighbour is listed twice, the stronger reading comes last and stands.
        levels = {ids[name]: dbm for name, dbm in sorted(heard[row], key=lambda pair: pair[1])}
        if levels.pop(cell, None) is not None:
            hearing_itself.append(row)
        samples[cell].append((weight[row], signal_dbm[row], levels))
    table.warn_of_rows("ignored a cell listed as its own neighbour", hearing_itself)
    foreign = sorted(set(ids.values()) - samples.keys())
    table.warn("heard cells that serve no sample, and are taken to transmit always", foreign)
    return Measurements(
        users={cell: group_samples(own, floor_dbm) for cell, own in samples.items()},
        samples={cell: len(own) for cell, own in samples.items()},
        warnings=tuple(table.warnings),
    )


def _slots(table: Table) -> list[int]:
    slots = []
    for slot in _SLOTS:
        pair = [f"neighbour_{slot}", f"neighbour_rsrp_{slot}"]
        lacking = [role for role in pair if role not in table.roles]
        if len(lacking) == 1:
            given = next(table.roles[role] for role in pair if role in table.roles)
            raise InputError(
                f"{table.name}: column {shown(given.title)} has no partner; "
                f"add it, or map it by hand, as {lacking[0]}=HEADER"
            )
        slots += [] if lacking else [slot]
    if not slots:
        raise InputError(
            f"{table.name}: no neighbour columns, so no interference is known; "
            "map them by hand, as neighbour_1=HEADER and neighbour_rsrp_1=HEADER"
        )
    unread = [shown(column.title) for column in table.others if "rsrp" in folded(column.title)]
    table.warn("did not recognise RSRP columns; map them by hand if they matter", unread)
    return slots


def _names(table: Table, column: Column) -> list[str]:
    return ["" if is_gap(name) or name in _NO_ID else name for name in names_in(table, column)]


def _levels_dbm(numbers: Numbers, column: Column) -> list[float]:
    def no_reading(text: str) -> float | None:
        return math.nan if text.removesuffix(".0").removesuffix(",0") in _NO_LEVEL else None

    remedy = "give RSRP in dBm, not as a report's index"
    levels = numbers.read(column, -170, -10, suffix="dbm", special=no_reading, remedy=remedy)
    return list(levels.tolist())


def _heard(
    table: Table, numbers: Numbers, slots: list[int], rows: list[int]
) -> dict[int, list[tuple[str, float]]]:
    """Each row's neighbours on its own channel, with their levels."""

    def channels(role: str) -> list[str]:
        return _names(table, table.roles[role]) if role in table.roles else [""] * len(table.lines)

    own = channels("channel")
    used = sorted({shown(own[row]) for row in rows if own[row]})
    table.warn(
        "all cells are taken to share one carrier, yet channels differ", used * (len(used) > 1)
    )
    heard: dict[int, list[tuple[str, float]]] = {row: [] for row in rows}
    halves, elsewhere = [], []
    for slot in slots:
        names = _names(table, table.roles[f"neighbour_{slot}"])
        levels_dbm = _levels_dbm(numbers, table.roles[f"neighbour_rsrp_{slot}"])
        theirs = channels(f"neighbour_channel_{slot}")
        for row in rows:
            if bool(names[row]) == math.isnan(levels_dbm[row]):
                halves.append(row)
            elif names[row] and own[row] and theirs[row] not in ("", own[row]):
                elsewhere.append(row)
            elif names[row]:
                heard[row].append((names[row], levels_dbm[row]))
    table.warn_of_rows("ignored neighbours that lack an id or an RSRP", sorted(halves))
    table.warn_of_rows("ignored neighbours on another channel", sorted(elsewhere))
    return heard


def _ids(table: Table, serving: list[str], neighbours: list[str]) -> dict[str, str]:
    spelling = one_spelling(table, serving, neighbours)
    # A neighbour column with gaps is often saved as numbers, and loses the zero of 048.
    managed = {spelling[name] for name in set(serving)}
    uses = Counter(name.lstrip("0") for name in managed)
    padded = {n.lstrip("0"): n for n in managed if n.isdigit() and uses[n.lstrip("0")] == 1}
    for name, kept in spelling.items():
        if kept not in managed:
            spelling[name] = padded.get(kept.lstrip("0"), kept)
    ids = cell_ids(table, spelling.values())
    return {name: ids[kept] for name, kept in spelling.items()}
