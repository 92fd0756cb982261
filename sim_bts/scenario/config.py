"""The scenario file: a network, its traffic and the controller's settings. No NumPy here."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, field_validator, model_validator

from controller.model.link import LinkModel, link_model_on
from controller.model.settings import Scheduler
from controller.protocol.errors import InputError
from controller.protocol.fields import Version
from controller.protocol.limits import MAX_CELLS
from controller.runtime.yaml_file import RelativePath, Section, error_at, load_yaml
from controller.service.config import Config

Spread = Literal["equal", "rate", "users"]
EngineName = Literal["queues", "ns3"]
Ns3Scheduler = Literal["all-groups", "pf"]
_Cells = Annotated[int, Field(ge=1, le=MAX_CELLS)]
_Files = RelativePath | Annotated[tuple[RelativePath, ...], Field(min_length=1)]
_Texts = str | Annotated[tuple[str, ...], Field(min_length=1)]
_Seconds = Annotated[float, Field(gt=0, le=1e8)]
_Factor = Annotated[float, Field(ge=0.01, le=10)]
_Deviation = Annotated[float, Field(ge=0, le=20)]

_VENUES, _PAPERS = ("hall", "campus", "hetnet"), ("hexagons", "line")
_VENUE_CELLS, _PICOS_A_MACRO = 12, 4
_NETWORK_KINDS = {
    "cells": ("hexagons", "line", "city", *_VENUES),
    "places": _VENUES,
    "macros": ("hetnet",),
    "shadowing_db": ("city", *_VENUES),
    "macro": ("hexagons",),
    **dict.fromkeys(
        ("file", "users", "nearest", "columns", "user_columns", "encoding", "decimal"), ("sites",)
    ),
    **dict.fromkeys(
        ("measurements", "measurement_columns", "floor_dbm", "sheet", "where"), ("sites",)
    ),
}
_GOES_WITH = {"nearest": "file", "measurement_columns": "measurements", "floor_dbm": "measurements"}
_TRAFFIC_KINDS = {
    "spread": ("hot-spots", "steady", "day", "flash-crowd", "moving-crowd"),
    "spots": ("hot-spots", "moving-crowd"),
    "cycle_s": ("hot-spots", "day", "moving-crowd"),
    **dict.fromkeys(("gain", "radius_m"), ("hot-spots", "flash-crowd", "moving-crowd")),
    **dict.fromkeys(("start_s", "length_s"), ("flash-crowd",)),
    **dict.fromkeys(
        ("file", "unit", "interval_s", "date_order", "columns", "encoding", "decimal"), ("trace",)
    ),
    **dict.fromkeys(("sheet", "where", "add_rows", "align", "start"), ("trace",)),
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
    file: _Files | None = None
    columns: Mapping[str, str] = Field(default={})
    """The file's headers by role, where they are not recognised."""
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    sheet: _Texts | None = None
    where: Mapping[str, _Texts] = Field(default={})
    """By column, the values of the rows to keep."""


class NetworkConfig(_WithFile):
    """Where the cells and users are."""

    kind: Literal["hexagons", "line", "city", "sites", "hall", "campus", "hetnet"] = "hexagons"
    per_user: bool | None = None
    """Absent: all kinds are per-user but the paper's, `hexagons` and `line`."""
    cells: _Cells = 7
    macros: _Cells | None = None
    places: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    shadowing_db: Annotated[float, Field(ge=0, le=20)] | None = None
    macro: bool = False
    users: _Files | None = None
    user_columns: Mapping[str, str] = Field(default={})
    nearest: _Cells | None = None
    measurements: _Files | None = None
    measurement_columns: Mapping[str, str] = Field(default={})
    floor_dbm: Annotated[float, Field(ge=-300, le=0)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _a_file_is_a_site_list(cls, data: Any) -> Any:
        own = isinstance(data, dict) and ("file" in data or "measurements" in data)
        return {"kind": "sites", **data} if own else data

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        _refuse_strays(self, self.kind, _NETWORK_KINDS)
        if self.kind == "sites" and self.file is None and self.measurements is None:
            raise error_at("kind", "sites need a site list; add `file: sites.csv`")
        if self.users and self.measurements:
            raise error_at("users", "measurements give the users too; keep one")
        for key, needed in _GOES_WITH.items():
            if getattr(self, key) not in (None, {}) and getattr(self, needed) is None:
                raise error_at(key, f"goes with {needed}; add that, or remove this")
        return self

    @model_validator(mode="before")
    @classmethod
    def _venues_have_their_own_size(cls, data: Any) -> Any:
        if not isinstance(data, dict) or data.get("kind") not in _VENUES:
            return data
        macros = data.get("macros")
        sized = isinstance(macros, int) and 1 <= macros <= MAX_CELLS // _PICOS_A_MACRO
        return {"cells": _PICOS_A_MACRO * data["macros"] if sized else _VENUE_CELLS, **data}

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        macros = self.macros or (-(-self.cells // _PICOS_A_MACRO) if self.kind == "hetnet" else 0)
        if macros > self.cells:
            raise error_at("macros", f"got {macros}; use at most the number of picos, {self.cells}")
        if self.places is not None and self.places < (least := self.cells + macros):
            raise error_at("places", f"got {self.places}; use at least one a cell, {least}")
        return self


class TrafficConfig(_WithFile):
    """How many packets come, where and when."""

    kind: Literal["hot-spots", "steady", "day", "flash-crowd", "moving-crowd", "trace"] = (
        "hot-spots"
    )
    load: Annotated[float, Field(gt=0)] | None = None
    """At the peak, over the most that the network can carry. Absent: 0.85, or a trace as it is."""
    full_reuse_load: Annotated[float, Field(gt=0)] | None = None
    """In place of `load`: at the peak, over the most that full reuse really carries."""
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
    add_rows: bool = False
    align: Literal["time-of-day"] | None = None
    start: str | None = None
    """A time in the trace, or `busiest`."""

    @model_validator(mode="before")
    @classmethod
    def _a_file_is_a_trace(cls, data: Any) -> Any:
        return {"kind": "trace", **data} if isinstance(data, dict) and "file" in data else data

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        _refuse_strays(self, self.kind, _TRAFFIC_KINDS)
        for key, load in (("load", self.load), ("full_reuse_load", self.full_reuse_load)):
            if load is not None and load > 10:
                percent = f"for {load:g}% write {load / 100:g}"
                raise error_at(key, f"got {load:g}; 1 is all that can be carried, so {percent}")
        if self.load and self.full_reuse_load:
            raise error_at("full_reuse_load", "sets the traffic, and so does load; keep one")
        if self.kind == "trace" and self.file is None:
            raise error_at("file", "a trace needs it; add a line such as `file: traffic.csv`")
        return self


class WalkingConfig(Section):
    """Users who stroll around their places, and take their traffic along."""

    part: Annotated[float, Field(gt=0, le=1)] = 1.0
    speed_m_s: Annotated[float, Field(ge=0.01, le=50)] = 1.4
    range_m: Annotated[float, Field(ge=1, le=1e5)] = 50.0
    """How far from its place a user may get."""


class TruthConfig(Section):
    """Where the cells differ from what the controller is told. By default, nowhere."""

    link_model: LinkModel | None = None
    scheduler: Scheduler | None = None
    efficiency: tuple[_Factor, _Factor] = (1.0, 1.0)
    """The range from which each cell draws a hidden factor on its rates."""
    level_error_db: _Deviation = 0.0
    """Of each reported level: the same in every report."""
    level_noise_db: _Deviation = 0.0
    """Of each reported level: new in every report."""
    handover_hysteresis_db: Annotated[float, Field(ge=0, le=30)] = 1.0
    """By how much a neighbour must really beat the serving cell: A3's offset plus hysteresis."""

    @field_validator("efficiency", mode="before")
    @classmethod
    def _a_range(cls, given: Any) -> Any:
        if not isinstance(given, list | tuple):
            return given, given
        if len(given) != 2:
            raise ValueError(f"got {len(given)} values; write a factor, or a range: [0.6, 1.4]")
        return given

    @model_validator(mode="after")
    def _the_range_rises(self) -> Self:
        low, high = self.efficiency
        if low > high:
            raise error_at("efficiency", f"runs downwards; write [{high:g}, {low:g}]")
        return self


class Ns3Config(Section):
    """How ns-3 is set up, when it is the engine."""

    scheduler: Ns3Scheduler = "all-groups"
    fading: bool = False
    control_errors: bool = True
    rsrp_noise_db: Annotated[float, Field(ge=0, le=10)] = 1.0


class Scenario(Section):
    """Every key has a default: seven picos under a moving hot spot."""

    v: Version = 1
    seed: Annotated[int, Field(ge=0, le=2**32 - 1)] = 0
    duration_s: _Seconds | None = None
    """Simulated time. Absent: a trace's length, a day's, or else an hour."""
    network: NetworkConfig = NetworkConfig()
    traffic: TrafficConfig = TrafficConfig()
    walking: WalkingConfig | None = None
    truth: TruthConfig = TruthConfig()
    controller: Config = Config()
    engine: EngineName = "queues"
    ns3: Ns3Config = Ns3Config()

    def on(self, engine: EngineName | None) -> Self:
        """The same scenario on another engine, if one is named. Raises `InputError`."""
        if engine == "ns3" and (fault := self._ns3_fault()):
            raise InputError(f"--engine ns3: controller.carrier: {fault}")
        return self.model_copy(update={"engine": engine or self.engine})

    def _ns3_fault(self) -> str | None:
        controller = self.controller
        carrier, given = controller.carrier_config, controller.model_fields_set
        if carrier.standard == "lte" or not ("carrier_config" in given or controller.cells):
            return None
        found = "NR" if carrier.standard else "equal blocks"
        return (
            f"ns-3 needs LTE, not {found}; write `carrier: {{standard: lte, bandwidth_hz: 10e6}}`"
        )

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        traffic, end_s = self.traffic, self.duration_s
        if self.engine == "ns3" and (fault := self._ns3_fault()):
            raise error_at(("controller", "carrier"), fault)
        if traffic.kind == "flash-crowd" and end_s is not None and traffic.start_s >= end_s:
            remedy = f"use less than duration_s, {end_s:g}"
            raise error_at(
                ("traffic", "start_s"), f"{traffic.start_s:g} is after the end; {remedy}"
            )
        if self.walking and (self.network.measurements or self.network.kind in _PAPERS):
            found = "a drive test" if self.network.measurements else self.network.kind
            remedy = "remove it, or use a site list, city, hall, campus or hetnet"
            raise error_at("walking", f"{found} gives no levels between its users; {remedy}")
        if traffic.kind == "moving-crowd" and self.network.measurements:
            remedy = "a drive test's groups have no positions; use hot-spots"
            raise error_at(("traffic", "kind"), f"got moving-crowd, but {remedy}")
        if end_s is not None and end_s < self.controller.period_s:
            remedy = f"use at least one period, {self.controller.period_s:g}"
            raise error_at("duration_s", f"got {end_s:g}; {remedy}")
        try:
            link_model_on(self.controller.carrier.standard, self.truth.link_model)
        except InputError as error:
            raise error_at(("truth", "link_model"), str(error)) from None
        return self

    @property
    def spread(self) -> Spread:
        """`traffic.spread`, which in a venue is by `users` unless the file says otherwise."""
        given = "spread" in self.traffic.model_fields_set
        return "users" if self.network.kind in _VENUES and not given else self.traffic.spread


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read and check a scenario. Raises only `InputError`."""
    return load_yaml(Scenario, path)
