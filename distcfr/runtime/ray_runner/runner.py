"""The runner that makes each role a Ray actor."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distcfr.games.rules import Rules
from distcfr.runtime.batching import FitJob
from distcfr.runtime.blueprint import Blueprint
from distcfr.runtime.learner import FitResult, Learner
from distcfr.runtime.plan import Plan, cpu_learner_nodes, shard_nodes
from distcfr.runtime.predictor import Broadcast
from distcfr.runtime.ray_runner.actors import Actor, Reference, RemoteShards, failures_of, spawn
from distcfr.runtime.ray_runner.connection import cluster_nodes
from distcfr.runtime.ray_runner.learner_group import LearnerGroup
from distcfr.runtime.ray_runner.shipping import shipping_code
from distcfr.runtime.ray_runner.traverser_pool import TraverserPool
from distcfr.runtime.shard import Shard
from distcfr.runtime.traverser import Chunk, Report, Traverser

_SHORTEST_START_TIMEOUT = 120.0
"""A new process imports PyTorch and may have to compile Numba's kernels."""
_STRAGGLER_SECONDS = 20.0


class RayRunner:
    shards: RemoteShards

    def __init__(self, blueprint: Blueprint, plan: Plan, rules: Rules, timeout: float) -> None:
        self._plan = plan
        self._timeout = timeout
        self._start_timeout = max(timeout, _SHORTEST_START_TIMEOUT)
        self._rules = rules
        self._memory_specs = blueprint.memory_specs()
        with shipping_code(rules):
            self._blueprint = ray.put(blueprint)
        self._weights: Reference = None
        self._running = contextlib.ExitStack()

    def start(self) -> None:
        self.close()
        self._running.enter_context(shipping_code(self._rules))
        plan = self._plan
        # Phases alternate, so shards and learners reserve no core: they use the traversers'.
        shards = self._spawn_shards()
        # Shorter than a traverser's own limit, so that a hung shard is blamed on the shard.
        self.shards = RemoteShards(shards, self._timeout / 2)
        self._learners = LearnerGroup(self._spawn_learners(), plan, self._timeout)
        self._running.callback(self._learners.close)
        self._traversers = TraverserPool(
            self._spawn_traverser, self._wanted_traversers, self._timeout, self._start_timeout
        )
        self._running.callback(self._traversers.close)
        with failures_of("A shard"):
            ray.get([shard.ready.remote() for shard in shards], timeout=self._start_timeout)
        self._learners.form_team(self._start_timeout)
        self._traversers.wait_for_start(_STRAGGLER_SECONDS)

    def broadcast(self, weights: Broadcast) -> None:
        self._weights = ray.put(weights)

    def sample(self, chunks: Sequence[Chunk]) -> list[Report]:
        return self._traversers.run(Traverser.sample, chunks, self._weights)

    def parallel_map(
        self, work: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]
    ) -> list[Any]:
        return self._traversers.parallel_map(work, shared, items)

    def fit(self, jobs: Sequence[FitJob]) -> list[FitResult]:
        return self._learners.fit(jobs)

    def close(self) -> None:
        self._running.close()

    def _spawn_shards(self) -> list[Actor]:
        count, shards = self._plan.shards, []
        for index, node in enumerate(shard_nodes(cluster_nodes(), count)):
            there = NodeAffinitySchedulingStrategy(node.name, soft=False)
            options = {"num_cpus": 0, "scheduling_strategy": there}
            shards.append(spawn(Shard, options, self._memory_specs, index, count))
            self._running.callback(ray.kill, shards[-1])
        return shards

    def _spawn_learners(self) -> list[Actor]:
        plan, learners = self._plan, []
        for rank, node in enumerate(cpu_learner_nodes(cluster_nodes(), plan.learners)):
            # Ray would put an actor that asks for nothing on any node, even under SPREAD.
            there = NodeAffinitySchedulingStrategy(node.name, soft=False)
            options = {
                "num_cpus": 0,
                "num_gpus": plan.gpus_per_learner,
                "scheduling_strategy": "SPREAD" if plan.gpus_per_learner else there,
            }
            learners.append(spawn(Learner, options, self._blueprint, self.shards, plan, rank))
        return learners

    def _spawn_traverser(self) -> Actor:
        cores = sum(node.cores for node in self._plan.nodes)
        # More traversers than cores share them, a whole number to each.
        share = 1 / -(-self._plan.traversers // cores)
        return spawn(Traverser, {"num_cpus": share}, self._blueprint, self.shards)

    def _wanted_traversers(self) -> int:
        if not self._plan.elastic:
            return self._plan.traversers
        return max(1, int(sum(node.cores for node in cluster_nodes())))
