"""Runs one function on every node of a cluster."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import ray
from ray.exceptions import GetTimeoutError, RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distcfr.runtime.plan import Node

Result = TypeVar("Result")


def on_each_node(
    function: Callable[[], Result], nodes: Sequence[Node], timeout: float
) -> list[Result | str]:
    """Each node's result, or why there is none. It reserves nothing, so it works beside a run."""
    task = ray.remote(num_cpus=0, max_retries=0, max_calls=1)(function)
    calls = [
        task.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node.name, False)).remote()
        for node in nodes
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
