"""The learner role: fits a network to a memory, alone or as one of a team."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch

from distcfr.algorithms.protocol import Fit
from distcfr.base.arrays import Array
from distcfr.base.errors import TrainingError
from distcfr.base.machine import keep_freed_memory
from distcfr.base.seeding import stream
from distcfr.memory.merged import merge_rows
from distcfr.memory.rows import Rows, count_rows
from distcfr.networks.batches import Batch, consecutive_batches, weighted_batches, whole_batches
from distcfr.networks.fitting import Fitter, NetworkState, compute_type
from distcfr.networks.mlp import as_tensor, forward
from distcfr.networks.teams import Alone, Team
from distcfr.networks.threads import torch_threads
from distcfr.runtime import feed
from distcfr.runtime.blueprint import Blueprint
from distcfr.runtime.plan import Plan
from distcfr.runtime.shard import Census, Shard, Shards, call_all
from distcfr.sampling.settings import chunk_sizes

_BLOCK_VALUES = 8_000_000
"""Features and targets in one block of rows."""


class FitJob(NamedTuple):
    fit: Fit
    start: NetworkState
    previous: Array | None
    """The weights whose outputs `fit.retarget` needs."""
    iteration: int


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
        self._merged = blueprint.memory.kind == "merged"
        game = blueprint.game
        self._block_rows = max(1, _BLOCK_VALUES // (game.num_features + 2 * game.num_actions))

    def fit(self, job: FitJob, team: Team | None = None) -> FitResult:
        team = team or Alone()
        settings, architecture = job.fit.settings, self._blueprint.architecture
        censuses = [census[job.fit.name] for census in call_all(self._shards, Shard.censuses)]
        if not any(census.held for census in censuses):  # A player who has not had a turn yet.
            return FitResult(job.start, 0.0, 0)
        with torch_threads(self._threads):
            held = (max if self._merged else sum)(census.held for census in censuses)
            rows = min(held, settings.batch_size) // team.size
            dtype = compute_type(settings, self.device, rows, architecture.width)
            fitter = Fitter(
                architecture, job.start, settings, job.fit.loss, self.device, dtype, team
            )
            fits_in_a_block = held <= min(self._block_rows, settings.steps * settings.batch_size)
            if self._merged or fits_in_a_block:
                source = self._resident
            else:
                source = self._streamed_and_merged if settings.merge_repeats else self._streamed
            for batch in source(job, censuses, dtype, team):
                fitter.step(batch)
                self.progress += 1
            return FitResult(*fitter.finish(batch), held)

    def _resident(
        self, job: FitJob, censuses: Sequence[Census], dtype: torch.dtype, team: Team
    ) -> Iterator[Batch]:
        """The whole memory goes to the device once."""
        rows = feed.read_whole(self._shards, job.fit.name, censuses, self._merged)
        if job.fit.settings.merge_repeats and not self._merged:
            rows = merge_rows(rows)
        rng = stream(self._blueprint.seed, "fit", job.fit.name, job.iteration)
        return self._batches(job, rows, job.fit.settings.steps, rng, dtype, team)

    def _streamed_and_merged(
        self, job: FitJob, censuses: Sequence[Census], dtype: torch.dtype, team: Team
    ) -> Iterator[Batch]:
        """All members of the team draw the same blocks, and share each as if it were the memory."""
        settings, purpose = job.fit.settings, (job.fit.name, job.iteration)
        drawing, rng = (stream(self._blueprint.seed, use, *purpose) for use in ("draw", "fit"))

        def fetch(steps: int) -> tuple[Rows, int]:
            count = steps * settings.batch_size
            rows = feed.draw(self._shards, job.fit.name, censuses, count, drawing)
            return merge_rows(rows), steps

        blocks = chunk_sizes(settings.steps, max(1, self._block_rows // settings.batch_size))
        for rows, steps in feed.prefetch(fetch, blocks):
            yield from self._batches(job, rows, steps, rng, dtype, team)

    def _streamed(
        self, job: FitJob, censuses: Sequence[Census], dtype: torch.dtype, team: Team
    ) -> Iterator[Batch]:
        """Each member of the team draws blocks of its own from the shards."""
        settings = job.fit.settings
        rng = stream(self._blueprint.seed, "fit", job.fit.name, job.iteration, team.rank)
        size = max(1, (settings.batch_size + team.rank) // team.size)

        def fetch(steps: int) -> Batch:
            rows = feed.draw(self._shards, job.fit.name, censuses, steps * size, rng)
            total = rows["weights"].sum(dtype=np.float64)
            return self._upload(rows, rows["weights"] * (steps / team.size / total))

        steps_by_block = chunk_sizes(settings.steps, max(1, self._block_rows // size))
        for block in feed.prefetch(fetch, steps_by_block):
            yield from consecutive_batches(self._prepare(job, block, dtype), size)

    def _batches(
        self,
        job: FitJob,
        rows: Rows,
        steps: int,
        rng: np.random.Generator,
        dtype: torch.dtype,
        team: Team,
    ) -> Iterator[Batch]:
        settings = job.fit.settings
        power = settings.weight_power if self._merged or settings.merge_repeats else 1
        weights = rows["weights"].astype(np.float64) ** power
        block = self._prepare(job, self._upload(rows, weights / weights.sum()), dtype)
        if count_rows(rows) <= settings.batch_size:
            return whole_batches(block, steps, team)
        return weighted_batches(block, weights, steps, settings.batch_size, rng, team)

    def _upload(self, rows: Rows, weights: Array) -> Batch:
        columns = (*self._blueprint.game.decode(rows["keys"]), rows["targets"], weights[:, None])
        return Batch(
            *(as_tensor(c.astype(np.float32, copy=False)).to(self.device) for c in columns)
        )

    def _prepare(self, job: FitJob, block: Batch, dtype: torch.dtype) -> Batch:
        targets = block.targets
        if job.fit.retarget is not None and job.previous is not None:
            layers = self._blueprint.architecture.layers(as_tensor(job.previous).to(self.device))
            targets = job.fit.retarget(forward(layers, block.features), targets)
        return block._replace(features=block.features.to(dtype), targets=targets)


def _device(plan: Plan, rank: int) -> torch.device:
    if plan.gpus_per_learner and torch.cuda.is_available():
        # On Ray a learner sees only its own GPU.
        return torch.device("cuda", rank % torch.cuda.device_count())
    if plan.device == "cuda":
        raise TrainingError(
            "device=cuda was asked for, but PyTorch finds no GPU on a learner's node."
        )
    return torch.device("cpu")
