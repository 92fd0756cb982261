"""The part of a cell's downlink PRBs that carried data, from whichever counters a table has.

It only adds to the traffic, so a doubt about it gives a warning and no utilisation.
"""

import numpy as np

from controller.protocol.errors import InputError, shown
from sim_bts.files.headers import Words, folded, words
from sim_bts.files.numbers import Decimal, Floats, Numbers
from sim_bts.files.table import Column, Table

ROLES = {
    "utilisation": ("rruprbtotdl", "m8011c37", "utilisation", "utilization"),
    "prb_used": ("lchmeasprbdlusedavg", "pmprbuseddldtch", "rruprbuseddl"),
    "prb_available": ("lchmeasprbdlavail", "pmprbavaildl", "rruprbavaildl"),
}
_OTHER = "ul max min qci gbr pdcch pucch pusch prach srb dist distr volte voice"
RULES = {
    "utilisation": (
        Words("prb dl util|percent", but=f"avail {_OTHER}"),
        Words("prb util|percent", but=f"avail {_OTHER}"),
    ),
    "prb_used": (Words("prb dl used", but=f"percent {_OTHER}"),),
    "prb_available": (Words("prb dl avail", but=f"percent {_OTHER}"),),
}
_FULL = {"rruprbtotdl": 100.0, "m8011c37": 1000.0}
_ROUNDING = 1.02


def read(table: Table, decimal: Decimal | None) -> Floats | None:
    """0 to 1 for each row, NaN for a gap."""
    try:
        pair = ("prb_used", "prb_available")
        counts = table.roles.keys() >= {*pair} and "utilisation" not in table.by_hand
        if counts and ("utilisation" not in table.roles or table.by_hand & {*pair}):
            columns = _settled(table, *pair)
            used, available = (Numbers(table, columns, decimal).read(c, 0, 1e15) for c in columns)
            parts = used / np.where(available > 0, available, np.nan)
            how = f"{shown(columns[0].header)} over {shown(columns[1].header)}"
        elif "utilisation" in table.roles:
            columns = _settled(table, "utilisation")
            parts, how = _stated_parts(table, columns[0], decimal)
        else:
            if used_only := table.roles.get("prb_used"):
                remedy = "map the cell's count of PRBs by hand, as prb_available=HEADER"
                table.note(f"read no utilisation from {shown(used_only.header)} alone; {remedy}")
            return None
        if (over := parts > _ROUNDING).any():
            remedy = "is more than all PRBs; map the right column by hand, as utilisation=HEADER"
            raise table.error(int(over.argmax()), columns[0], remedy)
    except InputError as error:
        if table.by_hand & ROLES.keys():
            raise
        table.warnings.append(f"{error}; no utilisation is read")
        return None
    table.note(f"took the PRB utilisation from {how}")
    return np.minimum(parts, 1.0)


def _settled(table: Table, *roles: str) -> list[Column]:
    table.inferred -= {*roles}  # `read` says what it took
    table.settle(*roles)
    return [table.roles[role] for role in roles]


def _stated_parts(table: Table, column: Column, decimal: Decimal | None) -> tuple[Floats, str]:
    values = Numbers(table, [column], decimal).read(column, 0, 1e15, suffix="%")
    full = _FULL.get(folded(column.title)) or _FULL.get(folded(column.unit))
    small = not (values > 1).any()
    if any("%" in text for text in column.sample):
        full = 100.0
    elif full is None:
        percent = column.unit == "%" or "percent" in words(column.header)
        # A spreadsheet keeps 0.45 where it shows 45%.
        if percent and small and values.any() and "utilisation" not in table.by_hand:
            raise InputError(
                f"{table.name}: column {shown(column.header)} never passes 1, so it may be in "
                "percent or in parts of 1; for percent map it by hand, as utilisation=HEADER, and "
                "else take the percent out of its header"
            )
        full = 1.0 if small and not percent else 100.0
    return values / full, f"{shown(column.header)}, in parts of {full:g}"
