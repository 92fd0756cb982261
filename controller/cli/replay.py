"""`bandplan replay`: what the controller decides on recorded reports."""

import json
import sys
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.protocol.errors import InputError, printable

if TYPE_CHECKING:
    from controller.control.decision import Decision


def replay(
    recording: Annotated[
        Path, typer.Argument(metavar="RECORDING", help="A recording's directory, or one segment.")
    ],
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Decide under this config, not the recorded one."),
    ] = None,
    scheme: Annotated[
        str | None, typer.Option(metavar="NAME", help="Decide under this scheme.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one decision a line.")] = False,
) -> None:
    """Run recorded reports through the controller again, offline."""
    from controller.control.policy import Setup
    from controller.recording.replay import replay as replayed
    from controller.recording.segments import read_recording
    from controller.service.config import load_config

    other = load_config(config, secrets=False).setup() if config else None
    overrides: dict[str, Any] = {"scheme": scheme} if scheme else {}

    def adjust(recorded: Setup) -> Setup:
        setup = other or recorded
        return replace(setup, settings=replace(setup.settings, **overrides))

    periods = retuning = retunes = overloaded = 0
    delay_sum_s, delays = 0.0, 0
    for unix_s, decision in replayed(read_recording(recording, _warn), adjust):
        periods += 1
        retuning += bool(decision.retuned)
        retunes += len(decision.retuned)
        overloaded += decision.plan is not None and decision.plan.sent_status == "overloaded"
        if decision.action != "waiting" and decision.delay_s is not None:
            delay_sum_s, delays = delay_sum_s + decision.delay_s, delays + 1
        if as_json:
            print(_json_line(unix_s, decision))
        elif decision.action == "replanned":
            print(f"{datetime.fromtimestamp(unix_s, UTC):%Y-%m-%dT%H:%M:%SZ}  {decision.reason}")
    if not periods:
        raise InputError(f"{printable(str(recording))}: holds no whole period; record for longer")
    if not as_json:
        print(
            f"{periods} periods: {retuning} retuned ({retuning / periods:.1%}), "
            f"{retunes} cell retunes in all, {overloaded} overloaded."
        )
        if delays:
            print(
                f"Predicted delay, mean of {delays} periods: {delay_sum_s / delays * 1e3:.1f} ms."
            )


def _json_line(unix_s: float, decision: "Decision") -> str:
    plan = decision.plan if decision.plan_is_new else None
    line = {
        "v": 1,
        "t_s": unix_s,
        "action": decision.action,
        "reason": decision.reason,
        "retuned": decision.retuned,
        "stepped": decision.stepped,
        "predicted_delay_s": decision.delay_s,
        "plan": json.loads(plan.to_json()) if plan else None,
    }
    return json.dumps(line)


def _warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)
