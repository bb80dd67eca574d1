"""A worker that is traverser, shard and learner at once, for range sampling on a GPU.

Each worker walks its share of the boards, keeps the resulting rows in its own shards, and fits the
networks to those rows together with the other workers. So training moves only gradients and weights
between GPUs, and the rows stay where they were sampled.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from distcfr.base.deadline import check_deadline
from distcfr.base.seeding import stream
from distcfr.networks.architecture import Model
from distcfr.networks.fitting import Batch
from distcfr.networks.inference import forward
from distcfr.networks.teams import Team
from distcfr.runtime.gpu_batches import gpu_batches
from distcfr.runtime.learner import FitJob, Learner
from distcfr.runtime.plan import Plan
from distcfr.runtime.refs import Publish
from distcfr.runtime.run_spec import RunSpec
from distcfr.runtime.shard import Result, Shard
from distcfr.runtime.shard_calls import LocalShards
from distcfr.runtime.traverser import Chunk, Report, SamplingJob, Traverser


class GpuWorker(Learner):
    def __init__(self, run_spec: RunSpec, plan: Plan, rank: int, publish: Publish) -> None:
        self._own: dict[int, Shard] = {}
        super().__init__(run_spec, LocalShards(self._own), plan, rank, publish)
        # If there are fewer shards than workers, each spare worker gets a shard that stays empty.
        for index in range(rank, max(plan.shards, plan.learners), plan.learners):
            self._own[index] = Shard(run_spec.memory_specs(), index, plan.shards, self.device)
        self._traverser = Traverser(run_spec, self._shards, self.device)

    def sample(self, job: SamplingJob, chunks: Sequence[Chunk], team: Team) -> list[Report]:
        """Runs the chunks whose rows go to this worker's shards, and skips the others."""
        reports = []
        for chunk in chunks:
            if chunk.ticket.shard in self._own:
                check_deadline()
                with self.device.failures():
                    reports += self._traverser.sample([chunk], job)
                self.progress += 1
        return reports

    def on_shard(self, index: int, method: Callable[..., Result], *arguments: Any) -> Result:
        with self.device.failures():
            return self._own[index].perform(method, *arguments)

    def _count_rows(self, memory: str, team: Team) -> int:
        own = sum(len(shard.memories[memory]) for shard in self._own.values())
        team.add_up(count := self.device.put(np.array([own])))
        return int(count)

    def _batches(self, job: FitJob, model: Model, team: Team) -> Iterator[Batch]:
        fit, rows = job.fit, self._rows(job.fit.memory or job.fit.name)
        shape, view = self._run_spec.architecture_of(fit.name), self._run_spec.view(fit.name)
        previous = partial(forward, shape, self.device.put(job.weights.open()))

        def decode(keys: Any, targets: Tensor, weights: Tensor) -> Batch:
            features, legal = map(torch.as_tensor, view.decode(keys))
            targets = fit.retarget(previous(features), targets) if fit.retarget else targets
            return Batch(features.to(model.dtype), legal.float(), targets, weights)

        rng = stream(self._run_spec.seed, "fit", fit.name, job.iteration, team.rank)
        return gpu_batches(rows, fit.settings, decode, team, rng)

    def _rows(self, memory: str) -> dict[str, Tensor]:
        """Returns the rows that this worker's shards hold of a memory.

        A shard that has overflowed keeps only a fraction of the rows that it has seen, so its
        weights are divided by that fraction.
        """
        parts: list[dict[str, Any]] = []
        for held in (shard.memories[memory] for shard in self._own.values()):
            rows = held.contents()
            parts.append(rows | {"weights": rows["weights"] * (held.seen / max(len(held), 1))})
        if len(parts) == 1:
            return parts[0]
        return {name: torch.cat([part[name] for part in parts]) for name in parts[0]}
