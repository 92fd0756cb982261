"""The `bandplan-sim` program. It only registers commands; each imports what it needs when run."""

from controller.runtime.command import new_app, run_app
from sim_bts.cli.demo import demo
from sim_bts.cli.run import run

app = new_app("The bandplan testbed: simulated base stations, comparisons and the paper's figures.")
app.command()(demo)
app.command()(run)


def main() -> None:
    run_app(app)
