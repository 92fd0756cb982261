"""The scenario file: a network, its traffic and the controller's settings. No NumPy here."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, model_validator

from controller.protocol.fields import Version
from controller.protocol.limits import MAX_CELLS
from controller.runtime.yaml_file import RelativePath, Section, error_at, load_yaml
from controller.service.config import Config

Spread = Literal["equal", "rate", "users"]
_Cells = Annotated[int, Field(ge=1, le=MAX_CELLS)]
_Seconds = Annotated[float, Field(gt=0, le=1e8)]

_NETWORK_KINDS = {
    "cells": ("hexagons", "line", "city"),
    "macro": ("hexagons",),
    **dict.fromkeys(
        ("file", "users", "nearest", "columns", "user_columns", "encoding", "decimal"), ("sites",)
    ),
}
_TRAFFIC_KINDS = {
    "spread": ("hot-spots", "steady", "day", "flash-crowd"),
    "spots": ("hot-spots",),
    "cycle_s": ("hot-spots", "day"),
    **dict.fromkeys(("gain", "radius_m"), ("hot-spots", "flash-crowd")),
    **dict.fromkeys(("start_s", "length_s"), ("flash-crowd",)),
    **dict.fromkeys(
        ("file", "unit", "interval_s", "date_order", "columns", "encoding", "decimal"), ("trace",)
    ),
}


def _refuse_strays(section: BaseModel, kind: str, kinds: Mapping[str, tuple[str, ...]]) -> None:
    """A key that this kind ignores would mislead whoever set it."""
    for key in sorted(section.model_fields_set & kinds.keys()):
        if (
            kind not in kinds[key]
            and getattr(section, key) != type(section).model_fields[key].default
        ):
            remedy = f"remove it, or use the kind {' or '.join(kinds[key])}"
            raise error_at(key, f"has no effect on {kind}; {remedy}")


class _WithFile(Section):
    file: RelativePath | None = None
    columns: Mapping[str, str] = Field(default={})
    """The file's headers by role, where they are not recognised."""
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None


class NetworkConfig(_WithFile):
    """Where the cells and users are."""

    kind: Literal["hexagons", "line", "city", "sites"] = "hexagons"
    cells: _Cells = 7
    macro: bool = False
    users: RelativePath | None = None
    user_columns: Mapping[str, str] = Field(default={})
    nearest: _Cells | None = None

    @model_validator(mode="before")
    @classmethod
    def _a_file_is_a_site_list(cls, data: Any) -> Any:
        return {"kind": "sites", **data} if isinstance(data, dict) and "file" in data else data

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        _refuse_strays(self, self.kind, _NETWORK_KINDS)
        if self.kind == "sites" and self.file is None:
            raise error_at("kind", "sites need a site list; add `file: sites.csv`")
        return self


class TrafficConfig(_WithFile):
    """How many packets come, where and when."""

    kind: Literal["hot-spots", "steady", "day", "flash-crowd", "trace"] = "hot-spots"
    load: Annotated[float, Field(gt=0)] | None = None
    """At the peak, over the most that the network can carry. Absent: 0.85, or a trace as it is."""
    spread: Spread = "equal"
    packet_bits: Annotated[float, Field(ge=1e3, le=1e12)] = 1e6
    burst_packets: Annotated[float, Field(ge=1, le=1e4)] = 1.0
    size_tail: Annotated[float, Field(gt=1, le=100)] | None = None
    spots: Annotated[int, Field(ge=1, le=1000)] | None = None
    gain: Annotated[float, Field(ge=1, le=1000)] = 5.0
    radius_m: Annotated[float, Field(ge=0.1, le=1e7)] | None = None
    cycle_s: _Seconds | None = None
    start_s: Annotated[float, Field(ge=0, le=1e8)] = 300.0
    length_s: _Seconds = 300.0
    unit: str | None = None
    interval_s: _Seconds | None = None
    date_order: Literal["day-first", "month-first"] | None = None

    @model_validator(mode="before")
    @classmethod
    def _a_file_is_a_trace(cls, data: Any) -> Any:
        return {"kind": "trace", **data} if isinstance(data, dict) and "file" in data else data

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        _refuse_strays(self, self.kind, _TRAFFIC_KINDS)
        if self.load is not None and self.load > 10:
            percent = f"for {self.load:g}% write {self.load / 100:g}"
            raise error_at("load", f"got {self.load:g}; 1 is all that can be carried, so {percent}")
        if self.kind == "trace":
            for key, example in (("file", "traffic.csv"), ("unit", "MB"), ("interval_s", "900")):
                if getattr(self, key) is None:
                    raise error_at(key, f"a trace needs it; add a line such as `{key}: {example}`")
        return self


class Scenario(Section):
    """Every key has a default: seven picos under a moving hot spot."""

    v: Version = 1
    seed: Annotated[int, Field(ge=0, le=2**32 - 1)] = 0
    duration_s: _Seconds | None = None
    """Simulated time. Absent: a trace's length, a day's, or else an hour."""
    network: NetworkConfig = NetworkConfig()
    traffic: TrafficConfig = TrafficConfig()
    controller: Config = Config()

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        traffic, end_s = self.traffic, self.duration_s
        if traffic.kind == "flash-crowd" and end_s is not None and traffic.start_s >= end_s:
            remedy = f"use less than duration_s, {end_s:g}"
            raise error_at(
                ("traffic", "start_s"), f"{traffic.start_s:g} is after the end; {remedy}"
            )
        if end_s is not None and end_s < self.controller.period_s:
            remedy = f"use at least one period, {self.controller.period_s:g}"
            raise error_at("duration_s", f"got {end_s:g}; {remedy}")
        return self


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read and check a scenario. Raises only `InputError`."""
    return load_yaml(Scenario, path)
