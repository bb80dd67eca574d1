"""Decides on which machines and devices a neural run executes, and opens its runner."""

import contextlib
import logging
import math
from collections.abc import Iterator
from typing import Literal

from distcfr.base.devices import TorchDevice, simulated_gpus
from distcfr.base.errors import InputError
from distcfr.defaults.effort import Resources
from distcfr.networks.settings import FitSettings
from distcfr.runtime.gpu_worker import GpuRunner
from distcfr.runtime.inline import InlineRunner
from distcfr.runtime.nodes import count_cores, count_gpus, this_machine
from distcfr.runtime.plan import Cluster, Plan, Workload, make_plan, with_memory
from distcfr.runtime.ray_runner import connection
from distcfr.runtime.ray_runner.private import private_ray_unless_connected
from distcfr.runtime.run_spec import RunSpec
from distcfr.runtime.runner import Runner
from distcfr.training.config.settings import Config, RunSettings
from distcfr.training.solvers.peak_memory import peak_memory

log = logging.getLogger(__name__)


@contextlib.contextmanager
def planned(config: Config, run_spec: RunSpec, evaluates: bool = False) -> Iterator[Plan]:
    """Yields the run's plan. This may join a cluster and ask it to grow, but starts no workers.

    `evaluates` says whether the run will need memory for exact evaluations.
    """
    run, on_cluster = config.run, _is_for_a_cluster(config.run)
    with connection.joined_cluster(connection.address_of(run)):
        cluster = _grown_cluster(run) if on_cluster else Cluster([this_machine()])
        runner = run.runner or (
            "ray" if on_cluster else _faster_runner(config, run_spec, cluster.nodes[0].cores)
        )
        if runner == "ray" and config.method.backend == "openspiel":
            config.game.rules.require_picklable()
        workload = _workload(config, run_spec)
        if config.method.needs_gpu_workers:
            if run.device == "cpu":
                raise InputError("search.on_gpu=true needs a GPU, but the device is cpu.")
            run = run.model_copy(update={"device": "cuda"})
        elif workload.can_sample_on_gpus and run.device == "auto":
            # If a GPU made this run faster, the run's defaults would already have chosen it.
            run = run.model_copy(update={"device": "cpu"})
        plan = make_plan(run, run_spec, cluster, runner, workload)
        yield with_memory(plan, run_spec, peak_memory(config, run_spec, plan, evaluates))


def resources_of(run: RunSettings) -> Resources:
    """Returns the resources that the run asks for, and otherwise those that are available."""
    on_cluster = _is_for_a_cluster(run)
    with connection.joined_cluster(connection.address_of(run)):
        nodes = connection.cluster_nodes() if on_cluster else [this_machine()]
    gpus = {
        "cpu": 0,
        "auto": count_gpus(nodes),
        "cuda": max(_gpus_asked_for(run), count_gpus(nodes)),
    }
    memory_bytes = sum(node.memory_bytes for node in nodes)
    resources = Resources(run.traversers or count_cores(nodes), memory_bytes, gpus[run.device])
    if on_cluster or simulated_gpus() or not (resources.gpus and count_gpus(nodes)):
        return resources
    return resources._replace(gpu_bytes=TorchDevice("cuda:0").memory_bytes)


@contextlib.contextmanager
def opened_runner(config: Config, run_spec: RunSpec, plan: Plan) -> Iterator[Runner]:
    log.info("%s", plan)
    if plan.runner == "ray" and not plan.samples_on_gpus and plan.chunks < plan.traversers:
        log.warning(
            "The run samples only %d chunk(s) of traversals at a time, so some of the %d "
            "traversers will be idle. Raise `traversals` to use them all.",
            plan.chunks,
            plan.traversers,
        )
    with contextlib.ExitStack() as stack:
        runner: Runner
        if plan.runner == "inline":
            runner = InlineRunner(run_spec, plan)
        else:
            stack.enter_context(private_ray_unless_connected(plan.nodes[0]))
            # These imports come late, because Ray reads its environment when it is first imported.
            from distcfr.runtime.ray_runner.actors import Timeouts
            from distcfr.runtime.ray_runner.runner import RayRunner

            runner = RayRunner(run_spec, plan, config.game.rules, Timeouts.of(config.run))
        if plan.samples_on_gpus:
            runner = GpuRunner(plan, runner.gpu_workers)
        stack.callback(runner.close)
        yield runner


def _is_for_a_cluster(run: RunSettings) -> bool:
    has_joined = run.runner == "ray" and connection.is_connected()
    return has_joined or connection.address_of(run) is not None


def _gpus_asked_for(run: RunSettings) -> int:
    return (run.learners or 1) if run.device == "cuda" else 0


def _grown_cluster(run: RunSettings) -> Cluster:
    """Returns the cluster, after waiting for it to have the requested cores and GPUs."""
    from distcfr.runtime.ray_runner.cluster import wait_for_nodes

    cpus, gpus = run.traversers or 1, _gpus_asked_for(run)

    def are_there() -> bool:
        nodes = connection.cluster_nodes()
        return count_cores(nodes) >= cpus and count_gpus(nodes) >= gpus

    seconds = min(run.cluster_timeout, (run.time_limit or math.inf) / 2)
    if not wait_for_nodes(cpus, gpus, are_there, seconds):
        log.warning(
            "The cluster did not grow enough in %g s, so the run is planned for the nodes it has.",
            seconds,
        )
    return Cluster(connection.cluster_nodes(), is_joined=True)


def _faster_runner(config: Config, run_spec: RunSpec, cores: float) -> Literal["inline", "ray"]:
    """Chooses the faster runner for one machine.

    Threads suit work on arrays. OpenSpiel's states hold the GIL, so they need Ray's processes to
    use several cores.
    """
    gains = run_spec.game.holds_gil and cores > 1
    return "ray" if gains and config.game.rules.is_picklable else "inline"


def _workload(config: Config, run_spec: RunSpec) -> Workload:
    method = config.method
    rows = next(group.batch_size for _, group in method if isinstance(group, FitSettings))
    if run_spec.memory.kind == "merged":  # One player's memory has no more rows than this.
        rows = min(rows, run_spec.num_infosets // 2)
    by_ranges = method.sampler.kind == "range" and not run_spec.layout.labels_on_the_host
    return Workload(
        batch_rows=rows,
        chunks=math.ceil(method.traversals_per_phase / method.sampler.chunk),
        fits_at_once=method.fits_at_once,
        can_sample_on_gpus=by_ranges or method.needs_gpu_workers,
    )
