"""Carries out what an algorithm asks for, on whichever runner it is given.

It holds the networks between fits, so a learner has nothing to lose and any learner can take any
fit. It also cuts sampling into chunks, in a way that no runner can influence.
"""

import contextlib
import math
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from distcfr.algorithms.protocol import Collector, Fit
from distcfr.base.arrays import Array
from distcfr.base.errors import InputError, TrainingError
from distcfr.base.seeding import stream
from distcfr.networks.fitting import NetworkState
from distcfr.runtime.batching import FitJob
from distcfr.runtime.blueprint import Blueprint
from distcfr.runtime.predictor import Broadcast, Weights
from distcfr.runtime.runner import Runner
from distcfr.runtime.shard import Shard, Ticket, call_all
from distcfr.runtime.traverser import Chunk
from distcfr.sampling.settings import chunk_sizes


class Coordinator:
    def __init__(self, blueprint: Blueprint, runner: Runner, chunk_size: int) -> None:
        self.iteration = 0
        self.episodes = 0
        self.nodes = 0
        self.losses: dict[str, float] = {}
        self.phase_seconds: dict[str, float] = {"sample": 0.0, "fit": 0.0}
        self._blueprint = blueprint
        self._runner = runner
        self._chunk_size = chunk_size
        self._networks = {name: self._new_network(name) for name in blueprint.layout.networks}
        self._versions: Counter[str] = Counter()
        self._positions: Counter[int] = Counter()
        self._rows_fitted: Counter[str] = Counter()
        self._chunks_by_player: Counter[int] = Counter()
        """In this iteration."""

    def broadcast(self, *networks: str) -> None:
        self._runner.broadcast(self._current(networks))

    def begin_iteration(self) -> None:
        self.iteration += 1
        self._chunks_by_player.clear()

    def sample(
        self, collector: Collector, player: int, traversals: int, chunk: int | None = None
    ) -> float:
        sizes, chunks = chunk_sizes(traversals, chunk or self._chunk_size), []
        first_number = self._chunks_by_player[player]
        self._chunks_by_player[player] += len(sizes)
        for number, size in enumerate(sizes, first_number):
            # The rotation keeps the shards level when there are fewer chunks than shards.
            shard = (self.iteration * len(sizes) + number) % len(self._runner.shards)
            ticket = Ticket(shard, self._positions[shard])
            self._positions[shard] += 1
            chunks.append(Chunk(collector, size, (self.iteration, player, number), ticket))
        with self._timed("sample"):
            reports = self._runner.sample(chunks)
        self.nodes += sum(report.nodes for report in reports)
        self.episodes += traversals
        return math.fsum(report.total for report in reports)

    def fit(self, *fits: Fit) -> None:
        jobs = [self._job(fit) for fit in fits]
        with self._timed("fit"):
            results = self._runner.fit(jobs)
        for fit, (state, loss, rows) in zip(fits, results, strict=True):
            if not (math.isfinite(loss) and np.isfinite(state.weights).all()):
                raise TrainingError(
                    f"The loss of the network {fit.name} became NaN or infinite in iteration "
                    f"{self.iteration}. Earlier checkpoints are kept. Try a lower learning rate."
                )
            self._networks[fit.name] = state
            self._versions[fit.name] += 1
            self.losses[f"loss/{fit.name}"] = loss
            self._rows_fitted[fit.memory or fit.name] = rows

    def clear(self, *memories: str) -> None:
        call_all(self._runner.shards, Shard.clear, *memories)

    def blend(self, network: str, source: str, share: float) -> None:
        weights = self.weights(network)
        blended = weights + np.float32(share) * (self.weights(source) - weights)
        self._networks[network] = self._networks[network]._replace(weights=blended)
        self._versions[network] += 1

    def weights(self, network: str) -> Array:
        return self._networks[network].weights

    def memory_fill(self) -> dict[str, float]:
        """The share of each memory in use; for one that was just cleared, as it was before."""
        censuses = call_all(self._runner.shards, Shard.censuses)
        fill = {}
        for name in self._blueprint.memories:
            # Every shard of a merged memory has room for every information set.
            held = (max if self._blueprint.is_merged(name) else sum)(c[name].held for c in censuses)
            fill[name] = max(held, self._rows_fitted[name]) / self._blueprint.capacity(name)
        return fill

    def state(self) -> dict[str, Any]:
        """All but the memories."""
        return {
            "iteration": self.iteration,
            "episodes": self.episodes,
            "nodes": self.nodes,
            "networks": {name: state._asdict() for name, state in self._networks.items()},
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self.iteration = state["iteration"]
        self.episodes = state["episodes"]
        self.nodes = state["nodes"]
        self._networks = {name: NetworkState(**saved) for name, saved in state["networks"].items()}
        for name, network in self._networks.items():
            if len(network.weights) != (
                expected := self._blueprint.architecture_of(name).num_weights
            ):
                raise InputError(
                    f"The checkpoint's network {name} has {len(network.weights):,} weights, and "
                    f"would now have {expected:,}. Its code has changed since the run began."
                )

    def export_shard(self, shard: int) -> Iterator[dict[str, Any]]:
        """A shard's memories, one small piece at a time."""
        shards = self._runner.shards
        for piece in shards.call(Shard.pieces, {shard: ()})[0]:
            yield shards.call(Shard.export, {shard: piece})[0]

    def restore_shard(self, shard: int, pieces: Iterable[dict[str, Any]]) -> None:
        for piece in pieces:
            self._runner.shards.call(Shard.restore, {shard: (piece,)})

    def _job(self, fit: Fit) -> FitJob:
        kept = self._networks[fit.name]
        start = kept if fit.warm_start else self._new_network(fit.name)
        if fit.new_optimizer:
            start = start._replace(optimizer={})
        if fit.shrink != 1:
            start = start._replace(weights=start.weights.copy())
            self._blueprint.architecture_of(fit.name).layers(start.weights)[-1] *= fit.shrink
        others = self._current(fit.label.networks if fit.label else ())
        needs_previous = fit.retarget or (fit.label and not fit.warm_start)
        return FitJob(fit, start, kept.weights if needs_previous else None, self.iteration, others)

    def _current(self, networks: Iterable[str]) -> Broadcast:
        return {name: Weights(self._versions[name], self.weights(name)) for name in networks}

    def _new_network(self, name: str) -> NetworkState:
        rng = stream(self._blueprint.seed, "initialise", name, self.iteration)
        return NetworkState(
            self._blueprint.architecture_of(name).initial_weights(rng), optimizer={}
        )

    @contextlib.contextmanager
    def _timed(self, phase: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.phase_seconds[phase] += time.perf_counter() - start
