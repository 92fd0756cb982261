"""What `demo` and `run` do alike."""

from typing import TYPE_CHECKING, Annotated

import typer

from controller.protocol.errors import InputError

if TYPE_CHECKING:
    from sim_bts.closed_loop.summary import Summary

Json = Annotated[bool, typer.Option("--json", help="Print the summary alone, as JSON.")]


def checked_seconds(seconds: float) -> None:
    if not 0 <= seconds <= 1e9:
        raise InputError(f"--seconds: got {seconds:g}; give a time, or 0 to run until Ctrl-C")


def finish(summary: "Summary | None", as_json: bool, *, cut_short: bool) -> None:
    """Print whatever was measured. A run that was cut short exits as an interrupted one does."""
    from sim_bts.closed_loop.view import print_summary

    if summary is not None:
        print_summary(summary, as_json)
    if cut_short or summary is None:
        raise KeyboardInterrupt
