"""A city of full-size reports with no broker: each step's time, growth, and what merging costs."""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from statistics import fmean, median, stdev
from unittest.mock import patch

from benchmarks.full_city import PERIOD_S, SETUP, FullCity, peak_mb
from benchmarks.table import Table
from controller.allocation.solver import Solver, compile_kernels
from controller.control import knowledge
from controller.control.offline import OfflineLoop
from controller.control.planner import Planner
from controller.model import merging
from controller.model.quick_report import compile_scanner, parse_report
from controller.service.daemon import calm_collector


class _TimedSolver(Solver):
    longest_s = 0.0

    def solve(self, *arguments, **options):
        began_s = time.perf_counter()
        plan = super().solve(*arguments, **options)
        _TimedSolver.longest_s = max(self.longest_s, time.perf_counter() - began_s)
        return plan


_loops: list[OfflineLoop] = []  # the controller's, in a process of its own


def _start(period_s: float) -> None:
    compile_scanner()
    compile_kernels()
    calm_collector()
    _loops.append(OfflineLoop(replace(SETUP, period_s=period_s)))
    _loops[0].planner = Planner(_TimedSolver())


def _take_in(payloads: list[bytes], now_s: float) -> float:
    began_s = time.process_time()
    for payload in payloads:
        _loops[0].inbox.add_report(parse_report(payload), now_s)
    return time.process_time() - began_s


def _decide(now_s: float) -> tuple[float, dict[str, str]]:
    began_s, loop = time.process_time(), _loops[0]
    decision = loop.period(now_s, deadline_s=loop.inbox.setup.period_s / 2)
    masks = {cell: command.mask for cell, command in decision.commands.items()}
    return time.process_time() - began_s, masks


def _totals() -> tuple[float, float]:
    return _TimedSolver.longest_s, peak_mb(os.getpid())


def _steps(cells: int, groups: int, periods: int) -> list[float]:
    city, period_s = FullCity(cells, groups), PERIOD_S * max(cells / 1000, 1)
    queues, masks, intake_s, decision_s = city.queues(), {}, [], []
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start, (period_s,)) as pool:
        for period in range(periods):
            queues.set_masks(masks, SETUP.carrier)
            tally, now_s = (
                queues.advance(PERIOD_S, city.rates(period * PERIOD_S)),
                period * period_s,
            )
            payloads, spent_s = city.payloads(tally, masks, period), 0.0
            while some := list(islice(payloads, 200)):
                spent_s += pool.submit(_take_in, some, now_s).result()
            took_s, masks = pool.submit(_decide, now_s).result()
            intake_s.append(spent_s)
            decision_s.append(took_s)
        longest_s, memory_mb = pool.submit(_totals).result()
    warm_s = decision_s[periods // 2 :]
    timed = [median(intake_s), decision_s[0], median(warm_s), max(warm_s)]
    return [period_s / 2, longest_s, *timed, memory_mb]


def _growth(quick: bool) -> Table:
    sizes = [(300, 64, 4)] if quick else [(1000, 64, 24), (1000, 128, 16), (10_000, 64, 6)]
    return Table(
        "Each step, and growth",
        "With no broker. The period grows with the cells, and the solver's deadline is half of it. "
        "The longest solve is wall time, with headroom; the rest are CPU seconds. Warm decisions "
        "are those of the run's second half.",
        ["Cells", "Groups", "Deadline, s", "Longest solve, s", "Taking in, median",
         "First decision", "Warm, median", "Warm, longest", "Peak MB"],
        [[f"{n:,}", groups, *_steps(n, groups, periods)] for n, groups, periods in sizes],
    )  # fmt: skip


def _delay_ms(city: FullCity, periods: int, merged: bool | None) -> float:
    """In the detail and the turns that 1,000 cells get, or in full; None is full reuse."""
    links_a_second = knowledge._LINKS_A_SECOND * len(city.cells) / 1000
    changes = [(merging, "_MOST_LINKS", 0), (merging, "_GROUPS_IN_ALL", 0)]
    changes += [(knowledge, "_LINKS_A_SECOND", links_a_second)]
    queues, loop, tallies, masks = city.queues(), OfflineLoop(SETUP), [], {}
    with ExitStack() as stack:
        for change in changes if merged else ():
            stack.enter_context(patch.object(*change))
        for period in range(periods):
            tallies.append(queues.advance(PERIOD_S, city.rates(period * PERIOD_S)))
            if merged is not None:
                reports = map(parse_report, city.payloads(tallies[-1], masks, period))
                commands = loop.period(period * PERIOD_S, reports).commands
                masks = {cell: command.mask for cell, command in commands.items()}
                queues.set_masks(masks, SETUP.carrier)
    total = sum(tallies[5:], tallies[4])
    return 1e3 * total.queue_area.sum() / total.arrivals.sum()


def _merging(quick: bool) -> Table:
    cities, periods = (2, 8) if quick else (12, 30)
    runs = [
        [_delay_ms(city, periods, merged) for merged in (None, False, True)]
        for city in (FullCity(60, seed=seed, load=1.0) for seed in range(cities))
    ]
    over = [100 * (merged / full - 1) for _, full, merged in runs]
    error = 2 * stdev(over) / cities**0.5
    return Table(
        "What merging costs",
        f"{cities} cities of 60 cells at a load of 1, for {periods} periods on the same packets. "
        "*Merged* has the detail, and reads levels in the turns, that 1,000 cells get. Simulated "
        "mean delay in ms, and the mean of the cities' ratios with twice its standard error.",
        ["Full reuse", "In full", "Merged", "Merged over full, %", "Worst city, %"],
        [[*map(fmean, zip(*runs, strict=True)), f"{fmean(over):+.2f} ± {error:.2f}", max(over)]],
    )


def run(quick: bool) -> list[Table]:
    return [_growth(quick), _merging(quick)]
