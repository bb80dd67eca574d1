"""Carries out an algorithm's requests, such as sampling and fitting, on any runner.

The coordinator cuts sampling into chunks in a way that no runner can influence, so results do not
depend on timing or on the number of traversers.
"""

import contextlib
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NoReturn

import numpy as np

from distcfr.algorithms.protocol import Collector, Fit
from distcfr.base.arrays import Array, Numbers
from distcfr.base.errors import TrainingError
from distcfr.base.timing import Stopwatch
from distcfr.runtime.refs import Broadcast, LocalRef
from distcfr.runtime.run_spec import RunSpec
from distcfr.runtime.runner import Runner, SideWorkers
from distcfr.runtime.shard import Shard, Ticket
from distcfr.runtime.traverser import Chunk, SamplingJob
from distcfr.runtime.weight_store import WeightStore, opened_networks
from distcfr.sampling.settings import chunk_sizes


class Coordinator:
    """The `Workers` that an algorithm is given during its iterations."""

    def __init__(self, run_spec: RunSpec, runner: Runner, chunk_size: int) -> None:
        self.iteration = 0
        self.episodes = 0
        self.nodes = 0
        self.phase_seconds: dict[str, float] = {"sample": 0.0, "fit": 0.0}
        """The seconds that the algorithm has spent waiting for sampling and for fits."""
        self.traverser_seconds = 0.0
        networks = run_spec.layout.networks
        initial = {name: LocalRef(run_spec.initial_weights(name, 0)) for name in networks}
        self.weight_store = WeightStore(run_spec, runner.learners, initial)
        self._runner, self._shards = runner, runner.shards
        self._layout, self._chunk_size = run_spec.layout, chunk_size
        self._broadcast: Broadcast = {}
        self._positions: Counter[int] = Counter()
        self._chunks_by_player: Counter[int] = Counter()
        """The number of chunks that have been sampled for each player in this iteration."""

    def begin_iteration(self) -> None:
        self.iteration += 1
        self._chunks_by_player.clear()

    def broadcast(self, *networks: str) -> None:
        self._broadcast = self.weight_store.versioned_refs(networks)

    def sample(
        self,
        collector: Collector,
        player: int,
        traversals: int,
        chunk: int | None = None,
        are_episodes: bool = True,
    ) -> Numbers:
        sizes, chunks = chunk_sizes(traversals, chunk or self._chunk_size), []
        first_number, num_shards = self._chunks_by_player[player], len(self._shards)
        self._chunks_by_player[player] += len(sizes)
        for number, size in enumerate(sizes, first_number):
            # The first shard rotates with the iteration, so that the shards fill evenly even when
            # there are fewer chunks than shards.
            shard = (self.iteration * len(sizes) + number) % num_shards
            ticket = Ticket(shard, self._positions[shard])
            self._positions[shard] += 1
            chunks.append(Chunk(size, (self.iteration, player, number), ticket))
        with self._timed("sample"):
            reports = self._runner.sample(SamplingJob(collector, self._broadcast), chunks)
        self.nodes += sum(report.nodes for report in reports)
        self.episodes += traversals if are_episodes else 0
        self.traverser_seconds += sum(report.seconds for report in reports)
        # `math.fsum` adds exactly, so the total does not depend on the order of the reports.
        return np.apply_along_axis(math.fsum, 0, [report.total for report in reports]).tolist()

    def fit(self, *fits: Fit) -> None:
        with self._timed("fit"):
            self.weight_store.fit(fits, self.iteration)

    def clear(self, *memories: str) -> None:
        self._layout.require_memories(*memories)
        self._shards.call_all(Shard.clear, *memories)

    def blend(self, network: str, source: str, share: float) -> None:
        self.weight_store.blend(network, source, share)

    def weights(self, network: str) -> Array:
        return self.weight_store.weights(network)

    @contextlib.contextmanager
    def untimed(self) -> Iterator[None]:
        """Leaves work that is no part of an iteration, such as a policy, out of `phase_seconds`."""
        before = dict(self.phase_seconds)
        try:
            yield
        finally:
            self.phase_seconds = before

    def snapshot(self) -> Callable[[], dict[str, Any]]:
        """Returns a function that fetches the present state, apart from the memories.

        A checkpoint may call that function later, while the iterations go on.
        """
        counters = {"iteration": self.iteration, "episodes": self.episodes, "nodes": self.nodes}
        networks = self.weight_store.snapshot()
        return lambda: {**counters, "networks": opened_networks(networks)}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.iteration = state["iteration"]
        self.episodes = state["episodes"]
        self.nodes = state["nodes"]
        self.weight_store.restore(state["networks"])

    @contextlib.contextmanager
    def _timed(self, phase: str) -> Iterator[None]:
        stopwatch = Stopwatch()
        yield
        self.phase_seconds[phase] += stopwatch.seconds()


class SnapshotWorkers:
    """The `Workers` that an algorithm's `policy` is given when it runs in the background.

    They use the networks and memories as those were when this object was created.
    """

    def __init__(self, run_spec: RunSpec, live: Coordinator, side: SideWorkers) -> None:
        side.shards.freeze()
        versioned_refs = live.weight_store.versioned_refs(run_spec.layout.networks)
        weights = {name: versioned.weights for name, versioned in versioned_refs.items()}
        self._store, self._iteration = WeightStore(run_spec, side.learners, weights), live.iteration

    def fit(self, *fits: Fit) -> None:
        self._store.fit(fits, self._iteration)

    def blend(self, network: str, source: str, share: float) -> None:
        self._store.blend(network, source, share)

    def weights(self, network: str) -> Array:
        return self._store.weights(network)

    def _refuse(self, *arguments: object, **options: object) -> NoReturn:
        raise TrainingError(
            "This algorithm samples or clears a memory to make its policy, which cannot be done "
            "in the background while the iterations go on. Resume the run with background=false."
        )

    broadcast = sample = clear = _refuse
