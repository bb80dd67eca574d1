"""Asks a cluster for the nodes that a run needs, waits for them, and runs functions on them."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from functools import partial
from typing import Any, TypeVar

import ray
from ray.exceptions import GetTimeoutError, RayError
from ray.util.placement_group import placement_group, remove_placement_group
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distcfr.base.errors import in_words
from distcfr.runtime.ray_runner.connection import cluster_nodes

log = logging.getLogger(__name__)


_POLL_SECONDS = 0.5
_PROBE_SECONDS = 60.0


def wait_for_nodes(cpus: int, gpus: int, are_there: Callable[[], bool], seconds: float) -> bool:
    """Requests CPUs and GPUs until `are_there()` holds. Returns whether they came in time.

    An autoscaler adds nodes for the request. Ray cannot say whether the cluster has one, and nodes
    may also be added by hand, so the run always waits.
    """
    if are_there():
        return True
    amounts = [f"{n} {unit}" + "s" * (n > 1) for n, unit in ((cpus, "CPU"), (gpus, "GPU")) if n]
    log.warning(
        "Waiting up to %g s (cluster_timeout) for the cluster to have %s. If the cluster has no "
        "autoscaler, add nodes to it or ask for fewer workers.",
        seconds,
        in_words(amounts),
    )
    deadline = time.monotonic() + seconds
    with _demanding([{"CPU": 1.0}] * cpus + [{"GPU": 1.0}] * gpus):
        while not are_there() and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
    return are_there()


def wait_until_losses_are_known() -> None:
    """Waits until Ray no longer lists lost nodes, since an actor placed on one would be lost.

    Ray lists a lost node until that node has missed its heartbeats.
    """
    deadline = time.monotonic() + _PROBE_SECONDS
    names = [node.name for node in cluster_nodes()]
    answers = on_each_node(lambda: None, names, _PROBE_SECONDS)
    silent = {name for name, failure in zip(names, answers, strict=True) if failure}
    while any(node.name in silent for node in cluster_nodes()) and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)


@contextlib.contextmanager
def _demanding(bundles: list[dict[str, float]]) -> Iterator[None]:
    """Requests resources through placement groups, which end when the driver does.

    `request_resources` would outlive a killed driver, and replace another program's request. There
    is a group for each bundle, because an autoscaler grants a group whole or not at all.
    """
    with contextlib.ExitStack() as stack:
        for bundle in bundles:
            stack.callback(remove_placement_group, placement_group([bundle]))
        yield


Result = TypeVar("Result")


def start_task(
    function: Callable[[Any], Result], argument: Any, cpus: int, gpus: int
) -> tuple[Future[Result], Callable[[], None]]:
    """Runs a function once a node has room for it, and again if that node is lost.

    Returns its future, and a function that interrupts it as Ctrl-C would.
    """
    call = ray.remote(num_cpus=cpus, num_gpus=gpus)(function).remote(argument)
    return call.future(), partial(ray.cancel, call)


def on_each_node(
    function: Callable[[], Result], node_names: Sequence[str], timeout: float
) -> list[Result | str]:
    """Returns each node's result, or the reason why there is none.

    The tasks reserve no resources, so they can run while a training run occupies the cluster.
    """
    task = ray.remote(num_cpus=0, max_retries=0, max_calls=1)(lambda: function())
    calls = [
        task.options(scheduling_strategy=NodeAffinitySchedulingStrategy(name, False)).remote()
        for name in node_names
    ]
    ray.wait(calls, num_returns=len(calls), timeout=timeout)
    results: list[Result | str] = []
    for call in calls:
        try:
            results.append(ray.get(call, timeout=0.1))
        except GetTimeoutError:
            ray.cancel(call, force=True)
            results.append(f"it did not answer within {timeout:.0f} s")
        except RayError as error:
            results.append(str(error).strip().rpartition("\n")[2][:300])
    return results
