"""The learner role, which fits a network to a memory, alone or in a team of learners.

A learner keeps the network's optimizer state for the next fit. It publishes the new weights itself,
so that they need not pass through the driver.
"""

import math
import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import torch

from distcfr.algorithms.protocol import Fit
from distcfr.base.arrays import Array
from distcfr.base.devices import HOST, Device
from distcfr.base.machine import keep_freed_memory
from distcfr.base.threads import torch_threads
from distcfr.base.timing import check_deadline
from distcfr.networks.architecture import Model
from distcfr.networks.fitting import Batch, Fitter, NetworkState, compute_type
from distcfr.networks.optimizers import as_arrays
from distcfr.networks.teams import Alone, Team
from distcfr.runtime.batching import Batches, Holdings, Inputs
from distcfr.runtime.device_check import checked_gpu
from distcfr.runtime.plan import Plan
from distcfr.runtime.refs import Broadcast, Publish, Ref, opened
from distcfr.runtime.run_spec import RunSpec
from distcfr.runtime.shard import Result, Shards


class FitJob(NamedTuple):
    fit: Fit
    iteration: int
    weights: Ref[Array]
    """The network's weights before the fit."""
    optimizer: Ref[dict[str, Any]] | None
    """The optimizer state to start from, or None to use the state that this learner has kept."""
    others: Broadcast = {}  # noqa: RUF012
    """The networks that `fit.label` needs."""


class FitResult(NamedTuple):
    weights: Ref[Array] | None
    """The new weights. Only the leader of a team publishes them, and the others return None."""
    loss: float
    """The loss in the fit's last step, or NaN if any of the new weights is not finite."""
    rows: int
    """The number of rows that the memory held."""
    seconds: float


MakeBatches = Callable[[Model], Iterable[Batch]]
"""A function that makes a fit's batches, given the model that is being fitted."""


class Learner:
    """Fits networks. In a single process, two threads may use one learner for different fits."""

    progress = 0
    """The number of steps taken so far. A runner watches it to tell a long fit from a hung one."""

    def __init__(
        self, run_spec: RunSpec, shards: Shards, plan: Plan, rank: int, publish: Publish
    ) -> None:
        keep_freed_memory()
        self.rank = rank
        self.device = checked_gpu(rank) if plan.gpus_per_learner else HOST
        self._run_spec = run_spec
        self._shards = shards
        self._threads = plan.learner_threads
        self._publish = publish
        self._optimizers: dict[str, dict[str, Any]] = {}

    def fit(self, job: FitJob, team: Team | None = None) -> FitResult:
        began, team, fit = time.perf_counter(), team or Alone(), job.fit
        with self.device.failures(), torch_threads(self._threads):
            rows, batches = self._open_memory(job, team)
            state, loss = self._start_of(job), 0.0
            if rows:  # A player may not have had a move in any traversal yet.
                state, loss = self._train(fit, state, rows, batches, team)
        loss = loss if np.isfinite(state.weights).all() else math.nan
        if team.rank:
            return FitResult(None, loss, rows, time.perf_counter() - began)
        self._optimizers[fit.name] = state.optimizer
        return FitResult(self._publish(state.weights), loss, rows, time.perf_counter() - began)

    def blend(self, network: Ref[Array], source: Ref[Array], share: float) -> Ref[Array]:
        weights = network.open()
        return self._publish(weights + np.float32(share) * (source.open() - weights))

    def on_device(self, work: Callable[[Device], Result]) -> Result:
        with self.device.failures():
            return work(self.device)

    def publish_optimizer(self, network: str) -> Ref[dict[str, Any]]:
        return self._publish(as_arrays(self._optimizers[network]))

    def _start_of(self, job: FitJob) -> NetworkState:
        fit = job.fit
        if fit.warm_start:
            weights = job.weights.open()
        else:
            weights = self._run_spec.initial_weights(fit.name, job.iteration)
        if fit.shrink != 1:
            weights = weights.copy()
            self._run_spec.architecture_of(fit.name).layers(weights)[-1] *= fit.shrink
        kept = self._optimizers.get(fit.name, {})
        return NetworkState(weights, kept if job.optimizer is None else job.optimizer.open())

    def _train(
        self, fit: Fit, start: NetworkState, num_rows: int, batches: MakeBatches, team: Team
    ) -> tuple[NetworkState, float]:
        shape = self._run_spec.architecture_of(fit.name)
        device, rows = torch.device(self.device.name), min(num_rows, fit.settings.batch_size)
        dtype = compute_type(fit.settings, device, rows // team.size, shape.width)
        optimizer = self._run_spec.optimizers.get(fit.settings.optimizer)
        fitter = Fitter(shape, start, fit.settings, fit.loss, device, dtype, team, optimizer)
        for batch in batches(fitter.model):
            check_deadline()
            fitter.step(batch)
            self.progress += 1
        return fitter.finish(batch)

    def _open_memory(self, job: FitJob, team: Team) -> tuple[int, MakeBatches]:
        """Returns the number of rows in the fit's memory, and a function that batches them."""
        fit = job.fit
        held = Holdings.of(self._run_spec, self._shards)[fit.memory or fit.name]

        def batches(model: Model) -> Batches:
            needs_previous = fit.retarget or (fit.label and not fit.warm_start)
            previous = job.weights.open() if needs_previous else None
            inputs = Inputs(fit, job.iteration, held, previous, opened(job.others, {}))
            return Batches(inputs, self._run_spec, model, self.device, team)

        return held.rows, batches
