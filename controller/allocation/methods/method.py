"""What every method takes and gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from controller.allocation.anneal.restarts import SearchState
from controller.allocation.bounds.clusters import Clusters
from controller.allocation.bounds.headroom import RoomiestMasks
from controller.allocation.colgen.pool import ColumnPool
from controller.allocation.on_off.columns import Shares
from controller.allocation.problem.deadline import Progress
from controller.allocation.problem.held import Held
from controller.allocation.problem.problem import Problem
from controller.allocation.problem.result import Result
from controller.delay.lumped.model import Lumped
from controller.delay.model import DelayModel


@dataclass(frozen=True, eq=False)
class Warm:
    """All that one component's solve leaves to the next. It may be of another problem by then."""

    pool: ColumnPool = field(default_factory=ColumnPool)
    searches: Mapping[str, SearchState] = field(default_factory=dict)
    """By delay model."""
    chain: Lumped | None = None
    """For its tables of rates, and its last distribution as a first guess."""
    chain_optimum: tuple[Problem, float] | None = None
    """The value of the pool's refined columns, and the problem that they were solved for."""
    mask_loss: float = 0.0
    """How far the chain's masks were from its patterns when they were last fitted."""
    handed_over: bool = False
    """Whether the last cross-check put load coupling in the chain's place."""
    shares: Shares | None = None
    """The last patterns under the on-off model."""
    waited: int = 0
    """Solves in a row that had no time for this component."""
    clusters: Clusters | None = None
    roomiest: RoomiestMasks = field(default_factory=RoomiestMasks)

    @property
    def has_work_left(self) -> bool:
        """Whether a deadline cut the last solve short."""
        return bool(self.waited or any(state.owed_sweeps for state in self.searches.values()))


Answer = tuple[Result | None, Warm]
"""No result means that the method declines, and the next one that applies is asked."""

Method = Callable[[Problem, DelayModel, Held | None, Warm, Progress], Answer]
