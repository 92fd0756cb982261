"""Handover offsets between real processes: agents, a reload, and a takeover."""

import json
import subprocess

from tests.servers import script, wait_for
from tests.service.rig import replace_file
from tests.solver.test_handover import by_hand, hot

CONFIG = {
    "scheme": "refined",
    "max_handover_offset_db": 3,
    "min_control_sinr_db": -9,
    "control": {"handover_dwell_s": 0.6},
}


def test_offsets_reach_the_radios_outlive_their_controller_and_go_back_when_turned_off(rig):
    home, listener = hot(1), rig.client()
    cells = {report.cell: rig.cell(report.cell, 1) for report in home}
    macro, pico = cells.values()

    def last(cell):
        return (cell.applied or [{}])[-1]

    def towards(cell, other):
        return (last(cell).get("neighbour_offsets_db") or {}).get(other.cell, 0)

    def measure():
        """Users follow the macro's entry, and the radios show them where they are."""
        for report in by_hand(home, {macro.cell: 0, pico.cell: towards(macro, pico)}):
            fields = report.model_dump(include={"arrival_rate", "packet_bits", "per_user", "users"})
            replace_file(cells[report.cell].directory / "measured", json.dumps(fields))

    def entries():
        found = towards(macro, pico), towards(pico, macro)
        measure()
        return found

    measure()
    first = rig.controller(**CONFIG).ready()
    wait_for(lambda: entries() == (3, -3))
    offsets_db = {name: last(cell)["handover_offset_db"] for name, cell in cells.items()}
    assert offsets_db[pico.cell] - offsets_db[macro.cell] == 3
    assert listener.last("plan")["handover_offsets_db"] == offsets_db
    for name, offset_db in offsets_db.items():
        wait_for(lambda: listener.last(f"cells/{name}/state")["handover_offset_db"] == offset_db)  # noqa: B023
        assert first.metric("cell_handover_offset_db", cell=name) == offset_db
        assert first.cell(name)["handover_offset_db"] == offset_db
    assert first.metric("handover_steps_total") >= 1
    assert first.events("Mbit/s from macro-1 to pico-1")
    command = [script("bandplan"), "status", "--config", first.path]
    assert "handover " in subprocess.run(command, capture_output=True, text=True).stdout

    second, told = rig.controller(**CONFIG).ready(), len(macro.applied)
    first.kill()
    wait_for(lambda: second.status()["role"] == "active" and second.status()["plan"])
    second.let_periods_pass(8)
    assert all(t["neighbour_offsets_db"] == {pico.cell: 3} for t in macro.applied[told - 1 :])

    second.reload(max_handover_offset_db=0)
    wait_for(lambda: entries() == (0, 0))
    wait_for(lambda: second.metric("cell_handover_offset_db", cell=macro.cell) is None)

    standing = {macro.cell: 0, pico.cell: 0}  # the broker's order is one in which radios may switch
    for topic, body in listener.heard:
        if topic.startswith("cells/") and topic.endswith("/plan"):
            table = json.loads(body).get("neighbour_offsets_db", {})
            standing[topic.split("/")[1]] = sum(table.values())
            assert sum(standing.values()) <= 0
