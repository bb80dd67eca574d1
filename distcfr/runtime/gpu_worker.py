"""A worker that is traverser, shard and learner at once, for sampling on a GPU.

Each worker walks its share of the boards, keeps the resulting rows in its own shards, and fits the
networks to those rows together with the other workers. So training moves only gradients and weights
between GPUs, and the rows stay where they were sampled.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from distcfr.base.devices import device_of
from distcfr.base.seeding import stream
from distcfr.base.threads import over_threads
from distcfr.base.timing import check_deadline
from distcfr.memory.merged_torch import merge_tensor_rows
from distcfr.networks.architecture import Model
from distcfr.networks.fitting import Batch, consecutive_batches
from distcfr.networks.inference import forward
from distcfr.networks.settings import FitSettings
from distcfr.networks.teams import Team
from distcfr.runtime.learner import FitJob, Learner, MakeBatches
from distcfr.runtime.plan import Plan
from distcfr.runtime.refs import Publish
from distcfr.runtime.run_spec import RunSpec
from distcfr.runtime.runner import Learners, Runner
from distcfr.runtime.shard import LocalShards, Shard, Shards
from distcfr.runtime.traverser import Chunk, Report, SamplingJob, Traverser

_MOST_ROWS_MERGED = 2**22
"""The most rows that a learner merges. If it has more, it first draws this many by weight."""
_ROWS_DECODED_AT_ONCE = 2**18
_UNITS_OF_WEIGHT = 2**52


class GpuWorker(Learner):
    def __init__(self, run_spec: RunSpec, plan: Plan, rank: int, publish: Publish) -> None:
        self.shards: dict[int, Shard] = {}
        """This worker's shards by their numbers. Shard n is on worker n modulo the workers."""
        super().__init__(run_spec, LocalShards(self.shards), plan, rank, publish)
        # If there are fewer shards than workers, each spare worker gets a shard that stays empty.
        for index in range(rank, max(plan.shards, plan.learners), plan.learners):
            self.shards[index] = Shard(run_spec.memory_specs(), index, plan.shards, self.device)
        self._traverser = Traverser(run_spec, self._shards, self.device)

    def sample(self, job: SamplingJob, chunks: Sequence[Chunk], team: Team) -> list[Report]:
        """Runs the chunks whose rows go to this worker's shards, and skips the others."""
        reports = []
        for chunk in chunks:
            if chunk.ticket.shard in self.shards:
                check_deadline()
                with self.device.failures():
                    reports += self._traverser.sample([chunk], job)
                self.progress += 1
        return reports

    def _open_memory(self, job: FitJob, team: Team) -> tuple[int, MakeBatches]:
        memory = job.fit.memory or job.fit.name
        own = sum(len(shard.memories[memory]) for shard in self.shards.values())
        team.add_up(count := self.device.put(np.array([own])))
        return int(count), partial(self._batches, job, team)

    def _batches(self, job: FitJob, team: Team, model: Model) -> Iterator[Batch]:
        fit, rows = job.fit, self._rows(job.fit.memory or job.fit.name)
        shape, view = self._run_spec.architecture_of(fit.name), self._run_spec.view(fit.name)
        previous = partial(forward, shape, self.device.put(job.weights.open()))

        def decode(chosen: dict[str, Any], weights: Tensor) -> Batch:
            features, legal = map(torch.as_tensor, view.decode(chosen["keys"]))
            targets, shares = chosen["targets"].float(), chosen.get("shares", legal).float()
            targets = fit.retarget(previous(features), targets) if fit.retarget else targets
            return Batch(features.to(model.dtype), shares, targets, weights)

        rng = stream(self._run_spec.seed, "fit", fit.name, job.iteration, team.rank)
        return gpu_batches(rows, fit.settings, decode, team, rng)

    def _rows(self, memory: str) -> dict[str, Tensor]:
        """Returns the rows that this worker's shards hold of a memory.

        A shard that has overflowed keeps only a fraction of the rows that it has seen, so its
        weights are divided by that fraction.
        """
        parts: list[dict[str, Any]] = []
        for held in (shard.memories[memory] for shard in self.shards.values()):
            rows = held.contents()
            parts.append(rows | {"weights": rows["weights"] * (held.seen / max(len(held), 1))})
        parts = [part for part in parts if len(part["keys"])] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        return {name: torch.cat([part[name] for part in parts]) for name in parts[0]}


StartWorkers = Callable[[], contextlib.AbstractContextManager[tuple[Learners, Shards]]]
"""The method `gpu_workers` of the inline runner or the Ray runner."""


class GpuRunner(Runner):
    """The runner whose only workers are `GpuWorker`s, in this process or as Ray actors."""

    def __init__(self, plan: Plan, start_workers: StartWorkers) -> None:
        super().__init__(plan)
        self._start_workers = start_workers
        self.parallel_map = over_threads(plan.traversers)

    def start(self) -> None:
        self.close()
        self.learners, self.shards = self._running.enter_context(self._start_workers())

    def sample(self, job: SamplingJob, chunks: Sequence[Chunk]) -> list[Report]:
        return list(itertools.chain(*self.learners.together(GpuWorker.sample, job, chunks)))


Decode = Callable[[dict[str, Tensor], Tensor], Batch]
"""A function that makes a batch from stored rows and their loss coefficients [B, 1]."""


def gpu_batches(
    rows: dict[str, Tensor],
    settings: FitSettings,
    decode: Decode,
    team: Team,
    rng: np.random.Generator,
) -> Iterator[Batch]:
    """Makes the batches of a fit whose rows are already on the learner's GPU.

    Each learner of a team has different rows. Their weights are divided by the total over the whole
    team, so each learner's gradient counts in proportion to the weight of its rows.
    """
    rows = _merged(rows, settings.weight_power, rng) if settings.merge_repeats else rows
    weights = rows["weights"].double()
    total = weights.sum().view(1)
    team.add_up(total)
    weights /= total
    size = max(1, (settings.batch_size + team.rank) // team.size)
    if len(weights) <= size:
        yield from [decode(rows, weights.float()[:, None])] * settings.steps
        return
    bounds, each = _running_shares(weights), (weights.sum() / size).float()
    at_once = max(1, _ROWS_DECODED_AT_ONCE // size)
    for done in range(0, settings.steps, at_once):
        drawn = _systematic_draws(bounds, min(at_once, settings.steps - done), size, rng)
        chosen = {name: column[drawn] for name, column in rows.items()}
        block = decode(chosen, each.expand(len(drawn), 1))
        yield from consecutive_batches(block, size)


def _merged(rows: dict[str, Tensor], power: float, rng: np.random.Generator) -> dict[str, Tensor]:
    if len(rows["keys"]) > _MOST_ROWS_MERGED:
        weights = rows["weights"].double()
        drawn = _systematic_draws(_running_shares(weights), 1, _MOST_ROWS_MERGED, rng)
        rows = {"keys": rows["keys"][drawn], "targets": rows["targets"][drawn]}
        rows["weights"] = (weights.sum() / len(drawn)).float().expand(len(drawn))
    merged = merge_tensor_rows(rows)
    return merged | {"weights": merged["weights"] ** power}


def _running_shares(weights: Tensor) -> Tensor:
    """Returns the cumulative sums of the weights, scaled and rounded down to integers.

    A sum of integers is the same in whatever order a GPU adds them, so draws are reproducible.
    """
    return (weights * (_UNITS_OF_WEIGHT / weights.sum())).long().cumsum(dim=0)


def _systematic_draws(bounds: Tensor, steps: int, size: int, rng: np.random.Generator) -> Tensor:
    """Returns [steps × size] indices of rows, drawn in proportion to their weights.

    `bounds` holds the cumulative weights. This is systematic sampling: the draws of one step are
    evenly spaced from a random offset.
    """
    starts = device_of(bounds).put(rng.random((steps, 1)))
    points = (torch.arange(size, device=bounds.device) + starts) * (bounds[-1].double() / size)
    return torch.searchsorted(bounds[:-1], points.long().flatten(), side="right")
