"""JSON Schemas of messages, so that a peer can be written in any language."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from controller.protocol.cell import CellPlan, CellState
from controller.protocol.heartbeat import Heartbeat
from controller.protocol.plan import Plan
from controller.protocol.report import Report, Snapshot
from controller.protocol.status import Status

MESSAGES: dict[str, type[BaseModel]] = {
    "report": Report,
    "snapshot": Snapshot,
    "cell-plan": CellPlan,
    "cell-state": CellState,
    "plan": Plan,
    "controller": Heartbeat,
    "status": Status,
}


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: object) -> bool:
        return False

    def dict_schema(self, schema: core_schema.DictSchema) -> JsonSchemaValue:
        """`patternProperties` alone would let any other key pass, with any value."""
        result = super().dict_schema(schema)
        for pattern, values in result.pop("patternProperties", {}).items():
            result |= {"propertyNames": {"pattern": pattern}, "additionalProperties": values}
        return result


def json_schema(model: type[BaseModel]) -> dict[str, Any]:
    """What a sender may write, in JSON Schema 2020-12."""
    schema = model.model_json_schema(schema_generator=_Generator)
    return {"$schema": _Generator.schema_dialect, **schema}
