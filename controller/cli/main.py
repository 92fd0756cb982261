"""The `bandplan` command. Each subcommand loads what it needs only when it runs."""

from controller.cli.check import check
from controller.cli.replay import replay
from controller.cli.run import run
from controller.cli.solve import solve
from controller.cli.status import status
from controller.runtime.command import new_app, run_app

app = new_app("Traffic-driven spectrum controller for small-cell networks.")
app.command()(run)
app.command()(check)
app.command()(solve)
app.command()(status)
app.command()(replay)


def main() -> None:
    """Run the command."""
    run_app(app)
