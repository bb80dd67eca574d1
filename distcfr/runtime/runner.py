"""The interface of a runner, which hosts the traversers, shards and learners and calls them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from distcfr.base.threads import ParallelMap
from distcfr.runtime.learner import FitJob, FitResult
from distcfr.runtime.shard import FrozenShards, Result, Shards
from distcfr.runtime.traverser import Chunk, Report, SamplingJob

CORES_PER_SIDE_EVALUATOR = 16


class Learners(Protocol):
    each_has_own_rows: bool
    """Whether the learners are `GpuWorker`s, each of which fits only to its own shards' rows."""

    def __len__(self) -> int: ...

    def fit(self, jobs: Sequence[FitJob]) -> list[FitResult]:
        """Runs the jobs and returns their results. `leaders` says which learner leads each job."""

    def together(self, method: Callable[..., Result], *arguments: Any) -> list[Result]:
        """Runs `method(learner, *arguments, team)` on all learners. Returns the results by rank."""

    def call(self, rank: int, method: Callable[..., Result], *arguments: Any) -> Result:
        """Calls a method of one `Learner`. The method must return quickly, or it may time out."""


class SideWorkers(NamedTuple):
    """The workers that make and evaluate a policy in the background while the run continues."""

    shards: FrozenShards
    learners: Learners
    """The learners that fit the policy's networks to the snapshot in `shards`."""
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
        """The number of traversers that are running, which may change during a run."""

    @property
    def parallel_map(self) -> ParallelMap:
        """A parallel map that runs work other than sampling, such as evaluation, on traversers."""

    def start(self) -> None:
        """Creates all roles, with empty shards. Any roles that already exist are replaced."""

    def sample(self, job: SamplingJob, chunks: Sequence[Chunk]) -> list[Report]:
        """Runs every chunk, and returns the chunks' reports once the shards have their rows."""

    def has_better_place(self) -> bool:
        """Returns whether nodes have joined on which `start` would place the shards better."""

    def close(self) -> None: ...


def fits_side_by_side(jobs: int, learners: int) -> bool:
    """Returns whether each job is fitted by a single learner, in parallel with the other jobs.

    Otherwise all learners work as one team on one job after another.
    """
    return learners < 2 * jobs


def leaders(jobs: int, learners: int) -> list[int]:
    """Returns, for each job, the rank of the learner that runs its optimizer."""
    return [job % learners if fits_side_by_side(jobs, learners) else 0 for job in range(jobs)]
