"""A recording run through the loop again, as it was configured or under other settings."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from controller.control.decision import Decision
from controller.control.offline import OfflineLoop
from controller.control.policy import Setup
from controller.recording.segments import Period

_LONGEST_GAP = 10  # periods; in a longer one the daemon was not running


def replay(
    periods: Iterable[Period], adjust: Callable[[Setup], Setup] = lambda setup: setup
) -> Iterator[tuple[float, Decision]]:
    """Each decision with its Unix time. `adjust` turns the recorded setup into the one to use."""
    loop, recorded, setup = None, None, Setup()
    last_s = due_s = lost_s = 0.0
    for period in periods:
        if period.setup != recorded:
            recorded, setup = period.setup, replace(adjust(period.setup), dry_run=False)
        start_s = min([period.end_s, *(t_s for t_s, _ in period.reports)])
        loop = loop or OfflineLoop(setup, start_s)
        loop.inbox.setup = setup
        if not last_s <= period.end_s <= last_s + _LONGEST_GAP * period.setup.period_s:
            # The loop's clock must not run backwards, as the wall's may between two runs.
            lost_s += max(last_s - start_s, 0.0)
            loop.inbox.connected(start_s + lost_s)
            due_s = period.end_s
        last_s = period.end_s
        own_times = setup.period_s != period.setup.period_s
        for t_s, report in period.reports:
            while own_times and due_s < t_s:
                yield due_s, loop.period(due_s + lost_s)
                due_s += setup.period_s
            if setup.settings.max_handover_offset_db and report.handover_offset_db is None:
                # Or it would count as made under the offsets of this replay.
                report = report.model_copy(update={"handover_offset_db": 0.0})
            loop.inbox.add_report(report, t_s + lost_s)
        if not own_times:
            due_s = period.end_s
        while due_s <= period.end_s:
            yield due_s, loop.period(due_s + lost_s)
            due_s += setup.period_s
