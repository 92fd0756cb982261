"""The field types that messages share, and the base of every message."""

import re
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from controller.protocol.errors import shown
from controller.protocol.limits import MAX_BLOCKS, MAX_PLAN_ID

_CELL_ID = re.compile(r"[A-Za-z0-9._:-]{1,64}")


def cell_id(value: object) -> str:
    """The value as a cell id; an integer is read as its digits."""
    if type(value) is int and abs(value) < 10**64:
        value = str(value)
    if isinstance(value, str) and _CELL_ID.fullmatch(value):
        return value
    raise ValueError(f"{shown(value)} is no cell id; use 1 to 64 of A-Z a-z 0-9 . _ : -")


def _known_version(value: object) -> int:
    if value == "1":
        raise ValueError('got the text "1"; write the number 1')
    if isinstance(value, bool) or value != 1:
        raise ValueError(f"version {shown(value)} is unknown; this release reads version 1")
    return 1


CellId = Annotated[
    str,
    BeforeValidator(cell_id),
    WithJsonSchema({"type": ["string", "integer"], "pattern": f"^{_CELL_ID.pattern}$"}),
]
Version = Annotated[Literal[1], BeforeValidator(_known_version)]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Mask = Annotated[str, Field(pattern=r"^[01]+$", max_length=MAX_BLOCKS)]
PlanId = Annotated[int, Field(strict=True, ge=0, le=MAX_PLAN_ID)]
PowerOffsetDb = Annotated[Number, Field(ge=-60, le=60)]
PrbRange = tuple[int, int]
"""First and last physical resource block, both included."""


class Message(BaseModel):
    """Unknown fields are ignored, so that newer peers work with older ones."""

    model_config = ConfigDict(
        frozen=True, extra="ignore", populate_by_name=True, use_attribute_docstrings=True
    )

    def to_json(self) -> str:
        """One line of JSON. Optional fields that were never given are left out."""
        unset = {
            name
            for name in type(self).model_fields.keys() - self.model_fields_set
            if getattr(self, name) is None
        }
        return self.model_dump_json(by_alias=True, exclude=unset)
