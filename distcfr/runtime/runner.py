"""What a runner does: it gives the roles a place, and carries calls to them."""

from collections.abc import Sequence
from typing import Protocol

from distcfr.base.threads import ParallelMap
from distcfr.runtime.batching import FitJob
from distcfr.runtime.learner import FitResult
from distcfr.runtime.predictor import Broadcast
from distcfr.runtime.shard import Shards
from distcfr.runtime.traverser import Chunk, Report


class Runner(Protocol):
    @property
    def shards(self) -> Shards: ...

    @property
    def parallel_map(self) -> ParallelMap:
        """Has the traversers do other work."""

    def start(self) -> None:
        """Builds all roles afresh, with empty shards, in place of any that there were."""

    def broadcast(self, weights: Broadcast) -> None: ...

    def sample(self, chunks: Sequence[Chunk]) -> list[Report]:
        """Has every chunk run and stored."""

    def fit(self, jobs: Sequence[FitJob]) -> list[FitResult]: ...

    def close(self) -> None: ...


def fits_side_by_side(jobs: int, learners: int) -> bool:
    """Whether each job gets a learner to itself, or all learners share one job after another."""
    return learners < 2 * jobs
