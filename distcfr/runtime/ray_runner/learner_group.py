"""The learner actors: gives them fits, joins them into a team, and notices when one is stuck."""

import shutil
import tempfile
from collections.abc import Callable, Sequence
from typing import Any, cast

import ray

from distcfr.base.errors import WorkerLostError
from distcfr.networks.teams import DistributedTeam, Rendezvous
from distcfr.runtime.learner import FitJob, FitResult, Learner, report_lost_gpus
from distcfr.runtime.plan import Plan
from distcfr.runtime.ray_runner.actors import Actor, Reference, failures_of
from distcfr.runtime.runner import fits_side_by_side, leaders
from distcfr.runtime.shard import Result

_ROLE = "A learner"


class LearnerGroup:
    def __init__(self, actors: Sequence[Actor], plan: Plan, timeout: float) -> None:
        self._actors = actors
        self._plan = plan
        self._timeout = timeout
        self._store_folder: str | None = None

    def __len__(self) -> int:
        return len(self._actors)

    def form_team(self, start_timeout: float) -> None:
        """Waits until the learners have started, and connects them to each other."""
        with failures_of(_ROLE):
            whereabouts = ray.get(
                [a.run.remote(_whereabouts) for a in self._actors], timeout=start_timeout
            )
            obstacles = [obstacle for _, obstacle in whereabouts]
            report_lost_gpus(obstacles)
            if len(self._actors) == 1:
                return
            # A file needs no port, but only one machine can see it.
            if {node for node, _ in whereabouts} == {ray.get_runtime_context().get_node_id()}:
                self._store_folder = tempfile.mkdtemp(prefix="distcfr")
                meeting = Rendezvous(file=f"{self._store_folder}/store")
            else:
                meeting = ray.get(self._actors[0].run.remote(_host), timeout=start_timeout)
            backend = team_backend(self._plan.gpus_per_learner, obstacles)
            arguments = (meeting, len(self._actors), backend, self._timeout)
            ray.get([a.run.remote(_join, *arguments) for a in self._actors], timeout=start_timeout)

    def fit(self, jobs: Sequence[FitJob]) -> list[FitResult]:
        actors = self._actors
        if fits_side_by_side(len(jobs), len(actors)):
            turns = zip(leaders(len(jobs), len(actors)), jobs, strict=True)
            return self._wait([actors[rank].run.remote(Learner.fit, job) for rank, job in turns])
        return [self._wait([a.run.remote(_fit_together, job) for a in actors])[0] for job in jobs]

    def call(self, rank: int, method: Callable[..., Result], *arguments: Any) -> Result:
        with failures_of(_ROLE):
            call = self._actors[rank].run.remote(method, *arguments)
            return cast(Result, ray.get(call, timeout=self._timeout))

    def close(self) -> None:
        for actor in self._actors:
            ray.kill(actor)
        if self._store_folder:
            shutil.rmtree(self._store_folder, ignore_errors=True)

    def _wait(self, calls: list[Reference]) -> list[FitResult]:
        """A fit may take any time, as long as steps are being taken."""
        results, pending = {}, calls
        progress: list[int] = []
        with failures_of(_ROLE):
            while pending:
                done, pending = ray.wait(pending, timeout=self._timeout / 2)
                if done:
                    results[done[0]] = ray.get(done[0], timeout=self._timeout)
                    continue
                pulses = [actor.pulse.remote() for actor in self._actors]
                before, progress = progress, ray.get(pulses, timeout=self._timeout / 2)
                if progress == before:
                    raise WorkerLostError(_ROLE, "took no step in time (see worker_timeout).")
        return [results[call] for call in calls]


def team_backend(gpus_per_learner: float, gpu_obstacles: Sequence[str | None]) -> str:
    """All members must use the same one. NCCL needs a working GPU of its own for each."""
    return "nccl" if gpus_per_learner == 1 and not any(gpu_obstacles) else "gloo"


# What follows runs in a learner's process.


def _whereabouts(learner: Learner) -> tuple[str, str | None]:
    return ray.get_runtime_context().get_node_id(), learner.gpu_obstacle


def _host(learner: Learner) -> Rendezvous:
    return DistributedTeam.host(ray.util.get_node_ip_address())


def _join(learner: Learner, meeting: Rendezvous, size: int, backend: str, timeout: float) -> None:
    address = ray.util.get_node_ip_address()
    DistributedTeam.connect(meeting, backend, address, learner.rank, size, timeout)


def _fit_together(learner: Learner, job: FitJob) -> FitResult:
    return learner.fit(job, DistributedTeam())
