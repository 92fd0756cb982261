"""ns-3's own frequency-reuse algorithms, set up for a three-colouring of the cells."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

Algorithm = Literal["hard", "strict", "soft"]

_POWER_CODES = {-6: 0, -3: 2, 0: 4, 1: 5, 2: 6, 3: 7}  # dB, as RRC's P_A numbers them


@dataclass(frozen=True)
class Reuse:
    """Hard reuse keeps a cell to its band. The others keep only its edge users there.

    Under strict reuse centre users share a common band; under soft reuse they may use any.
    """

    algorithm: Algorithm
    bands: Mapping[str, range]
    """Each cell's own blocks."""
    common_blocks: int = 0
    edge_rsrq_db: float = -5.0
    """A user whose RSRQ is below this is at the edge. An SINR of 0 dB is an RSRQ of -6 dB."""
    centre_power_db: int = 0
    edge_power_db: int = 0

    def attributes(self, cell: str, group_prbs: int) -> tuple[str, dict[str, int]]:
        """ns-3's name for the algorithm, and its attributes at one cell."""
        name, band = f"ns3::LteFr{self.algorithm.title()}Algorithm", self.bands[cell]
        offset, width = group_prbs * (band.start - self.common_blocks), group_prbs * len(band)
        if self.algorithm == "hard":
            return name, {"DlSubBandOffset": offset, "DlSubBandwidth": width}
        attributes = {
            "DlEdgeSubBandOffset": offset,
            "DlEdgeSubBandwidth": width,
            "RsrqThreshold": round(40 + 2 * self.edge_rsrq_db),
            "CenterPowerOffset": _POWER_CODES[self.centre_power_db],
            "EdgePowerOffset": _POWER_CODES[self.edge_power_db],
        }
        if self.algorithm == "strict":
            attributes["DlCommonSubBandwidth"] = group_prbs * self.common_blocks
        return name, attributes
