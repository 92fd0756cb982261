"""The agent's config file."""

from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from agents.grouping import NOISE_DBM
from agents.stacks.options import OPTIONS
from controller.protocol.errors import shown
from controller.protocol.fields import CellId, Mask, PrbRange
from controller.runtime.log_config import LogConfig
from controller.runtime.mqtt_config import MqttConfig
from controller.runtime.yaml_file import RelativePath, Section, error_at

_Command = Annotated[tuple[Annotated[str, Field(pattern=r"^[^\x00]*$")], ...], Field(min_length=1)]


class RadioConfig(Section):
    """The driver, and how long it may take."""

    driver: str = "program"
    """`program`, `scope`, `ocudu`, or an entry point in the group `bandplan.radios`."""
    measure: _Command | None = None
    """The program that prints a measurement, and its arguments."""
    apply: _Command | None = None
    """The program that takes a tuning on standard input, and its arguments."""
    timeout_s: float = Field(default=3.0, gt=0, le=600)
    """The longest that one measurement or one retuning may take."""
    handover_offsets: bool | None = None
    """Whether the radio can set them. Absent: it can, unless the driver is known not to."""
    options: dict[str, Any] = Field(default={}, validate_default=True)
    """The options of `scope` or `ocudu`, or keyword arguments for a Python driver."""

    @field_validator("options")
    @classmethod
    def _known_options(cls, options: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        model = OPTIONS.get(info.data.get("driver", ""))
        return dict(model.model_validate(options, context=info.context)) if model else options

    @model_validator(mode="before")
    @classmethod
    def _no_shell_lines(cls, data: Any) -> Any:
        for key in ("measure", "apply"):
            if isinstance(data, dict) and isinstance(data.get(key), str):
                raise error_at(key, "no shell splits this; write a list: [program, argument, ...]")
        return data

    @model_validator(mode="after")
    def _keys_fit_the_driver(self) -> Self:
        for key, drivers in (("measure", ["program"]), ("apply", ["program", "ocudu"])):
            if getattr(self, key) is not None and self.driver not in drivers:
                text = f"the driver {shown(self.driver)} runs no program for this; remove it"
                raise error_at(key, text)
        if self.options and self.driver == "program":
            raise error_at("options", "only Python drivers take options; remove it")
        if self.handover_offsets and not self._driver_sets_offsets:
            remedy = "remove it" + ", or give a radio.apply program" * (self.driver == "ocudu")
            text = f"got true, but the driver {shown(self.driver)} cannot set any; {remedy}"
            raise error_at("handover_offsets", text)
        return self

    @property
    def sets_offsets(self) -> bool:
        return self._driver_sets_offsets and self.handover_offsets is not False

    @property
    def _driver_sets_offsets(self) -> bool:
        return self.driver not in OPTIONS or self.apply is not None


class Fallback(Section):
    """The mask to take when the controller has been gone for long. All offsets go to 0 then."""

    after_s: float = Field(gt=0)
    mask: Mask
    prbs: tuple[PrbRange, ...] | None = None
    """The same mask as PRB ranges, for a radio that reads those."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if "1" not in self.mask:
            raise error_at("mask", "holds no block, which takes the cell off the air; set a 1")
        if any(not 0 <= first <= last for first, last in self.prbs or ()):
            raise error_at("prbs", "write each range as [first, last], counted from 0")
        return self


class Place(Section):
    """Where the cell stands, for the controller's map."""

    lat: float | None = Field(default=None, ge=-90, le=90)
    lon: float | None = Field(default=None, ge=-180, le=180)
    x_m: float | None = Field(default=None, ge=-1e8, le=1e8)
    y_m: float | None = Field(default=None, ge=-1e8, le=1e8)

    @model_validator(mode="after")
    def _whole_pairs(self) -> Self:
        if (self.lat is None) != (self.lon is None) or (self.x_m is None) != (self.y_m is None):
            raise ValueError("half a position; give lat and lon, or x_m and y_m")
        return self


class AgentConfig(Section):
    """One agent, for one cell."""

    cell: CellId
    mqtt: MqttConfig = MqttConfig()
    period_s: float = Field(default=5.0, ge=0.01, le=3600)
    """Time between reports."""
    radio: RadioConfig = RadioConfig()
    packet_bits: float = Field(default=12_000, ge=1, le=1e15)
    """Mean packet size, until the radio tells."""
    floor_dbm: float = Field(default=NOISE_DBM, ge=-300, le=0)
    """Noise plus unlisted interference, on the reference of the RSRP samples."""
    levels: RelativePath | None = None
    """A snapshot file, whose entry for this cell gives the levels that the radio cannot."""
    per_user: bool = True
    """Whether samples make a per-user cell. If false, the paper's, served at its mean rate."""
    neighbours: dict[CellId, CellId] = Field(default={})
    """Cell ids by the names that the radio gives its neighbours, such as PCIs."""
    handover_hysteresis_db: float = Field(default=0.0, ge=0, le=30)
    """By how much a neighbour must beat this cell: the radio's A3 offset plus hysteresis."""
    fallback: Fallback | None = None
    """Without it the cell holds its mask for ever."""
    state_file: RelativePath | None = None
    """Where the confirmed plan is kept across restarts."""
    position: Place | None = None
    log: LogConfig = LogConfig()
