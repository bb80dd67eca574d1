"""The runner whose only workers are `GpuWorker`s, in this process or as Ray actors."""

import contextlib
import itertools
from collections.abc import Callable, Sequence
from typing import Any

from distcfr.base.threads import over_threads
from distcfr.runtime.gpu_worker import GpuWorker
from distcfr.runtime.plan import Plan
from distcfr.runtime.runner import Learners
from distcfr.runtime.shard import Result
from distcfr.runtime.shard_calls import Arguments, Shards
from distcfr.runtime.traverser import Chunk, Report, SamplingJob

StartWorkers = Callable[[], contextlib.AbstractContextManager[Learners]]


class _WorkersShards(Shards):
    def __init__(self, workers: Learners, plan: Plan) -> None:
        self._workers, self._count, self.is_remote = workers, plan.shards, plan.runner == "ray"

    def __len__(self) -> int:
        return self._count

    def send(
        self, method: Callable[..., Result], arguments: Arguments
    ) -> Callable[[], list[Result]]:
        answers: list[Any] = [
            self._workers.call(index % len(self._workers), GpuWorker.on_shard, index, method, *own)
            for index, own in arguments.items()
        ]
        return lambda: answers


class GpuRunner:
    shards: Shards
    learners: Learners
    side_workers = None

    def __init__(self, plan: Plan, start_workers: StartWorkers) -> None:
        self._plan, self._start_workers = plan, start_workers
        self._running = contextlib.ExitStack()
        self.num_traversers, self.parallel_map = plan.learners, over_threads(plan.traversers)

    def start(self) -> None:
        self.close()
        self.learners = self._running.enter_context(self._start_workers())
        self.shards = _WorkersShards(self.learners, self._plan)

    def sample(self, job: SamplingJob, chunks: Sequence[Chunk]) -> list[Report]:
        return list(itertools.chain(*self.learners.together(GpuWorker.sample, job, chunks)))

    def has_better_place(self) -> bool:
        return False

    def close(self) -> None:
        self._running.close()
