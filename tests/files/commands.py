"""Runs `bandplan-sim snapshot` in this process."""

from typer.testing import CliRunner

from controller.protocol.parse import parse
from controller.protocol.report import Snapshot
from sim_bts.cli.main import app


def snapshot(*arguments):
    """The reports by cell, and the warnings."""
    done = CliRunner().invoke(app, ["snapshot", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    reports = parse(Snapshot, done.stdout, max_bytes=1 << 30).reports
    return {report.cell: report for report in reports}, done.stderr
