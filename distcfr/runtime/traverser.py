"""The traverser role: runs a chunk of traversals and sends its rows to a shard."""

from typing import NamedTuple

from distcfr.algorithms.protocol import Collector
from distcfr.base.machine import keep_freed_memory
from distcfr.base.seeding import stream
from distcfr.base.threads import torch_threads
from distcfr.memory.merged import merge_rows
from distcfr.runtime.blueprint import Blueprint
from distcfr.runtime.predictor import Broadcast, Predictor
from distcfr.runtime.shard import Shard, Shards, Ticket
from distcfr.sampling.settings import SamplerSettings
from distcfr.sampling.strategies import uniform
from distcfr.sampling.traversal import traverse


class Chunk(NamedTuple):
    """A unit of sampling. Its result depends on nothing but itself and the weights."""

    collector: Collector
    traversals: int
    purpose: tuple[int, int, int]
    """Iteration, player and number, which seed it."""
    ticket: Ticket


class Report(NamedTuple):
    nodes: int
    total: float


class Traverser:
    def __init__(self, blueprint: Blueprint, shards: Shards) -> None:
        keep_freed_memory()
        self._seed = blueprint.seed
        self._is_merged = blueprint.is_merged
        self._predictor = Predictor(blueprint)
        self._shards = shards
        self._load_kernels()

    def sample(self, chunk: Chunk, weights: Broadcast) -> Report:
        """Returns once the shard has the rows."""
        self._predictor.networks = weights
        rng = stream(self._seed, "sample", *chunk.purpose)
        with torch_threads(1):
            rows, nodes, total = chunk.collector(self._predictor, chunk.traversals, rng)
        rows = {m: merge_rows(part) if self._is_merged(m) else part for m, part in rows.items()}
        self._shards.call(Shard.add, {chunk.ticket.shard: (chunk.ticket.position, rows)})
        return Report(nodes, total)

    def _load_kernels(self) -> None:
        """One episode that is thrown away, so that Numba compiles during start-up."""
        traverse(
            self._predictor.game,
            lambda level: uniform(level.legal),
            SamplerSettings(kind="outcome", chunk=1),
            player=0,
            count=1,
            rng=stream(self._seed, "warm-up"),
        )
