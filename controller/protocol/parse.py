"""From a peer's bytes to a message, or to our own error."""

import json
from typing import Literal, TypeVar

from pydantic import BaseModel, ValidationError

from controller.protocol.errors import InputError, complaint, dotted, shown
from controller.protocol.limits import MAX_MESSAGE_BYTES, MAX_NESTING

M = TypeVar("M", bound=BaseModel)
Refusal = Literal["too_large", "not_json", "too_deep", "unknown_version", "invalid"]

_NESTING = (dict, list)
_TOO_DEEP = f"nested too deeply; use at most {MAX_NESTING} levels"


class MessageError(InputError):
    """A message that is refused. `reason` is one of a few fixed words, fit for a metric label."""

    def __init__(self, reason: Refusal, text: str) -> None:
        super().__init__(text)
        self.reason = reason


def parse(kind: type[M], payload: bytes | str, max_bytes: int = MAX_MESSAGE_BYTES) -> M:
    """Read one JSON message. Raises nothing but `MessageError`."""
    if len(payload) > max_bytes:
        raise MessageError("too_large", f"{len(payload)} bytes; send at most {max_bytes}")
    return validate(kind, _decode(payload))


def validate(kind: type[M], data: object) -> M:
    """Check decoded JSON against a message's model. Raises nothing but `MessageError`."""
    try:
        return kind.model_validate(data)
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
    # Another version may differ in any field, so that is the thing to say.
    versions = [error for error in errors if error["loc"][-1:] == ("v",)]
    error = (versions or errors)[0]
    place = dotted(error["loc"])
    text = f"{place}: {complaint(error)}" if place else complaint(error)
    raise MessageError("unknown_version" if versions else "invalid", text)


def _decode(payload: bytes | str) -> object:
    try:
        data = json.loads(payload, object_pairs_hook=_without_repeats)
    except MessageError:
        raise
    except RecursionError:
        raise MessageError("too_deep", _TOO_DEEP) from None
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        found = error.doc[error.pos : error.pos + 20]
        near = f"at {shown(found)}" if found else "at the end"
        raise MessageError("not_json", f"{place}: not JSON {near}; {error.msg}") from None
    except UnicodeDecodeError as error:
        raise MessageError("not_json", f"byte {error.start}: not text; send UTF-8") from None
    except ValueError:
        raise MessageError("not_json", "a number has thousands of digits; shorten it") from None
    level = [data] if isinstance(data, _NESTING) else []
    for _ in range(MAX_NESTING):
        inner = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for items in inner for item in items if isinstance(item, _NESTING)]
        if not level:
            return data
    raise MessageError("too_deep", _TOO_DEEP)


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise MessageError("invalid", f"key {shown(key)} is given twice; keep one")
            seen.add(key)
    return mapping
