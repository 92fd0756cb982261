"""Columns that show a file to hold several networks, of which only one can be planned at a time."""

import shlex

import numpy as np

from controller.protocol.errors import shown
from sim_bts.files.headers import Words
from sim_bts.files.table import Ints, Table, is_gap, listed

ONE_CARRIER = "all cells are taken to share one carrier"
ROLES = {
    "channel": ("earfcn", "earfcndl", "dlearfcn", "nrarfcn", "arfcn", "channel", "frequency",
                "band"),
    "operator": ("operator", "mnc", "net"),
    "technology": ("radio", "technology"),
}  # fmt: skip
_OF_A_CARRIER = "dl tx lte nr e l m ssb cell serving id name mhz ghz khz hz center centre carrier #"
RULES = {
    "channel": (Words("channel", only=f"band {_OF_A_CARRIER}"), Words("band", only=_OF_A_CARRIER)),
    "operator": (Words("operator", only="name id m network net mobile service serving sim"),),
    "technology": (Words("tech", only="network net radio type access name serving"),),
}


def warn_of_mixture(table: Table, rows: Ints) -> None:
    """Name each such column whose values differ among these rows, and the way to keep one."""
    for role in ROLES:
        for column in table.fitting.get(role, ()):
            distinct, codes = column.coded
            counts = np.bincount(codes[rows], minlength=len(distinct))
            used = [k for k in np.argsort(-counts, kind="stable") if counts[k]]
            used = [k for k in used if not is_gap(distinct[k])]
            if len({distinct[k].casefold().removesuffix(".0") for k in used}) > 1:
                values = listed([f"{shown(distinct[k])} in {counts[k]} rows" for k in used], 8)
                flag = shlex.quote(f"{column.header}={distinct[used[0]]}")
                table.note(
                    f"{ONE_CARRIER}, yet column {shown(column.header)} "
                    f"has {values}; keep one, as with --where {flag}"
                )
                break
