"""The runner that makes each role a Ray actor."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distcfr.base.errors import InputError, TrainingError
from distcfr.games.rules import Rules
from distcfr.runtime.gpu_worker import GpuWorker
from distcfr.runtime.learner import Learner
from distcfr.runtime.nodes import (
    Node,
    count_cores,
    count_gpus,
    cpu_learner_nodes,
    shard_nodes,
)
from distcfr.runtime.plan import Plan, check_shard_memory
from distcfr.runtime.ray_runner.actors import (
    Actor,
    Published,
    RemoteShards,
    ShardHost,
    Timeouts,
    failures_of,
    shipping_code,
    spawn,
)
from distcfr.runtime.ray_runner.cluster import wait_for_nodes, wait_until_losses_are_known
from distcfr.runtime.ray_runner.connection import MARKET_LABEL, cluster_nodes
from distcfr.runtime.ray_runner.evaluators import Evaluator
from distcfr.runtime.ray_runner.learner_group import LearnerGroup, LearnerHost
from distcfr.runtime.ray_runner.traverser_pool import TraverserPool
from distcfr.runtime.run_spec import RunSpec
from distcfr.runtime.runner import CORES_PER_SIDE_EVALUATOR, Learners, Runner, SideWorkers
from distcfr.runtime.shard import FrozenShards, Shard, Shards
from distcfr.runtime.traverser import Chunk, Report, SamplingJob, Traverser

_STRAGGLER_SECONDS = 20.0


class RayRunner(Runner):
    def __init__(self, run_spec: RunSpec, plan: Plan, rules: Rules, timeouts: Timeouts) -> None:
        super().__init__(plan)
        self._timeouts = timeouts
        # This is shorter than a traverser's own timeout, so that a traverser is not blamed for an
        # input that it waits for.
        self._input_timeout = timeouts.answer / 2
        self._rules = rules
        self._memory_specs = run_spec.memory_specs()
        with shipping_code(rules):
            self._run_spec = ray.put(run_spec)
        self._has_started = False

    @property
    def num_traversers(self) -> int:
        return self._traversers.size

    def start(self) -> None:
        self.close()
        nodes = self._sufficient_nodes()
        self._running.enter_context(shipping_code(self._rules))
        # Shards and learners reserve no cores, because they share those of the traversers.
        self._hosts = self._hosts_among(nodes)
        shards = self._spawn_shards(self._hosts)
        self.shards = RemoteShards(shards, self._input_timeout)
        self.learners = learners = self._spawn_learners(self._plan, self.shards, nodes)
        self._traversers = self._open_pool(self._spawn_traverser, self._wanted_traversers)
        self._traversers.start()
        if self._plan.background_policies:
            self.side_workers = self._start_side_workers(nodes)
        with failures_of("A shard"):
            ray.get([shard.ready.remote() for shard in shards], timeout=self._timeouts.start)
        learners.form_team(self._timeouts.start)
        self._traversers.wait_for_start(_STRAGGLER_SECONDS)

    @contextlib.contextmanager
    def gpu_workers(self) -> Iterator[tuple[Learners, Shards]]:
        """Starts a `GpuWorker` for each learner of the plan, in place of all three roles."""
        with self._running:
            nodes = self._sufficient_nodes()
            self._running.enter_context(shipping_code(self._rules))
            workers = self._spawn_learners(self._plan, None, nodes)
            workers.form_team(self._timeouts.start)
            hosts = [workers.actors[n % len(workers)] for n in range(self._plan.shards)]
            yield workers, RemoteShards(hosts, self._timeouts.answer)

    def sample(self, job: SamplingJob, chunks: Sequence[Chunk]) -> list[Report]:
        return list(self._traversers.sample(Traverser.sample, chunks, ray.put(job)))

    def parallel_map(
        self, work: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]
    ) -> list[Any]:
        return self._traversers.parallel_map(work, shared, items)

    def has_better_place(self) -> bool:
        return _merit(self._hosts_among(cluster_nodes())) > _merit(self._hosts)

    def _sufficient_nodes(self) -> list[Node]:
        """Waits until the cluster has a CPU, memory for the shards and GPUs for the learners.

        Learners that used GPUs do not fall back to CPUs when a node is lost, because another kind
        of device would round differently.
        """
        if self._has_started and self._plan.is_on_a_cluster:
            wait_until_losses_are_known()
        self._has_started = True
        plan, seconds = self._plan, self._timeouts.cluster
        gpus = math.ceil(round(plan.learners * plan.gpus_per_learner, 6))
        if not wait_for_nodes(1, gpus, lambda: not self._obstacle(gpus), seconds):
            raise TrainingError(
                f"{self._obstacle(gpus)} The run waited {seconds:g} s for more nodes "
                "(cluster_timeout), and can be resumed."
            )
        return cluster_nodes()

    def _obstacle(self, gpus: int) -> str | None:
        nodes = cluster_nodes()
        if not count_cores(nodes):
            return "The cluster has no CPU."
        if count_gpus(nodes) < gpus:
            return f"The learners need {gpus} GPU(s), and the cluster has {count_gpus(nodes)}."
        try:
            if self._plan.is_on_a_cluster:  # A private Ray offers less than its machine has.
                check_shard_memory(self._hosts_among(nodes), self._plan.memory.shard)
        except InputError as error:
            return str(error)
        return None

    def _hosts_among(self, nodes: Sequence[Node]) -> list[Node]:
        return shard_nodes(nodes, self._plan.shards, self._plan.memory.shard)

    def _spawn_shards(self, hosts: Sequence[Node]) -> list[Actor]:
        shards = []
        for index, node in enumerate(hosts):
            arguments = self._memory_specs, index, len(hosts)
            shards.append(spawn(Shard, _on(node), *arguments, host=ShardHost))
            self._running.callback(ray.kill, shards[-1])
        return shards

    def _spawn_learners(
        self, plan: Plan, shards: Shards | None, nodes: Sequence[Node]
    ) -> LearnerGroup:
        # Ray would put an actor that asks for nothing on any node, even under SPREAD.
        places = [_on(node) for node in cpu_learner_nodes(nodes, plan.learners)]
        if share := plan.gpus_per_learner:
            place = {"num_cpus": 0, "num_gpus": share, "scheduling_strategy": "SPREAD"}
            if count_gpus([node for node in nodes if not node.is_spot]) >= share * plan.learners:
                place["label_selector"] = {MARKET_LABEL: "!spot"}
            places = [place] * plan.learners
        publish = partial(Published, timeout=self._input_timeout)
        role, sources = (GpuWorker, ()) if shards is None else (Learner, (shards,))
        actors = [
            spawn(role, place, self._run_spec, *sources, plan, rank, publish, host=LearnerHost)
            for rank, place in enumerate(places)
        ]
        group = LearnerGroup(actors, plan, self._timeouts.answer)
        self._running.callback(group.close)
        return group

    def _spawn_traverser(self) -> Actor:
        options = {"num_cpus": self._plan.cores_per_traverser}
        return spawn(Traverser, options, self._run_spec, self.shards)

    def _wanted_traversers(self, running: int) -> int:
        if not self._plan.elastic:
            return self._plan.traversers
        return max(1, running + int(ray.available_resources().get("CPU", 0)))

    def _start_side_workers(self, nodes: Sequence[Node]) -> SideWorkers:
        """Starts the workers that make and evaluate policies in the background.

        They reserve no resources, so they never cause an autoscaler to add nodes.
        """
        frozen = FrozenShards(self.shards, "policy")
        alone = dataclasses.replace(self._plan, learners=1, gpus_per_learner=0)
        learner = self._spawn_learners(alone, frozen, nodes)
        learner.form_team(self._timeouts.start)
        count = max(1, count_cores(nodes) // CORES_PER_SIDE_EVALUATOR)
        evaluators = self._open_pool(partial(spawn, Evaluator, {"num_cpus": 0}), lambda _: count)
        return SideWorkers(frozen, learner, evaluators.parallel_map)

    def _open_pool(self, make: Callable[[], Actor], wanted: Callable[[int], int]) -> TraverserPool:
        pool = TraverserPool(make, wanted, self._timeouts)
        self._running.callback(pool.close)
        return pool


def _on(node: Node) -> dict[str, Any]:
    there = NodeAffinitySchedulingStrategy(node.name, soft=False)
    return {"num_cpus": 0, "scheduling_strategy": there}


def _merit(hosts: Sequence[Node]) -> tuple[bool, int]:
    """Scores the shards' nodes: having no spot node counts first, and then having more nodes."""
    return not any(node.is_spot for node in hosts), len(set(hosts))
