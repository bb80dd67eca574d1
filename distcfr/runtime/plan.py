"""Sizes a run to the machines that it has, and refuses one that cannot fit on them."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from distcfr.base import machine
from distcfr.base.errors import InputError
from distcfr.networks.devices import find_gpus
from distcfr.runtime.blueprint import Blueprint
from distcfr.runtime.settings import RuntimeSettings

log = logging.getLogger(__name__)

_PROCESS_BYTES = 350 * 2**20
"""A Python process that has imported PyTorch and Numba."""
_CORES_PER_SHARD = 16
_PRODUCTS_PER_THREAD = 4e6
"""Multiplications in a forward pass below which one more thread costs more than it gains."""


class Node(NamedTuple):
    name: str
    cores: float
    gpus: float
    memory_bytes: float


def this_machine() -> Node:
    return Node("local", machine.cores(), find_gpus().usable, machine.memory_bytes())


def default_counts(nodes: Sequence[Node]) -> tuple[int, int, int]:
    """The numbers of traversers, shards and learners."""
    cores, gpus = int(sum(node.cores for node in nodes)), int(sum(node.gpus for node in nodes))
    working_nodes = sum(node.cores > 0 for node in nodes)
    return cores, max(working_nodes, cores // _CORES_PER_SHARD), max(1, gpus)


@dataclass(frozen=True)
class Plan:
    runner: Literal["inline", "ray"]
    nodes: tuple[Node, ...]
    traversers: int
    elastic: bool
    """Whether the traversers follow the cluster's cores as nodes come and go."""
    shards: int
    learners: int
    learner_threads: int
    gpus_per_learner: float
    device: Literal["auto", "cpu", "cuda"]
    memory_bytes: int
    """An estimate for all roles together, with full memories."""

    def __str__(self) -> str:
        where = "in this process" if self.runner == "inline" else "on Ray"
        if len(self.nodes) > 1:
            where += f" over {len(self.nodes)} nodes"
        hardware = (
            _count(self.gpus_per_learner, "GPU")
            if self.gpus_per_learner
            else _count(self.learner_threads, "CPU thread")
        )
        return (
            f"Runner {self.runner}: {_count(self.traversers, 'traverser')}, "
            f"{_count(self.shards, 'shard')} and {_count(self.learners, 'learner')} "
            f"({hardware} each) {where}, in about {gigabytes(self.memory_bytes)}."
        )


def make_plan(
    settings: RuntimeSettings,
    blueprint: Blueprint,
    nodes: Sequence[Node],
    runner: Literal["inline", "ray"],
    on_cluster: bool,
    batch_rows: int,
    fits_at_once: int = 1,
) -> Plan:
    cores, shards, learners = default_counts(nodes)
    if cores == 0:
        raise InputError("The Ray cluster has no CPUs to run traversers on. Add a worker node.")
    gpus = 0 if settings.device == "cpu" else int(sum(node.gpus for node in nodes))
    if gpus == 0 and settings.device != "cpu":
        _explain_missing_gpus(on_cluster, is_required=settings.device == "cuda")

    one_thread = runner == "inline" and blueprint.game.holds_gil
    traversers = settings.traversers or (1 if one_thread else cores)
    if not gpus:  # Cores gain more from a fit each than from sharing the products of one.
        learners = min(cores, fits_at_once) if runner == "inline" else 1
    learners = settings.learners or learners
    shards = settings.shards or shards
    shape = blueprint.architecture
    useful_threads = batch_rows * shape.num_weights / _PRODUCTS_PER_THREAD
    hosts = cpu_learner_nodes(nodes, learners)
    threads = min(
        useful_threads / learners, *(node.cores / hosts.count(node) for node in set(hosts))
    )

    processes = 1 if runner == "inline" else 1 + traversers + shards + learners
    # Weights with their optimizers' state, and a batch's activations with their gradients.
    learning = 40 * shape.num_weights * (len(blueprint.layout.networks) + learners)
    learning += 8 * batch_rows * sum(rows + columns for rows, columns in shape.shapes)
    plan = Plan(
        runner=runner,
        nodes=tuple(nodes),
        traversers=traversers,
        elastic=on_cluster and settings.traversers is None,
        shards=shards,
        learners=learners,
        learner_threads=settings.learner_threads or max(1, int(threads)),
        # A whole number of learners to a GPU, because Ray never splits a share over two.
        gpus_per_learner=1 / math.ceil(learners / gpus) if gpus else 0,
        device=settings.device,
        memory_bytes=processes * _PROCESS_BYTES + learning + shards * blueprint.shard_bytes(shards),
    )
    _check_memory(plan, blueprint.shard_bytes(shards))
    return plan


def shard_nodes(nodes: Sequence[Node], shards: int) -> list[Node]:
    """Spreads the shards in turn over the nodes that have cores, the largest first."""
    working = [node for node in nodes if node.cores > 0] or nodes
    hosts = sorted(working, key=lambda node: -node.memory_bytes)
    return [hosts[shard % len(hosts)] for shard in range(shards)]


def cpu_learner_nodes(nodes: Sequence[Node], learners: int) -> list[Node]:
    """Gives each learner in turn the node on which it would have the most cores to itself."""
    guests, hosts = dict.fromkeys(nodes, 0), []
    for _ in range(learners):
        hosts.append(host := max(guests, key=lambda node: node.cores / (guests[node] + 1)))
        guests[host] += 1
    return hosts


def _explain_missing_gpus(on_cluster: bool, is_required: bool) -> None:
    if on_cluster:
        problem, is_unexpected = "the Ray cluster has no GPU", False
    else:
        gpus = find_gpus()
        problem, is_unexpected = f"PyTorch finds no GPU: {gpus.obstacle}", gpus.present > 0
    if is_required:
        raise InputError(f"device=cuda was asked for, but {problem}. Use device=auto.")
    if is_unexpected:
        log.warning("The run trains on the CPU, because %s.", problem)


def _check_memory(plan: Plan, shard_bytes: int) -> None:
    available = sum(node.memory_bytes for node in plan.nodes)
    demands = [("The run", plan.memory_bytes, available)]
    hosts = shard_nodes(plan.nodes, plan.shards)
    demands += [("One node", hosts.count(n) * shard_bytes, n.memory_bytes) for n in set(hosts)]
    for who, needed, limit in demands:
        if needed > limit:
            raise InputError(
                f"{who} would need about {gigabytes(needed)} of memory, and has "
                f"{gigabytes(limit)}. Lower memory.capacity, the networks' size or the number of "
                "workers, or add nodes."
            )


def _count(number: float, noun: str) -> str:
    return f"{round(number, 2):g} {noun}" + "s" * (number > 1)


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB"
