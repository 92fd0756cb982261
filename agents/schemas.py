"""Writes the JSON Schema of every message: `python -m agents.schemas DIRECTORY`."""

import json
import sys
from pathlib import Path

from pydantic import BaseModel

from agents.radio import Measurement, Tuning
from controller.protocol.schemas import MESSAGES, json_schema

MODELS: dict[str, type[BaseModel]] = {**MESSAGES, "measurement": Measurement, "tuning": Tuning}


def write_schemas(directory: Path) -> None:
    directory.mkdir(parents=True, exist_ok=True)
    for name, model in MODELS.items():
        text = json.dumps(json_schema(model), indent=2) + "\n"
        (directory / f"{name}.json").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    write_schemas(Path(sys.argv[1]))
