"""A whole comparison: tune the baselines, run every scheme, and find what each can carry."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from controller.control.policy import Setup
from controller.protocol.errors import InputError, shown, suggestion
from controller.protocol.plan import Scheme
from sim_bts.closed_loop.judge import Judge
from sim_bts.closed_loop.offline import Baseline, Contender, Run, play
from sim_bts.scenario.config import EngineName
from sim_bts.scenario.world import World
from sim_bts.studies.compare.baselines import Baselines, sampled_rates
from sim_bts.studies.compare.results import Comparison, summarise
from sim_bts.studies.compare.trials import Trials
from sim_bts.studies.compare.verdict import judge
from sim_bts.studies.executor import sweep

_TRACKING: dict[str, Scheme] = {
    "refined": "refined",
    "conservative": "conservative",
    "orthogonal": "orthogonal",
}
_FIXED: dict[str, Callable[[Baselines], Sequence[Baseline]]] = {
    "full-reuse": Baselines.full_reuse,
    "reuse-3": Baselines.reuse_3,
    "fractional-reuse": Baselines.fractional_reuse,
    "fixed": Baselines.fixed,
    "ns3-hard": Baselines.ns3_hard,
    "ns3-strict": Baselines.ns3_strict,
    "ns3-soft": Baselines.ns3_soft,
    "static-offset": Baselines.static_offset,
    "load-balancing": Baselines.load_balancing,
}
_WITH_OFFSETS = ["static-offset", "load-balancing"]
SCHEMES = (*_TRACKING, *_FIXED)
_ONLY_ON = {"reuse-3": "queues", "fractional-reuse": "queues"} | {
    name: "ns3" for name in _FIXED if name.startswith("ns3-")
}

# How long a baseline's trial is, in packets and at least in periods: ns-3 is far slower.
_TRIAL = {"queues": (1e6, 48), "ns3": (2e3, 2)}
_MOST_PACKETS = 1e11


def chosen_schemes(names: Sequence[str] | None, engine: EngineName) -> list[str]:
    """These, checked; or with none, all that the engine has but those that need offsets."""
    known = [name for name in SCHEMES if _ONLY_ON.get(name, engine) == engine]
    for name in names or ():
        if name not in SCHEMES:
            raise InputError(f"--schemes: {shown(name)} is unknown; {suggestion(name, known)}")
        if name not in known:
            raise InputError(
                f"--schemes: {name} runs only on the engine {_ONLY_ON[name]}; "
                f"on {engine}, use any of {', '.join(known)}"
            )
    return list(dict.fromkeys(names or (name for name in known if name not in _WITH_OFFSETS)))


def compare(
    world: World,
    executor: Executor,
    schemes: Sequence[str] | None = None,
    runs: int = 3,
    target_delay_s: float | None = None,
    with_verdict: bool = False,
) -> Comparison:
    """The result depends on the scenario alone, not on where or in what order the runs are made."""
    schemes = chosen_schemes(schemes, world.scenario.engine)
    if world.scenario.controller.max_handover_offset_db:
        schemes += _WITH_OFFSETS * (schemes == chosen_schemes(None, world.scenario.engine))
    packets = float(sampled_rates(world)[1].sum(axis=1).mean()) * world.duration_s
    if not 1 <= packets <= _MOST_PACKETS:
        raise InputError(
            f"the scenario brings {packets:.3g} packets; change its duration_s, or its traffic's "
            f"load, unit or packet_bits, so that it brings 1 to {_MOST_PACKETS:g}"
        )
    setup, seed = world.scenario.controller.setup(), world.scenario.seed
    tuned = _tuned(world, executor, [name for name in schemes if name in _FIXED], packets)
    contenders: dict[str, Contender] = {}
    warnings = list(world.warnings)
    for name in schemes:
        if name in _TRACKING:
            settings = replace(setup.settings, scheme=_TRACKING[name])
            contenders[name] = replace(setup, settings=settings)
        elif name in tuned:
            contenders[name] = tuned[name]
        else:
            warnings.append(f"The carrier has too few blocks for {name}, which is left out.")
    if not contenders:
        raise InputError(f"the carrier has too few blocks for {', '.join(schemes)}; give it more")

    trials = Trials(world, executor, target_delay_s)
    outcomes = trials.played(list(contenders.values()), runs, "Running the schemes")
    window = trials.busiest
    factors = trials.carried(list(contenders.values()), window, 1, "Finding what each carries")

    results = [
        summarise(
            world,
            name,
            "" if isinstance(contender, Setup) else contender.setting,
            outcomes[k],
            outcomes[0],
            (factors[k][0], factors[k][0] * window.bits_per_s),
        )
        for k, (name, contender) in enumerate(contenders.items())
    ]
    times_s = outcomes[0][0].bin_end_s
    arrivals = np.mean([outcome.bin_arrivals for outcome in outcomes[0]], axis=0)
    traffic_bps = arrivals * world.topology.packet_bits / np.diff(times_s, prepend=0)
    return Comparison(
        verdict=judge(trials, runs) if with_verdict else None,
        judge=Judge.of(world.scenario),
        cells=len(world.topology),
        duration_s=float(times_s[-1]),
        runs=runs,
        seed=seed,
        peak_load=world.peak_load,
        target_delay_s=trials.target_s,
        busiest_from_s=window.start_s,
        busiest_until_s=window.start_s + window.duration_s,
        schemes=tuple(results),
        times_s=tuple(times_s.tolist()),
        traffic_over_time_bps=tuple(traffic_bps.tolist()),
        warnings=tuple(warnings),
    )


def _tuned(
    world: World, executor: Executor, names: Sequence[str], packets: float
) -> dict[str, Baseline]:
    """Each baseline's setting with the least delay in a trial: the whole scenario, sped up."""
    baselines = Baselines(world)
    entrants = [(name, plan) for name in names for plan in _FIXED[name](baselines)]
    trial_packets, least_periods = _TRIAL[world.scenario.engine]
    least_s = least_periods * world.scenario.controller.period_s
    trial_s = min(max(world.duration_s * trial_packets / packets, least_s), world.duration_s)
    trials = [
        Run(world, plan, world.scenario.seed, duration_s=trial_s, speed=world.duration_s / trial_s)
        for _, plan in entrants
    ]
    delays_s = sweep(executor, _delay_s, trials, "Tuning the baselines") if trials else []
    best: dict[str, Baseline] = {}
    for k in np.argsort(delays_s, kind="stable").tolist():
        best.setdefault(*entrants[k])
    return best


def _delay_s(run: Run) -> float:
    return play(run).delay_s
