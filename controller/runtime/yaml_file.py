"""The one loader of configs and scenarios: a YAML (or JSON) file in, a checked model out.

The model, not YAML, decides what a value is. `0011` is text to a mask and eleven to a count, `no`
is text to a name and false to a switch. Each value is first offered in its plainest reading; where
the model wants another type, and the text can be read as that, it is offered again.
"""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import ErrorDetails, PydanticCustomError

from controller.protocol.errors import InputError, complaint, dotted, printable, shown, suggestion
from controller.runtime.text import read_text
from controller.runtime.yaml_tree import Node, parse_tree

M = TypeVar("M", bound=BaseModel)
Place = tuple[str | int, ...]

_MAX_BYTES = 8 << 20
_MOST_ERRORS = 10
_MOST_READINGS = 4
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,30}")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_LEADING_ZERO = re.compile(r"[-+]?0[0-9]")
_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def error_at(place: str | Place, text: str) -> ValueError:
    """For a section's validator to raise, so that the error gives the line of a key inside it."""
    steps = (place,) if isinstance(place, str) else place
    return PydanticCustomError("at_key", "{text}", {"text": text, "place": steps})


class Section(BaseModel):
    """A part of a file that a person writes: unknown keys are refused, with a suggestion."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in data:
                if key not in known and key not in cls.model_fields:
                    raise error_at(str(key), f"unknown key; {suggestion(str(key), known)}")
        return data


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    directory: Path = (info.context or {}).get("directory", Path())
    return directory / os.path.expanduser(path)  # noqa: PTH111 - Path's raises on unknown users


RelativePath = Annotated[Path, AfterValidator(_beside_the_file)]
"""A path that, unless absolute, starts at the directory of the file that names it."""


def load_yaml(model: type[M], path: str | os.PathLike[str]) -> M:
    """Read and check a file. Raises nothing but `InputError`, as `file:line: key: remedy`."""
    text = read_text(path, max_bytes=_MAX_BYTES)
    return parse_yaml(model, text, printable(os.fspath(path)), Path(path).absolute().parent)


def parse_yaml(model: type[M], text: str, name: str, directory: Path = Path()) -> M:
    """`load_yaml` for text already read. `name` is for errors."""
    root = parse_tree(text, name)
    readings: dict[Place, object] = {}
    problems: dict[Place, tuple[int, ErrorDetails]] = {}
    for _ in range(_MOST_READINGS):
        try:
            return model.model_validate(_data(root, (), readings), context={"directory": directory})
        except ValidationError as failure:
            errors = failure.errors(include_url=False)
        earlier, problems = problems, {}
        offers: dict[Place, object] = {}
        for error in errors:
            place, line, node = _locate(root, error)
            # Of a value's readings and a union's branches, the one of the right type says most.
            rivals = [problems.get(place), (line, error), earlier.get(place)]
            if place in earlier and earlier[place][1]["type"] == error["type"]:
                del rivals[1]  # the plainest reading shows the value as it was typed
            problems[place] = min(filter(None, rivals), key=lambda rival: _is_mismatch(rival[1]))
            if node is not None and place not in readings:
                offers.update((place, value) for value in _other_reading(node, error))
        if not offers:
            break
        readings.update(offers)
    raise InputError(_report(name, problems))


def _data(node: Node, place: Place, readings: dict[Place, object]) -> object:
    if place in readings:
        return readings[place]
    content = node.content
    if isinstance(content, dict):
        return {key: _data(item, (*place, key), readings) for key, item in content.items()}
    if isinstance(content, list):
        return [_data(item, (*place, index), readings) for index, item in enumerate(content)]
    if node.quoted:
        return content
    if content in ("", "~", "null", "Null", "NULL"):
        return None
    if _INTEGER.fullmatch(content):
        return int(content)
    if _NUMBER.fullmatch(content) and not _LEADING_ZERO.match(content):
        return float(content)
    return content


def _other_reading(node: Node, error: ErrorDetails) -> Sequence[object]:
    """What else the text can mean, given what the model asked for: one reading or none."""
    text, kind, given = node.content, error["type"], error["input"]
    if not isinstance(text, str):
        return []
    if given is None and not text:  # a heading whose entries are all commented out
        if kind in ("model_type", "dict_type"):
            return [{}]
        return [[]] if kind in ("tuple_type", "list_type", "frozen_set_type") else []
    if not isinstance(given, str):
        return [text] if kind in ("string_type", "path_type", "value_error") else []
    word = text.strip().lower()
    if kind == "bool_type" and word in _SWITCHES:
        return [_SWITCHES[word]]
    if _NUMBER.fullmatch(word) and kind.startswith(("int_", "float_", "literal_", "value_")):
        number = float(word)
        return [int(number) if number.is_integer() and abs(number) < 2**53 else number]
    if kind in ("literal_error", "enum"):
        choices = re.findall(r"'([^']*)'", error["ctx"]["expected"])
        return [choice for choice in choices if _folded(choice) == _folded(word)][:1]
    return []


def _folded(word: str) -> str:
    return re.sub(r"[-_ ]", "", word.lower())


def _is_mismatch(error: ErrorDetails) -> bool:
    return error["type"].endswith("_type")


def _locate(root: Node, error: ErrorDetails) -> tuple[Place, int, Node | None]:
    """An error's key, line and value. Steps that are not in the file name a union's branch."""
    inner = error["ctx"]["place"] if error["type"] == "at_key" else ()
    steps = (*error["loc"], *inner)
    place: list[str | int] = []
    node, line = root, root.line
    for index, step in enumerate(steps):
        content = node.content
        if step == "[key]":
            return tuple(place), line, None
        if isinstance(content, dict) and isinstance(step, str) and step in content:
            node, line = content[step], node.key_lines[step]
        elif isinstance(content, list) and isinstance(step, int) and step < len(content):
            node, line = content[step], content[step].line
        elif index >= len(steps) - (len(inner) or error["type"] == "missing"):
            return (*place, *steps[index:]), line, None
        else:
            continue
        place.append(step)
    return tuple(place), line, node


def _report(name: str, problems: dict[Place, tuple[int, ErrorDetails]]) -> str:
    lines = []
    for place, (line, error) in sorted(problems.items(), key=lambda item: item[1][0]):
        # A list whose only entry is wrong is also "too short", which would mislead.
        if error["type"] == "too_short" and error["input"]:
            inside = (other for other in problems if other != place)
            if any(other[: len(place)] == place for other in inside):
                continue
        key = f" {dotted(place)}:" if place else ""
        lines.append(f"{name}:{line}:{key} {_wording(place, error)}")
        if len(lines) == _MOST_ERRORS:
            lines.append(f"{name}: stopped after {_MOST_ERRORS} errors")
            break
    return "\n".join(lines)


def _wording(place: Place, error: ErrorDetails) -> str:
    kind, given = error["type"], error["input"]
    if kind == "at_key":
        return str(error["ctx"]["text"])
    if kind == "extra_forbidden":
        return "unknown key; remove it"
    if given is None and kind != "value_error":
        return "has no value; give one, or remove the key"
    if kind == "literal_error" and (choices := re.findall(r"'([^']*)'", error["ctx"]["expected"])):
        return f"{shown(given)} is unknown; {suggestion(str(given), choices)}"
    if kind in ("float_parsing", "int_parsing", "float_type", "int_type"):
        number = "a whole number" if kind.startswith("int") else "a number"
        comma = "," in given if isinstance(given, str) else False
        hint = "with a decimal point and no commas" if comma else "with no unit"
        return f"got {shown(given)}; write {number}, {hint}"
    if kind in ("bool_parsing", "bool_type"):
        return f"got {shown(given)}; write true or false"
    if kind == "string_pattern_mismatch" and error["ctx"]["pattern"] == "^[01]+$":
        return f"got {shown(given)}; write a 0 or a 1 for each block"
    if kind == "model_type" and isinstance(given, str):
        # The text may be a whole mistyped line, password and all.
        return "expected `key: value` lines here, with a space after each colon"
    return complaint(error)
