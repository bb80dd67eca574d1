"""Carries out an algorithm's requests, such as sampling and fitting, on any runner.

The coordinator cuts sampling into chunks in a way that no runner can influence. With a staleness of
1, a fit runs in the background while the algorithm continues. Traversers are then given the weights
from before that fit until the algorithm next fits or reads a network, however soon the fit ends. So
results do not depend on timing.
"""

import contextlib
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, wait
from functools import partial
from typing import Any

import numpy as np

from distcfr.algorithms.protocol import Collector, Fit
from distcfr.base.arrays import Array, Numbers
from distcfr.base.compile_time import Stopwatch
from distcfr.base.threads import in_background
from distcfr.runtime.refs import Broadcast, LocalRef, VersionedRef
from distcfr.runtime.run_spec import RunSpec
from distcfr.runtime.runner import Runner
from distcfr.runtime.shard import Result, Shard, Ticket
from distcfr.runtime.traverser import Chunk, Turn
from distcfr.runtime.weight_store import WeightStore, opened_networks
from distcfr.sampling.settings import chunk_sizes


class Coordinator:
    def __init__(
        self, run_spec: RunSpec, runner: Runner, chunk_size: int, staleness: int = 0
    ) -> None:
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
        self._chunk_size = chunk_size
        self._overlaps = staleness > 0
        self._broadcast: Broadcast = {}
        self._stale: dict[str, VersionedRef] = {}
        """With a staleness of 1, the weights that traversers get in place of the newest ones.

        They are the weights from before the latest fit, and before any `blend` that followed it.
        """
        self._learning: Future[Any] | None = None
        self._positions: Counter[int] = Counter()
        self._chunks_by_player: Counter[int] = Counter()
        """The number of chunks that have been sampled for each player in this iteration."""

    def begin_iteration(self) -> None:
        self.iteration += 1
        self._chunks_by_player.clear()

    def broadcast(self, *networks: str) -> None:
        self._broadcast = self._played(networks)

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
            reports = self._runner.sample(Turn(collector, self._broadcast), chunks)
        self.nodes += sum(report.nodes for report in reports)
        self.episodes += traversals if are_episodes else 0
        self.traverser_seconds += sum(report.seconds for report in reports)
        # `math.fsum` adds exactly, so the total does not depend on the order of the reports.
        return np.apply_along_axis(math.fsum, 0, [report.total for report in reports]).tolist()

    def fit(self, *fits: Fit) -> None:
        self._catch_up()
        if self._overlaps:
            self._shards.call_all(Shard.hold, *(fit.memory or fit.name for fit in fits))
            self._stale = self.weight_store.versioned_refs(fit.name for fit in fits)
            self._learning = in_background(partial(self._fit_and_release, fits, self.iteration))
        else:
            with self._timed("fit"):
                self.weight_store.fit(fits, self.iteration)

    def clear(self, *memories: str) -> None:
        self._shards.call_all(Shard.clear, *memories)

    def blend(self, network: str, source: str, share: float) -> None:
        if self._stale:
            self._stale = self.weight_store.versioned_refs([network]) | self._stale
        self.after_learning(partial(self.weight_store.blend, network, source, share))

    def weights(self, network: str) -> Array:
        self._catch_up()
        return self.played_weights(network)

    def played_weights(self, network: str) -> Array:
        return self._played([network])[network].weights.open()

    def wait_for_learners(self) -> None:
        """Waits for any running fit, without changing which weights the algorithm is given."""
        if self._learning is not None:
            with self._timed("fit"):
                self._learning.result()
            self._learning = None

    def after_learning(self, work: Callable[[], Result]) -> Callable[[], Result]:
        """Runs `work` at once if no fit is running, and otherwise between that fit and the next.

        Returns a function that waits for the result of `work`.
        """
        if self._learning is None:
            result = work()
            return lambda: result
        later = self._learning = in_background(partial(_after, self._learning, work))
        return later.result

    @contextlib.contextmanager
    def aside(self) -> Iterator[None]:
        """Sets up for work that is not part of an iteration, such as making a policy.

        Inside the block the newest weights are used, fits do not run in the background, and the
        time is left out of `phase_seconds`.
        """
        self.wait_for_learners()
        before = self._overlaps, self._stale, dict(self.phase_seconds)
        self._overlaps, self._stale = False, {}
        try:
            yield
        finally:
            self._overlaps, self._stale, self.phase_seconds = before

    def snapshot(self) -> Callable[[], dict[str, Any]]:
        """Returns a function that fetches the state for a checkpoint, apart from the memories.

        The networks in that state are as they will be when any running fit has ended.
        """
        counters = {"iteration": self.iteration, "episodes": self.episodes, "nodes": self.nodes}
        await_networks, stale = self.after_learning(self.weight_store.snapshot), dict(self._stale)
        return lambda: {
            **counters,
            "networks": opened_networks(await_networks()),
            "stale": {name: versioned.weights.open() for name, versioned in stale.items()},
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self.iteration = state["iteration"]
        self.episodes = state["episodes"]
        self.nodes = state["nodes"]
        self.weight_store.restore(state["networks"])
        stale = state.get("stale", {})
        self._stale = {
            name: self.weight_store.new_version(LocalRef(x)) for name, x in stale.items()
        }

    def close(self) -> None:
        """Waits for any fit that is still running, and ignores its result or its error."""
        wait([self._learning] if self._learning else [])

    def _played(self, networks: Iterable[str]) -> Broadcast:
        newest = self.weight_store.versioned_refs(networks)
        return {name: self._stale.get(name, versioned) for name, versioned in newest.items()}

    def _catch_up(self) -> None:
        self.wait_for_learners()
        self._stale = {}

    def _fit_and_release(self, fits: Sequence[Fit], iteration: int) -> None:
        self.weight_store.fit(fits, iteration)
        self._shards.call_all(Shard.release)

    @contextlib.contextmanager
    def _timed(self, phase: str) -> Iterator[None]:
        stopwatch = Stopwatch()
        yield
        self.phase_seconds[phase] += stopwatch.seconds()


def _after(earlier: Future[Any], work: Callable[[], Result]) -> Result:
    earlier.result()
    return work()
