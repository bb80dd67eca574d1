"""Runs one function on every node of a cluster."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import ray
from ray.exceptions import GetTimeoutError, RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

Result = TypeVar("Result")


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
