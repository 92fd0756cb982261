"""What the solver is asked for. No NumPy here: checking a config must start quickly."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Literal, get_args

from controller.model.carrier import Carrier
from controller.model.link import LinkModel, check_link_model, link_model_on
from controller.protocol.errors import InputError, shown, suggestion
from controller.protocol.offsets import MAX_OFFSET_DB
from controller.protocol.plan import Scheme

Objective = Literal["delay", "sum-rate"]
Scheduler = Literal["per-block", "worst-block"]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The problem to solve. Entries for cells that are not in the network are ignored."""

    scheme: Scheme = "refined"
    objective: Objective = "delay"
    link_model: LinkModel | None = None
    """None: that of the carrier's standard, else Shannon's. `link_on` decides."""
    scheduler: Scheduler = "per-block"
    """Whether a user's rates add over its cell's blocks, or its worst block sets them all."""
    calibration: bool = True
    """Whether reported utilisation corrects each cell's rates."""
    weights: Mapping[str, float] = field(default_factory=dict)
    """How much each cell's delay or rate counts; 1 if absent."""
    pinned: Mapping[str, str] = field(default_factory=dict)
    """Masks that are not the solver's to change. They win over every other limit."""
    forbidden: Mapping[str, Collection[int]] = field(default_factory=dict)
    """Blocks that a cell must not use, counted from 0."""
    min_share: Mapping[str, float] = field(default_factory=dict)
    """The least part of the band that a cell's mask holds."""
    contiguous: bool = False
    """Whether each mask must be one range."""
    power_control: bool = False
    max_power_offset_db: float = 6.0
    """The cap on each cell's power density, above nominal."""
    max_handover_offset_db: float = 0.0
    """The largest difference between two cells' handover offsets. 0 turns them off."""
    handover_limits_db: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """A cell's least and greatest handover offset. Equal ones pin it."""
    min_control_sinr_db: float = -4.0
    """No user is moved to a cell where its SINR, with all cells on, is lower."""
    handover_hysteresis_db: float = 0.0
    """By how much a neighbour must beat the serving cell: the radios' A3 offset plus hysteresis."""
    cross_check: bool = False
    """Whether the lumped chain hands over where load coupling finds a clearly better plan."""
    retune_cost: float = 0.005
    """What a cell must gain before its mask changes, as a part of a mean cell's cost."""
    seed: int = 0

    def __post_init__(self) -> None:
        for name, kind in (("scheme", Scheme), ("objective", Objective), ("scheduler", Scheduler)):
            value = getattr(self, name)
            if value not in get_args(kind):
                remedy = suggestion(str(value), get_args(kind))
                raise InputError(f"{name}: {shown(value)} is unknown; {remedy}")
        check_link_model(self.link_model)
        for cell, weight in self.weights.items():
            check_range(f"weight of {shown(cell)}", weight, 1e-6, 1e6)
        for cell, share in self.min_share.items():
            check_range(f"minimum share of {shown(cell)}", share, 0, 1)
        check_range("max_power_offset_db", self.max_power_offset_db, 0, 30)
        check_range("max_handover_offset_db", self.max_handover_offset_db, 0, MAX_OFFSET_DB)
        check_range("min_control_sinr_db", self.min_control_sinr_db, -50, 30)
        check_range("handover_hysteresis_db", self.handover_hysteresis_db, 0, 30)
        _check_handover_limits(self.handover_limits_db, self.max_handover_offset_db)
        limits_db = {cell: tuple(pair) for cell, pair in self.handover_limits_db.items()}
        object.__setattr__(self, "handover_limits_db", limits_db)  # JSON gives lists
        check_range("retune_cost", self.retune_cost, 0, 1)
        object.__setattr__(self, "seed", _whole("seed", self.seed, 2**32 - 1))

    def link_on(self, carrier: Carrier) -> LinkModel:
        """The link model that holds on this carrier."""
        return link_model_on(carrier.standard, self.link_model)

    def check(self, carrier: Carrier) -> None:
        """Raise `InputError` unless every cell can have a mask on this carrier."""
        if carrier.blocks is None:
            if self.pinned or self.forbidden or self.min_share or self.contiguous:
                raise InputError("limits on masks need a block grid; give a number of blocks")
            return
        for cell, mask in self.pinned.items():
            fits = isinstance(mask, str) and len(mask) == carrier.blocks
            if not (fits and re.fullmatch("[01]*1[01]*", mask)):
                raise InputError(
                    f"pinned mask of {shown(cell)}: got {shown(mask)}; "
                    f"write {carrier.blocks} of 0 and 1, with at least one 1"
                )
        for cell, blocks in self.forbidden.items():
            for block in blocks:
                _whole(f"forbidden block of {shown(cell)}", block, carrier.blocks - 1)
            room = carrier.share(self._unforbidden(cell, carrier))
            if room < max(self.min_share.get(cell, 0) - 1e-9, 1e-9):
                raise InputError(
                    f"forbidden blocks leave {shown(cell)} only {room:.0%} of the band; "
                    "forbid fewer, or lower its minimum share"
                )

    def widest_mask(self, cell: str, carrier: Carrier) -> str:
        """All that a cell may use."""
        return self.pinned.get(cell) or self._unforbidden(cell, carrier)

    def _unforbidden(self, cell: str, carrier: Carrier) -> str:
        forbidden, blocks = set(self.forbidden.get(cell, ())), carrier.blocks or 1
        if not forbidden:
            return "1" * blocks
        mask = "".join("10"[block in forbidden] for block in range(blocks))
        if self.contiguous and "1" in mask:
            spans = (run.span() for run in re.finditer("1+", mask))
            ranges = (("0" * first + mask[first:end]).ljust(len(mask), "0") for first, end in spans)
            mask = max(ranges, key=carrier.share)
        return mask


def check_range(name: str, value: float, low: float, high: float) -> None:
    if not (isinstance(value, Real) and low <= value <= high):
        raise InputError(f"{name}: got {shown(value)}; use {low:g} to {high:g}")


def _check_handover_limits(limits_db: Mapping[str, tuple[float, float]], most_db: float) -> None:
    for cell, pair in limits_db.items():
        name = f"handover limits of {shown(cell)}"
        if not (isinstance(pair, Sequence) and len(pair) == 2):
            raise InputError(f"{name}: got {shown(pair)}; give the least and the greatest, in dB")
        for limit_db in pair:
            check_range(name, limit_db, -MAX_OFFSET_DB, MAX_OFFSET_DB)
            if limit_db != int(limit_db):
                raise InputError(f"{name}: got {shown(limit_db)}; use whole dB")
        if pair[0] > pair[1]:
            raise InputError(f"{name}: the least, {pair[0]:g}, is above {pair[1]:g}; swap them")
    # Any other cell may have to stay at 0.
    forced_db = {cell: min(max(0.0, least), most) for cell, (least, most) in limits_db.items()}
    apart_db = max([0.0, *forced_db.values()]) - min([0.0, *forced_db.values()])
    if 0 < most_db < apart_db:
        furthest = max(forced_db, key=lambda cell: abs(forced_db[cell]))
        raise InputError(
            f"handover limits, such as those of {shown(furthest)}, keep cells {apart_db:g} dB "
            f"apart; bring them within {most_db:g} dB of each other and of 0, "
            "or raise max_handover_offset_db"
        )


def _whole(name: str, value: int, most: int) -> int:
    """1.0 is 1, as it is in JSON."""
    check_range(name, value, 0, most)
    if value != int(value):
        raise InputError(f"{name}: got {shown(value)}; use a whole number")
    return int(value)
