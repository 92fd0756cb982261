"""What a site list says of each cell's radio: its azimuth, power and tier."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from controller.protocol.errors import InputError, shown
from sim_bts.files.headers import folded, words
from sim_bts.files.numbers import Floats, Numbers, split_unit
from sim_bts.files.table import Column, Table, is_gap

_SMALL = ("pico", "small", "micro", "femto", "metro", "indoor")
_MILLIWATTS = {"w": 1000.0, "watt": 1000.0, "watts": 1000.0, "mw": 1.0}


def read_azimuths_deg(table: Table, numbers: Numbers) -> Floats:
    return _optional(table, "azimuth", partial(_azimuths_deg, numbers))


def read_powers_dbm(table: Table, numbers: Numbers) -> Floats:
    return _optional(table, "power", partial(_powers_dbm, table, numbers))


def _optional(table: Table, role: str, read: Callable[[Column], Floats]) -> Floats:
    """NaN with no such column. One that was only inferred, and cannot be read, is none."""
    try:
        if role in table.roles:
            return read(table.roles[role])
    except InputError as error:
        if role not in table.inferred:
            raise
        table.warnings.append(f"{error}; no {role} is read")
    return np.full(len(table), np.nan)


def _azimuths_deg(numbers: Numbers, column: Column) -> Floats:
    angles = numbers.read(
        column,
        -360,
        360,
        suffix="deg" if any(text.endswith("deg") for text in column.sample) else "°",
        special=lambda text: math.nan if folded(text).startswith("omni") else None,
    )
    return (np.degrees(angles) if column.unit.lower().startswith("rad") else angles) % 360


def _powers_dbm(table: Table, numbers: Numbers, column: Column) -> Floats:
    said = [*words(column.title)[-1:], *(split_unit(text)[1].lower() for text in column.sample)]
    unit = column.unit.lower() or next((word for word in said if word in _MILLIWATTS), "dbm")
    if unit in _MILLIWATTS:
        scale = _MILLIWATTS[unit]
        return 10 * np.log10(scale * numbers.read(column, 0.1 / scale, 1e7 / scale, suffix=unit))
    if unit != "dbm":
        raise table.error(0, column, f"is in {shown(column.unit)}; give dBm, W or mW")
    remedy = "give dBm, or add [W] to the header"
    return numbers.read(column, -10, 70, suffix="dbm", remedy=remedy)


def read_tiers(table: Table) -> list[str]:
    if (column := table.roles.get("tier")) is None:
        return ["pico"] * len(table)
    unknown = [
        shown(text)
        for text in column.coded.distinct
        if not is_gap(text) and not any(word in folded(text) for word in ("macro", *_SMALL))
    ]
    table.warn(f"took as pico what column {shown(column.title)} calls otherwise", unknown)
    return ["macro" if "macro" in folded(text) else "pico" for text in column.coded.tolist()]
