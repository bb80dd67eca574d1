"""Hosts the learners in actors, joins them into a team, and notices when one is stuck."""

import time
from collections.abc import Callable, Sequence
from typing import Any, cast

import ray

from distcfr.base.arrays import Array
from distcfr.base.errors import WorkerLostError
from distcfr.base.timing import check_deadline
from distcfr.networks.teams import Alone, Team
from distcfr.runtime.learner import FitJob, FitResult, Learner
from distcfr.runtime.plan import Plan
from distcfr.runtime.ray_runner.actors import Actor, Host, Reference, failures_of
from distcfr.runtime.ray_runner.teams import Inbox, Label, NcclTeam, RayTeam
from distcfr.runtime.runner import Learners
from distcfr.runtime.shard import Result

_ROLE = "A learner"
_POLL_SECONDS = 0.5


class LearnerHost(Host):
    """A learner's actor, with a thread that reports progress and receives the team's messages.

    A `GpuWorker` also needs a thread for the files of its shards.
    """

    extra_threads = ("messages", "files")

    def __init__(self, make_role: Callable[..., Any], *arguments: Any) -> None:
        self._inbox = Inbox()
        self._team: Team = Alone()
        self._failure: Exception | None = None
        try:
            super().__init__(make_role, *arguments)
        except Exception as error:
            # `ready` raises the error later. If it were raised here, Ray would report a dead actor,
            # and the run would try a faulty GPU again and again.
            self._failure = error

    def ready(self) -> None:
        if self._failure is not None:
            raise self._failure

    def join_through_ray(self, actors: Sequence[Actor], timeout: float) -> None:
        self._team = RayTeam(self._role.rank, actors, self._inbox, timeout)

    def join(self, make_team: Callable[..., Team], *arguments: Any) -> None:
        self._team = make_team(self._role.rank, *arguments)

    def run_in_team(self, method: Callable[..., Any], *arguments: Any) -> Any:
        return self.run(method, *arguments, self._team)

    @ray.method(concurrency_group="messages")
    def progress(self) -> int:
        return int(self._role.progress)

    @ray.method(concurrency_group="messages", enable_task_events=False)
    def deliver(self, label: Label, message: Array) -> None:
        self._inbox.put(label, message)


class LearnerGroup(Learners):
    def __init__(self, actors: Sequence[Actor], plan: Plan, timeout: float) -> None:
        super().__init__(plan)
        self.actors = actors
        self._timeout = timeout

    def form_team(self, start_timeout: float) -> None:
        """Waits until the learners have started, and connects them to each other."""
        actors, timeout = self.actors, self._timeout
        with failures_of(_ROLE):
            ray.get([actor.ready.remote() for actor in actors], timeout=start_timeout)
            if len(actors) == 1:
                return
            if self._plan.nccl:
                store = self.call(0, lambda _: NcclTeam.open_store())
                joins = [a.join.remote(NcclTeam, len(actors), store, timeout) for a in actors]
            else:
                joins = [actor.join_through_ray.remote(actors, timeout) for actor in actors]
            ray.get(joins, timeout=start_timeout)

    def together(self, method: Callable[..., Result], *arguments: Any) -> list[Result]:
        return self._wait([actor.run_in_team.remote(method, *arguments) for actor in self.actors])

    def call(self, rank: int, method: Callable[..., Result], *arguments: Any) -> Result:
        with failures_of(_ROLE):
            call = self.actors[rank].run.remote(method, *arguments)
            return cast(Result, ray.get(call, timeout=self._timeout))

    def close(self) -> None:
        for actor in self.actors:
            ray.kill(actor)

    def _fit_separately(self, ranks: Sequence[int], jobs: Sequence[FitJob]) -> list[FitResult]:
        assigned = zip(ranks, jobs, strict=True)
        return self._wait([self.actors[n].run.remote(Learner.fit, job) for n, job in assigned])

    def _wait(self, calls: list[Reference]) -> list[Any]:
        """Waits for the results. A fit may take any time, as long as it keeps taking steps."""
        results, pending = {}, calls
        progress: list[int] = []
        next_check = time.monotonic() + self._timeout / 2
        with failures_of(_ROLE):
            while pending:
                check_deadline()
                done, pending = ray.wait(pending, timeout=_POLL_SECONDS)
                if done:
                    results[done[0]] = ray.get(done[0], timeout=self._timeout)
                elif time.monotonic() < next_check:
                    continue
                else:
                    steps = [actor.progress.remote() for actor in self.actors]
                    before, progress = progress, ray.get(steps, timeout=self._timeout / 2)
                    if progress == before:
                        raise WorkerLostError(_ROLE, "made no progress within worker_timeout.")
                next_check = time.monotonic() + self._timeout / 2
        return [results[call] for call in calls]
