"""`radio.options` of the drivers that come with the agent."""

from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from controller.runtime.yaml_file import RelativePath, Section, error_at


class ScopeOptions(Section):
    directory: RelativePath
    """SCOPE's `scope_config` folder."""
    prbs: Literal[6, 15, 25, 50, 75, 100] | None = None
    """The cell's downlink PRBs. Without it, the first plan tells how long a mask is."""
    slice: int | None = Field(default=None, ge=0, le=99)
    """Plan this slice, and count its users only. Without it: slice 0, and all users."""


class OcuduOptions(Section):
    url: str
    """The remote control WebSocket."""
    pci: int | None = Field(default=None, ge=0, le=1007)
    """Which cell, if the DU has several."""
    prbs: int | None = Field(default=None, ge=1, le=275)
    """The cell's downlink PRBs."""
    downlink_slots: int | None = Field(default=None, ge=1, le=1280)
    """The slots of one TDD period that can carry PDSCH."""

    @field_validator("url")
    @classmethod
    def _websocket(cls, url: str) -> str:
        try:
            parts = urlsplit(url)
            if parts.scheme in ("ws", "wss") and parts.hostname and parts.port != 0:
                return url
        except ValueError:
            pass
        # Not quoted, since it may hold a password.
        raise ValueError("is no WebSocket address; write it as ws://127.0.0.1:8001")

    @model_validator(mode="after")
    def _whole_grid(self) -> Self:
        if (self.prbs is None) != (self.downlink_slots is None):
            key = "prbs" if self.prbs is None else "downlink_slots"
            raise error_at(key, "missing; utilisation needs both prbs and downlink_slots")
        return self


OPTIONS: dict[str, type[Section]] = {"scope": ScopeOptions, "ocudu": OcuduOptions}
