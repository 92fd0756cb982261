"""The columns of a drive test: which name the serving cell, and which its neighbours."""

import re
from itertools import product
from typing import NamedTuple

import numpy as np

from controller.protocol.errors import InputError, shown
from sim_bts.files import carriers, positions
from sim_bts.files.directory import loosely
from sim_bts.files.headers import Layout, Words, folded, words
from sim_bts.files.numbers import within
from sim_bts.files.table import Column, Table, is_gap

SLOTS = range(33)
NO_ID = {"-1", "65535", "2147483647"}
"""What modems and phones write when they have no id."""
_SERVING = ("serving", "servingcell", "serv", "pcell", "sc", "s", "lte", "nr", "")
_NEIGHBOUR = ("neighbour", "neighbor", "neighbourcell", "neighborcell", "neigh", "nbr", "nb",
              "ncell", "nc", "n")  # fmt: skip
_ID = ("pci", "physcellid", "physicalcellid", "cellid", "cellname", "cell", "id", "")
_LEVEL = ("rsrp", "rsrpdbm", "ssrsrp", "rxlev", "level")
_CHANNEL = ("earfcn", "dlearfcn", "nrarfcn", "arfcn", "channel")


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


_NOT_OURS = "secondary max min avg ul tx rx diff delta offset threshold count time beam best"
_OF_AN_ID = "cell id eci name serving nbr lte nr e m l eutran user ss ssb top scan #"
_FLAGS = {
    **dict.fromkeys(("true", "yes", "y", "1", "10", "serving", "servingcell", "s", "primary",
                     "pcell", "registered", "primaryserving"), True),
    **dict.fromkeys(("false", "no", "n", "0", "00", "neighbour", "neighbor", "neighbourcell",
                     "neighborcell", "neighbouring", "neighboring", "nbr", "ncell", "detected",
                     "secondary", "scell"), False),
}  # fmt: skip


def _rules(who: str, but: str, number: int | None) -> dict[str, list[Words]]:
    but = f"{but} {_NOT_OURS}"
    named = f"{but} rsrp"
    return {
        "id": [
            Words(f"{who} pci", but=f"{named} rsrq sinr channel", number=number),
            Words(f"{who} cell|eci", but=named, only=_OF_AN_ID, number=number),
        ],
        "rsrp": [Words(f"{who} rsrp", but=f"{but} pci", number=number)],
        "channel": [Words(f"{who} channel", but=f"{but} width quality", number=number)],
    }


def _serving_rules(kind: str) -> list[Words]:
    """Called serving, else with no number, else with the lowest."""
    ways = (("serving", "nbr #", None), ("", "nbr #", None), ("", "nbr", 0), ("", "nbr", 1))
    return [rule for way in ways for rule in _rules(*way)[kind]]


def _neighbour_rules(kind: str, slot: int) -> list[Words]:
    unnumbered = _rules("nbr", "serving #", None)[kind] if slot == 1 else []
    return _rules("nbr", "serving", slot)[kind] + unnumbered


def is_serving(text: str) -> bool | None:
    return _FLAGS.get(folded(text))


_NEIGHBOUR_ROLES = (
    ("neighbour", _ID, "id"),
    ("neighbour_rsrp", _LEVEL, "rsrp"),
    ("neighbour_channel", _CHANNEL, "channel"),
)
MEASUREMENTS = Layout(
    {
        "cell": _serving_names(_ID),
        "rsrp": _serving_names(_LEVEL),
        "weight": ("weight", "samples", "count"),
        **{
            f"{role}_{slot}": _neighbour_names(names, slot)
            for slot in SLOTS
            for role, names, _ in _NEIGHBOUR_ROLES
        },
        "time": ("timestamp", "time", "datetime"),
        "serving": (),
        "device": (),
        **positions.ROLES,
        **carriers.ROLES,
        "channel": _serving_names(_CHANNEL),
    },
    (("cell", "rsrp"),),
    {
        **positions.RULES,
        **carriers.RULES,
        "cell": _serving_rules("id"),
        "rsrp": [*_serving_rules("rsrp"), Words("dbm|signal", only="strength m lte nr")],
        "channel": _serving_rules("channel"),
        **{
            f"{role}_{slot}": _neighbour_rules(kind, slot)
            for slot in SLOTS
            for role, _, kind in _NEIGHBOUR_ROLES
        },
        "time": (Words("time", only="m date utc device local ms s stamp"),
                 Words("sample|group|scan|measurement", only="id number no #"),
                 Words("date", only="")),
        "serving": (Words("serving", only="is m cell"),
                    Words("type|role|status", only="cell connection")),
        "device": (Words("device|user", only="id name serial number"),),
    },
    {
        **positions.VALUES,
        "rsrp": within(-1e10, 1e10),
        "serving": lambda text: is_serving(text) is not None,
    },
    in_parts=True,
)  # fmt: skip


class Slot(NamedTuple):
    """The columns of one cell in a row."""

    cell: Column
    rsrp: Column
    channel: Column | None


def find_slots(table: Table) -> tuple[Slot, list[Slot]]:
    """The serving cell's columns, and each neighbour's."""
    _keep_one_technology(table)
    _pair_ids(table)
    table.settle("cell", "rsrp", "weight")
    roles, slots = table.roles, []
    for slot in SLOTS:
        pair = [f"neighbour_{slot}", f"neighbour_rsrp_{slot}"]
        lacking = [role for role in pair if role not in roles]
        given = [role for role in pair if role in roles]
        if not lacking:
            table.inferred -= {*pair}
            table.settle(*pair)
            cell, rsrp = (roles[role] for role in pair)
            slots.append(Slot(cell, rsrp, roles.get(f"neighbour_channel_{slot}")))
        elif given and given[0] not in table.inferred:
            raise InputError(
                f"{table.name}: column {shown(roles[given[0]].title)} has no partner; "
                f"add it, or map it by hand, as {lacking[0]}=HEADER"
            )
    serving = Slot(roles["cell"], roles["rsrp"], roles.get("channel"))
    slots = slots or _ranked_slots(table, serving)
    read = [slot.rsrp for slot in (serving, *slots)]
    unread = [shown(c.header) for c in table.columns if _is_rsrp(c) and c not in read]
    table.warn("did not read these RSRP columns; map them by hand if they matter", unread)
    return serving, slots


def _is_rsrp(column: Column) -> bool:
    return "rsrp" in folded(column.title) and "rsrp" in words(column.header)


def _choose(table: Table, role: str, column: Column) -> None:
    if table.roles.get(role) is not column:
        table.inferred.add(role)
    table.roles[role], table.rivals[role] = column, []


def _keep_one_technology(table: Table) -> None:
    """A phone logs LTE and NR side by side. The serving cell's column says which is meant."""
    own = {"lte", "nr"} & {*words(table.roles["cell"].header)}
    if len(own) != 1:
        return
    for role, columns in table.fitting.items():
        ours = [c for c in columns if not ({"lte", "nr"} - own) & {*words(c.header)}]
        if role != "cell" and role not in table.by_hand and len(ours) < len(columns):
            table.fitting[role] = ours
            table.rivals[role] = [c for c in table.rivals.get(role, ()) if c in ours]
            if role in table.roles and table.roles[role] not in ours:
                del table.roles[role]
                if ours:
                    _choose(table, role, ours[0])


def _pair_ids(table: Table) -> None:
    """Logs name a cell in several ways. Take the one in which neighbours are serving cells too."""
    families: dict[str, dict[str, Column]] = {}
    for role in (f"neighbour_{slot}" for slot in SLOTS):
        for column in table.fitting.get(role, ()):
            form = "" if role in table.by_hand else re.sub(r"\d+", "", folded(column.header))
            families.setdefault(form, {}).setdefault(role, column)
    owners = table.fitting["cell"][:8]
    if len({w for c in owners for w in words(c.header) if w in ("lte", "nr") and c.sample}) > 1:
        return  # each would pair with its own neighbours, so the user must choose
    if len(owners) == 1 and len(families) <= 1:
        return
    ids = {c: _ids_in(c) for c in (*owners, *(c for f in families.values() for c in f.values()))}

    def merit(pair: tuple[Column, dict[str, Column]]) -> tuple[float, ...]:
        owner, family = pair
        heard = [ids[column] for column in family.values()]
        known = sum(count for own in heard for name, count in own.items() if name in ids[owner])
        some = any(heard) or not families
        return known, bool(ids[owner]) and some, "pci" in words(owner.header)

    pairs = list(product(owners, list(families.values()) or [{}]))
    owner, family = best = max(pairs, key=merit)
    usual = table.roles["cell"]
    if any(merit(pair) == merit(best) and pair[0] in table.rivals["cell"] for pair in pairs):
        return
    if not families and "time" not in table.roles:
        owner = usual
    _choose(table, "cell", owner)
    for role, column in family.items():
        if not any(rival.header == column.header for rival in table.rivals.get(role, ())):
            _choose(table, role, column)


def _ids_in(column: Column) -> dict[str, int]:
    """How often each id comes, in the column's first rows."""
    texts, counts = np.unique(next(column.batches()), return_counts=True)
    pairs = zip(texts.tolist(), counts.tolist(), strict=True)
    return {loosely(t.removesuffix(".0")): n for t, n in pairs if not is_gap(t) and t not in NO_ID}


def _ranked_slots(table: Table, serving: Slot) -> list[Slot]:
    """A scanner's `PCI 2`, `RSRP 2` and so on, beside the `PCI 1` that is taken to serve."""

    def alike(model: Column | None) -> dict[str, Column]:
        form = re.sub(r"\d+", "#", model.header) if model else None
        same = [
            c for c in table.columns if re.sub(r"\d+", "#", c.header) == form and c is not model
        ]
        return {"".join(re.findall(r"\d+", column.header)): column for column in same}

    cells, levels, channels = map(alike, serving)
    slots = [Slot(cell, levels[k], channels.get(k)) for k, cell in cells.items() if k in levels]
    table.warn("took as neighbours", [shown(slot.cell.header) for slot in slots])
    return slots
