"""Fixtures that every part of the suite may use."""

import pytest

from tests.servers import IN_CI, MOSQUITTO, Broker, need

SLOW_FIRST = ("test_manual.py", "test_faults.py", "test_compare.py", "test_testbed.py")


def pytest_collection_modifyitems(items):
    """A worker takes a file at a time, and a slow one at the end would leave the others idle."""
    items.sort(key=lambda item: item.path.name not in SLOW_FIRST)


@pytest.fixture
def broker(tmp_path):
    """A running broker: Mosquitto, or outside CI the embedded one if that is absent."""
    with Broker(tmp_path) as running:
        yield running


@pytest.fixture
def mosquitto(tmp_path):
    """A running Mosquitto, for what the embedded broker cannot do."""
    need("mosquitto")
    with Broker(tmp_path) as running:
        yield running


def pytest_terminal_summary(terminalreporter):
    if MOSQUITTO is None and not IN_CI:
        terminalreporter.write_line(
            "Mosquitto is not installed: the loop was tested on the embedded broker, "
            "and tests of Mosquitto itself were skipped."
        )
