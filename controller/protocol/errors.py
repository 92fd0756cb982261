"""The error for input that a person or a peer got wrong, and its wording."""

import difflib
import json
from collections.abc import Iterable, Sequence

from pydantic_core import ErrorDetails

_LONGEST_VALUE = 60


class InputError(ValueError):
    """Bad input. The text names the place, the value and the remedy."""


def shown(value: object) -> str:
    """A value as an error quotes it: short, on one line, control characters escaped."""
    if isinstance(value, dict):
        return "a mapping"
    if isinstance(value, list | tuple):
        return f"a list of {len(value)}"
    if isinstance(value, int) and abs(value) > 10**_LONGEST_VALUE:
        return "a huge number"
    text = printable(json.dumps(value, ensure_ascii=False, default=str))
    return text if len(text) <= _LONGEST_VALUE else text[: _LONGEST_VALUE - 3] + "..."


def printable(text: str) -> str:
    """Text that cannot steer a terminal or break a log line."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def dotted(path: Sequence[str | int]) -> str:
    """`("users", 0, "weight")` as `users[0].weight`."""
    parts = [
        f"[{step}]" if isinstance(step, int) else "." + printable(step[:_LONGEST_VALUE])
        for step in path
        if step != "[key]"
    ]
    return "".join(parts).removeprefix(".")


def suggestion(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown word: the nearest known one, or the whole choice."""
    choices = list(known)
    close = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"did you mean {close[0]}?" if close else "use one of " + ", ".join(choices)


def complaint(error: ErrorDetails) -> str:
    """What is wrong with one field and what to write instead, without its place."""
    kind, text = error["type"], error["msg"]
    if kind == "missing":
        return "missing; add it"
    if kind == "value_error":
        return text.removeprefix("Value error, ")
    if kind in ("model_type", "dict_type"):
        text = "it should be a mapping of keys to values"
    elif kind in ("tuple_type", "list_type", "frozen_set_type"):
        text = "it should be a list"
    elif kind in ("too_long", "too_short"):
        limits = error["ctx"]
        if kind == "too_long":
            return f"too many entries; give at most {limits['max_length']}"
        return f"too few entries; give at least {limits['min_length']}"
    for subject in ("Input should", "String should"):
        text = text.replace(subject, "it should")
    return f"got {shown(error['input'])}; {text}"
