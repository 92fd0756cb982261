"""The band and its grid of blocks. No NumPy here: checking a config must start quickly.

The LTE and NR figures are as open implementations (ns-3, srsRAN) have them.
"""

import re
from dataclasses import dataclass
from itertools import accumulate
from numbers import Integral
from typing import Literal, Self

from controller.protocol.errors import InputError, shown
from controller.protocol.fields import PrbRange
from controller.protocol.limits import MAX_BLOCKS
from controller.protocol.report import checked_bandwidth_hz

_SUBCARRIERS_PER_PRB = 12
_LTE_PRBS_AND_GROUP = {1.4: (6, 1), 3: (15, 2), 5: (25, 2), 10: (50, 3), 15: (75, 4), 20: (100, 4)}
_NR_CHANNELS_MHZ = (5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 60, 70, 80, 90, 100)
_NR_PRBS = {
    15: (25, 52, 79, 106, 133, 160, 188, 216, 242, 270, 0, 0, 0, 0, 0),
    30: (11, 24, 38, 51, 65, 78, 92, 106, 119, 133, 162, 189, 217, 245, 273),
    60: (0, 11, 18, 24, 31, 38, 44, 51, 58, 65, 79, 93, 107, 121, 135),
}
_NR_GROUP_BY_MOST_PRBS = {36: (2, 4), 72: (4, 8), 144: (8, 16), 275: (16, 16)}


@dataclass(frozen=True)
class Carrier:
    """A band that is continuous, cut into equal blocks, or cut into resource block groups."""

    bandwidth_hz: float
    """What carries data. For LTE and NR that is the PRBs, which fill less than the channel."""
    blocks: int | None = None
    block_prbs: tuple[int, ...] | None = None
    """PRBs in each block, for LTE and NR."""
    standard: Literal["lte", "nr"] | None = None
    """It gives the link model, unless the settings do."""

    def __post_init__(self) -> None:
        try:
            checked_bandwidth_hz(self.bandwidth_hz)
        except ValueError as error:
            raise InputError(f"bandwidth_hz: {error}") from None
        blocks = self.blocks
        if blocks is not None and not (isinstance(blocks, Integral) and 1 <= blocks <= MAX_BLOCKS):
            raise InputError(f"blocks: got {shown(blocks)}; use a whole number, 1 to {MAX_BLOCKS}")

    @classmethod
    def lte(cls, channel_hz: float) -> Self:
        """An LTE carrier, with a block for each resource block group."""
        if channel_hz / 1e6 not in _LTE_PRBS_AND_GROUP:
            raise _no_such_channel("LTE", channel_hz, list(_LTE_PRBS_AND_GROUP))
        prbs, group = _LTE_PRBS_AND_GROUP[channel_hz / 1e6]
        return cls._grouped("lte", prbs, group, 15e3, start_prb=0)

    @classmethod
    def nr(
        cls, channel_hz: float, subcarrier_hz: float, rbg_config: int = 1, start_prb: int = 0
    ) -> Self:
        """An NR carrier. `start_prb` is where it starts on the common grid, which aligns groups."""
        row = next((row for khz, row in _NR_PRBS.items() if khz * 1e3 == subcarrier_hz), None)
        if row is None:
            raise InputError(f"NR has no {subcarrier_hz:g} Hz spacing; use 15e3, 30e3 or 60e3")
        if rbg_config not in (1, 2):
            raise InputError(f"NR has no group configuration {rbg_config}; use 1 or 2")
        prbs: dict[float, int] = {mhz: n for mhz, n in zip(_NR_CHANNELS_MHZ, row, strict=True) if n}
        if channel_hz / 1e6 not in prbs:
            raise _no_such_channel(f"NR at {subcarrier_hz / 1e3:g} kHz", channel_hz, list(prbs))
        count = prbs[channel_hz / 1e6]
        groups = next(sizes for most, sizes in _NR_GROUP_BY_MOST_PRBS.items() if count <= most)
        return cls._grouped("nr", count, groups[rbg_config - 1], subcarrier_hz, start_prb)

    @classmethod
    def _grouped(
        cls,
        standard: Literal["lte", "nr"],
        prbs: int,
        group: int,
        subcarrier_hz: float,
        start_prb: int,
    ) -> Self:
        first = group - start_prb % group
        whole, last = divmod(prbs - first, group)
        sizes = (first, *[group] * whole, *([last] if last else []))
        return cls(prbs * _SUBCARRIERS_PER_PRB * subcarrier_hz, len(sizes), sizes, standard)

    @property
    def block_shares(self) -> tuple[float, ...]:
        """Each block's part of the band; empty for a continuous band."""
        sizes = self.block_prbs or (1,) * (self.blocks or 0)
        total = sum(sizes)
        return tuple(size / total for size in sizes)

    def share(self, mask: str) -> float:
        """The part of the band that a mask holds."""
        if self.block_prbs is None:
            return mask.count("1") / len(mask)
        held = sum(size for size, bit in zip(self.block_prbs, mask, strict=True) if bit == "1")
        return held / sum(self.block_prbs)

    def prb_ranges(self, mask: str) -> tuple[PrbRange, ...] | None:
        """A mask as ranges of PRBs, ends included; None if the carrier has no PRBs."""
        if self.block_prbs is None:
            return None
        starts = [0, *accumulate(self.block_prbs)]
        return tuple(
            (starts[run.start()], starts[run.end()] - 1) for run in re.finditer("1+", mask)
        )


def _no_such_channel(standard: str, channel_hz: float, known_mhz: list[float]) -> InputError:
    choice = ", ".join(f"{mhz:g}e6" for mhz in known_mhz)
    return InputError(f"{standard} has no {channel_hz / 1e6:g} MHz channel; use one of {choice}")
