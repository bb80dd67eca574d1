"""The batches of one fit: rows are fetched, labelled, merged, and sent to the learner's device."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from distcfr.algorithms.protocol import Fit
from distcfr.base.arrays import Array
from distcfr.base.seeding import stream
from distcfr.memory.merged import merge_actions, merge_rows
from distcfr.memory.rows import Rows, count_rows, spread_actions
from distcfr.networks.architecture import Model
from distcfr.networks.batches import Batch, consecutive_batches, weighted_batches, whole_batches
from distcfr.networks.fitting import NetworkState
from distcfr.networks.inference import as_tensor, forward
from distcfr.networks.teams import Team
from distcfr.runtime import feed
from distcfr.runtime.blueprint import Blueprint
from distcfr.runtime.predictor import Broadcast, Predictor, Weights
from distcfr.runtime.shard import Census, Shards
from distcfr.sampling.settings import chunk_sizes

_BLOCK_VALUES = 8_000_000
"""Features and targets in one block of rows."""


class FitJob(NamedTuple):
    fit: Fit
    start: NetworkState
    previous: Array | None
    """The weights before the fit, if `fit.retarget` or a fresh start's first labels need them."""
    iteration: int
    others: Broadcast = {}  # noqa: RUF012
    """The networks that `fit.label` needs."""

    @property
    def memory(self) -> str:
        return self.fit.memory or self.fit.name


class Holdings(NamedTuple):
    """A memory, and what each shard has of it."""

    shards: Shards
    censuses: Sequence[Census]
    rows: int


class Batches:
    def __init__(
        self, job: FitJob, blueprint: Blueprint, held: Holdings, model: Model, team: Team
    ) -> None:
        self._job, self._blueprint, self._held = job, blueprint, held
        self._model, self._team = model, team
        self._settings, self._view = job.fit.settings, blueprint.view(job.fit.name)
        self._is_merged = blueprint.is_merged(job.memory)
        self._predictor = Predictor(blueprint, model.weights.device)
        row_values = self._view.num_features + 2 * self._view.num_actions
        self._block_rows = max(1, _BLOCK_VALUES // row_values)

    def __iter__(self) -> Iterator[Batch]:
        job, settings = self._job, self._settings
        periods = chunk_sizes(settings.steps, job.fit.relabel_steps or settings.steps)
        source: Callable[[int], Iterator[Batch]]
        fits_in_a_block = self._held.rows <= min(self._block_rows, periods[0] * settings.batch_size)
        if self._is_merged or job.fit.whole or fits_in_a_block:
            source = self._resident()
        else:
            source = self._streamed_and_merged() if settings.merge_repeats else self._streamed()
        for number, steps in enumerate(periods):
            if job.fit.label is not None:
                weights = None if number else job.previous
                weights = self._model.weights.cpu().numpy().copy() if weights is None else weights
                self._predictor.networks = {**job.others, job.fit.name: Weights(number, weights)}
            yield from source(steps)

    def _resident(self) -> Callable[[int], Iterator[Batch]]:
        """The whole memory is fetched once."""
        shards, censuses, _ = self._held
        rows = feed.read_whole(shards, self._job.memory, censuses, self._is_merged)
        rng = self._stream("fit")
        return lambda steps: self._from_block(self._ready(rows), steps, rng)

    def _streamed_and_merged(self) -> Callable[[int], Iterator[Batch]]:
        """All members of the team draw the same blocks, and share each as if it were the memory."""
        size, drawing, rng = self._settings.batch_size, self._stream("draw"), self._stream("fit")

        def fetch(steps: int) -> tuple[Rows, int]:
            return self._ready(self._draw(steps * size, drawing)), steps

        def batches(total: int) -> Iterator[Batch]:
            for rows, steps in feed.prefetch(fetch, self._blocks(total, size)):
                yield from self._from_block(rows, steps, rng)

        return batches

    def _streamed(self) -> Callable[[int], Iterator[Batch]]:
        """Each member of the team draws blocks of its own from the shards."""
        team, rng = self._team, self._stream("fit", self._team.rank)
        size = max(1, (self._settings.batch_size + team.rank) // team.size)

        def fetch(steps: int) -> Batch:
            rows = self._ready(self._draw(steps * size, rng))
            total = rows["weights"].sum(dtype=np.float64)
            return self._upload(rows, rows["weights"] * (steps / team.size / total))

        def batches(total: int) -> Iterator[Batch]:
            for block in feed.prefetch(fetch, self._blocks(total, size)):
                yield from consecutive_batches(self._retarget(block), size)

        return batches

    def _from_block(self, rows: Rows, steps: int, rng: np.random.Generator) -> Iterator[Batch]:
        settings = self._settings
        power = settings.weight_power if self._is_merged or settings.merge_repeats else 1
        weights = rows["weights"].astype(np.float64) ** power
        block = self._retarget(self._upload(rows, weights / weights.sum()))
        if count_rows(rows) <= settings.batch_size:
            return whole_batches(block, steps, self._team)
        if self._job.fit.in_epochs:
            offsets = (rng.permutation(steps) + rng.random()) / steps
        else:
            offsets = rng.random(steps)
        return weighted_batches(block, weights, offsets, settings.batch_size, self._team)

    def _ready(self, rows: Rows) -> Rows:
        """Labelled, and merged if that is asked for."""
        label, settings, num_actions = self._job.fit.label, self._settings, self._view.num_actions
        if label is not None:
            rows = label(self._predictor, rows)
        if "actions" not in rows:
            return merge_rows(rows) if settings.merge_repeats and not self._is_merged else rows
        if settings.merge_repeats:
            return merge_actions(rows, num_actions, settings.weight_power)
        return spread_actions(rows, num_actions)

    def _upload(self, rows: Rows, weights: Array) -> Batch:
        features, legal = self._view.decode(rows["keys"])
        columns = (features, rows.get("shares", legal), rows["targets"], weights[:, None])
        device = self._model.weights.device
        return Batch(*(as_tensor(c.astype(np.float32, copy=False)).to(device) for c in columns))

    def _retarget(self, block: Batch) -> Batch:
        job, targets = self._job, block.targets
        if job.fit.retarget is not None and job.previous is not None:
            previous = as_tensor(job.previous).to(block.features.device)
            shape = self._blueprint.architecture_of(job.fit.name)
            targets = job.fit.retarget(forward(shape, previous, block.features), targets)
        return block._replace(features=block.features.to(self._model.dtype), targets=targets)

    def _draw(self, count: int, rng: np.random.Generator) -> Rows:
        return feed.draw(self._held.shards, self._job.memory, self._held.censuses, count, rng)

    def _blocks(self, steps: int, size: int) -> list[int]:
        return chunk_sizes(steps, max(1, self._block_rows // size))

    def _stream(self, use: str, *more: int) -> np.random.Generator:
        return stream(self._blueprint.seed, use, self._job.fit.name, self._job.iteration, *more)
