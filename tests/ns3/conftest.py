import pytest

from controller.runtime.command import CommandError
from sim_bts.engine.ns3 import build
from tests.servers import IN_CI


@pytest.fixture(scope="session")
def ns3():
    """The built program. Without ns-3 the test is skipped, or in CI fails."""
    try:
        return build.program()
    except CommandError as error:
        if IN_CI or "did not build" in str(error):
            raise
        pytest.skip(str(error))
