"""Handover offsets as LTE and NR signal them."""

import math
from typing import Annotated

from pydantic import Field

from controller.protocol.fields import CellId, Number

MAX_OFFSET_DB = 24
FINE_DB = 6
"""Up to here the grid goes in ones, and beyond in twos."""
MAX_NEIGHBOUR_OFFSETS = 1024

HandoverOffsetDb = Annotated[Number, Field(ge=-MAX_OFFSET_DB, le=MAX_OFFSET_DB)]
NeighbourOffsetsDb = Annotated[
    dict[CellId, HandoverOffsetDb], Field(max_length=MAX_NEIGHBOUR_OFFSETS)
]


def on_grid(offset_db: float) -> float:
    """Rounded towards 0, so that the two cells of a pair get opposite values."""
    size = math.floor(min(abs(offset_db), MAX_OFFSET_DB) + 1e-9)
    size -= size % 2 * (size > FINE_DB)
    return float(size if offset_db > 0 else -size)
