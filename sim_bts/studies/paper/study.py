"""Every experiment of the paper on one drop. The result depends on the job alone."""

import math
from itertools import compress, islice

import numpy as np

from controller.allocation.bounds.headroom import throughput_factor
from controller.allocation.solver import Solver
from controller.model.allocation import Allocation
from controller.model.carrier import Carrier
from controller.model.compiled import Floats
from controller.model.network import Network
from controller.model.settings import Settings
from controller.protocol.plan import Pattern, Plan, Scheme
from sim_bts.engine.simulation import simulate
from sim_bts.studies.paper.algorithms import Workbench, power_control
from sim_bts.studies.paper.bounds import delay_bounds, refined_delays_s
from sim_bts.studies.paper.results import (
    BUSY,
    CELLS,
    LOADS,
    LONGEST_QUEUE,
    PROPOSED,
    RATES,
    SCHEMES,
    Bracket,
    Descent,
    Drop,
    Job,
    Limits,
    Line,
    PowerStep,
    Run,
)
from sim_bts.topology import Topology, hexagons, line
from sim_bts.topology.layout import BANDWIDTH_HZ

_DESCENT_RATES = (6, 12, 18, 24)
_BRACKETS = 9
_BISECTIONS = 7
_RESTARTS = 5
_POWER_ITERATIONS = 8
_NO_CAP_DB = 30.0
_LINE_LOAD = 0.7


def study(job: Job) -> Drop:
    picos = _Bench(hexagons(CELLS, job.seed), job)
    macro = _Bench(hexagons(CELLS, job.seed, macro=True), job)
    limits = picos.limits()
    heavy = LOADS[-1] * picos.region
    near_edge = {scheme: picos.run(scheme, heavy) for scheme in PROPOSED}
    fixed = picos.plan("conservative", heavy)
    random = np.random.default_rng([job.seed, *b"paper"])
    return Drop(
        job=job,
        limits=limits,
        saturated_cells=picos.run("full-reuse", 1.1 * limits.full_reuse_simulated).unstable_cells,
        reaches_edge=all(picos.is_stable(scheme, 0.999 * picos.region) for scheme in PROPOSED),
        at_rate={(scheme, rate): picos.run(scheme, rate) for scheme in SCHEMES for rate in RATES},
        near_edge=near_edge,
        with_macro={
            (s, load): macro.run(s, load * macro.region) for s in SCHEMES for load in LOADS
        },
        descents={rate: picos.descent(rate) for rate in _DESCENT_RATES if rate < picos.region},
        brackets=[picos.bracket(fixed, heavy * (k + 1) / _BRACKETS) for k in range(_BRACKETS)],
        restarts_s=Workbench(picos.network(LOADS[1] * picos.region)).restarts(_RESTARTS, random),
        power={scheme: picos.power_steps(scheme, BUSY) for scheme in PROPOSED},
        power_solved_s={s: picos.run(s, BUSY, power=True).delay_s for s in PROPOSED},
        line=_line(job, random),
    )


def _line(job: Job, random: np.random.Generator) -> Line:
    """The shape's traffic, with each cell's times a random factor between 0.1 and 1."""
    topology = line(CELLS, job.seed)
    bench = _Bench(topology, job, random.uniform(0.1, 1, CELLS))
    rate = _LINE_LOAD * bench.region
    allocation = Allocation.from_patterns(topology.cells, bench.plan("refined", rate))
    return Line(topology.xy_m[:, 0], bench.network(rate).arrival_rate, allocation)


class _Bench:
    """One network under one shape of traffic. A `rate` is the mean over its cells."""

    def __init__(self, topology: Topology, job: Job, factors: Floats | float = 1.0) -> None:
        self._topology, self._job = topology, job
        self._idle, self._solver = topology.network(), Solver()
        proportional = job.shape == "proportional"
        weight = factors * (topology.full_reuse_rates() if proportional else np.ones(len(topology)))
        self._weight: Floats = weight / weight.mean()
        self.region = throughput_factor(self.network(1.0), "conservative")

    def network(self, rate: float) -> Network:
        return self._idle.with_traffic(rate * self._weight)

    def plan(self, scheme: Scheme, rate: float, power: bool = False) -> Plan:
        reports = self._topology.reports(rate * self._weight)
        settings = Settings(scheme=scheme, power_control=power, max_power_offset_db=_NO_CAP_DB)
        # Only the refined scheme's answer could depend on the solve before it.
        solver = Solver() if scheme == "refined" or power else self._solver
        return solver.solve(reports, Carrier(BANDWIDTH_HZ), settings)

    def is_stable(self, scheme: Scheme, rate: float) -> bool:
        """Judged from the patterns, not from what the plan says of itself."""
        allocation = Allocation.from_patterns(self._idle.cells, self.plan(scheme, rate))
        served = self._idle.service_rates(allocation)
        return bool((served > rate * self._weight).all())

    def run(self, scheme: Scheme, rate: float, power: bool = False) -> Run:
        return self._simulated(self.plan(scheme, rate, power), rate)

    def limits(self) -> Limits:
        """Full reuse is given every rate at which a simulation does not show it to be unstable."""
        orthogonal = throughput_factor(self.network(1.0), "orthogonal")
        sure = throughput_factor(self.network(1.0), "full-reuse")
        low, high = sure, self.region  # nothing is stable outside the region
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            unstable = self.run("full-reuse", middle).verdict == "unstable"
            low, high = (low, middle) if unstable else (middle, high)
        return Limits(orthogonal, sure, low, self.region)

    def descent(self, rate: float) -> Descent:
        optimum_s = self.plan("conservative", rate).delay_s or math.inf
        return Descent(Workbench(self.network(rate)).algorithm_1(), optimum_s)

    def bracket(self, plan: Plan, rate: float) -> Bracket:
        network, run = self.network(rate), self._simulated(plan, rate)
        allocation = run.allocation
        bounds, refined_s = delay_bounds(network, allocation), refined_delays_s(network, allocation)
        lower_s, upper_s = bounds.second_lower_s, bounds.second_upper_s
        outside = (refined_s < lower_s * (1 - 1e-9)) | (refined_s > upper_s * (1 + 1e-9))

        def mean_s(delays_s: Floats) -> float:
            return float(np.average(delays_s, weights=self._weight))

        return Bracket(
            rate=rate,
            lower_s=mean_s(lower_s),
            simulated_s=run.delay_s,
            error_s=run.error_s,
            refined_s=mean_s(refined_s),
            upper_s=mean_s(upper_s),
            conservative_s=mean_s(bounds.first_upper_s),
            cells_outside=int(outside.sum()),
        )

    def power_steps(self, scheme: Scheme, rate: float) -> list[PowerStep]:
        cells, blank = self._idle.cells, self.plan(scheme, rate)

        def delay_s(allocation: Allocation, offsets_db: Floats) -> float:
            patterns = [
                Pattern(cells=tuple(compress(cells, on)), share=x, bandwidth_hz=x * BANDWIDTH_HZ)
                for on, x in zip(allocation.active, allocation.share.tolist(), strict=True)
            ]
            offsets = dict(zip(cells, offsets_db.tolist(), strict=True))
            plan = blank.model_copy(update={"patterns": patterns, "power_offsets_db": offsets})
            return self._simulated(plan, rate).delay_s

        steps = islice(power_control(self.network(rate), scheme), _POWER_ITERATIONS)
        return [PowerStep(delay_s(x, before), delay_s(x, after)) for x, before, after in steps]

    def _simulated(self, plan: Plan, rate: float) -> Run:
        found = simulate(
            self._topology.snapshot(rate * self._weight),
            plan,
            duration_s=self._job.packets / (rate * len(self._idle)),
            seed=self._job.seed,
        )
        delay_s, interval_s = found.delay_s, found.delay_interval_s
        return Run(
            rate=rate,
            allocation=Allocation.from_patterns(self._idle.cells, plan),
            planned_s=plan.delay_s,
            verdict=found.verdict,
            delay_s=math.inf if delay_s is None else delay_s,
            error_s=0.0 if delay_s is None or interval_s is None else interval_s[1] - delay_s,
            unstable_cells=len(found.unstable_cells),
            utilisation=found.utilisation,
            length_cdf=found.queue_length_pmf.mean(axis=0).cumsum()[: LONGEST_QUEUE + 1],
        )
