"""What a user gets, on ns-3, in a cell that it hears far below a neighbour."""

from contextlib import closing

import numpy as np

from benchmarks.table import Table
from controller.model.carrier import Carrier
from sim_bts.engine.ns3.lte import Lte
from sim_bts.engine.ns3.users import Users

_SINRS_DB = (-1, -2, -3, -4, -4.5, -5.5, -6, -7, -8, -10, -12, -15)
_SNR_DB = 20.0
_HALVES = {"strong": "1" * 8 + "0" * 9, "weak": "0" * 8 + "1" * 8 + "0"}
_FULL_BUFFERS = np.array([300.0, 0.0])
_STEP_S = 0.02


def moved_user(
    sinr_db: float, seconds: float, *, masks: bool = True, fading: bool = False
) -> tuple[float, float]:
    """The Mbit/s that the weak cell delivers to it, and the links that it loses in a minute."""
    strong_db = 10 * np.log10(10 ** ((_SNR_DB - sinr_db) / 10) - 1)
    snr_db = np.array([[strong_db, _SNR_DB], [30, -np.inf]])
    users = Users(("strong", "weak"), np.zeros(2, np.int64), np.full(2, 0.5), snr_db)
    with closing(Lte(users, Carrier.lte(10e6), 3e5, fading=fading)) as lte:
        lte.set_masks(_HALVES if masks else {}, {})
        lte.set_neighbour_offsets({"strong": {"weak": 24}, "weak": {"strong": -24}})
        lte.advance(0.5, _FULL_BUFFERS)
        bits, lost = 0.0, 0
        for _ in range(round(seconds / _STEP_S)):
            was_there = lte.serving[0]  # or the step's count has the strong cell's bits too
            tally = lte.advance(_STEP_S, _FULL_BUFFERS)
            bits, lost = bits + was_there * tally.served_bits[1], lost + tally.lost_links
    return float(bits / seconds / 1e6), 60 * lost / seconds


def run(quick: bool) -> list[Table]:
    seconds = 3.0 if quick else 20.0
    rows = [
        (
            sinr_db,
            *moved_user(sinr_db, seconds),
            *moved_user(sinr_db, seconds, fading=True),
            moved_user(sinr_db, seconds, masks=False)[0],
        )
        for sinr_db in (_SINRS_DB[::4] if quick else _SINRS_DB)
    ]
    method = (
        f"An offset of 24 dB sends one user to a cell that it hears at an SNR of {_SNR_DB:g} dB, "
        "beside a stronger one that is always busy. Each cell has its own half of LTE 10 MHz, so "
        f"data meets no interference. A full buffer for {seconds:g} s; rates are what the weak "
        "cell delivers. In the last column both cells use the whole band."
    )
    columns = ("SINR with all cells on, dB", "Mbit/s", "Lost links a minute")
    more = ("With fading: Mbit/s", "With fading: lost links", "No masks: Mbit/s")
    return [Table("The control channel's limit", method, (*columns, *more), rows)]
