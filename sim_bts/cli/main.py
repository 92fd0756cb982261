"""The `bandplan-sim` program. It only registers commands; each imports what it needs when run."""

from controller.runtime.command import new_app, run_app
from sim_bts.cli.compare import compare
from sim_bts.cli.demo import demo
from sim_bts.cli.paper import paper
from sim_bts.cli.run import run
from sim_bts.cli.snapshot import snapshot

app = new_app("The bandplan testbed: simulated base stations, comparisons and the paper's figures.")
app.command()(demo)
app.command()(run)
app.command()(snapshot)
app.command()(compare)
app.command()(paper)


def main() -> None:
    run_app(app)
