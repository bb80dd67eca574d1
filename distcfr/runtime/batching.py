"""Makes a fit's batches: rows are fetched, labelled, merged and sent to the learner's device."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from torch import Tensor

from distcfr.algorithms.protocol import Fit
from distcfr.base.arrays import Array
from distcfr.base.devices import Device, DeviceArray
from distcfr.base.seeding import stream
from distcfr.memory.merged import merge_actions, merge_rows
from distcfr.memory.rows import Rows, count_rows, spread_actions, unpacked
from distcfr.networks.architecture import Model
from distcfr.networks.fitting import Batch, consecutive_batches, weighted_batches, whole_batches
from distcfr.networks.inference import as_tensor, forward
from distcfr.networks.teams import Team
from distcfr.runtime import feed
from distcfr.runtime.feed import Holdings
from distcfr.runtime.packed_keys import decode_packed
from distcfr.runtime.predictor import Predictor, Weights
from distcfr.runtime.run_spec import RunSpec
from distcfr.sampling.settings import chunk_sizes

BLOCK_VALUES = 8_000_000
"""The most numbers that a block of rows holds, counting features, legal actions and targets."""


class Inputs(NamedTuple):
    """The inputs from which the batches of one fit are made."""

    fit: Fit
    iteration: int
    held: Holdings
    previous: Array | None
    """The weights before the fit, or None if they are not needed.

    `fit.retarget` needs them, and so do the first labels of a fit that starts from new weights.
    """
    others: Mapping[str, Weights]
    """The networks that `fit.label` needs."""


class Batches:
    def __init__(
        self, inputs: Inputs, run_spec: RunSpec, model: Model, device: Device, team: Team
    ) -> None:
        self._inputs, self._run_spec, self._held = inputs, run_spec, inputs.held
        self._model, self._device, self._team = model, device, team
        self._settings, self._view = inputs.fit.settings, run_spec.view(inputs.fit.name)
        self._predictor = Predictor(run_spec, device)
        row_values = self._view.num_features + 2 * self._view.num_actions
        self._block_rows = max(1, BLOCK_VALUES // row_values)

    def __iter__(self) -> Iterator[Batch]:
        inputs, settings = self._inputs, self._settings
        periods = chunk_sizes(settings.steps, inputs.fit.relabel_steps or settings.steps)
        source: Callable[[int], Iterator[Batch]]
        fits_in_a_block = self._held.rows <= min(self._block_rows, periods[0] * settings.batch_size)
        if self._held.is_merged or inputs.fit.whole or fits_in_a_block:
            source = self._read_whole()
        else:
            source = self._streamed_and_merged() if settings.merge_repeats else self._streamed()
        for number, steps in enumerate(periods):
            if inputs.fit.label is not None:
                weights = None if number else inputs.previous
                weights = self._model.weights.cpu().numpy().copy() if weights is None else weights
                self._predictor.networks = {
                    **inputs.others,
                    inputs.fit.name: Weights(number, weights),
                }
            yield from source(steps)

    def _read_whole(self) -> Callable[[int], Iterator[Batch]]:
        """Fetches the whole memory once, and returns a function that makes batches from it."""
        rows, rng = feed.read_whole(self._held), self._stream("fit")
        return lambda steps: self._from_block(self._ready(rows), steps, rng)

    def _streamed_and_merged(self) -> Callable[[int], Iterator[Batch]]:
        """Returns a function that makes batches from blocks of rows whose repeats are merged.

        All learners of the team draw the same blocks from the shards. They split each block's
        batches among them, as they would if the block were the whole memory.
        """
        size, drawing, rng = self._settings.batch_size, self._stream("draw"), self._stream("fit")

        def fetch(steps: int) -> tuple[Rows, int]:
            return self._ready(feed.draw(self._held, steps * size, drawing)), steps

        def batches(total: int) -> Iterator[Batch]:
            for rows, steps in feed.prefetch(fetch, self._blocks(total, size)):
                yield from self._from_block(rows, steps, rng)

        return batches

    def _streamed(self) -> Callable[[int], Iterator[Batch]]:
        """Returns a function that makes batches from blocks that each learner draws separately."""
        team, rng = self._team, self._stream("fit", self._team.rank)
        size = max(1, (self._settings.batch_size + team.rank) // team.size)

        def fetch(steps: int) -> Batch:
            rows = self._ready(feed.draw(self._held, steps * size, rng))
            block = self._upload(rows, rows["weights"])
            weights = block.weights.double()
            return block._replace(weights=(weights * (steps / team.size / weights.sum())).float())

        def batches(total: int) -> Iterator[Batch]:
            for block in feed.prefetch(fetch, self._blocks(total, size)):
                # Features become floats a batch at a time, while the cache still holds them.
                yield from map(self._retarget, consecutive_batches(block, size))

        return batches

    def _from_block(self, rows: Rows, steps: int, rng: np.random.Generator) -> Iterator[Batch]:
        settings = self._settings
        power = settings.weight_power if self._held.is_merged or settings.merge_repeats else 1
        weights = rows["weights"].astype(np.float64) ** power
        block = self._retarget(self._upload(rows, weights / weights.sum()))
        if count_rows(rows) <= settings.batch_size:
            return whole_batches(block, steps, self._team)
        if self._inputs.fit.in_epochs:
            offsets = (rng.permutation(steps) + rng.random()) / steps
        else:
            offsets = rng.random(steps)
        return weighted_batches(block, weights, offsets, settings.batch_size, self._team)

    def _ready(self, rows: Rows) -> Rows:
        """Labels the rows if the fit has a label, and merges repeats if `merge_repeats` is set.

        Rows that each describe one action are converted to rows with a column for each action.
        """
        label, settings, num_actions = (
            self._inputs.fit.label,
            self._settings,
            self._view.num_actions,
        )
        if label is not None:
            rows = label(self._predictor, unpacked(rows, self._held.packing))
        if "actions" not in rows:
            return merge_rows(rows) if settings.merge_repeats and not self._held.is_merged else rows
        if settings.merge_repeats:
            return merge_actions(rows, num_actions, settings.weight_power)
        return spread_actions(rows, num_actions)

    def _upload(self, rows: Rows, weights: Array) -> Batch:
        """Moves the rows to the learner's device, and returns them as one batch.

        Keys are far smaller than features, so a GPU decodes the keys itself where it can.
        """
        keys, packing, view = rows["keys"], self._held.packing, self._view

        def sent(column: DeviceArray) -> Tensor:
            on_device = self._device.put(column)
            return as_tensor(on_device) if self._device.is_host else on_device

        if packing and packing.is_packed(keys) and self._inputs.fit.label is None:
            features, legal = decode_packed(sent(keys), packing, view.num_actions)
        else:
            keys = self._device.put(keys) if getattr(view, "decodes_tensors", False) else keys
            features, legal = (sent(column).float() for column in view.decode(keys))
        shares = sent(rows["shares"]).float() if "shares" in rows else legal
        return Batch(
            features, shares, sent(rows["targets"]).float(), sent(weights[:, None]).float()
        )

    @functools.cached_property
    def _previous_network(self) -> Callable[[Tensor], Tensor]:
        """The network before the fit. Its weights are sent to the device once for all batches."""
        assert self._inputs.previous is not None
        weights = as_tensor(self._inputs.previous).to(self._model.weights.device)
        shape = self._run_spec.architecture_of(self._inputs.fit.name)
        return functools.partial(forward, shape, weights)

    def _retarget(self, block: Batch) -> Batch:
        inputs, targets = self._inputs, block.targets
        if inputs.fit.retarget is not None and inputs.previous is not None:
            targets = inputs.fit.retarget(self._previous_network(block.features.float()), targets)
        return block._replace(features=block.features.to(self._model.dtype), targets=targets)

    def _blocks(self, steps: int, size: int) -> list[int]:
        return chunk_sizes(steps, max(1, self._block_rows // size))

    def _stream(self, use: str, *more: int) -> np.random.Generator:
        return stream(
            self._run_spec.seed, use, self._inputs.fit.name, self._inputs.iteration, *more
        )
