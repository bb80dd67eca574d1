"""The learner role: fits a network to a memory, alone or as one of a team.

It keeps the network's optimizer for the next fit, and publishes the weights itself.
"""

import logging
import math
import time
from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch

from distcfr.algorithms.protocol import Fit
from distcfr.base.arrays import Array
from distcfr.base.deadline import check_deadline
from distcfr.base.errors import TrainingError, first_line
from distcfr.base.machine import keep_freed_memory
from distcfr.base.threads import torch_threads
from distcfr.networks.devices import find_gpus, warm_up
from distcfr.networks.fitting import Fitter, NetworkState, compute_type
from distcfr.networks.optimizers import as_arrays
from distcfr.networks.teams import Alone, Team
from distcfr.runtime.batching import Batches, Inputs
from distcfr.runtime.blueprint import Blueprint
from distcfr.runtime.feed import Holdings
from distcfr.runtime.on_device import ResidentMemory, spare_bytes
from distcfr.runtime.parcels import Broadcast, Parcel, Publish, opened
from distcfr.runtime.plan import Plan
from distcfr.runtime.shard import Shard
from distcfr.runtime.shard_calls import Shards

log = logging.getLogger(__name__)


class FitJob(NamedTuple):
    fit: Fit
    iteration: int
    weights: Parcel[Array]
    """The network's, before the fit."""
    optimizer: Parcel[dict[str, Any]] | None
    """None for the one that this learner has kept."""
    others: Broadcast = {}  # noqa: RUF012
    """The networks that `fit.label` needs."""


class FitResult(NamedTuple):
    weights: Parcel[Array] | None
    """Only the leader of a team publishes them."""
    loss: float
    """NaN too if a weight is not finite."""
    rows: int
    """How many the memory held."""
    seconds: float


class Learner:
    progress = 0
    """Steps taken, by which a runner tells a long fit from a hung one."""

    def __init__(
        self, blueprint: Blueprint, shards: Shards, plan: Plan, rank: int, publish: Publish
    ) -> None:
        keep_freed_memory()
        self.rank = rank
        self.device, self.gpu_obstacle = _device(plan, rank)
        self._blueprint = blueprint
        self._shards = shards
        self._threads = plan.learner_threads
        self._publish = publish
        self._optimizers: dict[str, dict[str, Any]] = {}
        self._copies: dict[str, ResidentMemory | None] = {}
        self._spare_bytes = spare_bytes(self.device, plan.gpus_per_learner)

    def fit(self, job: FitJob, team: Team | None = None) -> FitResult:
        began, team, fit = time.perf_counter(), team or Alone(), job.fit
        held, state, loss = self._holdings(fit.memory or fit.name), self._start_of(job), 0.0
        if held.rows:  # A player may not have had a turn yet.
            with torch_threads(self._threads):
                state, loss = self._train(job, state, held, team)
        loss = loss if np.isfinite(state.weights).all() else math.nan
        if team.rank:
            return FitResult(None, loss, held.rows, time.perf_counter() - began)
        self._optimizers[fit.name] = state.optimizer
        return FitResult(self._publish(state.weights), loss, held.rows, time.perf_counter() - began)

    def blend(self, network: Parcel[Array], source: Parcel[Array], share: float) -> Parcel[Array]:
        weights = network.open()
        return self._publish(weights + np.float32(share) * (source.open() - weights))

    def publish_optimizer(self, network: str) -> Parcel[dict[str, Any]]:
        return self._publish(as_arrays(self._optimizers[network]))

    def _start_of(self, job: FitJob) -> NetworkState:
        fit = job.fit
        if fit.warm_start:
            weights = job.weights.open()
        else:
            weights = self._blueprint.initial_weights(fit.name, job.iteration)
        if fit.shrink != 1:
            weights = weights.copy()
            self._blueprint.architecture_of(fit.name).layers(weights)[-1] *= fit.shrink
        kept = self._optimizers.get(fit.name, {})
        return NetworkState(weights, kept if job.optimizer is None else job.optimizer.open())

    def _train(
        self, job: FitJob, start: NetworkState, held: Holdings, team: Team
    ) -> tuple[NetworkState, float]:
        fit, shape = job.fit, self._blueprint.architecture_of(job.fit.name)
        rows = min(held.rows, fit.settings.batch_size) // team.size
        dtype = compute_type(fit.settings, self.device, rows, shape.width)
        fitter = Fitter(shape, start, fit.settings, fit.loss, self.device, dtype, team)
        needs_previous = fit.retarget or (fit.label and not fit.warm_start)
        previous = job.weights.open() if needs_previous else None
        others, resident = opened(job.others, {}), partial(self._copy_of, held)
        inputs = Inputs(fit, job.iteration, held, previous, others, resident)
        for batch in Batches(inputs, self._blueprint, fitter.model, team):
            check_deadline()
            fitter.step(batch)
            self.progress += 1
        return fitter.finish(batch)

    def _holdings(self, memory: str) -> Holdings:
        censuses = [census[memory] for census in self._shards.call_all(Shard.censuses)]
        form = self._blueprint.is_merged(memory), self._blueprint.packing(memory)
        return Holdings(self._shards, memory, censuses, *form)

    def _copy_of(self, held: Holdings) -> ResidentMemory | None:
        memory, packing = held.memory, held.packing
        if packing and memory not in self._copies:
            saved = 2 * packing.num_features - packing.packed_feature_bytes
            capacity = self._blueprint.capacity(memory)
            size = capacity * (self._blueprint.row_bytes(memory) - saved)
            self._copies[memory] = None
            if size <= self._spare_bytes:
                self._spare_bytes -= size
                reader, shards = f"learner {self.rank}", len(self._shards)
                self._copies[memory] = ResidentMemory(capacity, shards, reader, self.device)
        copy = self._copies.get(memory)
        return copy if copy and copy.catch_up(held) else None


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
