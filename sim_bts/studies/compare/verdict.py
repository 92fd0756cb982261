"""What a network has to gain, by which control, and which cells stand in the way.

Every gain is traffic carried at the target delay, over what full reuse with no offsets carries on
the same packets. Each control is the real control code, in closed loop.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from controller.control.policy import Setup
from controller.protocol.errors import InputError
from sim_bts.closed_loop.offline import Contender, Run, play
from sim_bts.scenario import plausibility
from sim_bts.scenario.own_files import recorded, uncalibrated
from sim_bts.scenario.own_load import CellLoad, cell_loads
from sim_bts.scenario.world import World
from sim_bts.studies.compare import schedule, verdict_words
from sim_bts.studies.compare.baselines import Baselines
from sim_bts.studies.compare.capacity import in_window
from sim_bts.studies.compare.hardest import hardest_window
from sim_bts.studies.compare.results import Carried, ChangeList, Control, Interval, Verdict
from sim_bts.studies.compare.trials import Trials
from sim_bts.studies.executor import sweep

_TRIED_DB = 6.0  # about the most that an unprotected control channel bears
_MOST_OF_THE_WAIT = 0.75
_MOST_GROWTH = 1.25  # a plan for today's traffic alone may buy delay with capacity


def judge(trials: Trials, runs: int) -> Verdict:
    world, executor = trials.world, trials.executor
    window = hardest_window(world, trials.busiest)
    today = Baselines(world).full_reuse()[0]
    controls = _controls(world)
    live = _live(world, controls)
    contenders: dict[Control, Contender] = {"full-reuse": today, **controls}
    factors = trials.carried(list(contenders.values()), window, runs, "Finding the gains")
    room = float(np.mean(factors[list(contenders).index(live)]))
    planning = [(world, controls[live], window, min(max(room, 1.0), _MOST_GROWTH))]
    steps = sweep(executor, schedule.planned, planning, "Planning the change lists")[0]
    contenders["change-list"] = busy_hour = schedule.as_plan(steps[0])
    factors += trials.carried([busy_hour], window, runs, "Finding what they carry")
    # A control that never meets the target is looked at under the traffic as it is.
    at_limits = [
        in_window(Run(world, contender, world.scenario.seed, scale=own[0] or 1.0), window)
        for contender, own in zip(contenders.values(), factors, strict=True)
    ]
    limiting = sweep(executor, _limiting_cells, at_limits, "Finding the cells that limit it")
    carried = {
        name: Carried(factor=Interval.of(own), gain=_gain(own, factors[0]), limiting_cells=cells)
        for name, own, cells in zip(contenders, factors, limiting, strict=True)
    }

    played = trials.played([today, controls[live], busy_hour], 1, "Playing the change lists")
    today_s, live_s, busy_hour_s = (own[0].delay_s for own in played)
    lists = [ChangeList(name="busy-hour", delay_s=busy_hour_s, steps=(steps[0],))]
    if len(steps) > 1:
        steps.sort(key=lambda step: step.hour or 0)
        hourly_s = sweep(executor, schedule.hourly_delay_s, [(world, steps)], "Playing each hour")
        lists.append(ChangeList(name="hourly", delay_s=hourly_s[0], steps=tuple(steps)))

    verdict = Verdict(
        sentences=(),
        doubts=tuple(plausibility.doubts(world.warnings)),
        hardest_from_s=window.start_s,
        hardest_bps=window.bits_per_s,
        carried=carried,
        max_handover_offset_db=controls[live].settings.max_handover_offset_db,
        live=live,
        full_reuse_delay_s=today_s,
        live_delay_s=live_s,
        loads=_loads(world),
        change_lists=tuple(lists),
    )
    sentences = verdict_words.sentences(verdict, world, trials.target_s)
    return verdict.model_copy(update={"sentences": tuple(sentences)})


def _controls(world: World) -> dict[Control, Setup]:
    """Masks; and where users can be moved, offsets alone and both."""
    config = world.scenario.controller
    # ns-3 is too slow to try offsets unasked.
    given = "max_handover_offset_db" in config.model_fields_set or world.scenario.engine == "ns3"
    setup, most_db = config.setup(), config.max_handover_offset_db if given else _TRIED_DB

    def with_(offsets_db: float, **changes: object) -> Setup:
        settings = replace(setup.settings, max_handover_offset_db=offsets_db, **changes)  # type: ignore[arg-type]
        return replace(setup, settings=settings)

    scheme = "refined" if config.scheme == "full-reuse" else config.scheme
    controls: dict[Control, Setup] = {"masks": with_(0, scheme=scheme)}
    if most_db and world.topology.per_user:
        with suppress(InputError):  # the cells' own limits may lie further apart than is tried
            controls["offsets"] = with_(most_db, scheme="full-reuse", power_control=False)
            controls["both"] = with_(most_db, scheme=scheme)
    return controls


def _live(world: World, controls: dict[Control, Setup]) -> Control:
    """The control that the change lists stand in for. Radios held at full reuse take no mask."""
    if "both" not in controls:
        return "masks"
    return "offsets" if world.scenario.controller.scheme == "full-reuse" else "both"


def _gain(factors: Sequence[float], today: Sequence[float]) -> Interval | None:
    if not all(today):
        return None
    return Interval.of([ours / theirs - 1 for ours, theirs in zip(factors, today, strict=True)])


def _limiting_cells(run: Run) -> tuple[str, ...]:
    """The fewest that hold most of the wait, less any that is quicker than the mean."""
    outcome = play(run)
    wait_s, arrivals = outcome.tally.queue_area, outcome.tally.arrivals
    order = np.argsort(-wait_s, kind="stable")
    count = np.searchsorted(np.cumsum(wait_s[order]), _MOST_OF_THE_WAIT * wait_s.sum()) + 1
    slow = wait_s >= (1 - 1e-9) * outcome.delay_s * arrivals
    return tuple(run.world.topology.cells[k] for k in order[:count] if slow[k])


def _loads(world: World) -> dict[str, CellLoad]:
    trace = recorded(world.traffic)
    if trace is None or trace.utilisation is None:
        return {}
    network = uncalibrated(world.scenario, world.topology)
    return cell_loads(network, world.network, trace.samples, trace.utilisation)
