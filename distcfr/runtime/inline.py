"""The runner that keeps every role in this process. Workers of the same role run in threads."""

import contextlib
import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from functools import partial
from typing import Any

from distcfr.base.threads import ContextThreadPool, over_threads
from distcfr.base.timing import check_deadline
from distcfr.networks.teams import Alone, thread_teams
from distcfr.runtime.gpu_worker import GpuWorker
from distcfr.runtime.learner import FitJob, FitResult, Learner
from distcfr.runtime.plan import Plan
from distcfr.runtime.refs import LocalRef
from distcfr.runtime.run_spec import RunSpec
from distcfr.runtime.runner import Learners, Runner
from distcfr.runtime.shard import LocalShards, Result, Shard, Shards
from distcfr.runtime.traverser import Chunk, Report, SamplingJob, Traverser


class LocalLearners(Learners):
    def __init__(self, learners: Sequence[Learner], plan: Plan) -> None:
        super().__init__(plan)
        self._learners, self._threads = learners, ContextThreadPool(len(learners))

    def together(self, method: Callable[..., Result], *arguments: Any) -> list[Result]:
        if len(self._learners) == 1:
            return [method(self._learners[0], *arguments, Alone())]
        with thread_teams(len(self._learners)) as teams:
            members = zip(self._learners, teams, strict=True)
            parts = [self._threads.submit(method, one, *arguments, team) for one, team in members]
            # If one learner fails, leaving the block stops the others from waiting for it.
            for part in as_completed(parts):
                part.result()
        return [part.result() for part in parts]

    def call(self, rank: int, method: Callable[..., Result], *arguments: Any) -> Result:
        return method(self._learners[rank], *arguments)

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)

    def _fit_separately(self, ranks: Sequence[int], jobs: Sequence[FitJob]) -> list[FitResult]:
        assigned = [self._learners[rank] for rank in ranks]
        return list((map if len(self) == 1 else self._threads.map)(Learner.fit, assigned, jobs))


class InlineRunner(Runner):
    def __init__(self, run_spec: RunSpec, plan: Plan) -> None:
        super().__init__(plan)
        self._run_spec = run_spec
        self.parallel_map = over_threads(plan.traversers)

    def start(self) -> None:
        self.close()
        run_spec, plan = self._run_spec, self._plan
        specs = run_spec.memory_specs()
        self.shards = LocalShards({n: Shard(specs, n, plan.shards) for n in range(plan.shards)})
        self._idle: queue.SimpleQueue[Traverser] = queue.SimpleQueue()
        for _ in range(plan.traversers):
            self._idle.put(Traverser(run_spec, self.shards))
        self._threads = ContextThreadPool(plan.traversers)
        self._running.callback(self._threads.shutdown, cancel_futures=True)
        learners = [
            Learner(run_spec, self.shards, plan, rank, LocalRef) for rank in range(plan.learners)
        ]
        self.learners = LocalLearners(learners, plan)
        self._running.callback(self.learners.close)

    @contextlib.contextmanager
    def gpu_workers(self) -> Iterator[tuple[Learners, Shards]]:
        """Makes a `GpuWorker` for each learner of the plan, in place of all three roles."""
        plan = self._plan
        workers = [GpuWorker(self._run_spec, plan, rank, LocalRef) for rank in range(plan.learners)]
        shards = {n: workers[n % len(workers)].shards[n] for n in range(plan.shards)}
        with contextlib.closing(LocalLearners(workers, plan)) as learners:
            yield learners, LocalShards(shards)

    def sample(self, job: SamplingJob, chunks: Sequence[Chunk]) -> list[Report]:
        alone = self._plan.traversers == 1 or len(chunks) == 1
        sample_chunk = partial(self._sample_chunk, job)
        return list((map if alone else self._threads.map)(sample_chunk, chunks))

    def _sample_chunk(self, job: SamplingJob, chunk: Chunk) -> Report:
        check_deadline()
        traverser = self._idle.get()
        try:
            return traverser.sample([chunk], job)[0]
        finally:
            self._idle.put(traverser)
