"""The `log` section of a config. Apart from `logs`, whose library is slow to load."""

from typing import Literal

from controller.runtime.yaml_file import Section

Level = Literal["debug", "info", "warning", "error"]
Format = Literal["text", "json"]


class LogConfig(Section):
    """What is logged, and how."""

    level: Level = "info"
    format: Format = "text"
