"""Runs an evaluation on Ray actors, outside any training run."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from distcfr.base.threads import MapPool, Report
from distcfr.games.rules import Rules
from distcfr.runtime.nodes import count_cores, share_for_each, this_machine
from distcfr.runtime.ray_runner.connection import address_of, cluster_nodes, joined_cluster
from distcfr.runtime.ray_runner.private import private_ray_unless_connected
from distcfr.runtime.settings import RuntimeSettings


class Evaluator:
    """A role without state, whose actors only run the work of `TraverserPool.parallel_map`."""


def map_on_ray(
    settings: RuntimeSettings,
    rules: Rules,
    report: Report,
    work: Callable[[Any, Any], Any],
    shared: Any,
    items: Sequence[Any],
) -> list[Any]:
    """Maps `work` over `items` on Ray, by default on all cores.

    With its first three arguments bound, this function is a `ParallelMap`.
    """
    with workers_on_ray(settings, rules) as workers:
        return workers.map_with(report)(work, shared, items)


@contextlib.contextmanager
def workers_on_ray(settings: RuntimeSettings, rules: Rules) -> Iterator[MapPool]:
    """Keeps Ray's actors for all the maps within the block."""
    with joined_cluster(address_of(settings)), private_ray_unless_connected(this_machine()):
        # These imports come late, because Ray reads its environment when it is first imported.
        from distcfr.runtime.ray_runner.actors import Timeouts, shipping_code, spawn
        from distcfr.runtime.ray_runner.traverser_pool import TraverserPool

        cores = max(1, count_cores(cluster_nodes()))
        count, timeouts = settings.traversers or cores, Timeouts.of(settings)
        options = {"num_cpus": share_for_each(count, cores)}
        pool = TraverserPool(lambda: spawn(Evaluator, options), lambda _: count, timeouts)
        with contextlib.closing(pool), shipping_code(rules):
            yield MapPool(lambda report: partial(pool.parallel_map, report=report), count)
