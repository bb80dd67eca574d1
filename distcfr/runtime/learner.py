"""The learner role: fits a network to a memory, alone or as one of a team."""

from typing import NamedTuple

import torch

from distcfr.base.errors import TrainingError
from distcfr.base.machine import keep_freed_memory
from distcfr.base.threads import torch_threads
from distcfr.networks.fitting import Fitter, NetworkState, compute_type
from distcfr.networks.teams import Alone, Team
from distcfr.runtime.batching import Batches, FitJob, Holdings
from distcfr.runtime.blueprint import Blueprint
from distcfr.runtime.plan import Plan
from distcfr.runtime.shard import Shard, Shards, call_all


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
        self.device = _device(plan, rank)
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


def _device(plan: Plan, rank: int) -> torch.device:
    if plan.gpus_per_learner and torch.cuda.is_available():
        # On Ray a learner sees only its own GPU.
        return torch.device("cuda", rank % torch.cuda.device_count())
    if plan.device == "cuda":
        raise TrainingError(
            "device=cuda was asked for, but PyTorch finds no GPU on a learner's node."
        )
    return torch.device("cpu")
