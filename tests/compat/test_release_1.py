"""Release 1's own programs, taken from the history, against today's."""

import subprocess
import sys

import pytest

from tests.servers import IN_CI, wait_for
from tests.service.conftest import compiled, rig  # noqa: F401
from tests.service.rig import REPOSITORY, Cell, settle

RELEASE_1 = "10906fb"
NEW_FIELDS = {"utilisation": 0.5, "served_bps": 1e7}


@pytest.fixture(scope="module")
def release_1(tmp_path_factory):
    """The start of a command that runs one of its programs."""
    home = tmp_path_factory.mktemp("release-1")
    packed = subprocess.run(
        ["git", "archive", RELEASE_1, "controller", "agents"], cwd=REPOSITORY, capture_output=True
    )
    if packed.returncode:
        (pytest.fail if IN_CI else pytest.skip)("this copy lacks the history of release 1")
    subprocess.run(["tar", "x"], cwd=home, input=packed.stdout, check=True)

    def program(module):
        code = f"import sys; sys.path.insert(0, {str(home)!r}); import {module} as m; "
        return [sys.executable, "-c", code + "assert m.__file__.startswith(sys.path[0]); m.main()"]

    return program


def test_its_agent_obeys_today_s_controller_and_is_given_no_offsets(rig, release_1):  # noqa: F811
    controller, listener = rig.controller(max_handover_offset_db=6), rig.client()
    old = Cell(rig.room("a"), rig.broker.port, "a", 50, {})
    old.command[:1] = release_1("agents.cli")
    rig.enter_context(old)
    new = rig.cell("b", 10)
    settle(controller.ready(), old, new)
    new.offer(70)
    old.offer(10)
    settle(controller, new, old)
    assert "handover_offset_db" not in listener.last("cells/a/state")
    assert listener.last("cells/b/state")["handover_offset_db"] == 0
    assert listener.last("plan")["handover_offsets_db"] == {"a": 0, "b": 0}
    wait_for(lambda: not controller.problems())


def test_its_controller_commands_today_s_agents(rig, release_1):  # noqa: F811
    controller = rig.controller(options={"program": release_1("controller.cli.main")})
    a, b = rig.cell("a", 50), rig.cell("b", 10)
    settle(controller.ready(), a, b)
    a.offer(10, **NEW_FIELDS)
    b.offer(70, **NEW_FIELDS)
    settle(controller, b, a)
    assert "measured_load" not in controller.cell("a")
    assert not controller.problems()
    assert all("handover_offset_db" not in tuning for tuning in a.applied)
