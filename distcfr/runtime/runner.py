"""What a runner does: it gives the roles a place, and carries calls to them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from distcfr.base.threads import ParallelMap
from distcfr.runtime.learner import FitJob, FitResult
from distcfr.runtime.shard import Result
from distcfr.runtime.shard_calls import FrozenShards, Shards
from distcfr.runtime.traverser import Chunk, Report, Turn

CORES_PER_SIDE_EVALUATOR = 16


class Learners(Protocol):
    each_has_own_rows: bool
    """Whether they are `GpuWorker`s."""

    def __len__(self) -> int: ...

    def fit(self, jobs: Sequence[FitJob]) -> list[FitResult]:
        """Each job is led by the learner that `leaders` names."""

    def together(self, method: Callable[..., Result], *arguments: Any) -> list[Result]:
        """Runs `method(learner, *arguments, team)` on all learners. Returns the results by rank."""

    def call(self, rank: int, method: Callable[..., Result], *arguments: Any) -> Result:
        """Calls a brief method of one `Learner`."""


class SideWorkers(NamedTuple):
    """They make and evaluate a policy while the run goes on."""

    shards: FrozenShards
    learners: Learners
    """They read those shards."""
    parallel_map: ParallelMap


class Runner(Protocol):
    @property
    def shards(self) -> Shards: ...

    @property
    def learners(self) -> Learners: ...

    @property
    def side_workers(self) -> SideWorkers | None: ...

    @property
    def num_traversers(self) -> int:
        """At present."""

    @property
    def parallel_map(self) -> ParallelMap:
        """Has the traversers do other work."""

    def start(self) -> None:
        """Builds all roles afresh, with empty shards, in place of any that there were."""

    def sample(self, turn: Turn, chunks: Sequence[Chunk]) -> list[Report]:
        """Has every chunk run and stored."""

    def has_better_place(self) -> bool:
        """Whether nodes have joined to which `start` would move the shards or the learners."""

    def close(self) -> None: ...


def fits_side_by_side(jobs: int, learners: int) -> bool:
    """Whether each job gets a learner to itself, or all learners share one job after another."""
    return learners < 2 * jobs


def leaders(jobs: int, learners: int) -> list[int]:
    """For each job, the rank of the learner that runs its optimizer."""
    return [job % learners if fits_side_by_side(jobs, learners) else 0 for job in range(jobs)]
