"""Sizes a run to the machines that it has, and refuses one that cannot fit on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from distcfr.base.devices import simulated_gpus
from distcfr.base.errors import InputError
from distcfr.networks.devices import find_gpus
from distcfr.runtime.device_choice import Choice, explain_missing_gpu
from distcfr.runtime.nodes import (
    Node,
    count_cores,
    count_gpus,
    cpu_learner_nodes,
    shard_nodes,
    share_for_each,
)
from distcfr.runtime.run_spec import RunSpec
from distcfr.runtime.settings import RuntimeSettings

_PROCESS_BYTES = 350 * 2**20
"""A Python process that has imported PyTorch and Numba."""
_COPIES_OF_A_ROW = 4
"""In float32, of its features and its actions, while it is sampled or fitted."""
_CORES_PER_SHARD = 16
_CORES_FOR_BACKGROUND_POLICIES = 8
"""With fewer, a policy that is made beside the iterations only takes their cores."""
_PRODUCTS_PER_THREAD = 4e6
"""Multiplications in a forward pass below which one more thread costs more than it gains."""
_PRODUCTS_FOR_A_GPU = 5e7
"""With fewer, launching a step's kernels on a GPU takes longer than a core's arithmetic."""


class Workload(NamedTuple):
    """What a plan has to know about an algorithm's work."""

    batch_rows: int
    """Of a typical gradient step."""
    fits_at_once: int = 1
    passing_rows: tuple[float, float] = (0, 0)
    """The decisions that a traverser holds for a chunk, and those that a fit reads at once."""
    can_sample_on_gpus: bool = False


class Cluster(NamedTuple):
    """The nodes that a run has, if only this machine."""

    nodes: Sequence[Node]
    is_joined: bool = False
    """Whether it is somebody's Ray cluster, whose nodes may come and go."""
    is_growing: bool = False
    """Whether an autoscaler has been asked for more than it has given yet."""


def default_counts(nodes: Sequence[Node]) -> tuple[int, int, int]:
    """The numbers of traversers, shards and learners."""
    cores, gpus = count_cores(nodes), count_gpus(nodes)
    working_nodes = sum(node.cores > 0 for node in nodes)
    return cores, max(working_nodes, cores // _CORES_PER_SHARD), max(1, gpus)


@dataclass(frozen=True)
class Plan:
    runner: Literal["inline", "ray"]
    nodes: tuple[Node, ...]
    is_on_a_cluster: bool
    traversers: int
    elastic: bool
    """Whether the traversers follow the cluster's cores as nodes come and go."""
    cores_per_traverser: float
    shards: int
    learners: int
    learner_threads: int
    gpus_per_learner: float
    samples_on_gpus: bool
    """Whether the learners are `GpuWorker`s, which need no traversers and hold the shards."""
    staleness: int
    background_checkpoints: bool
    background_policies: bool
    memory_bytes: int
    """An estimate for all roles together, with full memories."""
    nccl: bool = False
    """Whether learners exchange gradients with NCCL instead of through Ray."""

    @property
    def device(self) -> Literal["cpu", "cuda"]:
        return "cuda" if self.gpus_per_learner else "cpu"

    def __str__(self) -> str:
        where = "in this process" if self.runner == "inline" else "on Ray"
        if len(self.nodes) > 1:
            where += f" over {len(self.nodes)} nodes"
        hardware = (
            _count(self.gpus_per_learner, "GPU")
            if self.gpus_per_learner
            else _count(self.learner_threads, "CPU thread")
        )
        roles = f"{_count(self.traversers, 'traverser')}, {_count(self.shards, 'shard')} and "
        roles += f"{_count(self.learners, 'learner')} ({hardware} each)"
        if self.samples_on_gpus:
            roles = f"{_count(self.learners, 'worker')} ({hardware} each) to sample and learn"
        device = "simulated GPUs" if self.gpus_per_learner and simulated_gpus() else self.device
        size = gigabytes(self.memory_bytes)
        return f"Runner {self.runner}, device {device}: {roles} {where}, in about {size}."


def make_plan(
    settings: RuntimeSettings,
    run_spec: RunSpec,
    cluster: Cluster,
    runner: Literal["inline", "ray"],
    workload: Workload,
) -> Plan:
    nodes, (batch_rows, fits_at_once, (chunk_rows, fitted_rows), _) = cluster.nodes, workload
    cores, shards, learners = default_counts(nodes)
    if cores == 0:
        raise InputError("The Ray cluster has no CPUs to run traversers on. Add a worker node.")
    gpus = _gpus_to_use(settings.device, cluster, batch_rows * run_spec.architecture.num_weights)
    samples_on_gpus = bool(gpus) and workload.can_sample_on_gpus and not settings.staleness

    one_thread = runner == "inline" and run_spec.game.holds_gil
    traversers = settings.traversers or (1 if one_thread else cores)
    if not gpus:  # Cores gain more from a fit each than from sharing the products of one.
        learners = min(cores, fits_at_once) if runner == "inline" else 1
    learners = settings.learners or learners
    shards = settings.shards or (learners if samples_on_gpus else shards)
    shape = run_spec.architecture
    useful_threads = batch_rows * shape.num_weights / _PRODUCTS_PER_THREAD
    hosts = cpu_learner_nodes(nodes, learners)
    threads = min(
        useful_threads / learners, *(node.cores / hosts.count(node) for node in set(hosts))
    )

    wants_background = settings.background is not False and runner == "ray" and not samples_on_gpus
    has_room = bool(settings.background) or cores >= _CORES_FOR_BACKGROUND_POLICIES
    present = min(traversers, cores) if cluster.is_growing else traversers
    processes = (
        1 if runner == "inline" else 1 + learners + (present + shards) * (not samples_on_gpus)
    )
    # Weights with their optimizers' state, and a batch's activations with their gradients.
    weights = [run_spec.architecture_of(name).num_weights for name in run_spec.layout.networks]
    learning = 40 * (sum(weights) + learners * max(weights, default=0))
    learning += 8 * batch_rows * sum(rows + columns for rows, columns in shape.shapes)
    row_bytes = _COPIES_OF_A_ROW * 4 * (shape.inputs + shape.outputs)
    passing = round(row_bytes * (present * chunk_rows + learners * fitted_rows))
    plan = Plan(
        runner=runner,
        nodes=tuple(nodes),
        is_on_a_cluster=cluster.is_joined,
        traversers=traversers,
        elastic=cluster.is_joined and settings.traversers is None,
        cores_per_traverser=share_for_each(present, cores),
        shards=shards,
        learners=learners,
        learner_threads=settings.learner_threads or max(1, int(threads)),
        gpus_per_learner=share_for_each(learners, gpus),
        samples_on_gpus=samples_on_gpus,
        staleness=settings.staleness or 0,
        background_checkpoints=wants_background or bool(settings.background),
        background_policies=wants_background and has_room,
        memory_bytes=processes * _PROCESS_BYTES
        + learning
        + passing
        + shards * run_spec.shard_bytes(shards),
        nccl=settings.nccl,
    )
    if plan.nccl and not (runner == "ray" and learners > 1 and plan.gpus_per_learner == 1):
        raise InputError(
            "nccl=true needs the Ray runner and at least two learners with a GPU each. This run "
            f"has the {runner} runner, {_count(learners, 'learner')} and {gpus} GPU(s)."
        )
    _check_memory("The run", plan.memory_bytes, sum(node.memory_bytes for node in nodes))
    shard_bytes = run_spec.shard_bytes(shards)
    check_shard_memory(shard_nodes(nodes, shards, shard_bytes), shard_bytes)
    return plan


def _gpus_to_use(choice: Choice, cluster: Cluster, products: float) -> int:
    """`products` are the multiplications in the forward pass of a gradient step."""
    if choice == "cpu" or (choice == "auto" and products < _PRODUCTS_FOR_A_GPU):
        return 0
    if not (gpus := count_gpus(cluster.nodes)):
        if cluster.is_joined:
            explain_missing_gpu("the Ray cluster has no GPU", choice, is_unexpected=False)
        else:
            found = find_gpus()
            explain_missing_gpu(
                f"PyTorch finds no GPU: {found.obstacle}", choice, found.present > 0
            )
    return gpus


def check_shard_memory(hosts: Sequence[Node], shard_bytes: int) -> None:
    for node in set(hosts):
        _check_memory("One node", hosts.count(node) * shard_bytes, node.memory_bytes)


def _check_memory(who: str, needed: float, limit: float) -> None:
    if needed > limit:
        raise InputError(
            f"{who} would need about {gigabytes(needed)} of memory, and has {gigabytes(limit)}. "
            "Lower memory.capacity, sampler.chunk, the networks' size or the number of workers, or "
            "add nodes."
        )


def _count(number: float, noun: str) -> str:
    return f"{round(number, 2):g} {noun}" + "s" * (number > 1)


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB"
