"""The controller's config file. `load_config` is the one loader of check, start and reload."""

import os
import re
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from controller.control.policy import Policy, Setup
from controller.model.carrier import Carrier
from controller.model.link import LinkModel, link_model_on
from controller.model.settings import Objective, Scheduler, Settings
from controller.protocol import limits
from controller.protocol.errors import InputError, printable, shown, suggestion
from controller.protocol.fields import CellId, Mask
from controller.protocol.offsets import MAX_OFFSET_DB
from controller.protocol.plan import Scheme
from controller.protocol.report import checked_bandwidth_hz
from controller.protocol.topics import name_warnings
from controller.runtime.log_config import LogConfig
from controller.runtime.mqtt_config import Host, MqttConfig
from controller.runtime.yaml_file import RelativePath, Section, error_at, load_yaml

_DEFAULT_BLOCKS = 100
_WholeDb = Annotated[int, Field(ge=-MAX_OFFSET_DB, le=MAX_OFFSET_DB)]


class HttpConfig(Section):
    """Where metrics, health and the live page are served."""

    host: Host = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 9488


class CarrierConfig(Section):
    """Equal blocks, or the resource block groups of an LTE or NR channel."""

    bandwidth_hz: Annotated[float, Field(le=1e12), AfterValidator(checked_bandwidth_hz)] = 20e6
    blocks: Annotated[int, Field(ge=1, le=limits.MAX_BLOCKS)] | None = None
    standard: Literal["lte", "nr"] | None = None
    subcarrier_hz: float = 30e3
    rbg_config: Annotated[int, Field(ge=1, le=2)] = 1
    start_prb: Annotated[int, Field(ge=0, le=2474)] = 0

    @model_validator(mode="after")
    def _one_grid(self) -> Self:
        if self.standard and self.blocks is not None:
            raise error_at("blocks", f"{self.standard.upper()} sets its own blocks; remove this")
        for key in ("subcarrier_hz", "rbg_config", "start_prb"):
            if self.standard != "nr" and getattr(self, key) != type(self).model_fields[key].default:
                raise error_at(key, "is for NR only; add `standard: nr`, or remove this")
        try:
            self.grid()
        except InputError as error:
            key = "subcarrier_hz" if "spacing" in str(error) else "bandwidth_hz"
            raise error_at(key, str(error)) from None
        return self

    def grid(self) -> Carrier:
        """The carrier that this section describes."""
        if self.standard == "lte":
            return Carrier.lte(self.bandwidth_hz)
        if self.standard == "nr":
            return Carrier.nr(
                self.bandwidth_hz, self.subcarrier_hz, self.rbg_config, self.start_prb
            )
        return Carrier(self.bandwidth_hz, self.blocks or _DEFAULT_BLOCKS)


def _block_range(entry: object) -> tuple[int, int]:
    if isinstance(entry, tuple):
        entry = "-".join(map(str, entry))
    found = re.fullmatch(r"([0-9]{1,4})(?: *- *([0-9]{1,4}))?", str(entry))
    if not found or int(found[1]) > int(found[2] or found[1]):
        raise ValueError(f"got {shown(entry)}; write a block such as 7, or a range such as 0-9")
    return int(found[1]), int(found[2] or found[1])


class CellConfig(Section):
    """The operator's controls on one cell."""

    weight: Annotated[float, Field(ge=1e-6, le=1e6)] = 1.0
    pinned_mask: Mask | None = None
    forbidden_blocks: tuple[Annotated[tuple[int, int], BeforeValidator(_block_range)], ...] = ()
    min_share: Annotated[float, Field(ge=0, le=1)] = 0.0
    pinned_handover_offset_db: _WholeDb | None = None
    min_handover_offset_db: _WholeDb = -MAX_OFFSET_DB
    max_handover_offset_db: _WholeDb = MAX_OFFSET_DB

    @model_validator(mode="after")
    def _some_offset_is_allowed(self) -> Self:
        least, most = self.min_handover_offset_db, self.max_handover_offset_db
        if least > most:
            raise error_at("min_handover_offset_db", f"got {least}; use at most the max, {most}")
        if (pin := self.pinned_handover_offset_db) is not None and not least <= pin <= most:
            remedy = f"use {least} to {most}, which are the cell's own limits"
            raise error_at("pinned_handover_offset_db", f"got {pin}; {remedy}")
        return self

    @property
    def handover_limits_db(self) -> tuple[float, float] | None:
        """None if it sets none."""
        if (pin := self.pinned_handover_offset_db) is not None:
            return pin, pin
        limits_db = self.min_handover_offset_db, self.max_handover_offset_db
        return None if limits_db == (-MAX_OFFSET_DB, MAX_OFFSET_DB) else limits_db

    @property
    def forbidden(self) -> frozenset[int]:
        """Each forbidden block."""
        return frozenset(b for first, last in self.forbidden_blocks for b in range(first, last + 1))


class LimitsConfig(Section):
    """What the controller takes from the broker."""

    max_cells: Annotated[int, Field(ge=1, le=limits.MAX_CELLS)] = limits.MAX_CELLS
    max_message_bytes: Annotated[int, Field(ge=256, le=limits.MAX_MESSAGE_BYTES)] = (
        limits.MAX_MESSAGE_BYTES
    )
    max_total_bytes: Annotated[int, Field(ge=1024)] = 256 << 20
    max_messages_per_s: Annotated[float, Field(ge=1, le=1e6)] = 50.0
    max_solve_s: Annotated[float, Field(gt=0, le=1e6)] = 120.0


class RecordingConfig(Section):
    """Where reports are recorded, for `bandplan replay`."""

    directory: RelativePath | None = None
    max_bytes: Annotated[int, Field(ge=1 << 16)] = 256 << 20


class Config(Section):
    """Every key has a default."""

    mqtt: MqttConfig = MqttConfig()
    http: HttpConfig = HttpConfig()
    log: LogConfig = LogConfig()
    period_s: Annotated[float, Field(ge=0.05, le=3600)] = 5.0
    dry_run: bool = False
    scheme: Scheme = "refined"
    objective: Objective = "delay"
    link_model: LinkModel | None = None
    scheduler: Scheduler = "per-block"
    calibration: bool = True
    cross_check: bool = True
    contiguous: bool = False
    power_control: bool = False
    max_power_offset_db: Annotated[float, Field(ge=0, le=30)] = Settings.max_power_offset_db
    max_handover_offset_db: Annotated[float, Field(ge=0, le=MAX_OFFSET_DB)] = 0.0
    min_control_sinr_db: Annotated[float, Field(ge=-50, le=30)] = Settings.min_control_sinr_db
    handover_hysteresis_db: Annotated[float, Field(ge=0, le=30)] = Settings.handover_hysteresis_db
    carrier_config: CarrierConfig = Field(default=CarrierConfig(), alias="carrier")
    allowed_cells: Annotated[frozenset[CellId], Field(min_length=1)] | None = None
    cells: Mapping[CellId, CellConfig] = Field(default={})
    control: Policy = Policy()
    limits: LimitsConfig = LimitsConfig()
    recording: RecordingConfig = RecordingConfig()

    @model_validator(mode="before")
    @classmethod
    def _list_is_meant(cls, data: object) -> object:
        # Commenting out the last entry must not let every cell in.
        if isinstance(data, dict) and data.get("allowed_cells", ()) is None:
            raise error_at("allowed_cells", "is empty; list the cells, or remove the key")
        return data

    @model_validator(mode="after")
    def _link_fits_the_carrier(self) -> Self:
        try:
            link_model_on(self.carrier_config.standard, self.link_model)
        except InputError as error:
            raise error_at("link_model", str(error)) from None
        return self

    @model_validator(mode="after")
    def _controls_can_be_met(self) -> Self:
        carrier = self.carrier
        try:
            self.settings()
        except InputError as error:
            raise error_at("max_handover_offset_db", str(error)) from None
        for cell, controls in self.cells.items():
            if self.allowed_cells is not None and cell not in self.allowed_cells:
                near = suggestion(cell, self.allowed_cells)
                remedy = near if near.endswith("?") else "add it there, or remove it here"
                raise error_at(("cells", cell), f"is not in allowed_cells; {remedy}")
            try:
                self._settings({cell: controls}).check(carrier)
            except InputError as error:
                key = "pinned_mask" if "pinned" in str(error)[:6] else "forbidden_blocks"
                raise error_at(("cells", cell, key), str(error)) from None
            if (conflict := self._pin_conflict(controls)) is not None:
                raise error_at(("cells", cell, "pinned_mask"), f"{conflict}; change one of them")
        if (delay_s := self.control.switch_delay_s or 0) > self.period_s / 2:
            remedy = f"use at most half the period, {self.period_s / 2:g}"
            raise error_at(("control", "switch_delay_s"), f"got {delay_s:g}; {remedy}")
        return self

    def _pin_conflict(self, controls: CellConfig) -> str | None:
        mask = controls.pinned_mask
        if mask is None:
            return None
        if clash := [block for block in sorted(controls.forbidden) if mask[block] == "1"]:
            return f"holds block {clash[0]}, which forbidden_blocks forbids"
        if (share := self.carrier.share(mask)) < controls.min_share - 1e-9:
            return f"holds {share:.0%} of the band, less than min_share"
        if self.contiguous and "0" in mask.strip("0"):
            return "is more than one range, and contiguous is on"
        return None

    @property
    def carrier(self) -> Carrier:
        """The band and its blocks."""
        return self.carrier_config.grid()

    @property
    def link(self) -> LinkModel:
        """The link model that holds: `link_model`, or else the carrier's own."""
        return link_model_on(self.carrier_config.standard, self.link_model)

    def warnings(self) -> list[str]:
        """What is allowed, and yet likely to fail."""
        found = list(name_warnings(self.mqtt.prefix, self.allowed_cells or self.cells))
        limited = [cell for cell, controls in self.cells.items() if controls.handover_limits_db]
        if limited and not self.max_handover_offset_db:
            found.append(
                f"the handover limits of {shown(limited[0])} do nothing while offsets are off; "
                "set max_handover_offset_db to turn them on"
            )
        return found

    def settings(self) -> Settings:
        """What the solver is asked for."""
        return self._settings(self.cells)

    def setup(self) -> Setup:
        """All that a decision depends on."""
        return Setup(
            period_s=self.period_s,
            carrier=self.carrier,
            settings=self.settings(),
            policy=self.control,
            allowed=self.allowed_cells,
            dry_run=self.dry_run,
        )

    def _settings(self, cells: Mapping[str, CellConfig]) -> Settings:
        return Settings(
            scheme=self.scheme,
            objective=self.objective,
            link_model=self.link,
            scheduler=self.scheduler,
            calibration=self.calibration,
            weights={cell: c.weight for cell, c in cells.items() if c.weight != 1},
            pinned={cell: c.pinned_mask for cell, c in cells.items() if c.pinned_mask},
            forbidden={cell: c.forbidden for cell, c in cells.items() if c.forbidden_blocks},
            min_share={cell: c.min_share for cell, c in cells.items() if c.min_share},
            cross_check=self.cross_check,
            contiguous=self.contiguous,
            power_control=self.power_control,
            max_power_offset_db=self.max_power_offset_db,
            max_handover_offset_db=self.max_handover_offset_db,
            handover_limits_db={
                cell: limits_db for cell, c in cells.items() if (limits_db := c.handover_limits_db)
            },
            min_control_sinr_db=self.min_control_sinr_db,
            handover_hysteresis_db=self.handover_hysteresis_db,
        )


def load_config(path: str | os.PathLike[str] | None, *, secrets: bool = True) -> Config:
    """Read and check a config; the defaults if there is no path. Raises only `InputError`.

    With `secrets`, the password and TLS files must be usable too.
    """
    if path is None:
        return Config()
    config = load_yaml(Config, path)
    if secrets:
        try:
            config.mqtt.check_secrets()
        except InputError as error:
            raise InputError(f"{printable(os.fspath(path))}: {error}") from None
    return config
