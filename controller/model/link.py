"""Link models: from a user's SINR to b/s/Hz. No NumPy here: checking a config must start quickly.

The CQI efficiencies are as srsRAN has them. No standard gives the SINR that each CQI needs: up to
64QAM these are the thresholds in common use, and beyond they keep the last one's gap to Shannon.
"""

from itertools import pairwise
from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from controller.protocol.errors import InputError, shown, suggestion
from controller.runtime.yaml_file import Section, error_at

LinkName = Literal["shannon", "rayleigh", "attenuated", "lte", "nr"]
Point = tuple[float, float]
"""SINR in dB, and efficiency."""

_CQI_64QAM = (
    (-6.7, 0.1523), (-4.7, 0.2344), (-2.3, 0.3770), (0.2, 0.6016), (2.4, 0.8770),
    (4.3, 1.1758), (5.9, 1.4766), (8.1, 1.9141), (10.3, 2.4063), (11.7, 2.7305),
    (14.1, 3.3223), (16.3, 3.9023), (18.7, 4.5234), (21.0, 5.1152), (22.7, 5.5547),
)  # fmt: skip
_CQI_256QAM = (*_CQI_64QAM[:6:2], *_CQI_64QAM[6:], (24.8, 6.2266), (26.9, 6.9141), (28.3, 7.4063))
_CQI_TABLES = {"64qam": _CQI_64QAM, "256qam": _CQI_256QAM}
_STANDARD_TABLE = {"lte": "64qam", "nr": "256qam"}
_STANDARD_OVERHEAD = {"lte": 0.25, "nr": 0.14}
_AFTER_CYCLIC_PREFIX = 14 / 15

_Cqi = Annotated[int, Field(ge=1, le=15)]


def _pair(row: object) -> object:
    if not isinstance(row, list | tuple) or len(row) != 2:
        raise ValueError(f"got {shown(row)}; write SINR in dB and b/s/Hz, such as [3, 0.8]")
    return row


_Row = Annotated[
    tuple[Annotated[float, Field(ge=-40, le=80)], Annotated[float, Field(ge=0, le=100)]],
    BeforeValidator(_pair),
]


class RadioLink(Section):
    """A link model with a radio's own limits, or from its own table."""

    base: LinkName | None = None
    """The curve to start from. With no `table` either: the carrier's standard, else Shannon's."""
    table: Annotated[tuple[_Row, ...], Field(min_length=2, max_length=1000)] | None = None
    """Rows of SINR in dB and one layer's b/s/Hz."""
    cqi_table: Literal["64qam", "256qam"] | None = None
    min_cqi: _Cqi = 1
    max_cqi: _Cqi = 15
    overhead: Annotated[float, Field(ge=0, le=0.9)] | None = None
    """The part of the downlink that control and reference signals take."""
    layers: Annotated[int, Field(ge=1, le=8)] = 1
    downlink_share: Annotated[float, Field(ge=0.01, le=1)] = 1.0
    """The downlink's part of the symbols, under TDD."""

    @model_validator(mode="after")
    def _one_rising_curve(self) -> Self:
        if self.min_cqi > self.max_cqi:
            raise error_at("min_cqi", f"got {self.min_cqi}; use at most max_cqi, {self.max_cqi}")
        if self.table and self.base:
            raise error_at("base", "has no effect beside a table; remove one of them")
        if self.table or self.base not in (None, *_STANDARD_TABLE):
            for key in ("cqi_table", "min_cqi", "max_cqi"):
                if getattr(self, key) != type(self).model_fields[key].default:
                    raise error_at(key, "is for `base: lte` or `base: nr` only; remove it")
        for (low_db, low), (high_db, high) in pairwise(sorted(self.table or ())):
            if low_db == high_db:
                raise error_at("table", f"has two rows for {low_db:g} dB; keep one")
            if high < low:
                fall = f"falls from {low:g} b/s/Hz at {low_db:g} dB to {high:g} at {high_db:g} dB"
                raise error_at("table", f"{fall}; give more SINR at least as much")
        if self.table and not max(self.table)[1]:
            raise error_at("table", "has 0 b/s/Hz in every row; give what the radio delivers")
        return self

    def points(self) -> tuple[Point, ...] | None:
        """The corners of one layer's curve, before `scale`; None if `base` is a formula."""
        if self.table:
            return tuple(sorted(self.table))
        if self.base not in _STANDARD_TABLE:
            return None
        cqis = _CQI_TABLES[self.cqi_table or _STANDARD_TABLE[self.base]]
        return cqis[self.min_cqi - 1 : self.max_cqi]

    def scale(self) -> float:
        """The part of the curve's efficiency that is left for downlink data."""
        usual = _STANDARD_OVERHEAD.get(self.base or "", 0.0)
        symbols = _AFTER_CYCLIC_PREFIX if self.base in _STANDARD_TABLE else 1.0
        overhead = usual if self.overhead is None else self.overhead
        return symbols * (1 - overhead) * self.downlink_share


def _form(value: object) -> str:
    return "in full" if isinstance(value, dict | RadioLink) else "by name"


LinkModel = Annotated[
    Annotated[LinkName, Tag("by name")] | Annotated[RadioLink, Tag("in full")], Discriminator(_form)
]
"""The one value that stands for a link model, in code and in files. It is hashable."""


def check_link_model(value: object) -> None:
    """Raise `InputError` unless this is a link model, or None for the carrier's own."""
    if not (value is None or isinstance(value, RadioLink) or value in get_args(LinkName)):
        remedy = suggestion(value, get_args(LinkName)) if isinstance(value, str) else None
        raise InputError(
            f"link_model: {shown(value)} is unknown; {remedy or 'give a name or a RadioLink'}"
        )


def link_model_on(standard: Literal["lte", "nr"] | None, given: LinkModel | None) -> LinkModel:
    """What was given, with a carrier's standard filling in what was not."""
    if not isinstance(given, RadioLink):
        return given or standard or "shannon"
    if given.base or given.table:
        return given
    if standard is None and (given.cqi_table or (given.min_cqi, given.max_cqi) != (1, 15)):
        raise InputError("limits on CQI need a standard; add `base: lte` or `base: nr`")
    return given.model_copy(update={"base": standard or "shannon"})
