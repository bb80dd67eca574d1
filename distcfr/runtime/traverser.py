"""The traverser role: runs a chunk of traversals and sends its rows to a shard."""

from typing import NamedTuple

import numpy as np

from distcfr.algorithms.protocol import Collector
from distcfr.base.machine import keep_freed_memory
from distcfr.base.seeding import stream
from distcfr.memory.merged import merge_rows
from distcfr.networks.threads import torch_threads
from distcfr.runtime.blueprint import Blueprint
from distcfr.runtime.predictor import Broadcast, Predictor
from distcfr.runtime.shard import Shard, Shards, Ticket
from distcfr.sampling.regret_matching import regret_matching
from distcfr.sampling.settings import SamplerSettings
from distcfr.sampling.traversal import traverse


class Chunk(NamedTuple):
    """A unit of sampling. Its result depends on nothing but itself and the weights."""

    collector: Collector
    traversals: int
    purpose: tuple[int, int, int]
    """Iteration, player and number, which seed it."""
    ticket: Ticket


class Traverser:
    def __init__(self, blueprint: Blueprint, shards: Shards) -> None:
        keep_freed_memory()
        self._seed = blueprint.seed
        self._merges = blueprint.memory.kind == "merged"
        self._predictor = Predictor(blueprint.game, blueprint.architecture)
        self._shards = shards
        self._load_kernels()

    def sample(self, chunk: Chunk, weights: Broadcast) -> int:
        """Returns the number of nodes visited, once the shard has the rows."""
        self._predictor.weights = weights
        rng = stream(self._seed, "sample", *chunk.purpose)
        with torch_threads(1):
            rows, nodes = chunk.collector(self._predictor, chunk.traversals, rng)
        if self._merges:
            rows = {name: merge_rows(part) for name, part in rows.items()}
        self._shards.call(Shard.add, {chunk.ticket.shard: (chunk.ticket.position, rows)})
        return nodes

    def _load_kernels(self) -> None:
        """One episode that is thrown away, so that Numba compiles during start-up."""
        traverse(
            self._predictor.game,
            lambda level: regret_matching(level.legal.astype(np.float32), level.legal, True),
            SamplerSettings(kind="outcome", chunk=1),
            player=0,
            count=1,
            rng=stream(self._seed, "warm-up"),
        )
