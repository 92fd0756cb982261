"""The runs of one comparison, each made once however many findings need it."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import TypeVar

from sim_bts.closed_loop.offline import Contender, Outcome, Run, play
from sim_bts.scenario.world import World
from sim_bts.studies.compare.capacity import Window, busiest_window, default_target_s, most_traffic
from sim_bts.studies.executor import sweep

_Result = TypeVar("_Result")


class Trials:
    """Results are `[contender][run]`. In one run, all contenders meet the same packets."""

    def __init__(self, world: World, executor: Executor, target_delay_s: float | None) -> None:
        self.world, self.executor = world, executor
        self.busiest = busiest_window(world)
        self.target_s = target_delay_s or default_target_s(world)
        self._played: list[tuple[Run, Outcome]] = []
        self._carried: dict[Window, list[tuple[Run, float]]] = {}

    def played(self, contenders: Sequence[Contender], runs: int, label: str) -> list[list[Outcome]]:
        """The whole scenario."""
        return self._each(play, self._played, contenders, runs, label)

    def carried(
        self, contenders: Sequence[Contender], window: Window, runs: int, label: str
    ) -> list[list[float]]:
        """The factor on the window's traffic at which mean delay meets the target."""
        known = self._carried.setdefault(window, [])
        self._each(partial(_most_traffic, window, self.target_s, []), known, contenders, 1, label)
        guesses = [(run.contender, factor) for run, factor in known]
        search = partial(_most_traffic, window, self.target_s, guesses)
        return self._each(search, known, contenders, runs, f"{label}, in further runs")

    def _each(
        self,
        task: Callable[[Run], _Result],
        known: list[tuple[Run, _Result]],
        contenders: Sequence[Contender],
        runs: int,
        label: str,
    ) -> list[list[_Result]]:
        seeds = range(self.world.scenario.seed, self.world.scenario.seed + runs)
        wanted = [[Run(self.world, one, seed) for seed in seeds] for one in contenders]
        made = [run for run, _ in known]  # a list, for settings cannot be hashed
        for run in (run for own in wanted for run in own):
            made += [run] * (run not in made)
        if new := made[len(known) :]:
            known += zip(new, sweep(self.executor, task, new, label), strict=True)
        return [[known[made.index(run)][1] for run in own] for own in wanted]


def _most_traffic(
    window: Window, target_s: float, guesses: list[tuple[Contender, float]], run: Run
) -> float:
    guess = next((factor for contender, factor in guesses if contender == run.contender), None)
    return most_traffic((run, window, target_s), guess)
