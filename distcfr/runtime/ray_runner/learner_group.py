"""Sends fits to the learner actors, joins them into a team, and notices when one is stuck."""

import time
from collections.abc import Callable, Sequence
from typing import Any, cast

import ray

from distcfr.base.deadline import check_deadline
from distcfr.base.errors import WorkerLostError
from distcfr.runtime.learner import FitJob, FitResult, Learner
from distcfr.runtime.plan import Plan
from distcfr.runtime.ray_runner.actors import Actor, Reference, failures_of
from distcfr.runtime.ray_runner.teams import NcclTeam
from distcfr.runtime.runner import fits_side_by_side, leaders
from distcfr.runtime.shard import Result

_ROLE = "A learner"
_POLL_SECONDS = 0.5


class LearnerGroup:
    def __init__(self, actors: Sequence[Actor], plan: Plan, timeout: float) -> None:
        self._actors = actors
        self._plan, self.each_has_own_rows = plan, plan.samples_on_gpus
        self._timeout = timeout

    def __len__(self) -> int:
        return len(self._actors)

    def form_team(self, start_timeout: float) -> None:
        """Waits until the learners have started, and connects them to each other."""
        actors, timeout = self._actors, self._timeout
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

    def fit(self, jobs: Sequence[FitJob]) -> list[FitResult]:
        actors = self._actors
        if fits_side_by_side(len(jobs), len(actors)):
            assigned = zip(leaders(len(jobs), len(actors)), jobs, strict=True)
            return self._wait([actors[rank].run.remote(Learner.fit, job) for rank, job in assigned])
        return [self.together(Learner.fit, job)[0] for job in jobs]

    def together(self, method: Callable[..., Result], *arguments: Any) -> list[Result]:
        """Runs `method(learner, *arguments, team)` on all learners. Returns the results by rank."""
        return self._wait([actor.run_in_team.remote(method, *arguments) for actor in self._actors])

    def call(self, rank: int, method: Callable[..., Result], *arguments: Any) -> Result:
        with failures_of(_ROLE):
            call = self._actors[rank].run.remote(method, *arguments)
            return cast(Result, ray.get(call, timeout=self._timeout))

    def close(self) -> None:
        for actor in self._actors:
            ray.kill(actor)

    def _wait(self, calls: list[Reference]) -> list[Any]:
        """Waits for the results. A fit may take any time, as long as it keeps taking steps."""
        results, pending = {}, calls
        progress: list[int] = []
        next_pulse = time.monotonic() + self._timeout / 2
        with failures_of(_ROLE):
            while pending:
                check_deadline()
                done, pending = ray.wait(pending, timeout=_POLL_SECONDS)
                if done:
                    results[done[0]] = ray.get(done[0], timeout=self._timeout)
                elif time.monotonic() < next_pulse:
                    continue
                else:
                    pulses = [actor.pulse.remote() for actor in self._actors]
                    before, progress = progress, ray.get(pulses, timeout=self._timeout / 2)
                    if progress == before:
                        raise WorkerLostError(_ROLE, "took no step in time (see worker_timeout).")
                next_pulse = time.monotonic() + self._timeout / 2
        return [results[call] for call in calls]
