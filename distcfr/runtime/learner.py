"""The learner role: fits a network to a memory, alone or as one of a team."""

import logging
from collections.abc import Iterable
from typing import NamedTuple

import torch

from distcfr.base.errors import TrainingError, first_line
from distcfr.base.machine import keep_freed_memory
from distcfr.base.threads import torch_threads
from distcfr.networks.devices import find_gpus, warm_up
from distcfr.networks.fitting import Fitter, NetworkState, compute_type
from distcfr.networks.teams import Alone, Team
from distcfr.runtime.batching import Batches, FitJob, Holdings
from distcfr.runtime.blueprint import Blueprint
from distcfr.runtime.plan import Plan
from distcfr.runtime.shard import Shard, Shards, call_all

log = logging.getLogger(__name__)


class FitResult(NamedTuple):
    state: NetworkState
    loss: float
    rows: int
    """How many the memory held."""


class Learner:
    progress = 0
    """Steps taken, by which a runner tells a long fit from a hung one."""

    def __init__(self, blueprint: Blueprint, shards: Shards, plan: Plan, rank: int) -> None:
        keep_freed_memory()
        self.rank = rank
        self.device, self.gpu_obstacle = _device(plan, rank)
        self._blueprint = blueprint
        self._shards = shards
        self._threads = plan.learner_threads

    def fit(self, job: FitJob, team: Team | None = None) -> FitResult:
        team, blueprint, fit = team or Alone(), self._blueprint, job.fit
        censuses = [census[job.memory] for census in call_all(self._shards, Shard.censuses)]
        held = (max if blueprint.is_merged(job.memory) else sum)(c.held for c in censuses)
        if not held:  # A player who has not had a turn yet.
            return FitResult(job.start, 0.0, 0)
        with torch_threads(self._threads):
            shape = blueprint.architecture_of(fit.name)
            rows = min(held, fit.settings.batch_size) // team.size
            dtype = compute_type(fit.settings, self.device, rows, shape.width)
            fitter = Fitter(shape, job.start, fit.settings, fit.loss, self.device, dtype, team)
            holdings = Holdings(self._shards, censuses, held)
            for batch in Batches(job, blueprint, holdings, fitter.model, team):
                fitter.step(batch)
                self.progress += 1
            return FitResult(*fitter.finish(batch), held)


def _device(plan: Plan, rank: int) -> tuple[torch.device, str | None]:
    """The device, and why it is the CPU if the plan has a GPU."""
    obstacle = None
    if plan.gpus_per_learner:
        gpus = find_gpus()
        obstacle = gpus.obstacle
        if gpus.usable:
            device = torch.device("cuda", rank % gpus.usable)  # On Ray it sees only its own GPU.
            try:
                warm_up(device)
                return device, None
            except RuntimeError as error:
                obstacle = f"the first kernel on {device} fails ({first_line(error)})"
    if plan.device == "cuda":
        raise TrainingError(
            f"device=cuda was asked for, but PyTorch finds no GPU for a learner: {obstacle}."
        )
    warm_up(torch.device("cpu"))
    return torch.device("cpu"), obstacle


def report_lost_gpus(obstacles: Iterable[str | None]) -> None:
    for obstacle in {obstacle for obstacle in obstacles if obstacle}:
        log.warning("PyTorch finds no GPU for a learner, so it trains on the CPU: %s.", obstacle)
