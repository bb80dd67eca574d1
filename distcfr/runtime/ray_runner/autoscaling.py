"""Finds out whether a cluster has an autoscaler, and waits for the nodes that a run needs."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from functools import partial

import psutil
import ray
from ray.autoscaler.v2.utils import is_autoscaler_v2
from ray.experimental.internal_kv import _internal_kv_exists
from ray.util.placement_group import placement_group, remove_placement_group

from distcfr.base.errors import in_words
from distcfr.runtime.ray_runner.connection import cluster_nodes
from distcfr.runtime.ray_runner.each_node import on_each_node

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.5
_PROBE_SECONDS = 60.0


def has_autoscaler() -> bool:
    """Returns whether the cluster has an autoscaler.

    Ray has no call for this. Every head node runs a monitor process, which scales the cluster only
    if it was given a config.
    """
    heads = [n for n in ray.nodes() if n["Alive"] and "node:__internal_head__" in n["Resources"]]
    port = str(ray.get_runtime_context().gcs_address).rpartition(":")[2]
    names = [head["NodeID"] for head in heads]
    for commands in on_each_node(partial(_monitor_commands, port), names, _PROBE_SECONDS):
        if commands and not isinstance(commands, str):
            return any("--autoscaling-config" in command for command in commands)
    # KubeRay replaces the monitor with an autoscaler in a container of its own.
    return bool(is_autoscaler_v2() or _internal_kv_exists("__autoscaling_status"))


def wait_for_nodes(cpus: int, gpus: int, are_there: Callable[[], bool], seconds: float) -> bool:
    """Requests CPUs and GPUs until `are_there()` holds. Returns whether they came in time."""
    if are_there():
        return True
    amounts = [f"{n} {unit}" + "s" * (n > 1) for n, unit in ((cpus, "CPU"), (gpus, "GPU")) if n]
    log.warning(
        "Waiting up to %g s (cluster_timeout) for the cluster to have %s.",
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


def _monitor_commands(port: str) -> list[str]:
    """Returns the command lines of the monitor processes of the cluster at `port`.

    This function runs on the head node, which may also host other clusters.
    """
    commands = (process.info["cmdline"] or [] for process in psutil.process_iter(["cmdline"]))
    return [
        " ".join(words)
        for words in commands
        if any(word.endswith("monitor.py") and "autoscaler" in word for word in words)
        and any(word.startswith("--gcs-address=") and word.endswith(f":{port}") for word in words)
    ]
