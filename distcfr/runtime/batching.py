"""Makes a fit's batches: rows are fetched, labelled, merged and sent to the learner's device."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from distcfr.algorithms.protocol import Fit
from distcfr.base.arrays import Array
from distcfr.base.devices import Device, DeviceArray
from distcfr.base.keys import KeyPacking
from distcfr.base.seeding import stream
from distcfr.memory.merged import merge_actions, merge_rows
from distcfr.memory.rows import (
    Rows,
    count_rows,
    in_one_form,
    join_rows,
    spread_actions,
    take_rows,
    unpacked,
)
from distcfr.networks.architecture import Model
from distcfr.networks.fitting import Batch, consecutive_batches, weighted_batches, whole_batches
from distcfr.networks.inference import as_tensor, forward
from distcfr.networks.teams import Team
from distcfr.runtime.predictor import Predictor, Weights
from distcfr.runtime.run_spec import RunSpec
from distcfr.runtime.shard import MemorySize, Shard, Shards
from distcfr.sampling.settings import chunk_sizes

Item = TypeVar("Item")
Result = TypeVar("Result")

BLOCK_VALUES = 8_000_000
"""The most numbers that a block of rows holds, counting features, legal actions and targets."""


class Holdings(NamedTuple):
    """One memory, with the shards that hold it and its size on each of them."""

    shards: Shards
    memory: str
    memory_sizes: Sequence[MemorySize]
    is_merged: bool = False
    packing: KeyPacking | None = None

    @classmethod
    def of(cls, run_spec: RunSpec, shards: Shards) -> dict[str, "Holdings"]:
        """Asks the shards for their sizes, and returns the holdings of each memory by its name."""
        sizes = shards.call_all(Shard.memory_sizes)
        return {
            name: cls(
                shards,
                name,
                [of_shard[name] for of_shard in sizes],
                run_spec.is_merged(name),
                run_spec.packing(name),
            )
            for name in sizes[0]
        }

    @property
    def rows(self) -> int:
        """The number of rows in the memory, over all shards.

        The shards of a merged memory can each have a row for the same information set, so the
        largest shard's count is used instead of the sum.
        """
        counts = [size.held for size in self.memory_sizes]
        return max(counts) if self.is_merged else sum(counts)


def read_whole(held: Holdings) -> Rows:
    """Fetches every row of a memory from the shards."""
    parts = in_one_form(held.shards.call_all(Shard.contents, held.memory), held.packing)
    if held.is_merged:
        return merge_rows(join_rows(parts)) if len(parts) > 1 else parts[0]
    # A shard that has overflowed keeps only a fraction of the rows that it has seen. That fraction
    # differs between shards, so each shard's weights are divided by it.
    return join_rows(
        [
            rows | {"weights": rows["weights"] * np.float32(memory_size.seen / memory_size.held)}
            for rows, memory_size in zip(parts, held.memory_sizes, strict=True)
            if count_rows(rows)
        ]
    )


def draw(held: Holdings, count: int, rng: np.random.Generator) -> Rows:
    """Draws `count` rows from the shards, and returns them in random order.

    The draw is split among the shards at random, in proportion to the rows that each has seen.
    """
    seen = np.array([size.seen for size in held.memory_sizes])
    shares = rng.multinomial(count, seen / seen.sum()).tolist()
    requests = {
        shard: (held.memory, share, int(rng.integers(2**62)))
        for shard, share in enumerate(shares)
        if share
    }
    rows = join_rows(in_one_form(held.shards.call(Shard.draw, requests), held.packing))
    return take_rows(rows, rng.permutation(count)) if len(requests) > 1 else rows


def prefetch(make: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Yields `make(item)` for each item, and makes the next result in the background meanwhile."""
    with ThreadPoolExecutor(1) as pool:
        current = make(items[0])
        for item in items[1:]:
            following = pool.submit(make, item)
            yield current
            current = following.result()
        yield current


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
        rows, rng = read_whole(self._held), self._stream("fit")
        return lambda steps: self._from_block(self._ready(rows), steps, rng)

    def _streamed_and_merged(self) -> Callable[[int], Iterator[Batch]]:
        """Returns a function that makes batches from blocks of rows whose repeats are merged.

        All learners of the team draw the same blocks from the shards. They split each block's
        batches among them, as they would if the block were the whole memory.
        """
        size, drawing, rng = self._settings.batch_size, self._stream("draw"), self._stream("fit")

        def fetch(steps: int) -> tuple[Rows, int]:
            return self._ready(draw(self._held, steps * size, drawing)), steps

        def batches(total: int) -> Iterator[Batch]:
            for rows, steps in prefetch(fetch, self._blocks(total, size)):
                yield from self._from_block(rows, steps, rng)

        return batches

    def _streamed(self) -> Callable[[int], Iterator[Batch]]:
        """Returns a function that makes batches from blocks that each learner draws separately."""
        team, rng = self._team, self._stream("fit", self._team.rank)
        size = max(1, (self._settings.batch_size + team.rank) // team.size)

        def fetch(steps: int) -> Batch:
            rows = self._ready(draw(self._held, steps * size, rng))
            block = self._upload(rows, rows["weights"])
            weights = block.weights.double()
            return block._replace(weights=(weights * (steps / team.size / weights.sum())).float())

        def batches(total: int) -> Iterator[Batch]:
            for block in prefetch(fetch, self._blocks(total, size)):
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
        label, settings = self._inputs.fit.label, self._settings
        num_actions = self._view.num_actions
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


def decode_packed(keys: Tensor, packing: KeyPacking, num_actions: int) -> tuple[Tensor, Tensor]:
    """Returns the features [B, F] as bytes, and the legal actions [B, A] as float32."""
    features, legal = keys.tensor_split([packing.packed_feature_bytes], dim=1)
    unpack = _unpack_on_the_cpu if keys.is_cpu else unpack_by_shifts
    return unpack(features, packing.num_features), unpack(legal, num_actions).float()


def unpack_by_shifts(packed: Tensor, count: int) -> Tensor:
    """Returns the first `count` bits of each row as [B, count]. PyTorch has no `unpackbits`."""
    shifts = torch.arange(7, -1, -1, dtype=torch.uint8, device=packed.device)
    return (packed[..., None] >> shifts & 1).flatten(1)[:, :count]


def _unpack_on_the_cpu(packed: Tensor, count: int) -> Tensor:
    return torch.from_numpy(np.unpackbits(packed.numpy(), axis=1, count=count))
