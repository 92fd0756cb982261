"""More cells than Mosquitto's usual queue holds."""

from tests.servers import wait_for
from tests.service.rig import BLOCKS, Rig, report

CELLS = [f"c{number}" for number in range(1200)]


def test_a_restart_reads_every_retained_plan_and_sends_only_what_changes(tmp_path, mosquitto):
    with Rig(tmp_path, mosquitto) as rig:
        cells = rig.client()
        patient = {"mqtt": {"keepalive_s": 30}, "control": {"silent_after_s": 600}}
        controller = rig.controller(period_s=1, scheme="full-reuse", **patient).ready()

        def planned():
            wait_for(lambda: cells.last("controller").get("online"))
            for start in range(0, len(CELLS), 600):  # more at once would not fit that queue
                for cell in CELLS[start : start + 600]:
                    cells.send(f"cells/{cell}/report", report(cell, 20, ""), wait=False)
                wait_for(lambda n=start + 600: controller.metric("reports_accepted_total") == n)
            wait_for(lambda: len(cells.last("plan").get("masks", ())) == len(CELLS))
            return cells.last("plan")["masks"]

        before = planned()
        pin = "0" + "1" * (BLOCKS - 1)
        controller.kill()
        wait_for(lambda: cells.last("controller")["online"] is False)
        cells.send("plan", b"", retain=True)  # only the cells' own topics are left to go by
        wait_for(lambda: not cells.last("plan"))
        cells.heard = []
        controller.start().ready().reload(cells={"c7": {"pinned_mask": pin}})
        wait_for(lambda: len(controller.status()["cells"]) == len(CELLS))

        after = planned()
        assert after == {**before, "c7": pin}
        assert {topic for topic, _ in cells.heard if topic.endswith("/plan")} == {"cells/c7/plan"}

        mosquitto.kill()
        mosquitto.start()
        wait_for(lambda: "plan" in cells.retained())
        retained = cells.retained()
        assert {cell: retained[f"cells/{cell}/plan"]["mask"] for cell in CELLS} == after
