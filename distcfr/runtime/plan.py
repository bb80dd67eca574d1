"""Sizes a run to the machines that it has, and refuses one that cannot fit on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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

_CORES_PER_SHARD = 16
_CORES_FOR_BACKGROUND_POLICIES = 8
"""With fewer cores, making a policy in the background only slows the iterations down."""
_PRODUCTS_PER_THREAD = 4e6
"""The multiplications in a forward pass that each thread needs to gain more than it costs."""
_PRODUCTS_FOR_A_GPU = 5e7
"""The multiplications in a forward pass below which `auto` does not use a GPU.

With fewer, a core finishes a gradient step before a GPU has launched its kernels.
"""


class Workload(NamedTuple):
    """The facts about an algorithm's work that are needed to plan a run."""

    batch_rows: int
    """The number of rows in a typical gradient step."""
    chunks: int = 1
    """The number of chunks that are sampled between two fits, such as in one player's update."""
    fits_at_once: int = 1
    can_sample_on_gpus: bool = False


class PeakMemory(NamedTuple):
    """The estimated peak of a run's memory, in bytes."""

    total: float = 0
    """The host memory of all roles together."""
    shard: float = 0
    """The size of the samples that one shard stores."""
    is_upper_bound: bool = False
    """Whether the estimate counts samples that the run may never store."""


class Cluster(NamedTuple):
    """The nodes that a run has, which may be this machine alone."""

    nodes: Sequence[Node]
    is_joined: bool = False
    """Whether the run has joined an existing Ray cluster, whose nodes may come and go."""


@dataclass(frozen=True)
class Plan:
    runner: Literal["inline", "ray"]
    nodes: tuple[Node, ...]
    is_on_a_cluster: bool
    traversers: int
    running_traversers: int
    """The number of traversers that start at once. On a cluster, more follow as it grows."""
    elastic: bool
    """Whether the number of traversers follows the cluster's cores as nodes come and go."""
    cores_per_traverser: float
    chunks: int
    """The number of chunks that the traversers are given at a time."""
    shards: int
    learners: int
    learner_threads: int
    gpus_per_learner: float
    samples_on_gpus: bool
    """Whether the learners are `GpuWorker`s, which need no traversers and hold the shards."""
    background_checkpoints: bool
    background_policies: bool
    nccl: bool = False
    """Whether learners exchange gradients with NCCL instead of through Ray."""
    memory: PeakMemory = PeakMemory()  # noqa: RUF009
    """`with_memory` adds this estimate, which depends on all the fields above."""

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
        about = "at most" if self.memory.is_upper_bound else "about"
        size = f"{about} {gigabytes(self.memory.total)}"
        if self.samples_on_gpus:
            stored = gigabytes(self.shards * self.memory.shard)
            size += f", and with at most {stored} of samples on the GPUs"
        return f"Runner {self.runner}, device {device}: {roles} {where}, in {size}."


def make_plan(
    settings: RuntimeSettings,
    run_spec: RunSpec,
    cluster: Cluster,
    runner: Literal["inline", "ray"],
    workload: Workload,
) -> Plan:
    nodes, cores = cluster.nodes, count_cores(cluster.nodes)
    if cores == 0:
        raise InputError("The Ray cluster has no CPUs to run traversers on. Add a worker node.")
    products = workload.batch_rows * run_spec.architecture.num_weights
    gpus = _gpus_to_use(settings.device, cluster, products)
    samples_on_gpus = bool(gpus) and workload.can_sample_on_gpus

    one_thread = runner == "inline" and run_spec.game.holds_gil
    traversers = settings.traversers or (1 if one_thread else cores)
    # On CPUs, a separate fit for each core is faster than sharing one fit among the cores.
    cpu_learners = min(cores, workload.fits_at_once) if runner == "inline" else 1
    learners = settings.learners or gpus or cpu_learners
    shards = settings.shards or (learners if samples_on_gpus else default_shards(nodes))
    useful_threads = products / _PRODUCTS_PER_THREAD
    hosts = cpu_learner_nodes(nodes, learners)
    threads = min(
        useful_threads / learners, *(node.cores / hosts.count(node) for node in set(hosts))
    )

    wants_background = settings.background is not False and runner == "ray" and not samples_on_gpus
    has_room = bool(settings.background) or cores >= _CORES_FOR_BACKGROUND_POLICIES
    present = min(traversers, cores) if cluster.is_joined else traversers
    plan = Plan(
        runner=runner,
        nodes=tuple(nodes),
        is_on_a_cluster=cluster.is_joined,
        traversers=traversers,
        running_traversers=present,
        elastic=cluster.is_joined and settings.traversers is None,
        cores_per_traverser=share_for_each(present, cores),
        chunks=workload.chunks,
        shards=shards,
        learners=learners,
        learner_threads=settings.learner_threads or max(1, int(threads)),
        gpus_per_learner=share_for_each(learners, gpus),
        samples_on_gpus=samples_on_gpus,
        background_checkpoints=wants_background or bool(settings.background),
        background_policies=wants_background and has_room,
        nccl=settings.nccl,
    )
    if plan.nccl and not (runner == "ray" and learners > 1 and plan.gpus_per_learner == 1):
        raise InputError(
            "nccl=true needs the Ray runner and at least two learners with a GPU each. This run "
            f"has the {runner} runner, {_count(learners, 'learner')} and {gpus} GPU(s)."
        )
    return plan


def default_shards(nodes: Sequence[Node]) -> int:
    """Returns the number of shards that serve the traversers on these nodes."""
    return max(sum(node.cores > 0 for node in nodes), count_cores(nodes) // _CORES_PER_SHARD)


def with_memory(plan: Plan, run_spec: RunSpec, memory: PeakMemory) -> Plan:
    """Returns the plan with its estimate of memory, and refuses a run that would not fit."""
    _check_memory("The run", memory.total, sum(node.memory_bytes for node in plan.nodes))
    hosts = shard_nodes(plan.nodes, plan.shards, memory.shard)
    check_shard_memory(hosts, memory.shard)
    # A memory reserves address space for its whole capacity, and the operating system refuses to
    # reserve more than the machine has.
    for name in run_spec.memories:
        reserved = run_spec.capacity(name) * run_spec.row_bytes(name) / plan.shards
        room = min(node.memory_bytes for node in hosts)
        _check_memory(f"At full capacity, one shard of the samples '{name}'", reserved, room)
    return replace(plan, memory=memory)


def _gpus_to_use(choice: Choice, cluster: Cluster, products: float) -> int:
    """Returns how many GPUs to use. `products` are the multiplications in a step's forward pass."""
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


def check_shard_memory(hosts: Sequence[Node], shard_bytes: float) -> None:
    for node in set(hosts):
        _check_memory("The samples on one node", hosts.count(node) * shard_bytes, node.memory_bytes)


def _check_memory(who: str, needed: float, limit: float) -> None:
    if needed > limit:
        raise InputError(
            f"{who} would need about {gigabytes(needed)} of memory, but only {gigabytes(limit)} "
            "are available. Lower memory.capacity, sampler.chunk, the networks' size or the number "
            "of workers, or add nodes."
        )


def _count(number: float, noun: str) -> str:
    return f"{round(number, 2):g} {noun}" + "s" * (number > 1)


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB"
