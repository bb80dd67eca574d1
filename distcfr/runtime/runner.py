"""The interface of a runner, which hosts the traversers, shards and learners and calls them."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from distcfr.base.threads import ParallelMap
from distcfr.runtime.learner import FitJob, FitResult, Learner
from distcfr.runtime.plan import Plan
from distcfr.runtime.shard import FrozenShards, Result, Shards
from distcfr.runtime.traverser import Chunk, Report, SamplingJob

CORES_PER_SIDE_EVALUATOR = 16


class Learners(ABC):
    """All learners of a run, wherever they are."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def __len__(self) -> int:
        return self._plan.learners

    def team_size(self, jobs: int) -> int:
        """Returns how many learners work on each of `jobs` fits that are requested together.

        Either each fit gets one learner and they run in parallel, or all learners work as a team on
        one fit after another. `GpuWorker`s always do the latter, since each has different rows.
        """
        return len(self) if self._plan.samples_on_gpus or len(self) >= 2 * jobs else 1

    def leaders(self, jobs: int) -> list[int]:
        """Returns, for each of `jobs` fits, the rank of the learner that runs its optimizer."""
        return [job % len(self) if self.team_size(jobs) == 1 else 0 for job in range(jobs)]

    def fit(self, jobs: Sequence[FitJob]) -> list[FitResult]:
        if self.team_size(len(jobs)) == 1:
            return self._fit_separately(self.leaders(len(jobs)), jobs)
        return [self.together(Learner.fit, job)[0] for job in jobs]

    @abstractmethod
    def together(self, method: Callable[..., Result], *arguments: Any) -> list[Result]:
        """Runs `method(learner, *arguments, team)` on all learners. Returns the results by rank."""

    @abstractmethod
    def call(self, rank: int, method: Callable[..., Result], *arguments: Any) -> Result:
        """Calls a method of one `Learner`. The method must return quickly, or it may time out."""

    @abstractmethod
    def _fit_separately(self, ranks: Sequence[int], jobs: Sequence[FitJob]) -> list[FitResult]:
        """Runs the jobs in parallel, each on the learner of its rank alone."""


class SideWorkers(NamedTuple):
    """The workers that make and evaluate a policy in the background while the run continues."""

    shards: FrozenShards
    learners: Learners
    """The learners that fit the policy's networks to the snapshot in `shards`."""
    parallel_map: ParallelMap


class Runner(ABC):
    shards: Shards
    learners: Learners
    side_workers: SideWorkers | None = None
    parallel_map: ParallelMap
    """A parallel map that runs work other than sampling, such as evaluation, on traversers."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._running = contextlib.ExitStack()

    @property
    def num_traversers(self) -> int:
        """The number of traversers that are running, which on a cluster may change during a run."""
        return self._plan.learners if self._plan.samples_on_gpus else self._plan.traversers

    @abstractmethod
    def start(self) -> None:
        """Creates all roles, with empty shards. Any roles that already exist are replaced."""

    @abstractmethod
    def sample(self, job: SamplingJob, chunks: Sequence[Chunk]) -> list[Report]:
        """Runs every chunk, and returns the chunks' reports once the shards have their rows."""

    def has_better_place(self) -> bool:
        """Returns whether nodes have joined on which `start` would place the shards better."""
        return False

    def close(self) -> None:
        self._running.close()
