"""The sheets and rows that a user asks for. No NumPy here."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from controller.protocol.errors import InputError, shown


@dataclass(eq=False)
class Wish:
    """It may go to several files, and at least one must meet it."""

    name: str
    """A sheet, an archive's member, or a column."""
    value: str | None = None
    """For a column, what the rows to keep have in it."""
    met: bool = False
    offered: list[str] = field(default_factory=list)
    """What the files that could not meet it have instead."""


@dataclass(frozen=True)
class Choice:
    sheets: Sequence[Wish] = ()
    where: Sequence[Wish] = ()


EVERYTHING = Choice()


def refuse_unmet(*choices: Choice) -> None:
    """Call this once all files are read."""
    for choice in choices:
        for kind, wishes in (("sheet", choice.sheets), ("column", choice.where)):
            for wish in wishes:
                if not wish.met:
                    offered = ", ".join(map(shown, list(dict.fromkeys(wish.offered))[:20]))
                    raise InputError(
                        f"{'sheet' if kind == 'sheet' else 'where'}: no file has a fitting {kind} "
                        f"{shown(wish.name)}; "
                        + (f"use one of {offered}" if offered else "drop it")
                    )
