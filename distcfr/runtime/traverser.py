"""The traverser role, which runs chunks of traversals and sends each chunk's rows to a shard."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from distcfr.algorithms.protocol import Collector
from distcfr.base.arrays import Numbers
from distcfr.base.devices import HOST, Device
from distcfr.base.machine import keep_freed_memory
from distcfr.base.seeding import stream
from distcfr.base.threads import torch_threads
from distcfr.base.timing import Stopwatch
from distcfr.memory.merged import merge_rows
from distcfr.memory.rows import Rows
from distcfr.runtime.predictor import Predictor
from distcfr.runtime.refs import Broadcast, opened
from distcfr.runtime.run_spec import RunSpec
from distcfr.runtime.shard import Shard, Shards, Ticket


class SamplingJob(NamedTuple):
    """The collector and the weights that all chunks of one sampling phase share."""

    collector: Collector
    weights: Broadcast


class Chunk(NamedTuple):
    """A unit of sampling, whose result depends only on its own fields and on its `SamplingJob`."""

    traversals: int
    purpose: tuple[int, int, int]
    """The iteration, the player and the chunk's number, which seed the chunk's random numbers."""
    ticket: Ticket


class Report(NamedTuple):
    nodes: int
    total: Numbers
    seconds: float
    """The seconds spent on the traversals, without the time to deliver their rows."""


class Traverser:
    def __init__(self, run_spec: RunSpec, shards: Shards, device: Device = HOST) -> None:
        keep_freed_memory()
        self._run_spec, self._seed = run_spec, run_spec.seed
        self._predictor = Predictor(run_spec, device)
        self._shards = shards

    def sample(self, chunks: Sequence[Chunk], job: SamplingJob) -> list[Report]:
        """Runs the chunks, and returns their reports once the shards have all of the rows.

        Each chunk's rows are sent while the next chunk is being sampled.
        """
        self._predictor.networks = opened(job.weights, self._predictor.networks)
        reports = []
        await_delivery: Callable[[], object] = list
        for chunk in chunks:
            stopwatch, rng = Stopwatch(), stream(self._seed, "sample", *chunk.purpose)
            with torch_threads(1):
                rows, nodes, total = job.collector(self._predictor, chunk.traversals, rng)
            self._run_spec.layout.require_memories(*rows)
            rows = {memory: self._compact(memory, part) for memory, part in rows.items()}
            reports.append(Report(nodes, total, stopwatch.seconds()))
            await_delivery()
            shard, position = chunk.ticket
            await_delivery = self._shards.send(Shard.add, {shard: (position, rows)})
        await_delivery()
        return reports

    def _compact(self, memory: str, rows: Rows) -> Rows:
        if self._run_spec.is_merged(memory):
            return merge_rows(rows)
        packing = self._run_spec.packing(memory)
        return rows | {"keys": packing.packed(rows["keys"])} if packing and rows else rows
